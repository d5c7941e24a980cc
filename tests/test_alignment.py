"""Reactions that depend on alignment, on plain arrays: L̂, the facet update and slip transfer."""

import json

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation
from support import EXAMPLES, assert_close, flags

import fe_ibc
from fe_ibc import interface_law as law
from fe_ibc.base.arrays import unit
from fe_ibc.cli import main
from fe_ibc.facet import update_facet

COSTS = [(15, 1.0), (15, None), (None, 0.5), (60, 0.0), (0.5, 3.0)]


def random_columns(seed, lattice="fcc", own=False, turn_deg=None):
    random, systems = np.random.default_rng(seed), fe_ibc.slip_systems(lattice)
    first, second = Rotation.random(2, random).as_matrix()
    if turn_deg is not None:
        second = first @ Rotation.from_rotvec(turn_deg * unit([1, 2, 3]), degrees=True).as_matrix()
    normal = unit(random.normal(size=3))
    blocks = [
        law.tensor_columns(systems.directions @ g, systems.normals @ g, sign * normal)
        for g, sign in ((first, 1), (second, -1))
    ]
    return np.hstack(blocks + [law.interface_columns(law.tangent_frame(normal), normal)] * own)


@pytest.mark.parametrize("lattice", ["fcc", "bcc", "hcp"])
@pytest.mark.parametrize(("angle", "cost"), COSTS[:4])
def test_the_mobility_is_the_stated_inverse(lattice, angle, cost):
    columns = random_columns(1, lattice)
    factors, unity = columns.T @ columns, np.eye(columns.shape[1])
    theta = np.radians(angle or 1)
    k = np.sinh(factors / theta**2) / np.sinh(1 / theta**2) if angle else unity
    m = 1e-4 * unity + (1 - 1e-4) * k + (cost or 0) ** 2 * factors
    z = null_space(columns, 1e-10) if cost is None else unity
    assert_close(law.reaction_cost(columns, angle, cost), m, 1e-12)
    expected = z @ np.linalg.solve(z.T @ m @ z, z.T)
    assert_close(law.aligned_mobility(columns, angle, cost), expected, 1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("angle", "cost"), COSTS)
def test_no_sign_or_order_of_the_systems_is_preferred(seed, angle, cost):
    random, columns = np.random.default_rng(seed), random_columns(seed, own=True)
    mobility = law.aligned_mobility(columns, angle, cost, own_columns=4)
    assert np.linalg.eigvalsh(mobility)[0] > -1e-9
    change = np.eye(28)
    change[:24, :24] = random.permutation(np.diag(random.choice([-1.0, 1.0], 24)))
    change[24:, 24:] = np.linalg.qr(random.normal(size=(4, 4)))[0]  # any pair of own systems
    changed = law.aligned_mobility(columns @ change, angle, cost, own_columns=4)
    assert_close(changed, change.T @ mobility @ change, 1e-9)
    if cost is None:
        assert np.abs(columns @ mobility).max() < 1e-10 * np.abs(mobility).max()


def test_its_limits_are_the_conserving_law():
    columns = random_columns(0)
    projector = law.projector_mobility(columns, 1.0, np.eye(3))
    assert_close(law.aligned_mobility(columns), projector, 1e-12)
    assert_close(law.aligned_mobility(columns, None, 1000.0), projector, 1e-5)


def test_the_threshold_rises_with_the_misorientation():
    first = fe_ibc.orientation_matrix("euler_deg", [10, 20, 30])
    second = fe_ibc.orientation_matrix("euler_deg", [[10 + a, 20, 30] for a in (0, 1, 3, 10, 20)])
    arguments = first, second, [1, 0, 0], np.diag([0, 1, 0])
    found = fe_ibc.slip_transfer(*arguments, alignment_deg=15, residual_cost=1)
    # A flux and its continuation cost 2ε², so the incoming one's force has to reach √2 ε f*.
    assert found.threshold[0] == pytest.approx(2**0.5 * 0.01, rel=1e-3)
    assert found.transmitted[0] == pytest.approx(1, abs=1e-3)
    assert found.ranking[0, 0] == found.incoming[0]
    assert np.all(np.diff(found.threshold) > 0)
    assert found.transmitted + found.reflected + found.absorbed == pytest.approx(1)
    plain = fe_ibc.slip_transfer(*arguments).threshold
    assert plain.min() > 0.7 * plain.max() > 0.7


