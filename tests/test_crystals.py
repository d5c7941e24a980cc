"""Slip systems, elasticity, orientations and coincidences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import SHARED, needs_shared

from fe_ibc import orientation_matrix, slip_systems
from fe_ibc.base.arrays import unit
from fe_ibc.crystal import elasticity
from fe_ibc.crystal.coincidence import coincidence_names, find_coincidence
from fe_ibc.crystal.orientation import bunge_angles, misorientation, symmetries
from fe_ibc.crystal.slip_systems import FAMILIES


def turn(axis, degrees):
    return Rotation.from_rotvec(unit(axis) * degrees, degrees=True).as_matrix()


@needs_shared
@pytest.mark.parametrize(("lattice", "name"), [("fcc", "cF"), ("bcc", "cI"), ("hcp", "hP")])
def test_schmid_tensors_are_damasks(lattice, name):
    theirs = np.loadtxt(SHARED / f"data/public/damask/schmid/{name}_slip.txt", skiprows=1)
    systems = slip_systems(lattice, FAMILIES[lattice])
    ours = np.einsum("si,sj->sij", systems.directions, systems.normals).reshape(-1, 9)
    matches = np.abs(np.abs(ours @ theirs.T) - 1) < 1e-12
    assert ours.shape == theirs.shape
    assert np.all(matches.sum(axis=0) == 1)
    assert np.all(matches.sum(axis=1) == 1)


@pytest.mark.parametrize(
    ("lattice", "counts"), [("fcc", [12, 6]), ("bcc", [12, 12, 24]), ("hcp", [3, 3, 6, 12, 6])]
)
def test_each_family_is_closed_under_the_lattices_symmetry(lattice, counts):
    for family, count in zip(FAMILIES[lattice], counts, strict=True):
        systems = slip_systems(lattice, [family], c_over_a=1.587)
        s, n = systems.directions, systems.normals
        assert len(s) == count
        assert np.abs(np.sum(s * n, axis=1)).max() < 1e-14
        for g in symmetries(lattice):
            assert np.abs((s @ g @ s.T) * (n @ g @ n.T)).max(axis=1) == pytest.approx(1)


def test_stiffness_turns_as_a_fourth_order_tensor():
    g = Rotation.random(rng=1).as_matrix()
    stiffness = elasticity.hexagonal_stiffness(162, 92, 69, 181, 47)
    full = np.einsum("ab,aij,bkl->ijkl", stiffness, elasticity.BASIS, elasticity.BASIS)
    turned = np.einsum("ijkl,ia,jb,kc,ld->abcd", full, g, g, g, g)
    expected = np.einsum("ijkl,aij,bkl->ab", turned, elasticity.BASIS, elasticity.BASIS)
    assert elasticity.stiffness_in_sample(stiffness, g) == pytest.approx(expected)
    assert elasticity.stiffness_in_sample(stiffness, turn([0, 0, 1], 17)) == pytest.approx(
        stiffness
    )


def test_hill_average_of_a_cubic_crystal():
    c11, c12, c44 = 168.4, 121.4, 75.4
    voigt, reuss = (c11 - c12 + 3 * c44) / 5, 5 / (4 / (c11 - c12) + 3 / c44)
    assert elasticity.hill_average(elasticity.cubic_stiffness(c11, c12, c44))[0] == pytest.approx(
        (voigt + reuss) / 2
    )
    assert elasticity.hill_average(elasticity.isotropic_stiffness(3, 0.2)) == pytest.approx(
        (3, 0.2)
    )


def test_descriptors_of_one_rotation_agree():
    half = np.radians(15)
    expected = turn([0, 0, 1], 30).T
    for name, values in (
        ("euler_deg", [30, 0, 0]),
        ("rodrigues", [0, 0, np.tan(half)]),
        ("quaternion", [np.cos(half), 0, 0, np.sin(half)]),
        ("matrix", expected),
    ):
        assert orientation_matrix(name, values) == pytest.approx(expected)
    some = np.vstack([Rotation.random(50, rng=2).as_matrix(), [expected, turn([1, 2, 0], 180)]])
    assert orientation_matrix("euler_deg", bunge_angles(some)) == pytest.approx(some)


def test_random_cubic_misorientations_follow_mackenzie():
    first, second = (Rotation.random(4000, rng=seed).as_matrix() for seed in (3, 4))
    angles = misorientation(first, second, "fcc")
    assert angles.max() < 62.81
    assert angles.mean() == pytest.approx(40.74, abs=0.5)


@pytest.mark.parametrize(
    ("name", "axis", "degrees"),
    [
        ("3", [1, 1, 1], 60), ("5", [1, 0, 0], 36.87), ("7", [1, 1, 1], 38.21),
        ("9", [1, 1, 0], 38.94), ("11", [1, 1, 0], 50.48), ("13a", [1, 0, 0], 22.62),
        ("13b", [1, 1, 1], 27.80), ("21b", [2, 1, 1], 44.42), ("25b", [3, 3, 1], 51.68),
        ("27b", [2, 1, 0], 35.43), ("29a", [1, 0, 0], 43.60), ("29b", [2, 2, 1], 46.40),
    ],
)  # fmt: skip
def test_coincidences_are_recognised_in_any_setting(name, axis, degrees):
    frame, group = Rotation.random(rng=5).as_matrix(), symmetries("fcc")
    found = find_coincidence(group[7] @ frame, group[13] @ turn(axis, degrees) @ frame)
    assert found.name == name
    assert found.deviation_deg < 0.01
    assert len(coincidence_names()) == 22


def test_brandons_limit():
    assert find_coincidence(np.eye(3), turn([1, 1, 1], 60 - 8.6)).name == "3"
    assert find_coincidence(np.eye(3), turn([1, 1, 1], 60 - 8.7)) is None


@pytest.mark.parametrize("swap", [False, True])
def test_a_coherent_twin_gets_the_shockley_partials(swap):
    frame = Rotation.random(rng=6).as_matrix()
    pair = [frame, turn([1, 1, 1], 60) @ frame]
    found = find_coincidence(*(pair[::-1] if swap else pair))
    vectors = found.dsc_vectors("fcc", unit([1, 1, 1]) @ frame) @ frame.T
    assert np.sort(np.abs(6 * vectors), axis=1) == pytest.approx(np.tile([1, 1, 2], (3, 1)))
    assert vectors.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert np.linalg.matrix_rank(vectors, 1e-9) == 2
