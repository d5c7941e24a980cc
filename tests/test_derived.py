"""Numbers that follow from a history hold with preloads, rests, reversals and rounding noise."""

import numpy as np
import pytest
from support import BICRYSTAL

import fe_ibc
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.output.reading.curves import load_axis, load_curve, offset_curve

MODULUS, POISSON = 1e5, 0.25
CASE = {
    "mesh": {"kind": "bicrystal", "widths": [1, 1], "cells": 2},
    "orientations": {"seed": 1},
    "phases": {
        "metal": {
            "lattice": "fcc",
            "shear_modulus": MODULUS / (2 + 2 * POISSON),
            "poisson_ratio": POISSON,
            "power_law": {"rate": 1e-3, "exponent": 20, "resistance": 100},
        }
    },
    "load": {"tension": {"axis": "y", "rate": 1e-3}},
    "time": {"end": 8},
}


def run(**load):
    return fe_ibc.run(CASE, changes={f"load.{key}": value for key, value in load.items()})


def test_the_yield_stress_ignores_a_tiny_stress_and_a_rest():
    rest = [{"until": 1, "factor": 0}, {"until": 9, "factor": 1}]
    plain = run().yield_stress()
    assert run(stress={"xz": 1e-3}).yield_stress() == pytest.approx(plain, rel=1e-3)
    assert run(history=rest).yield_stress() == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_plastic_strain_of_any_made_up_test(seed):
    rng = np.random.default_rng(seed)
    axis, other = rng.permutation(3)[:2]
    rests = rng.integers(1, 4)
    stress = np.zeros((rests + 5, 6))
    stress[rests:, axis] = rng.choice([-1, 1]) * np.array([50, 100, 120, 0, -130])
    stress[:, other] = rng.choice([0, 1e-3, -400])
    plastic = np.append(np.zeros(rests + 2), [0.004, 0.004, 0.001]) * np.sign(stress[rests, axis])
    strain = stress * (1 + POISSON) / MODULUS
    strain[:, :3] -= POISSON * stress.sum(axis=1, keepdims=True) / MODULUS + plastic[:, None] / 2
    strain[:, axis] += 1.5 * plastic
    stress += 1e-9 * rng.normal(size=stress.shape)
    history = {f"stress_{c}": stress[:, i] for i, c in enumerate(COMPONENTS)}
    history |= {f"strain_{c}": strain[:, i] for i, c in enumerate(COMPONENTS)}
    assert offset_curve(history)["plastic_strain"] == pytest.approx(np.abs(plastic), abs=1e-9)
    assert fe_ibc.Result({}, history, {}, {}).yield_stress() == pytest.approx(110)
    assert load_axis(history) == axis


@pytest.mark.parametrize(
    ("load", "curve"),
    [
        ({"stress": {"yy": 230}}, ("time", "strain_yy")),
        ({"strain": {"yy": 0.0025}}, ("time", "stress_yy")),
    ],
)
def test_the_plastic_strain_of_creep_and_relaxation(load, curve):
    history = fe_ibc.run(CASE | {"load": load}).history
    expected = history["strain_yy"] - history["stress_yy"] / MODULUS
    assert expected[-1] > 1e-4
    assert offset_curve(history)["plastic_strain"] == pytest.approx(expected, abs=1e-9)
    assert load_curve(history) == curve


def test_the_stress_that_holds_a_strain_at_zero_is_not_the_load():
    changes = {"mesh.cells": 8, "grains.2.angle_deg": -60, "time.end": "steady"}
    history = fe_ibc.run(BICRYSTAL, changes=changes).history
    assert abs(history["stress_yy"][-1]) > history["stress_xy"][-1]
    assert load_curve(history) == ("time", "strain_xy")


def test_a_first_step_past_yield_is_warned():
    result = fe_ibc.run(CASE | {"time": {"steps": [4, 8, 12]}})
    with pytest.warns(fe_ibc.ModelWarning, match="not elastic"):
        result.yield_stress()


def test_grains_are_coloured_along_the_load_after_whole_cycles():
    mesh = {"kind": "voronoi", "size": [1, 1], "grains": 3, "cell_size": 0.4}
    load = {"tension": {"axis": "x", "rate": 1e-3}, "cycles": {"count": 1, "period": 16}}
    case = CASE | {"mesh": mesh, "load": load, "time": {"end": "load", "tolerance": 0.05}}
    assert Scene(fe_ibc.run(case)).axis == 0
