"""State variables: their implicit update, their error control, and those of a user."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BICRYSTAL, EXAMPLES, assert_close, assert_same_summary, python

import fe_ibc
from fe_ibc.solver.variables.rates import backward_euler

RECOVERING = {
    "mesh.cells": 24,
    "phases.crystal.glide.exponent": 20,
    "interface.kappa": 0,
    "interface.glide.speed": 0,
    "load.stress.xy": 0.05,
}


@pytest.mark.parametrize("pace", [1, 20, 1e6])
def test_static_recovery_follows_its_exponential(pace):
    """Hardly anything slips, so the strength alone has to set the steps."""
    laws = fe_ibc.Laws(hardening=lambda at: -pace * (at.resistance - 0.5))
    summary = fe_ibc.run(BICRYSTAL, changes=RECOVERING, laws=laws).summary
    expected = 0.5 + 0.5 * np.exp(-2 * pace)
    assert summary["grains"][0]["resistance"][0] == pytest.approx(expected, rel=2e-3)
    assert summary["solver"]["steps"] < 120


def test_a_resistance_that_falls_to_zero_is_no_result():
    laws = fe_ibc.Laws(hardening=lambda at: -1.0, mobility=lambda at: 0.1 * at.stress)
    with pytest.raises(fe_ibc.SolveError, match=r"at time (1|0\.9999).*resistance to zero"):
        fe_ibc.run(BICRYSTAL, changes=RECOVERING, laws=laws)


def test_a_variable_that_blows_up_is_named():
    runaway = fe_ibc.Variable(rate=lambda at: np.sqrt(1.5 - at.variables["damage"]) + 1, first=1)
    with pytest.raises(fe_ibc.SolveError, match="the variable damage has no finite solution"):
        fe_ibc.run(BICRYSTAL, changes=RECOVERING, laws=fe_ibc.Laws(variables={"damage": runaway}))


@pytest.mark.parametrize("seed", range(5))
def test_stiff_coupled_rates_meet_their_equation(seed):
    random = np.random.default_rng(seed)
    roots, base = random.normal(size=(4, 4)), random.uniform(0.5, 2, (30, 4))
    matrix = roots @ roots.T * 10 ** random.uniform(-3, 5)

    def rates(values):
        return -values @ matrix - values**3

    found = backward_euler(rates, base, base, 1.0, np.ones(4))
    assert_close(found - rates(found), base, 1e-9)


CHI = fe_ibc.Variable(
    rate=lambda at: 3e4 * at.slip_rate - 900 * at.variables["chi"] * np.abs(at.slip_rate),
    scale=30.0,
    unit="Pa",
)
WORK = fe_ibc.Variable(
    rate=lambda at: np.sum((at.stress + at.variables["chi"]) * at.slip_rate, axis=1),
    scale=0.1,
    per_system=False,
)
KINEMATIC = fe_ibc.Laws(
    variables={"chi": CHI, "plastic_work": WORK}, shift=lambda at: at.variables["chi"]
)


@pytest.mark.parametrize("spacing", [0, 0.1])
def test_a_shift_gives_armstrong_and_fredericks_loop(spacing):
    phase = {"lattice": "single-slip", "shear_modulus": 4e4, "poisson_ratio": 0.3, "burgers": 1e-6}
    phase |= {"power_law": {"rate": 1e-3, "resistance": 40, "exponent": 10}}
    history = [{"until": 3, "factor": 1}, {"until": 7, "factor": -1}]
    case = {
        "mesh": {"kind": "bicrystal", "widths": [1.0], "cells": 3},
        "phases": {"metal": phase | {"plane_spacing": spacing}},
        "grains": [{"angle_deg": 0}],
        "load": {"strain_rate": {"xy": 1e-3}, "history": history},
        "time": {"end": 7, "tolerance": 1e-6},
    }
    result = fe_ibc.run(case, laws=KINEMATIC)

    def derivative(time, state, sense):
        stress, chi, _ = state
        rate = 1e-3 * np.sign(stress - chi) * abs((stress - chi) / 40) ** 10
        return [4e4 * (2e-3 * sense - rate), 3e4 * rate - 900 * chi * abs(rate), stress * rate]

    state = [0, 0, 0]
    for span, sense in ((3, 1), (4, -1)):
        options = {"args": (sense,), "rtol": 1e-9, "atol": 1e-9}
        state = solve_ivp(derivative, (0, span), state, "Radau", **options).y[:, -1]
    grain, summary = result.summary["grains"][0], result.summary
    found = summary["stress"][0][1], grain["chi"][0], grain["plastic_work"]
    assert found == pytest.approx(state, rel=2e-4)
    assert summary["energy"]["glide_dissipation"] == pytest.approx(state[2], rel=2e-4)
    assert result.history["plastic_work"][-1] == pytest.approx(result.fields["plastic_work"])
    assert result.to_pandas("grains")["plastic_work"][0] == grain["plastic_work"]
    assert result.unit("chi") == "stress"
    assert summary["solver"]["newton_iterations"] < 3 * summary["solver"]["steps"]


RESUMING = """
import json, sys
from mpi4py import MPI
import fe_ibc
sys.path.insert(0, sys.argv[3])
from test_variables import EXAMPLES, KINEMATIC
changes = json.loads(sys.argv[2])
fe_ibc.run(EXAMPLES / "voce.toml", sys.argv[1], changes=changes, laws=KINEMATIC, resume=True)
"""


def test_a_users_variables_resume_on_two_ranks(tmp_path):
    changes = {"mesh.cell_size": 0.5, "mesh.grains": 3, "output.pictures": False}
    changes |= {"time": {"end": 3, "tolerance": 0.01}}
    expected = fe_ibc.run(EXAMPLES / "voce.toml", changes=changes, laws=KINEMATIC).summary
    stopped = changes | {"time.max_steps": expected["solver"]["steps"] - 3}
    with pytest.raises(fe_ibc.SolveError, match="--resume goes on"):
        fe_ibc.run(EXAMPLES / "voce.toml", tmp_path, changes=stopped, laws=KINEMATIC)
    done = python(
        "-c", RESUMING, tmp_path, json.dumps(changes), __file__.rpartition("/")[0], ranks=2
    )
    assert done.returncode == 0, done.stderr
    resumed = fe_ibc.load_result(tmp_path).summary
    assert_same_summary(resumed, expected, 1e-6)
    assert_close(*([grain["chi"] for grain in s["grains"]] for s in (resumed, expected)), 1e-6)


@pytest.mark.parametrize("name", ["slip", "strength", "stress_xx", "raised", "my value"])
def test_a_name_that_results_cannot_hold_is_refused(name):
    with pytest.raises(fe_ibc.InputError, match=f'laws.variables: .*"{name}"'):
        fe_ibc.run(BICRYSTAL, laws=fe_ibc.Laws(variables={name: CHI}))


def test_a_variable_that_starts_at_zero_needs_a_scale():
    with pytest.raises(fe_ibc.InputError, match="give a positive scale"):
        fe_ibc.Variable(rate=lambda at: 1.0)
