"""Armstrong and Frederick's back stress: its closed form, its energy, and PRISMS-Plasticity."""

import numpy as np
import pytest
from aligned import LAYERS
from points import ONE_SYSTEM, SHEAR_MODULUS, STEEP, history_of, point, sheared
from prisms_cycle import compare
from support import BICRYSTAL, assert_close, assert_same_summary, needs_shared
from weak_forms import STEPS, assembled, assert_agrees

import fe_ibc
from fe_ibc.output.reading.tables import DISSIPATED, STORED

TERMS = [{"modulus": 6000.0, "recovery": 200.0}, {"modulus": 500.0, "recovery": 0.0}]
THERE_AND_BACK = [sheared(1e-3, duration=20), sheared(-1e-3, duration=30)]


def test_one_system_follows_the_closed_form_through_a_reversal():
    history = history_of(ONE_SYSTEM | STEEP | {"kinematic": TERMS}, *THERE_AND_BACK)
    slip = 2 * history["strain_xy"] - history["stress_xy"] / SHEAR_MODULUS
    turn = slip.argmax()
    forward = 30 * -np.expm1(-200 * slip[: turn + 1])
    backward = -30 + (forward[-1] + 30) * np.exp(-200 * (slip[turn] - slip[turn + 1 :]))
    first, second = np.concatenate([forward, backward]), 500 * slip
    assert_close(history["kinematic_energy"], first**2 / 12000 + second**2 / 1000, 3e-3)
    assert history["stress_xy"][-1] == pytest.approx(-50 + first[-1] + second[-1], rel=1e-3)


def test_the_offset_method_finds_the_back_stress_and_the_friction():
    phase = ONE_SYSTEM | STEEP | {"kinematic": [{"modulus": 1000.0}]}
    result = fe_ibc.run(point(phase, {"stages": THERE_AND_BACK}))
    (found,) = result.unloadings(offset=2e-4)
    slip = 0.02 - found["peak_stress"] / SHEAR_MODULUS
    assert found["back_stress"] == pytest.approx(1000 * slip, rel=0.02)
    assert found["friction_stress"] == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize("changes", [{}, {"kinematics": "finite"}], ids=str)
def test_the_energy_balances_with_pile_ups_and_a_reversal(changes):
    changes = changes | {
        "phases.copper.kinematic": [{"modulus": "3 GPa", "recovery": 200}],
        "load.cycles": {"count": 1, "period": "12 s"},
        "time": {"end": "load", "tolerance": 1e-4},
    }
    history = fe_ibc.run(LAYERS, changes=changes).history
    spent = sum(history[name] for name in (*STORED, *DISSIPATED))
    assert history["kinematic_energy"].max() > 0.03 * history["work"][-1]
    assert_close(spent, history["work"], 2e-3)


def test_a_term_with_no_modulus_changes_nothing():
    plain = fe_ibc.run(LAYERS).summary
    idle = {"phases.copper.kinematic": [{"modulus": 0, "recovery": 50}]}
    assert_same_summary(fe_ibc.run(LAYERS, changes=idle).summary, plain, 1e-6)


def test_the_weak_form_has_it():
    changes = STEPS | {"mesh.cells": 24}
    plain = fe_ibc.run(BICRYSTAL, changes=changes)
    changes |= {"phases.crystal.kinematic": [{"modulus": 5.0, "recovery": 20.0}]}
    expected = fe_ibc.run(BICRYSTAL, changes=changes)
    slips = [abs(run.summary["grains"][0]["slip"][0]) for run in (expected, plain)]
    assert slips[0] < 0.9 * slips[1]
    assert_agrees(assembled(BICRYSTAL, changes), expected, 5e-3)


@needs_shared
@pytest.mark.long
def test_against_prisms_plasticity(tmp_path):
    ours, theirs = compare(tmp_path, tolerance=0.01, end=7.0)[1:]  # well past the first turn
    assert_close(ours, theirs, 0.03)
