"""The displacement's nodes are numbered grain by grain, and are still one continuous space."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import EXAMPLES, assert_close, python

from fe_ibc.case.reading import load_case
from fe_ibc.coupling import WeakForm
from fe_ibc.studies.specimens import discretise

CASE = EXAMPLES / "polycrystal.toml"
CHANGES = {"mesh.grains": 5, "mesh.cell_size": "1 um", "mesh.periodic": False}


@pytest.mark.parametrize("ranks", [1, 3])
def test_both_numberings_hold_the_same_field(ranks):
    done = python(__file__, ranks=ranks)
    assert done.returncode == 0, done.stderr


def quadratic(x):
    return np.array([x[0] * x[1], x[0] ** 2, -(x[1] ** 2)])


def check_the_solvers_space(comm):
    space = discretise(load_case(CASE, CHANGES), comm).space
    field, count = fem.Function(space.displacement_space), space.displacement_count
    field.interpolate(quadratic)
    field.x.array[count:] = np.nan
    field.x.scatter_forward()
    exact = ufl.as_vector(quadratic(ufl.SpatialCoordinate(space.domain.mesh)))
    miss, size = (
        comm.allreduce(fem.assemble_scalar(fem.form(ufl.inner(u, u) * ufl.dx)))
        for u in (field - exact, exact)
    )
    assert miss < 1e-24 * size

    # The nodes that lie within one grain follow each other, but for those on its boundaries.
    dofs, grains = space.displacement_space.dofmap.list, space.domain.cell_grains
    touched = np.zeros((dofs.max() + 1, grains.max() + 1), bool)
    touched[dofs, grains[:, None]] = True
    inner = touched[: count // 3][touched[: count // 3].sum(axis=1) == 1].argmax(axis=1)
    assert all(comm.allgather(np.count_nonzero(np.diff(inner)) == len(set(inner)) - 1))


def check_the_weak_forms_field():
    model = WeakForm(CASE, changes=CHANGES | {"interface.glide.speed": 0})
    solvers = fem.Function(model.fields.space.displacement_space)
    solvers.interpolate(quadratic)
    model.displacement.interpolate(quadratic)
    unknowns, count = model.transfer.unknowns(), model.fields.space.displacement_count
    assert_close(unknowns[:count], solvers.x.array[:count], 1e-12)
    shown = model.transfer.maps["displacement"] @ unknowns
    assert_close(shown, model.displacement.x.array[:count], 1e-12)


if __name__ == "__main__":
    check_the_solvers_space(MPI.COMM_WORLD)
    check_the_weak_forms_field()
