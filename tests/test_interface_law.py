"""The array API of the interface law."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import assert_close, python

from fe_ibc import interface_law as law
from fe_ibc import slip_systems
from fe_ibc.base.arrays import unit


def test_it_imports_with_numpy_alone():
    script = "import sys, fe_ibc.interface_law; print(*{m.split('.')[0] for m in sys.modules})"
    loaded = set(python("-c", script).stdout.split())
    assert "numpy" in loaded
    assert not loaded & {"mpi4py", "dolfinx", "petsc4py", "scipy", "pydantic"}


def test_one_reaction_has_the_papers_triple_products():
    s = unit(np.random.default_rng(0).normal(size=(4, 3)))
    expected = [
        s[i] @ np.cross(s[j], s[k]) for i, j, k in ((1, 2, 3), (2, 0, 3), (0, 1, 3), (0, 2, 1))
    ]
    assert law.reaction_vector(s) == pytest.approx(expected)
    assert law.reaction_mobility(s, 2.0) == pytest.approx(2 * np.outer(expected, expected))


def test_collinear_and_coplanar_directions_react_alone():
    a, b, other = unit(np.random.default_rng(1).normal(size=(3, 3)))
    c = law.reaction_vector([a, a, b, other])
    assert c / c[0] == pytest.approx([1, -1, 0, 0])
    assert np.abs(law.reaction_vector([a, a])) == pytest.approx([1, 1])
    third = 0.3 * a + 0.8 * b
    for c in (law.reaction_vector([a, b, third, other]), law.reaction_vector([a, b, third])):
        assert c[:3] / -c[2] == pytest.approx([0.3, 0.8, -1])
    assert not law.reaction_vector([a, b]).any()


def test_the_two_dimensional_case_is_the_papers():
    theta = np.array([0.3, 1.1, np.pi / 2])
    s, n = np.array([np.cos(theta), np.sin(theta)]).T, np.array([-np.sin(theta), np.cos(theta)]).T
    assert law.reaction_vector(s) == pytest.approx([s[1] @ n[2], s[2] @ n[0], s[0] @ n[1]])


def test_the_papers_five_system_example():
    s = unit(np.random.default_rng(2).normal(size=(5, 3)))
    members, _ = law.reactions(s)
    assert (members + 1).tolist() == [
        [1, 2, 3, 4],
        [1, 2, 3, 5],
        [1, 2, 4, 5],
        [1, 3, 4, 5],
        [2, 3, 4, 5],
    ]
    c = [
        np.linalg.det(s[np.array(ijk) - 1]) for ijk in ((2, 4, 5), (4, 1, 5), (1, 2, 5), (1, 4, 2))
    ]
    c.insert(2, 0.0)
    assert law.enumerated_mobility(s, {(0, 1, 3, 4): 3.0}) == pytest.approx(3 * np.outer(c, c))
    assert law.enumerated_mobility(s, [0, 0, 3, 0, 0]) == pytest.approx(3 * np.outer(c, c))
    assert law.projector_mobility(s.T, 3.0) == pytest.approx(law.enumerated_mobility(s, 3.0))


@pytest.mark.parametrize("seed", range(12))
def test_the_projector_equals_the_enumerated_sum(seed):
    random = np.random.default_rng(seed)
    rank, count = 1 + seed % 3, random.integers(4, 12)
    s = unit(random.normal(size=(count, rank)) @ random.normal(size=(rank, 3)))
    s[0] *= seed % 2  # a system that does not reach the interface
    assert_close(law.projector_mobility(s.T, 0.7), law.enumerated_mobility(s, 0.7), 1e-11)


def boundary(systems, first, second, normal, line=None):
    tangents = law.tangent_frame(normal, line)
    sides = [(systems.directions @ g, systems.normals @ g) for g in (first, second)]
    columns = [law.tensor_columns(*sides[i], (1 - 2 * i) * normal, line) for i in (0, 1)]
    columns.append(law.interface_columns(tangents, normal, line))
    return np.concatenate(columns, axis=-1), np.concatenate(
        [sides[0][0], sides[1][0], tangents], -2
    )


def test_two_fcc_grains_with_a_line_direction_match_the_enumeration():
    first, second = Rotation.random(2, rng=3).as_matrix()
    columns, _ = boundary(slip_systems("fcc"), first, second, np.array([1.0, 0, 0]), [0, 0, 1])
    assert_close(law.projector_mobility(columns), law.enumerated_mobility(columns.T), 1e-11)


def test_tensor_columns_conserve_dissipate_and_ignore_the_frame():
    systems, random = slip_systems("bcc", ["110", "112", "123"]), np.random.default_rng(4)
    first, second = (Rotation.random(20, rng=seed).as_matrix() for seed in (5, 6))
    normals, frame = unit(random.normal(size=(20, 3))), Rotation.random(rng=7).as_matrix()
    columns, directions = boundary(systems, first, second, normals)
    mobility = law.projector_mobility(columns, 1.0, directions)
    flux = law.flux(mobility, random.normal(size=(20, 100)))
    assert np.abs(columns @ flux[..., None]).max() < 1e-13 * np.abs(flux).max()
    assert np.linalg.eigvalsh(mobility).min() > -1e-13 * mobility.max()
    columns, directions = boundary(systems, first @ frame, second @ frame, normals @ frame)
    turned = law.projector_mobility(columns, 1.0, directions)
    assert_close(turned[:, :96, :96], mobility[:, :96, :96], 1e-12)


def test_only_a_pile_up_that_is_pressed_in_pushes():
    assert law.driving_force([2, 2, -2, -2], [3, -3, 3, -3], 0.5).tolist() == [3, 0, 0, -3]


def test_arrhenius_kappa():
    one_ev = 1.602176634e-19
    assert law.arrhenius_kappa(600.0, 0.1 * one_ev, 300.0) == pytest.approx(
        2 * np.exp(-0.1 / 0.025852), rel=1e-5
    )
