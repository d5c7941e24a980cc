"""A two-level cycle for a stiffness matrix: Gauss–Seidel sweeps around a coarse correction.

It reads half of the matrix, in single precision. Each rank sweeps its own rows, and those that
touch other ranks are damped, so that the cycle stays positive definite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import Comm, largest
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import Sparse


class TwoLevel:
    """For a symmetric PETSc matrix with 3×3 blocks, whose entries are about one in size."""

    def __init__(
        self, comm: Comm, matrix: Any, prolongation: Sparse, coarse: Callable[[Floats], Floats]
    ) -> None:
        self._comm, self._prolongation, self._coarse = comm, prolongation, coarse
        blocks, first = Sparse(matrix).rows().tobsr((3, 3)), matrix.getOwnershipRange()[0] // 3
        count = len(blocks.indptr) - 1
        rows, columns = np.repeat(np.arange(count), np.diff(blocks.indptr)), blocks.indices - first
        outer = (columns < 0) | (columns >= count)
        upper = (columns > rows) & ~outer
        self._outer: Sparse | None = None
        if comm.size > 1:
            starts = np.searchsorted(rows[outer], np.arange(count + 1))
            parts = blocks.data[outer], blocks.indices[outer], starts
            kept = scipy.sparse.bsr_array(parts, blocks.shape).tocsr()
            self._outer = Sparse.from_rows(comm, kept, 3 * count)
        sizes = np.linalg.norm(blocks.data[outer], axis=(1, 2))
        diagonal = blocks.data[columns == rows]
        # The l1 smoother of Baker, Falgout, Kolev and Yang.
        excess = np.bincount(rows[outer], sizes, count) / 2
        inverses = np.linalg.inv(diagonal + excess[:, None, None] * np.eye(3))
        self._given = {
            "starts": np.searchsorted(rows[upper], np.arange(count + 1)).astype(np.int32),
            "columns": columns[upper].astype(np.int32),
            "upper": _padded(blocks.data[upper]),
            "inverses": _padded(inverses),
            "excess": excess.astype(np.float32),
            "work": np.zeros((2, count, 4), np.float32),
        }
        self._loops = routines(__file__)

    def solve(self, force: Floats) -> Floats:
        size = largest(self._comm, force) or 1.0  # for the range of single precision
        force, (solution, residual) = force / size, np.empty((2, len(force)))
        self._loops.forward(**self._given, force=force, solution=solution, residual=residual)
        if self._outer:
            residual -= self._outer @ solution
        solution += self._prolongation @ self._coarse(self._prolongation.transposed_times(residual))
        if self._outer:
            force -= self._outer @ solution
        self._loops.backward(**self._given, force=force, solution=solution)
        return size * solution


def _padded(values: Floats) -> Floats:
    padded = np.zeros(values.size + 1, np.float32)
    padded[:-1] = values.ravel()
    return padded