def test_the_command_takes_the_costs(capsys):
    pair = "transfer --first 10 20 30 --second 10 20 30 --normal 1 0 0 --tension y --lattice fcc"
    assert main([*pair.split(), "--alignment-deg", "15", "--residual-cost", "1"]) == 0
    assert "Threshold: 0.0141 times f*" in capsys.readouterr().out
    assert main([*pair.split(), "--alignment-deg", "0"]) == 2
    assert "alignment_deg: give an angle from" in capsys.readouterr().err


@pytest.mark.parametrize("steep", [False, True])
@pytest.mark.parametrize("systems", ["bonded", "general"])
def test_an_exported_facet_obeys_the_stated_law(systems, steep, tmp_path):
    changes = {"mesh.cells": 4, "grains": [{"euler_deg": [a, 20, 30]} for a in (10, 22)]}
    changes |= {"phases.copper.forest": {"total_density": "1e12 m^-2", "coefficient": 0.3}}
    values = {"alignment_deg": 15, "residual_cost": 1.5, "debris": 0.4, "systems": systems}
    if steep:
        values |= {
            "kappa": None,
            "reaction": {"rate": "1e-3 / s", "resistance": "1e10 Pa/m", "exponent": 8},
        }
    changes |= {f"interface.{key}": value for key, value in values.items()}
    path = tmp_path / "L.json"
    assert main(["export", str(EXAMPLES / "twin.toml"), "--out", str(path), *flags(changes)]) == 0
    content = json.loads(path.read_text())
    assert content["format_version"] == 3
    (boundary,), random = content["boundaries"], np.random.default_rng(0)
    keys = ["burgers", "interface_burgers", "width", "force", "reaction", "incidence"]
    keys += ["back_stress_modulus", "columns", "alignment_deg", "residual_cost", "debris"]
    pile_up, stress = random.normal(size=(2, 24)) * [[1e11], [2e7]]
    own, columns = len(boundary["interface_burgers"]), np.array(boundary["columns"])
    given = {key: boundary[key] for key in keys} | {
        "mean_modulus": 2 * boundary["back_stress_modulus"][0]
    }

    def update(pile_up):
        return update_facet(boundary["L"], pile_up, stress, np.full(own, 1e7), 0.5, **given)

    step, reach = update(pile_up), np.array(boundary["incidence"])
    content = np.append(0.256e-9 * pile_up / 2, 0.1e-9 * step.state.density)
    force = np.sqrt(reach @ stress**2 / reach.sum()) * content
    cost = law.reaction_cost(columns, 15, 1.5, 2 * own)
    direction = np.linalg.solve(cost, force)
    size = np.sqrt(force @ direction)
    expected = 1e-3 * (size / 1e10) ** 8 * direction / size if steep else boundary["L"] @ force
    assert_close(step.flux, expected, 1e-7)
    assert_close(unit(step.flux), unit(direction), 1e-7)
    assert_close(step.state.residual, 0.5 * columns @ expected, 1e-7)
    assert step.debris == pytest.approx(0.2 * np.sqrt(expected @ cost @ expected) / 0.256e-9)
    nudge = 1e4 * random.normal(size=24)
    difference = (update(pile_up + nudge).flux - update(pile_up - nudge).flux) / 2
    assert_close(step.flux_by_pile_up @ nudge, difference, 1e-5)
    del given["columns"]
    with pytest.raises(fe_ibc.InputError, match="need `columns`"):
        update(pile_up)
