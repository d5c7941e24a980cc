"""The statements of the paper that hold, on finite-element solves, and the paper's own scheme."""

import numpy as np
import pytest
from demos.paper import maps
from demos.paper.statements import statements
from scipy.integrate import quad
from support import BICRYSTAL, ROOT, angles, assert_close, bicrystal

import fe_ibc
from fe_ibc.physics import grain as laws
from fe_ibc.reference.finite_volume import WallBicrystal
from fe_ibc.reference.walls import near_field, wall_stress

AMPLE = {"initial_density": 1e6, "source_rate": 0.0, "capture_radius": 0.0}


def steady(psi, first, second, kappa=1.0):
    changes = maps.SETTINGS | maps.point(psi, first, second, kappa)
    return fe_ibc.run(BICRYSTAL, changes=changes).history


def test_the_maps_match_the_exact_solution():
    some = np.array([-90.0, -35, 0, 15, 60])
    assert max(maps.worst_errors(maps.solve(some), maps.exact(some)).values()) < 0.01


def test_a_blocked_grain_does_not_feel_its_neighbours_angle():
    one, other = (steady(22.5, 15, second, 0)["pile_up_1"][-1] for second in (-70, 40))
    assert one == pytest.approx(other, rel=1e-3)


def test_signs_and_cusp_from_the_solver():
    def pile_up(first, second):
        return steady(0, first, second)["pile_up_1"][-1]

    assert max(pile_up(60, 55), pile_up(60, 65)) < 0
    assert pile_up(45, 40) < 0 < pile_up(45, 50)
    assert pile_up(30, 0) < min(pile_up(30, -5), pile_up(30, 5), 0)


def test_the_manuals_verdicts_follow_from_the_exact_solution():
    page = (ROOT / "docs/paper.md").read_text()
    exact = maps.exact(np.arange(-90.0, 90.0, 5))
    exact.reacting[np.isnan(exact.reacting)] = maps.solve(np.zeros(1)).reacting.ravel()
    verdicts = {statement: verdict for statement, verdict, _ in statements(exact)}
    others = {statement: verdict for statement, verdict in verdicts.items() if verdict != "holds"}
    assert f"{len(verdicts) - len(others)} of its {len(verdicts)} statements hold" in page
    for statement, verdict in others.items():
        assert f"| {statement} | {verdict} |" in page


@pytest.mark.parametrize("angle", [0.0, 0.4, np.pi / 2, -1.0])
def test_wall_stress_is_the_sum_over_its_dislocations(angle):
    x, y = np.random.default_rng(0).uniform([0.05, -1], [1.5, 1], (6, 2)).T * [[1, -1] * 3, [1] * 6]
    cos, sin = np.cos(angle), np.sin(angle)
    dx, dy = x[:, None], y[:, None] - np.arange(-200_000, 200_001)
    u, v = cos * dx + sin * dy, cos * dy - sin * dx
    # One edge dislocation in its own axes, in units of μb / (2(1−ν)).
    uu, vv, uv = (
        np.sum(top / (u**2 + v**2) ** 2, axis=1) / np.pi
        for top in (-v * (3 * u**2 + v**2), v * (u**2 - v**2), u * (u**2 - v**2))
    )
    turn = np.array([[cos, -sin], [sin, cos]])
    expected = np.einsum("ia,abp,jb->ijp", turn, np.array([[uu, uv], [uv, vv]]), turn)
    assert_close(wall_stress(x, y, angle), [expected[0, 0], expected[1, 1], expected[0, 1]], 1e-5)


@pytest.mark.parametrize("degrees", [0, 15, 45, 70])
def test_the_kernels_first_moment_is_the_back_stress_modulus(degrees):
    angle, mu, nu, d = np.radians(degrees), 3.0, 0.25, 0.1
    moment = 2 * quad(lambda x: x * near_field(x, angle), 0, 10, limit=200)[0]
    modulus = mu / (2 * (1 - nu)) * (d / np.cos(angle)) ** 2 * moment / np.cos(angle)
    assert modulus == pytest.approx(laws.back_stress_modulus(mu, nu, d), rel=1e-6)


def test_the_wall_scheme_approaches_finite_elements_as_the_spacing_falls():
    for spacing, published in ((0.2, 1.18), (0.1, 1.09), (0.05, 1.04)):
        coarse, fine = (
            WallBicrystal((0, 0), spacing, 0, n, **AMPLE).solve(10.0) for n in (60, 120)
        )
        changes = {"phases.crystal.plane_spacing": spacing, "interface.kappa": 0, "mesh.cells": 100}
        history = bicrystal(
            angles(0, 0), changes, {"time": {"end": "steady", "tolerance": 0.3}}
        ).history
        ratio = (2 * fine.mean_slip[0] - coarse.mean_slip[0]) / history["mean_slip_1"][-1]
        assert ratio == pytest.approx(published, abs=0.01)


def test_the_wall_schemes_transient_is_near_that_of_finite_elements():
    walls = WallBicrystal((15, 40), 0.05, 1.0, 150).solve(2.0)
    history = bicrystal({"phases.crystal.plane_spacing": 0.05, "mesh.cells": 150}).history
    assert_close(walls.mean_slip, [history["mean_slip_1"][-1], history["mean_slip_2"][-1]], 0.03)


def test_the_wall_schemes_pile_up_has_no_limit():
    coarse, fine = (
        WallBicrystal((0, 0), 0.2, 0, n, **AMPLE).solve(10.0).pile_up[0] for n in (60, 120)
    )
    assert fine / coarse == pytest.approx(2**0.5, rel=0.05)
