"""One level of multigrid for a stiffness matrix: Gauss–Seidel sweeps around a coarse correction.

It reads half of the matrix, in single precision. Each rank sweeps its own rows, and those that
touch other ranks are damped, so that the cycle stays positive definite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats, dot
from fe_ibc.fem.halo import Halo
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.linear.patches import Patches, tightest_nodes

type Solve = Callable[[Floats], Floats]


class Cycle:
    """For a symmetric PETSc matrix with 3×3 blocks. Entries and forces are near one in size.

    `patched` is the share of the nodes that `Patches` solve for exactly.
    """

    def __init__(self, matrix: Any, prolongation: Sparse, coarse: Solve, patched: float) -> None:
        self._prolongation, self._coarse, comm = prolongation, coarse, prolongation.comm
        blocks = Sparse(matrix).single_blocks()
        count = len(blocks.indptr) - 1
        self._halo = halo = Halo(comm, blocks.indices, count)
        rows, columns = np.repeat(np.arange(count), np.diff(blocks.indptr)), halo.local
        squares = dot(blocks.data.reshape(-1, 9), blocks.data.reshape(-1, 9))
        outer, upper = columns >= count, (columns > rows) & (columns < count)
        diagonal = blocks.data[columns == rows].astype(float)
        excess = _damping(diagonal, np.bincount(rows[outer], np.sqrt(squares[outer]), count))
        # Aggregates can have idle unknowns.
        shift = excess + 1e-7 * np.trace(diagonal, axis1=1, axis2=2) + 1e-20
        self._given = {
            "starts": np.searchsorted(rows[upper], np.arange(count + 1)).astype(np.int32),
            "columns": columns[upper],
            "upper": _padded(blocks.data[upper]),
            "inverses": _padded(np.linalg.inv(diagonal + shift[:, None, None] * np.eye(3))),
            "excess": excess.astype(np.float32),
            "work": np.zeros((2, count, 4), np.float32),
        }
        self._outer = {
            "outer_rows": rows[outer].astype(np.int32),
            "outer_columns": columns[outer],
            "outer": blocks.data[outer],
        }
        graph = scipy.sparse.csr_array((squares, columns, blocks.indptr), (count, halo.reached))
        del blocks, rows, squares, outer, upper
        self._patches = None
        if patched:
            marked = tightest_nodes(graph, halo, patched)
            self._patches = Patches(Sparse(matrix), prolongation, graph, halo, marked)
        self._loops = routines(__file__)

    def solve(self, force: Floats) -> Floats:
        solution, residual = np.empty((2, len(force)))
        self._loops.forward(**self._given, force=force, solution=solution, residual=residual)
        self._take_outer(solution, residual)
        restricted = self._prolongation.transposed_times(residual)
        if self._patches:
            coarse = self._patches.around(self._coarse, restricted, residual, solution)
        else:
            coarse = self._coarse(restricted)
        self._prolongation.add_times(coarse, solution)
        if self._halo.comm.size > 1:
            self._take_outer(solution, force := force.copy())
        self._loops.backward(**self._given, force=force, solution=solution)
        return solution

    def _take_outer(self, solution: Floats, force: Floats) -> None:
        """Takes off the force of the other ranks' nodes."""
        if self._halo.comm.size > 1:
            ghosts = self._halo.ghosts(solution.reshape(-1, 3))
            self._loops.take_outer(**self._outer, ghosts=ghosts, force=force.reshape(-1, 3))


def _damping(diagonal: Floats, ties: Floats) -> Floats:
    """The least to add to a node's diagonal block, if its blocks on other ranks sum to `ties`.

    After the l1 smoother of Baker, Falgout, Kolev and Yang: a sweep converges if the diagonal and
    twice the damping outweigh those blocks.
    """
    damping, tied = np.zeros(len(ties)), ties > 0
    damping[tied] = np.maximum(ties[tied] - np.linalg.eigvalsh(diagonal[tied])[:, 0], 0.0) / 2
    return damping


def _padded(values: Floats) -> Floats:
    padded = np.zeros(values.size + 1, np.float32)
    padded[:-1] = values.ravel()
    return padded
