"""Where each kind of unknown sits in the one distributed solution vector."""

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm, first_index
from fe_ibc.fem.sparse import Sparse


class Layout:
    """Each rank holds its displacements, slips and interface slips. Rank 0 adds the mean strain.

    Where sliding has a back stress, it depends on what the neighbouring points have absorbed. The
    absorbed extents ∫ q_ka dt / δ are then unknowns too.
    """

    def __init__(
        self, comm: Comm, displacements: int, slips: int, slidings: int, absorbed: int, means: int
    ) -> None:
        self.comm = comm
        ends = np.cumsum(
            [0, displacements, slips, slidings, absorbed, means * (comm.rank == 0)]
        ).tolist()
        self.displacement, self.slip, self.sliding, self.absorbed, self.mean_strain = (
            slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)
        )
        self.size: int = ends[-1]
        self.start = first_index(comm, self.size)
        self.global_size: int = comm.allreduce(self.size)

    def pick(self, places: slice | Ints) -> Sparse:
        """The matrix that takes a block, or any own entries, out of the solution vector."""
        return Sparse.selection(self.comm, self.start + np.arange(self.size)[places], self.size)

    def reading(self, matrix: Sparse, block: slice) -> Sparse:
        """A matrix that acts on one block, made to act on the whole solution vector."""
        rows = matrix.rows()
        columns = renumber(self.comm, rows.indices, matrix.shape[1], self.start + block.start)
        shape = (rows.shape[0], self.global_size)
        wide = scipy.sparse.csr_array((rows.data, columns, rows.indptr), shape)
        return Sparse.from_rows(self.comm, wide, self.size)

    def writing(self, matrix: Sparse, block: slice) -> Sparse:
        """A matrix that gives one block, made to give a whole solution vector."""
        rows = matrix.rows()
        starts = np.pad(rows.indptr, (block.start, self.size - block.stop), mode="edge")
        tall = scipy.sparse.csr_array((rows.data, rows.indices, starts), (self.size, rows.shape[1]))
        return Sparse.from_rows(self.comm, tall, matrix.shape[1])

    def diagonal_matrix(self, values: Floats) -> Sparse:
        return Sparse.from_blocks(self.comm, values[:, None, None])

    def shared_mean_strain(self, solution: Floats) -> Floats:
        """On every rank, as components in `Model.mean_basis`."""
        return self.comm.bcast(solution[self.mean_strain])


def renumber(comm: Comm, indices: Ints, count: int, new_start: int) -> Ints:
    """Global indices, of which each rank owns `count`, once each rank's begin at `new_start`."""
    counts, new_starts = np.array(comm.allgather((count, new_start))).T
    ends = np.cumsum(counts)
    return indices + (new_starts - ends + counts)[np.searchsorted(ends, indices, side="right")]
