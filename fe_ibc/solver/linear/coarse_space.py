"""The displacements that multigrid's coarse level holds, where the elements are quadratic."""

import math

import numpy as np
import scipy.sparse
from dolfinx import fem
from dolfinx.fem import petsc

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.base.parallel import first_index
from fe_ibc.fem.discretisation import Discretisation, global_dofs
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.layout import renumber

# A cell of less than the first of these qualities is a sliver, unless there would be too many.
_SLIVERS = (0.2, 0.1, 0.03, 0.01, 0.0)


def linear_fields(space: Discretisation) -> tuple[fem.FunctionSpace, Sparse]:
    """The space of linear elements, and the prolongation from it."""
    linear = fem.functionspace(space.domain.mesh, ("Lagrange", 1, (3,)))
    interpolation = petsc.interpolation_matrix(linear, space.displacement_space)
    return linear, Sparse.from_dolfinx(space.comm, interpolation)


def with_slivers(space: Discretisation, prolongation: Sparse) -> Sparse:
    """With the edge nodes of flat cells too. A smoother is slow on those, however few they are."""
    if not space.domain.mesh.ufl_cell().is_simplex:
        return prolongation
    comm, (height, width) = space.comm, prolongation.shape
    added = np.flatnonzero(np.repeat(_sliver_nodes(space, comm.allreduce(width // 3)), 3))
    start, entries = first_index(comm, width + len(added)), prolongation.rows().tocoo()
    rows = np.append(entries.row, added)
    columns = renumber(comm, entries.col, width, start), start + width + np.arange(len(added))
    values = np.append(entries.data, np.ones(len(added)))
    shape = height, comm.allreduce(width + len(added))
    wider = scipy.sparse.csr_array((values, (rows, np.concatenate(columns))), shape)
    return Sparse.from_rows(comm, wider, width + len(added))


def _sliver_nodes(space: Discretisation, most: int) -> Bools:
    domain = space.domain
    cells = np.arange(domain.own_cells, dtype=np.int32)
    edges = global_dofs(space.displacement_space, cells)[:, 3 * (domain.dim + 1) :: 3] // 3
    to_cells = Sparse.selection(space.comm, edges, space.displacement_count // 3)
    quality = np.repeat(_quality(domain.corners[cells, :, : domain.dim]), edges.shape[1])
    marks = (to_cells.transposed_times(1.0 * (quality < least)) > 0 for least in _SLIVERS)
    return next(marked for marked in marks if space.comm.allreduce(marked.sum()) <= most)


def _quality(corners: Floats) -> Floats:
    """A simplex's volume over that of a regular one with the same mean square edge."""
    dim = corners.shape[2]
    squares = np.sum((corners[:, :, None] - corners[:, None]) ** 2, axis=(1, 2, 3))
    regular = math.sqrt(dim + 1) * (squares / (2 * dim * (dim + 1))) ** (dim / 2)
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / regular
