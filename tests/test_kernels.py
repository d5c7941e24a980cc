"""Compiled kernels against their NumPy forms, and their derivatives against differences."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.linalg import expm
from support import EXAMPLES, assert_close

import fe_ibc
from fe_ibc.base.tracing import inverse
from fe_ibc.case.reading import load_case
from fe_ibc.crystal.elasticity import cubic_stiffness
from fe_ibc.fem.kernels import Table, compiled
from fe_ibc.physics.deformation import Finite, Small
from fe_ibc.solver.grain.node_laws import _closed_gap
from fe_ibc.solver.mechanics import point_law
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Schedule
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import discretise


@pytest.mark.parametrize("count", [0, 1, 4, 7])
def test_any_number_of_points(count):
    random = np.random.default_rng(count)
    table, rows = random.normal(size=(3, 5, 5)), random.integers(3, size=count)
    vectors = random.normal(size=(count, 5))

    def solve(matrices, vectors, shift):
        return [(inverse(matrices @ matrices.mT + shift * np.eye(5)) @ vectors[..., None])[..., 0]]

    (found,) = compiled(solve)(Table(table, rows), vectors, 2.0)
    expected = np.linalg.solve((table @ table.mT + 2 * np.eye(5))[rows], vectors[..., None])
    assert_close(found, expected[..., 0], 1e-13)


@pytest.mark.parametrize("kinematics", [Small, Finite])
def test_the_point_law_and_its_tangent(kinematics):
    random = np.random.default_rng(0)
    gradient, slip, lift, plastic, *along = 0.1 * random.normal(size=(7, 5, 3, 3))
    dilatation, pressure, swelling = 0.1 * random.normal(size=(3, 5))
    motion, along = [gradient, slip, lift, dilatation], [*along, swelling]
    rest = plastic, pressure, np.tile(cubic_stiffness(1.7, 1.2, 0.75), (5, 1, 1))

    def forces(step):
        moved = (x + step * dx for x, dx in zip(motion, along, strict=True))
        return point_law.forces(kinematics, *moved, *rest)

    found = point_law.respond(kinematics, *motion, *rest)
    changes = point_law.respond_to_change(kinematics, *motion, *rest, *along)
    for value, change, exact, up, down in zip(
        found, changes, *map(forces, (0, 1e-5, -1e-5)), strict=True
    ):
        assert_close(value, exact, 1e-13)
        assert_close(change, (up - down) / 2e-5, 1e-8)


def test_the_plastic_step_is_the_exponential_and_keeps_the_volume():
    slip = np.random.default_rng(0).normal(size=(20, 3, 3))
    slip -= np.trace(slip, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    errors = []
    for size in (0.2, 0.1):
        step = np.eye(3) + Finite.unslipped(0 * slip, size * slip)
        assert np.linalg.det(step) == pytest.approx(1, abs=1e-14)
        errors.append(np.abs(step - expm(-size * slip)).max())
    assert errors[0] / errors[1] > 14


@pytest.mark.parametrize("exponent", [0.1, 0.5, 2.25, 20])
def test_voces_step_for_any_exponent(exponent):
    random = np.random.default_rng(0)
    gap, progress = random.uniform(-0.2, 1, 500), 10 ** random.uniform(-8, 3, 500)
    x = _closed_gap(gap, progress, np.array(exponent))
    assert x + progress * np.sign(x) * np.abs(x) ** exponent == pytest.approx(gap, rel=1e-10)


@pytest.mark.parametrize("element", ["triangle", "quadrilateral"])
def test_the_assembled_and_the_unassembled_tangent_are_the_forces_derivative(element):
    changes = {"kinematics": "finite", "mesh.grains": 3, "mesh.cell_size": "1 um"}
    changes |= {"mesh.element": element, "solver.displacement_degree": 1 + (element == "triangle")}
    loaded = load_case(EXAMPLES / "polycrystal.toml", changes)
    problem = pose(loaded, discretise(loaded, MPI.COMM_SELF), fe_ibc.Laws())
    integrator = Integrator(problem, Schedule(60.0, (1.0, 5.0, 30.0), fixed=True))
    list(integrator.steps())
    start, state = integrator.progress.states[-2:]
    scale = problem.mechanics.diagonal**-0.5
    change = scale * np.random.default_rng(0).normal(size=len(scale))
    change *= 1e-6 / np.abs(change[problem.layout.slip]).max()
    at, up, down = (
        problem.mechanics.respond(state.unknowns + sign * change, start) for sign in (0, 1, -1)
    )
    width = problem.mechanics.inputs_per_point
    for force, inputs in (at.change(change), [matrix @ change for matrix in at.matrices]):
        assert_close(scale * force, scale * (up.force - down.force) / 2, 1e-6)
        pairs = (x.reshape(-1, width).T for x in (inputs, (up.inputs - down.inputs) / 2))
        for found, expected in zip(*pairs, strict=True):
            assert_close(found, expected, 1e-5)
