"""The steady state against the exact solution."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from support import CRYSTAL, angles, assert_close, bicrystal

from fe_ibc import steady_bicrystal

STEADY = {"time.end": "steady", "time.tolerance": 0.02}


def exact(pair=(15, 40), **options):
    return steady_bicrystal(pair, **({"stress": 0.2, "plane_spacing": 0.2} | CRYSTAL | options))


def test_exact_profile_solves_its_boundary_value_problem():
    state, theta = exact(), np.radians(15)
    mu = CRYSTAL["shear_modulus"]
    back, hardening = mu * 0.04 / 4.2 * np.cos(theta) ** 2, mu * np.sin(2 * theta) ** 2 / 1.4
    x = np.linspace(-0.5, 0.5, 201)
    solved = solve_bvp(
        lambda _, y: [y[1], (hardening * y[0] - 0.2 * np.cos(2 * theta)) / back],
        lambda left, right: np.array([left[0], right[0]]) - state.edge_slip[0],
        x,
        np.zeros((2, len(x))),
        tol=1e-9,
        max_nodes=10_000,
    ).sol(x)
    assert_close(state.slip(1, x), solved[0], 1e-7)
    assert state.pile_up[0] == pytest.approx(-solved[1, -1] * np.cos(theta) / 1e-3, rel=1e-7)
    assert state.mean_slip[0] == pytest.approx(np.trapezoid(solved[0], x), rel=1e-4)


@pytest.mark.parametrize(("kappa", "force"), [(0, "paper"), (1, "paper"), (1, "energetic")])
def test_second_order_convergence(kappa, force):
    law = {"interface.kappa": kappa, "interface.force": force}
    state, cells, errors = (
        exact(reacting=kappa > 0, force=force),
        np.array([16, 32, 64, 128, 256]),
        [],
    )
    for count in cells:
        result = bicrystal(STEADY, {"mesh.cells": int(count)}, law)
        first = result.fields["grain"] == 1
        profile = state.slip(1, result.fields["position"][first, 0] - 0.5)
        errors.append(
            [
                *np.abs(np.ravel(result.summary["interfaces"][0]["pile_up"]) - state.pile_up),
                np.abs(result.fields["slip"][first, 0] - profile).max(),
            ]
        )
    orders = -np.polyfit(np.log(cells), np.log(errors), 1)[0]
    assert orders.min() >= 1.8


@pytest.mark.parametrize("force", ["paper", "energetic"])
@pytest.mark.parametrize("seed", range(6))
def test_random_two_phase_bicrystals_reach_the_exact_state(seed, force):
    random = np.random.default_rng(seed)
    pair = random.uniform(10, 80, 2) * random.choice([-1, 1], 2) + random.choice([0, 180], 2)
    low, high = [2, 0.1, 5e-4, 0.15], [8, 0.4, 2e-3, 0.4]
    drawn = dict(zip((*CRYSTAL, "plane_spacing"), random.uniform(low, high, (2, 4)).T, strict=True))
    widths = random.uniform(0.5, 2, 2)
    phases = {
        name: {key: float(values[i]) for key, values in drawn.items()}
        | {
            "lattice": "single-slip",
            "initial_density": 100,
            "glide": {"speed": 1 + i, "resistance": 0.2, "exponent": 1 + seed % 3},
        }
        for i, name in enumerate("ab")
    }
    summary = bicrystal(
        STEADY,
        angles(*pair),
        {"phases": phases, "grains.1.phase": "a", "grains.2.phase": "b"},
        {"mesh.widths": widths.tolist(), "mesh.cells": 80, "mesh.grading": 8},
        {"interface.kappa": 10.0 ** random.uniform(-3, 6), "interface.force": force},
    ).summary
    state = exact(pair, widths=widths, interface_burgers=1e-3, force=force, **drawn)
    interface = summary["interfaces"][0]
    assert summary["steady"]
    assert_close(np.ravel(interface["pile_up"]), state.pile_up, 3e-3)
    assert_close(np.ravel(interface["slip"]), state.edge_slip, 3e-3)
    assert_close([g["slip"][0] for g in summary["grains"]], state.mean_slip, 3e-3)
    assert_close([g["resolved_stress"][0] for g in summary["grains"]], state.resolved_stress, 3e-3)
    assert interface["density"] == pytest.approx(state.interface_density, rel=3e-3)
    # δ b |g| v, with the interface's v = 0.1 σ_xy.
    assert interface["sliding_rate"] == pytest.approx(1e-5 * interface["density"] * 0.02, rel=1e-3)


@pytest.mark.parametrize("force", ["paper", "energetic"])
@pytest.mark.parametrize(("exponent", "speed"), [(5, 0.1), (50, 0.1), (100, 0)])
def test_any_kinetics_reach_the_same_state(force, exponent, speed):
    reaction = {"rate": 0.01, "resistance": 0.03, "exponent": exponent}
    law = {"force": force, "kappa": None, "reaction": reaction, "glide.speed": speed}
    changes = {f"interface.{key}": value for key, value in law.items()}
    summary = bicrystal(STEADY, {"mesh.cells": 100}, changes).summary
    expected = exact(force=force, reaction=reaction).pile_up
    assert_close(np.ravel(summary["interfaces"][0]["pile_up"]), expected, 1e-3)


def test_the_exact_state_under_the_energetic_force_balances_its_contents():
    state, theta = exact(force="energetic"), np.radians([15, 40])
    piled_up = np.cos(theta[::-1]) @ state.pile_up
    assert piled_up == pytest.approx(abs(np.sin(theta[0] - theta[1])) * state.interface_density)
    assert not exact(force="energetic", reaction=(0, 1, 5)).edge_slip.any()


def test_a_grain_that_runs_short_of_dislocations_still_gets_there():
    changes = {"phases.crystal.plane_spacing": 0.05, "mesh.cells": 100, "time.tolerance": 0.01}
    pile_up = bicrystal(STEADY, angles(0, 60), changes).summary["interfaces"][0]["pile_up"]
    assert pile_up[0][0] == pytest.approx(exact((0, 60), plane_spacing=0.05).pile_up[0], rel=1e-4)


def test_a_false_boundary_loses_its_pile_ups():
    result = bicrystal(STEADY, angles(30, 30))
    assert abs(result.history["pile_up_1"][-1]) < 1e-4 * result.history["pile_up_1"].max()


@pytest.mark.parametrize(
    "changes",
    [
        {"interface.kappa": 1e-7},
        {"phases.crystal.glide.exponent": 10, "phases.crystal.glide.resistance": 0.2},
    ],
)
def test_slow_tails_do_not_pass_for_steady(changes):
    summary = bicrystal(STEADY, {"mesh.cells": 100}, changes).summary
    assert_close(np.ravel(summary["interfaces"][0]["pile_up"]), exact().pile_up, 1e-3)
