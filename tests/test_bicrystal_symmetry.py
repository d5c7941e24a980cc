"""Symmetries, conservation and positivity."""

import numpy as np
import pytest
from support import angles, assert_close, bicrystal, quantities

SIGNED = ("grains.slip", "grains.resolved_stress", "interfaces.pile_up", "interfaces.slip")
UNSIGNED = ("grains.total_density", "interfaces.density", "interfaces.sliding")


@pytest.mark.parametrize("kappa", [0, 1e-3, 1, 1e6])
@pytest.mark.parametrize("pair", [(15, 40), (-62, 8), (90, 25), (90, 90)])
def test_symmetries_and_conservation(kappa, pair):
    def solve(first, second, stress=0.2):
        result = bicrystal(
            angles(first, second), {"interface.kappa": kappa, "load.stress.xy": stress}
        )
        assert result.summary["burgers_residual"] < 1e-10
        assert np.all(result.fields["total_density"] >= np.abs(result.fields["net_density"]) - 1e-9)
        return quantities(result.summary)

    base, swapped = solve(*pair), solve(*pair[::-1])
    turned, unloaded = solve(pair[0] + 180, pair[1]), solve(*pair, stress=-0.2)
    for name in SIGNED + UNSIGNED:
        assert_close(swapped[name][::-1], base[name], 1e-7, name)
        assert_close(turned[name], base[name], 1e-7, name)
        assert_close(unloaded[name] * (-1 if name in SIGNED else 1), base[name], 1e-7, name)


def test_the_burgers_content_of_grains_and_interface_is_constant():
    """From the density fields alone: what one half of each grain has gained, the interface lost."""
    result = bicrystal({"mesh.cells": 400})
    fields, content = result.fields, np.zeros(2)
    x = fields["position"][:, 0]
    for grain, theta, inside in ((1, 15, x >= 0.5), (2, 40, x <= 1.5)):
        half = (fields["grain"] == grain) & inside
        s = np.array([np.cos(np.radians(theta)), np.sin(np.radians(theta))])
        # Mid-grain slip counts the dislocations that have crossed the middle.
        middle = fields["slip"][half][0 if grain == 1 else -1, 0] * (1 if grain == 1 else -1)
        content += s * (
            1e-3 * np.trapezoid(fields["net_density"][half, 0], x[half]) - s[0] * middle
        )
    absorbed = 1e-3 * 0.01 * result.summary["interfaces"][0]["density"]
    assert_close(np.abs(content), [0, absorbed], 2e-3)


def test_a_plane_parallel_to_the_interface_slips_freely():
    still = {"phases.crystal.sources.rate": 0, "phases.crystal.capture_radius": 0}
    summary = bicrystal(angles(90, 25), still).summary
    assert summary["grains"][0]["slip"][0] == pytest.approx(-1e-3 * 200 * 0.2 * 2, rel=1e-6)
    assert summary["interfaces"][0]["pile_up"][0] == [0]


def test_mean_strain_and_mean_stress_control_are_inverse():
    frozen = {"phases.crystal.glide.speed": 0}
    by_strain = bicrystal(frozen, {"load": {"strain": {"xy": 0.01}, "stress": {"zz": 0.1}}}).summary
    mu = 4.39822971502571
    assert by_strain["stress"][0][1] == pytest.approx(2 * mu * 0.01)
    assert np.diag(by_strain["strain"]) == pytest.approx(
        np.array([-0.3, -0.3, 1]) * 0.1 / (2.6 * mu)
    )


def test_a_crystal_with_no_dislocations_gets_them_from_its_sources():
    result = bicrystal(angles(90, 90), {"phases.crystal.initial_density": 0})
    # ρ̇ = 2η|τ| − r_c v ρ² = 200 − 1.2e-3 ρ².
    expected = np.sqrt(200 / 1.2e-3) * np.tanh(np.sqrt(200 * 1.2e-3) * 2)
    assert result.summary["grains"][0]["total_density"][0] == pytest.approx(expected, rel=3e-3)
