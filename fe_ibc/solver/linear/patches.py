"""Exact solves among the nodes that slivers tie together. Sweeps are slow on those, however few."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from fe_ibc.base.arrays import Bools, Floats, Ints, ratio
from fe_ibc.base.exchange import Exchange
from fe_ibc.base.parallel import first_index
from fe_ibc.fem.halo import Halo
from fe_ibc.fem.ksp import solve_array
from fe_ibc.fem.sparse import Sparse

# How many times a patch may cross between ranks and still be brought to one.
_CROSSINGS = 3


def tightest_nodes(squares: scipy.sparse.csr_array, halo: Halo, share: float) -> Bools:
    """Those whose blocks are largest against the diagonal's, from the blocks' squared norms."""
    per_size = ratio(1.0, np.sqrt(squares.diagonal()))
    ties = per_size * (squares @ halo.with_ghosts(per_size))
    return ties > np.quantile(ties if len(ties) else 0.0, 1 - share)


class Patches:
    """Each connected set of `marked` nodes goes to one rank, which factorises its matrix."""

    def __init__(
        self,
        matrix: Sparse,
        prolongation: Sparse,
        graph: scipy.sparse.csr_array,
        halo: Halo,
        marked: Bools,
    ) -> None:
        comm = halo.comm
        to_ranks = Exchange(comm, _lowest_ranks(graph, halo, marked))
        nodes = to_ranks.send(first_index(comm, halo.count) + np.flatnonzero(marked))
        unknowns, count = 3 * nodes[:, None] + np.arange(3), 3 * halo.count
        self._pick = Sparse.selection(comm, unknowns, count)
        self._spread, rows = self._pick.T, Sparse.from_rows(comm, matrix.some_rows(unknowns), count)
        self._coupling = rows @ prolongation
        own = (rows @ self._spread).matrix.getDiagonalBlock().copy()
        self._factor, self._vectors = PETSc.KSP().create(PETSc.COMM_SELF), own.createVecs()
        self._factor.setType("preonly")
        self._factor.getPC().setType("cholesky")
        self._factor.getPC().setFactorOrdering("qmd")
        self._factor.setOperators(own)

    def around(
        self,
        coarse: Callable[[Floats], Floats],
        restricted: Floats,
        residual: Floats,
        solution: Floats,
    ) -> Floats:
        """The coarse correction, between two of the patches. Theirs are added to `solution`."""
        first = self._solve(self._pick @ residual)
        correction = coarse(restricted - self._coupling.transposed_times(first))
        self._spread.add_times(first - self._solve(self._coupling @ correction), solution)
        return correction

    def _solve(self, force: Floats) -> Floats:
        return solve_array(self._factor, self._vectors, force) if len(force) else force


def _lowest_ranks(graph: scipy.sparse.csr_array, halo: Halo, marked: Bools) -> Ints:
    """For each marked node, among the ranks that its patch reaches."""
    links, is_marked = graph.tocoo(), halo.with_ghosts(1.0 * marked) > 0
    kept = is_marked[links.row] & is_marked[links.col]
    entries = np.ones(kept.sum()), (links.row[kept], links.col[kept])
    count, patches = connected_components(
        scipy.sparse.csr_array(entries, (halo.reached,) * 2), False
    )
    ranks = np.full(halo.count, float(halo.comm.rank))
    for _ in range(_CROSSINGS):
        lowest = np.full(count, np.inf)
        np.minimum.at(lowest, patches, halo.with_ghosts(ranks))
        ranks = lowest[patches[: halo.count]]
    return ranks[marked].astype(int)
