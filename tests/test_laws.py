"""Flow and hardening laws against independent integration, FEPX and finite differences."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import (
    EXAMPLES,
    SHARED,
    assert_close,
    assert_same_summary,
    bicrystal,
    needs_shared,
    summary_on,
)

import fe_ibc
from fe_ibc.case.reading import load_case
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.newton.equations import FlowRule, Iterate
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Schedule
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import discretise

VOCE, FEPX = EXAMPLES / "voce.toml", SHARED / "data/fepx"
EULER, RATE, END = [20.0, 35.0, 50.0], 1e-3, 6.0
CUBIC = {"c11": 168400.0, "c12": 121400.0, "c44": 75400.0}
FCC = fe_ibc.slip_systems("fcc")
COPLANAR = np.abs(FCC.normals @ FCC.normals.T) > 0.99


def homogeneous(phase, laws=None, tolerance=1e-6):
    case = {
        "mesh": {"kind": "bicrystal", "widths": [1.0], "cells": 3},
        "phases": {"copper": {"lattice": "fcc", "stiffness": CUBIC, **phase}},
        "grains": [{"euler_deg": EULER}],
        "load": {"tension": {"axis": "z", "rate": RATE}},
        "time": {"end": END, "tolerance": tolerance},
    }
    return fe_ibc.run(case, laws=laws).summary


def integrate(rates, start):
    """Uniaxial tension of one crystal. `rates` gives γ̇ and the rate of the internal variables."""
    axis = fe_ibc.orientation_matrix("euler_deg", EULER)[:, 2]
    schmid, (c11, c12, c44) = (FCC.directions @ axis) * (FCC.normals @ axis), CUBIC.values()
    s11 = (c11 + c12) / ((c11 - c12) * (c11 + 2 * c12))
    compliance = s11 - (2 / (c11 - c12) - 1 / c44) * (1 - np.sum(axis**4)) / 2

    def stress(time, slip):
        return (RATE * time - schmid @ slip) / compliance

    def derivative(time, state):
        return np.concatenate(rates(schmid * stress(time, state[:12]), state[12:]))

    final = solve_ivp(
        derivative, (0, END), [0.0] * 12 + [start] * 12, "Radau", rtol=1e-9, atol=1e-13
    ).y[:, -1]
    return stress(END, final[:12]), final[:12], final[12:]


@pytest.mark.parametrize(("exponent", "spacing"), [(5, 0), (20, 0.1), (50, 0)])
def test_voce_with_latent_hardening(exponent, spacing):
    def rates(stress, strength):
        slip = 1e-3 * np.sign(stress) * np.abs(stress / strength) ** exponent
        return slip, 2000 * (150 - strength) / 90 * (np.where(COPLANAR, 1, 1.4) @ np.abs(slip))

    hardening = {"law": "voce", "initial": 60, "saturation": 150, "modulus": 2000, "latent": 1.4}
    phase = {"power_law": {"rate": 1e-3, "exponent": exponent}, "hardening": hardening}
    summary = homogeneous(phase | {"plane_spacing": spacing, "burgers": 1e-6})
    stress, slip, strength = integrate(rates, 60.0)
    assert summary["stress"][2][2] == pytest.approx(stress, rel=1e-4)
    assert_close(summary["grains"][0]["slip"], slip, 1e-4)
    assert_close(summary["grains"][0]["resistance"], strength, 1e-4)


@pytest.mark.parametrize("spacing", [0, 0.1])
def test_taylor_hardening_with_kocks_and_meckings_density(spacing):
    matrix, b = np.random.default_rng(0).uniform(0.5, 1.5, (12, 12)), 2.5e-7
    c11, c12, c44 = CUBIC.values()
    mu = ((c11 - c12 + 3 * c44) / 5 + 5 / (4 / (c11 - c12) + 3 / c44)) / 2

    def rates(stress, density):
        resistance = 10 + 0.3 * mu * b * np.sqrt(matrix @ density)
        slip = b * density * 4e-3 * np.sign(stress) * np.abs(stress / resistance) ** 8
        return slip, (0.05 * np.sqrt(density.sum()) / b - 20 * density) * np.abs(slip)

    summary = homogeneous(
        {
            "burgers": b, "plane_spacing": spacing, "initial_density": 1e6,
            "glide": {"speed": 4e-3, "resistance": 10, "exponent": 8},
            "hardening": {"law": "taylor", "coefficient": 0.3, "interaction": matrix.tolist()},
            "multiplication": {"storage": 0.05, "recovery": 20},
        }
    )  # fmt: skip
    stress, slip, density = integrate(rates, 1e6)
    assert summary["stress"][2][2] == pytest.approx(stress, rel=1e-4)
    assert_close(summary["grains"][0]["slip"], slip, 1e-4)
    assert_close(summary["grains"][0]["total_density"], density, 1e-4)


def test_a_users_mobility_and_hardening():
    def rates(stress, strength):
        slip = 1e-6 * np.sinh(8 * stress / strength)
        return slip, np.full(12, 6e4 * np.abs(slip).sum()) / strength

    laws = fe_ibc.Laws(
        mobility=lambda at: 1e-6 * np.sinh(8 * at.stress / at.resistance),
        hardening=lambda at: 6e4 * np.abs(at.slip_rate).sum(axis=1, keepdims=True) / at.resistance,
    )
    summary = homogeneous({"power_law": {"rate": 1, "resistance": 60, "exponent": 1}}, laws)
    stress, slip, _ = integrate(rates, 60.0)
    assert summary["stress"][2][2] == pytest.approx(stress, rel=1e-4)
    assert_close(summary["grains"][0]["slip"], slip, 1e-4)


def test_a_users_mobility_and_source_can_restate_the_built_in_ones():
    laws = fe_ibc.Laws(
        mobility=lambda at: (at.stress / 0.2) ** 3, source=lambda at: 700 * at.stress**2
    )
    built_in = {"phases.crystal.glide": {"speed": 1, "resistance": 0.2, "exponent": 3}}
    built_in["phases.crystal.sources"] = {"rate": 350, "exponent": 2}
    restated = fe_ibc.run(EXAMPLES / "bicrystal.toml", changes={"mesh.cells": 24}, laws=laws)
    assert_same_summary(restated.summary, bicrystal(built_in).summary, 1e-6)


STEEP = {"rate": "1e-3 / s", "resistance": "1e11 Pa/m", "exponent": 5}


@pytest.mark.parametrize("linear", ["direct", "iterative"])
@pytest.mark.parametrize("force", ["paper", "energetic"])
@pytest.mark.parametrize("kinetics", [{}, {"interface.kappa": None, "interface.reaction": STEEP}])
def test_the_jacobian_against_finite_differences(kinetics, force, linear):
    """With pile-ups, reactions, sliding and glide along the boundaries all at work."""
    changes = kinetics | {
        "mesh.cell_size": "0.8 um",
        "mesh.grains": 3,
        "interface.force": force,
        "interface.glide.exponent": 2,
        "solver.linear": linear,
    }
    loaded = load_case(EXAMPLES / "polycrystal.toml", changes)
    problem = pose(loaded, discretise(loaded, MPI.COMM_SELF), fe_ibc.Laws())
    integrator = Integrator(problem, Schedule(1.0, (0.5, 0.9), fixed=True))
    list(integrator.steps())
    base, state = integrator.progress.states[-2:]
    equations, carriers = (
        problem.equations,
        problem.density.predict(base, base, state, True).carriers,
    )
    fluxes = problem.interfaces.conserving((state.extents - base.extents) / 0.11)

    def linearised(iterate):
        at_points = equations.at_points(
            iterate, problem.respond(iterate.unknowns, base), base, 0.11
        )
        slip = iterate.unknowns[problem.layout.slip].reshape(base.density.shape)
        carried = carriers.at(slip, at_points.pile_up)
        flow = problem.node_laws.flow(Local(0 * slip, 0 * slip, base.values, carried.density), 0.11)
        return equations.linearise(
            iterate, base, at_points, FlowRule(flow, None, carried), 1.0, 0.11
        )

    def residual_after(length):
        # Off the solution, a part of Newton's step must remove the same part of the residual.
        iterate = Iterate(state.unknowns.copy(), fluxes.copy())
        system = linearised(iterate)
        change = problem.linear.solve(system.jacobian, system.right_side, 1e-12)
        equations.update(iterate, equations.whole_change(system, change), length)
        return linearised(iterate).residual

    start, slope = residual_after(0.0), (residual_after(1e-4) - residual_after(-1e-4)) / 2e-4
    for block in (problem.layout.slip, problem.layout.sliding):
        assert_close(-slope[block], start[block], 1e-2 if block == problem.layout.sliding else 1e-4)


def test_a_steep_law_takes_long_steps_on_one_rank_or_two(tmp_path):
    changes = {
        "phases.copper.power_law.exponent": 50,
        "mesh.cell_size": 0.4,
        "time": {"steps": [2, 6, 10]},
    }
    summary = fe_ibc.run(VOCE, changes=changes).summary
    assert summary["solver"]["rejected_steps"] == 0
    assert_same_summary(summary_on(2, VOCE, changes, tmp_path), summary, 1e-6)


def test_large_strains_draw_a_warning():
    with pytest.warns(fe_ibc.ModelWarning, match="small-strain limit"):
        bicrystal({"load": {"strain_rate": {"xy": 0.1}}})


@needs_shared
@pytest.mark.parametrize("name", ["sx_001", "poly30"])
def test_against_fepx(name):
    changes = {"mesh.file": str(FEPX / name / "simulation.msh")}
    if name == "sx_001":
        ends, steps = [0, 0.5, 1, 1.5, 2, 3, 5, 7.5, 10], [2, 4, 4, 4, 4, 4, 5, 5]
        spans = (
            np.linspace(a, b, n + 1)[1:] for a, b, n in zip(ends, ends[1:], steps, strict=False)
        )
        changes["time.steps"] = np.concatenate(list(spans)).tolist()
    history = fe_ibc.run(SHARED / "cases/fepx-poly30.toml", changes=changes).history
    theirs = np.genfromtxt(FEPX / name / "stress_strain.csv", names=True, delimiter=",")[1:]
    ours = np.interp(theirs["time_s"], history["time"], history["stress_zz"])
    assert ours == pytest.approx(theirs["cauchy_zz_MPa"], rel=0.02)
