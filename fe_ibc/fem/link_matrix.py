"""A PETSc matrix with entries on a stencil's links, for components that do not couple."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm, owners_of
from fe_ibc.fem.ksp import solve_array
from fe_ibc.fem.sparse import INDEX
from fe_ibc.fem.stencil import Stencil


class LinkMatrix:
    """A rank's rows run over its nodes, for one component after another. All is collective.

    PETSc then works on our own arrays. Its maps from another order would be twice their size.
    """

    def __init__(self, comm: Comm, stencil: Stencil, components: int) -> None:
        self._stencil, count = stencil, len(stencil.to_itself)
        each, starts = np.arange(components)[:, None], np.cumsum([0, *comm.allgather(count)])
        own, others = np.flatnonzero(stencil.ends < count), np.flatnonzero(stencil.ends >= count)
        owners = owners_of(starts, stencil.others[others])
        first_columns = stencil.others[others] + (components - 1) * starts[owners]
        # As PETSc splits them: local numbers for this rank's columns, and global ones for the rest.
        self._parts = [
            (own, self._rows(own, stencil.ends[own] + each * count)),
            (others, self._rows(others, first_columns + each * np.diff(starts)[owners])),
        ]
        size, (inner, outer) = (components * count, None), (rows for _, rows in self._parts)
        self.matrix: Any = PETSc.Mat().createAIJWithArrays(
            (size, size), (inner, outer) if comm.size > 1 else inner, comm=comm
        )
        self._vectors = self.matrix.createVecs()

    def fill(self, entries: Floats, factors: Floats) -> None:
        """The (links, components) entries, each row times its factor, and ones on the diagonal."""
        stencil, components = self._stencil, entries.shape[1]
        for component in range(components):
            scaled = entries[:, component] * factors[stencil.nodes, component]
            scaled[stencil.to_itself] = 1.0
            for links, (_, _, values) in self._parts:
                values.reshape(components, len(links))[component] = scaled[links]
        self.matrix.assemble()  # which tells the solvers that it has changed

    def solve(self, ksp: Any, right_side: Floats) -> Floats:
        """By a solver of this matrix. Both fields are (nodes, components)."""
        solution = solve_array(ksp, self._vectors, right_side.T.ravel())
        return solution.reshape(right_side.T.shape).T

    def _rows(self, links: Ints, columns: Ints) -> tuple[Ints, Ints, Floats]:
        lengths = np.bincount(self._stencil.nodes[links], minlength=len(self._stencil.to_itself))
        firsts = np.cumsum(np.append(0, np.tile(lengths, len(columns))))
        return firsts.astype(INDEX), columns.astype(INDEX).ravel(), np.zeros(columns.size)
