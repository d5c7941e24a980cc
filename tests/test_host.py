"""What a host may hand to `Plasticity`, and the steps that it is told to take."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from demos.coupling import strip
from dolfinx import fem
from scipy.integrate import solve_ivp
from support import ROOT, assert_close, python

import fe_ibc
from fe_ibc.coupling import Plasticity

SHEAR = np.array([[0, 0.05, 0], [0.05, 0, 0], [0, 0, 0]])


def flow_under(plasticity, stress):
    plasticity.trial(stress, 0.5)
    return np.append(plasticity.slip.x.array, plasticity.sliding.x.array)


@pytest.fixture(scope="module")
def beside_strip():
    mesh, tags = strip.tagged_mesh()
    return mesh, Plasticity(mesh, tags, strip.MATERIAL)


def at_quadrature_points(mesh, expression, degree):
    element = basix.ufl.quadrature_element(mesh.basix_cell(), (3, 3), degree=degree)
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(fem.Expression(expression, element.custom_quadrature()[0]))
    return function


@pytest.mark.parametrize(("degree", "tolerance"), [(1, 3e-2), (2, 1e-9), (7, 1e-9)])
def test_a_stress_at_quadrature_points(beside_strip, degree, tolerance):
    mesh, plasticity = beside_strip
    x = ufl.SpatialCoordinate(mesh)
    linear = (1 + 0.3 * x[0] - 0.2 * x[1]) * ufl.as_tensor(SHEAR)
    given = at_quadrature_points(mesh, linear, degree)
    assert_close(flow_under(plasticity, given), flow_under(plasticity, linear), tolerance)


def test_a_stress_of_constants(beside_strip):
    mesh, plasticity = beside_strip
    field = fem.Function(fem.functionspace(mesh, ("DG", 0, (3, 3))))
    field.x.array.reshape(-1, 3, 3)[:] = SHEAR
    expected = flow_under(plasticity, field)
    for stress in (SHEAR, SHEAR.tolist(), ufl.as_tensor(SHEAR), fem.Constant(mesh, SHEAR)):
        assert_close(flow_under(plasticity, stress), expected, 1e-12)
    assert not flow_under(plasticity, ufl.zero(3, 3)).any()


def test_the_state_variables_follow_trials_and_rollbacks():
    forest = {"total_density": 100, "storage": 0.3, "recovery": 0, "coefficient": 0.1}
    (name,) = strip.MATERIAL["phases"]
    changes = {f"phases.{name}.forest": forest, f"phases.{name}.similitude": True}
    travel = fe_ibc.Variable(rate=lambda at: np.abs(at.slip_rate), scale=1e-3)
    laws = fe_ibc.Laws(variables={"travel": travel})
    plasticity = Plasticity(*strip.tagged_mesh(), strip.MATERIAL, changes=changes, laws=laws)
    found = {name: function.x.array for name, function in plasticity.variables.items()}
    spacing = found["plane_spacing"].max()
    plasticity.trial(SHEAR, 0.5)
    assert_close(found["travel"], np.abs(plasticity.slip.x.array), 1e-10)
    density = found["forest_density"] + plasticity.density.x.array
    assert_close(found["forest_density"] - 100, 300 * np.sqrt(density) * found["travel"], 1e-10)
    assert found["plane_spacing"].max() < spacing
    plasticity.rollback()
    assert (found["forest_density"].max(), found["plane_spacing"].min()) == (100, spacing)


def test_a_bad_stress_is_named(beside_strip):
    mesh, plasticity = beside_strip
    uniform = fem.Constant(mesh, SHEAR)
    mixed = at_quadrature_points(mesh, uniform, 1) + at_quadrature_points(mesh, uniform, 2)
    for stress, words in ((mixed, "two rules"), (np.eye(2), "3×3"), (np.nan * SHEAR, "finite")):
        with pytest.raises(fe_ibc.InputError, match=words):
            plasticity.trial(stress, 0.1)
    plasticity.rollback()
    with pytest.raises(fe_ibc.InputError, match="no trial"):
        plasticity.review(SHEAR)


FEW_CELLS = """
from mpi4py import MPI
import sys, dolfinx, basix.ufl, numpy as np, ufl
sys.path.insert(0, sys.argv[1])
from demos.coupling import strip
from fe_ibc.coupling import Plasticity
comm = MPI.COMM_WORLD
points = np.array([[x, y] for x in range(5) for y in range(2)], float)
cells = 2 * np.arange(4)[:, None] + [0, 2, 1, 3]
routes = np.zeros(4, np.int32), np.arange(5, dtype=np.int32)
if comm.rank:
    points, cells, routes = points[:0], cells[:0], (routes[0][:0], routes[1][:1])
