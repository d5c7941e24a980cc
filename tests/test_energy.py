"""The energy balance: each term against something else, and their sum against the work."""

import numpy as np
import pytest
from demos.verification.energy_balance import DISSIPATED, STORED, polycrystal
from support import CRYSTAL, EXAMPLES, bicrystal

import fe_ibc
from fe_ibc.crystal.elasticity import COMPONENTS


def stored(history):
    return sum(history[name] for name in STORED)


def missed(history):
    """At each step, over the final work."""
    spent = stored(history) + sum(history[name] for name in DISSIPATED)
    return np.abs(history["work"] - spent) / history["work"][-1]


@pytest.mark.parametrize(
    ("names", "dim", "slides"),
    [
        (["fcc"], 3, True),
        (["bcc"], 2, False),
        (["hcp"], 2, True),
        (["fcc", "bcc"], 2, True),
        (["bcc", "hcp"], 3, False),
    ],
)
def test_a_polycrystal_balances_and_relaxes(names, dim, slides):
    history = fe_ibc.run(polycrystal(names, dim, slides, seed=len(names) + dim)).history
    held = history["time"] >= 20
    assert np.argmax(held) < 120
    assert missed(history).max() < 1e-3
    assert np.all(np.diff(stored(history)[held]) < 0)
    for name in DISSIPATED:
        assert np.all(np.diff(history[name]) >= -1e-12 * history["work"][-1])
        assert (history[name][-1] > 0) == (slides or name != "sliding_dissipation")
    assert history["work"][-1] == pytest.approx(
        np.trapezoid(history["stress_xx"], history["strain_xx"]), rel=1e-6
    )


def test_the_balance_converges_with_the_tolerance():
    """Sliding takes a large part here, so an error in its terms would stop the convergence."""
    changes = {
        "mesh.cell_size": "0.6 um",
        "mesh.grains": 3,
        "interface.width": "200 nm",
        "interface.initial_density": "1e14 m^-2",
        "solver.linear": "iterative",
    }
    runs = [
        fe_ibc.run(
            EXAMPLES / "polycrystal.toml", changes=changes | {"time.tolerance": tolerance}
        ).history
        for tolerance in (1e-2, 1e-3, 1e-4)
    ]
    errors, final = (
        np.array([missed(run).max() for run in runs]),
        {k: v[-1] for k, v in runs[-1].items()},
    )
    assert np.all(errors[1:] < errors[:-1] / 2.5)
    assert errors[-1] * final["work"] < 0.05 * min(
        final["sliding_dissipation"], final["boundary_energy"]
    )
    assert abs(final["energy_residual"]) == pytest.approx(missed(runs[-1])[-1], rel=1e-6)


@pytest.mark.parametrize("kappa", [0, 1, 1e4])
@pytest.mark.parametrize("tolerance", [3e-2, 1e-3])
def test_stored_energy_does_not_rise_at_the_end_of_a_linear_relaxation(kappa, tolerance):
    """A multistep formula could overshoot the state of rest."""
    changes = {
        "load": {"strain": {"xy": 0.02, "yy": 0, "zz": 0}},
        "interface.force": "energetic",
        "interface.kappa": kappa,
        "time": {"end": 1e4, "tolerance": tolerance},
    }
    energy = stored(bicrystal(changes).history)
    assert energy[-1] < 0.9 * energy[0]
    assert np.diff(energy).max() <= 1e-12 * energy[0]


def test_stored_energies_of_the_exact_steady_state():
    changes = {
        "mesh.cells": 200,
        "interface.force": "energetic",
        "time.end": "steady",
        "time.tolerance": 0.02,
    }
    energy = bicrystal(changes, {"interface.glide.speed": 0}).summary["energy"]
    state = fe_ibc.steady_bicrystal(
        [15, 40], stress=0.2, plane_spacing=0.2, force="energetic", **CRYSTAL
    )
    mu, x, theta = CRYSTAL["shear_modulus"], np.linspace(-0.5, 0.5, 4001), np.radians([15, 40])
    modulus, slips = mu * 0.2**2 / 4.2, [state.slip(grain, x) for grain in (1, 2)]

    def mean(values):
        return np.trapezoid(values, x).mean()

    gradients = np.cos(theta)[:, None] * np.gradient(slips, x, axis=1)
    assert energy["pile_up_energy"] == pytest.approx(mean(modulus * gradients**2 / 2), rel=1e-3)
    inside = modulus * 0.01 * (1e-3 * state.interface_density) ** 2 / 2
    assert energy["boundary_energy"] == pytest.approx(inside, rel=1e-3)
    constraint = mu * np.sin(2 * theta)[:, None] ** 2 / 1.4 * np.square(slips) / 2
    assert energy["elastic_energy"] == pytest.approx(0.2**2 / (2 * mu) + mean(constraint), rel=1e-3)


@pytest.mark.parametrize(
    "load",
    [
        {
            "stress": {"xx": 500, "xy": 60},
            "history": [{"until": 2, "factor": 0.5}, {"until": 4, "factor": 0}],
        },
        {"tension": {"axis": "z", "rate": 1e-3}},
    ],
)
def test_the_local_model_balances_under_stress_or_strain(load):
    changes = {"mesh.cell_size": 0.5, "mesh.grains": 3, "load": load, "time": {"end": 4}}
    history = fe_ibc.run(EXAMPLES / "voce.toml", changes=changes).history
    work = sum(
        (1 + (c[0] != c[1])) * np.trapezoid(history[f"stress_{c}"], history[f"strain_{c}"])
        for c in COMPONENTS
    )
    assert history["work"][-1] == pytest.approx(work, rel=1e-6)
    assert np.abs(history["energy_residual"]).max() < 5e-3
    assert history["glide_dissipation"][-1] > 0.1 * work
