"""A multifrontal Cholesky factorisation for a preconditioner, on one rank or a few.

A solve takes as long as reading the factor twice. Here that is kept in single precision and read in
order, which makes it several times faster than MUMPS's. It is computed in double precision, and
applied so, and so stays symmetric and positive definite.
"""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.linalg import blas, lapack

from fe_ibc.base.allocator import return_freed_memory
from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import INDEX, Sparse

# Every rank holds the whole matrix, and eliminates the fronts at the top of the tree.
_MOST_RANKS, _MOST_SHARED_UNKNOWNS = 4, 400_000


def suits(comm: Comm, unknowns: int) -> bool:
    few = comm.size == 1 or (comm.size <= _MOST_RANKS and unknowns <= _MOST_SHARED_UNKNOWNS)
    return few and PETSc.Sys.hasExternalPackage("metis")


@dataclass
class Front:
    """Some unknowns that are eliminated together."""

    width: int
    rows: Ints
    """In the order of elimination: those unknowns, then the later ones that they touch."""
    children: list[int]

    @property
    def entries(self) -> int:
        return self.width * len(self.rows) - self.width * (self.width - 3) // 2


class Cholesky:
    """Of PETSc matrices that share one pattern of 3×3 blocks. All methods are collective."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._loops = comm, routines(__file__)
        self._fronts: list[Front] = []

    def factorise(self, matrix: Any) -> None:
        """If the matrix is not positive definite, solutions are not finite."""
        whole = Sparse(matrix).rows()
        if self._comm.size > 1:
            whole = scipy.sparse.vstack(self._comm.allgather(whole), format="csr")
        if not self._fronts:
            self._analyse(whole, matrix.getLocalSize()[0])
        # A new array takes memory only as it is filled.
        self._factor = np.empty(self._entries, np.float32)
        return_freed_memory()
        given = {
            "order": self._order,
            "rank": self._rank,
            "starts": whole.indptr.astype(np.int32, copy=False),
            "columns": whole.indices.astype(np.int32, copy=False),
            "values": whole.data,
        }
        places = np.zeros(len(self._order), np.int32)
        updates: dict[int, Floats] = {}
        for index, start in zip(self._own + self._shared, self._table[:, 3], strict=True):
            front, shared = self._fronts[index], index in self._shared
            width, height = front.width, len(front.rows) - front.width
            shapes = (width, width), (width, height), (height, height)
            head, side, tail = map(np.zeros, shapes)
            share = not shared or self._comm.rank == 0
            self._loops.start_front(
                **given, rows=front.rows, share=share, places=places, head=head, side=side
            )
            for child in [child for child in front.children if child in updates]:
                at = places[self._fronts[child].rows[self._fronts[child].width :]]
                self._loops.add_update(
                    at=at, update=updates.pop(child), head=head, side=side, tail=tail
                )
            if shared:
                self._add_over_ranks(head, side, tail)
            if lapack.dpotrf(head.T, lower=True, clean=False, overwrite_a=True)[1]:
                head[:] = np.nan
            if height:
                blas.dtrsm(1.0, head.T, side.T, side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, side.T, 1.0, tail.T, lower=1, overwrite_c=1)
            if share:
                updates[index] = np.empty(height * (height + 3) // 2)
                self._loops.keep_update(tail=tail, update=updates[index])
            self._loops.pack(head=head, side=side, to=self._factor[start : start + front.entries])
            del head, side, tail

    def solve(self, force: Floats) -> Floats:
        comm, own = self._comm, len(self._own)
        x, work = np.zeros(len(self._order)), np.empty(len(self._order))
        x[self._held] = self._gather @ force
        given = {"rows": self._rows, "factor": self._factor, "x": x, "work": work}
        self._loops.forward(fronts=self._table[:own], **given)
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, top := x[self._top])
            x[self._top] = top
            self._loops.forward(fronts=self._table[own:], **given)
        self._loops.backward(fronts=self._table, **given)
        return self._gather.transposed_times(x[self._held])

    def _add_over_ranks(self, *parts: Floats) -> None:
        for part in parts:
            self._comm.Allreduce(MPI.IN_PLACE, part)

    def _analyse(self, matrix: scipy.sparse.csr_array, own_rows: int) -> None:
        comm, pattern = self._comm, (np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr)
        blocks = scipy.sparse.csr_array(pattern, matrix.shape).tobsr((3, 3))
        pattern = np.ones(len(blocks.indices), bool), blocks.indices, blocks.indptr
        graph = scipy.sparse.csr_array(pattern, (matrix.shape[0] // 3,) * 2)
        order, self._fronts = comm.bcast(_fronts(graph + graph.T) if comm.rank == 0 else None)
        self._order = _unknowns(order)
        self._rank = np.argsort(self._order).astype(np.int32)

        owners = _owners(self._fronts, comm.size)
        self._own, self._shared = (np.flatnonzero(owners == r).tolist() for r in (comm.rank, -1))
        by_unknown = np.repeat(owners, [front.width for front in self._fronts])
        self._top = np.flatnonzero(by_unknown < 0)
        self._held = np.flatnonzero(np.maximum(by_unknown, 0) == comm.rank)
        self._gather = Sparse.selection(comm, self._order[self._held], own_rows)
        fronts = [self._fronts[index] for index in self._own + self._shared]
        sizes = np.array([(f.width, len(f.rows), f.entries) for f in fronts], int).reshape(-1, 3)
        self._table = np.hstack([sizes[:, :2], sizes[:, 1:].cumsum(axis=0) - sizes[:, 1:]])
        self._rows = np.concatenate([np.zeros(0, np.int32), *(front.rows for front in fronts)])
        self._entries = sizes[:, 2].sum()


def _unknowns(nodes: Ints) -> Ints:
    return (3 * nodes[:, None] + np.arange(3)).ravel().astype(np.int32)


def _fronts(graph: scipy.sparse.csr_array) -> tuple[Ints, list[Front]]:
    """The nodes in their order of elimination, by nested dissection, and the fronts in it."""
    csr = graph.indptr.astype(INDEX), graph.indices.astype(INDEX), np.ones(graph.nnz)
    links = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
    order = np.array(links.getOrdering("metisnd")[0].indices)
    order = order[_postorder(_tree(graph[order][:, order])[0])]
    graph = graph[order][:, order]
    parents, below = (values.tolist() for values in _tree(graph))

    firsts, needed = [0], below[0]
    for node in range(1, len(parents)):
        # A node joins the front of its last child, unless that would store too many zeros.
        width, needed = node + 1 - firsts[-1], needed + below[node]
        stored = width * below[node] + width * (width - 1) // 2
        if parents[node - 1] != node or stored - needed > 0.03 * stored + 60:
            firsts.append(node)
            needed = below[node]
    front_of = np.searchsorted(firsts, np.arange(len(parents)), side="right") - 1
    children: list[list[int]] = [[] for _ in firsts]
    fronts = []
    later: dict[int, Ints] = {}
    for index, (first, end) in enumerate(zip(firsts, [*firsts[1:], len(parents)], strict=True)):
        own = graph.indices[graph.indptr[first] : graph.indptr[end]]
        touched = np.unique(np.concatenate([own, *map(later.pop, children[index])]))
        later[index] = touched = touched[touched >= end]
        if len(touched):
            children[front_of[touched[0]]].append(index)
        rows = _unknowns(np.append(np.arange(first, end), touched))
        fronts.append(Front(3 * (end - first), rows, children[index]))
    return order, fronts


def _tree(graph: scipy.sparse.csr_array) -> tuple[Ints, Ints]:
    parents, below, marks = np.empty((3, graph.shape[0]), np.int32)
    routines(__file__).elimination_tree(
        starts=graph.indptr, others=graph.indices, parents=parents, below=below, marks=marks
    )
    return parents, below


def _postorder(parents: Ints) -> list[int]:
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for node, parent in enumerate(parents.tolist()):
        children[parent].append(node)
    order, pending = [], children[-1]
    while pending:
        order.append(node := pending.pop())
        pending += children[node]
    return order[::-1]


def _owners(fronts: list[Front], ranks: int) -> Ints:
    """Whole subtrees go to ranks, and the fronts above them, marked −1, to all."""
    owners, sizes = np.zeros((2, len(fronts)), int)
    for index, front in enumerate(fronts):
        sizes[index] = front.entries + sizes[front.children].sum()
    roots = set(range(len(fronts))).difference(*(front.children for front in fronts))
    best = np.inf
    top: list[int] = []
    while roots and len(top) < 8 * ranks - 7:
        loads, given = np.zeros(ranks), {}
        for root in sorted(roots, key=lambda root: (-sizes[root], root)):
            given[root] = loads.argmin()
            loads[given[root]] += sizes[root]
        if (cost := loads.max() + sum(fronts[index].entries for index in top)) < best:
            best = cost
            owners[top], owners[[*given]] = -1, [*given.values()]
        top.append(largest := next(iter(given)))
        roots = (roots - {largest}).union(fronts[largest].children)
    for index in reversed(range(len(fronts))):
        if owners[index] >= 0:
            owners[fronts[index].children] = owners[index]
    return owners