element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))
first_rank = (lambda *_: dolfinx.cpp.graph.AdjacencyList_int32(*routes)) if comm.size > 1 else None
mesh = dolfinx.mesh.create_mesh(comm, cells, element, points, first_rank)
own = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
grains = (dolfinx.mesh.compute_midpoints(mesh, 2, own)[:, 0] > 2).astype(np.int32) + 1
plasticity = Plasticity(mesh, dolfinx.mesh.meshtags(mesh, 2, own, grains), strip.MATERIAL)
stress = np.array([[0, 0.05, 0], [0.05, 0, 0], [0, 0, 0]])
plasticity.trial(stress, plasticity.stable_step(stress))
plasticity.tangent(stress)
found = [plasticity.review(stress).error, plasticity.slip.x.petsc_vec.norm()]
if comm.rank == 0:
    print(len(own), *found)
"""


def test_a_rank_with_no_cells():
    results = []
    for ranks in (1, 2):
        done = python("-c", FEW_CELLS, ROOT, ranks=ranks)
        assert done.returncode == 0, done.stderr
        results.append([float(word) for word in done.stdout.split()])
    assert results[1] == pytest.approx(results[0], rel=1e-7)
    assert results[0][0] == 4


class ShearedCrystal:
    """One system, sheared along itself from rest: τ = μ (t − γ), with γ̇ = rate · (τ/0.01)ⁿ."""

    def __init__(self, rate, exponent):
        mesh = dolfinx.mesh.create_unit_square(
            MPI.COMM_WORLD, 1, 1, dolfinx.mesh.CellType.quadrilateral
        )
        glide = {"speed": rate / 0.2, "resistance": 0.01, "exponent": exponent}
        crystal = strip.CRYSTAL | {"glide": glide, "sources": {"rate": 0}}
        case = {"phases": {"crystal": crystal}, "grains": [{"angle_deg": 0}]}
        tags = dolfinx.mesh.meshtags(mesh, 2, np.zeros(1, np.int32), np.ones(1, np.int32))
        self.plasticity = Plasticity(mesh, tags, case)
        self.exact = solve_ivp(
            lambda _, stress: strip.MU * (1 - rate * (stress / 0.01) ** exponent),
            (0, 0.006), [0.0], method="Radau", max_step=1e-5, rtol=1e-8, dense_output=True,
        ).sol  # fmt: skip

    def stress(self, time):
        return strip.MU * (time - self.plasticity.slip.x.array.mean()) * SHEAR / 0.05


@pytest.mark.parametrize("exponent", [20, 100])
@pytest.mark.parametrize("rate", [1e-2, 1, 1e2])
def test_a_loop_that_trusts_the_stable_step(rate, exponent):
    crystal, time, misses = ShearedCrystal(rate, exponent), 0.0, []
    while time < 0.006:
        dt = min(crystal.plasticity.stable_step(crystal.stress(time)), 0.006 - time + 1e-12)
        crystal.plasticity.trial(crystal.stress(time), dt)
        crystal.plasticity.commit()
        time += dt
        misses.append(crystal.stress(time)[0, 1] / crystal.exact(time)[0] - 1)
    assert np.abs(misses).max() < 1 / exponent
    assert len(misses) < 10 * exponent


def test_reviewed_steps_keep_the_error_that_is_asked_for():
    def worst_miss(tolerance):
        crystal, time, dt, misses = ShearedCrystal(1, 20), 0.0, 1.0, []
        while time < 0.006:
            dt = min(dt, 0.006 - time + 1e-12)
            crystal.plasticity.trial(crystal.stress(time), dt)
            review = crystal.plasticity.review(crystal.stress(time + dt), tolerance)
            if review.accepted:
                crystal.plasticity.commit()
                time += dt
                misses.append(crystal.stress(time)[0, 1] / crystal.exact(time)[0] - 1)
            else:
                crystal.plasticity.rollback()
            dt = review.next_step
        return np.abs(misses).max()

    coarse, fine = worst_miss(1e-2), worst_miss(1e-4)
    assert coarse < 2e-2
    assert fine < coarse / 5
