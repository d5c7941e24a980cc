"""Copies of other ranks' rows of a field, and the sums that go back to their owners."""

from copy import copy
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import Comm, owners_of


class Halo:
    """For rows with these global `numbers`, where this rank owns `count`. All is collective."""

    def __init__(self, comm: Comm, numbers: Ints, count: int) -> None:
        self.comm, self.count = comm, count
        starts = np.cumsum([0, *comm.allgather(count)])
        local = numbers - starts[comm.rank]
        abroad = (local < 0) | (local >= count)
        ghosts, places = np.unique(numbers[abroad], return_inverse=True)
        local[abroad] = count + places
        self.local = local.astype(np.int32)
        """The `numbers` as rows of `with_ghosts`."""
        self.reached, self._starts, self._ghosts = count + len(ghosts), starts, ghosts
        self._forest = self._connect(np.arange(len(ghosts)))

    def part(self, chosen: Bools) -> "Halo":
        """One that moves these ghosts alone, and leaves the others' rows as they are."""
        part = copy(self)
        part._forest = self._connect(np.flatnonzero(chosen))
        return part

    def ghosts(self, field: Floats) -> Floats:
        """The rows of others that this rank needs, from each one's own."""
        found = np.empty((self.reached - self.count, *field.shape[1:]))
        self._fetch(np.ascontiguousarray(field, float), found)
        return found

    def refresh(self, whole: Floats) -> None:
        """In place, for an array that has the ghosts after this rank's rows."""
        self._fetch(whole[: self.count], whole[self.count :])

    def rows_of(self, numbers: Ints) -> Ints:
        """Of any global numbers. Those that are not here get `reached`."""
        own, places = numbers - self._starts[self.comm.rank], np.searchsorted(self._ghosts, numbers)
        others = np.where(np.isin(numbers, self._ghosts), self.count + places, self.reached)
        return np.where((own >= 0) & (own < self.count), own, others)

    def with_ghosts(self, field: Floats) -> Floats:
        """This rank's rows, then those."""
        return field if self._forest is None else np.concatenate([field, self.ghosts(field)])

    def to_owners(self, whole: Floats) -> Floats:
        """The transpose, in place: each ghost's row is added to its owner's."""
        own = whole[: self.count]
        if self._forest is not None:
            moved = _row_type(whole.shape[1:], whole.dtype), whole[self.count :], own, MPI.SUM
            self._forest.reduceBegin(*moved)
            self._forest.reduceEnd(*moved)
        return own

    def _connect(self, places: Ints) -> Any:
        """PETSc's star forest for the ghosts at these places. One rank needs none."""
        if self.comm.size == 1:
            return None
        ghosts = self._ghosts[places]
        owners = owners_of(self._starts, ghosts)
        sources = np.column_stack([owners, ghosts - self._starts[owners]]).astype(PETSc.IntType)
        forest = PETSc.SF().create(self.comm)
        forest.setGraph(self.count, places.astype(PETSc.IntType), sources.ravel())
        return forest

    def _fetch(self, own: Floats, ghosts: Floats) -> None:
        if self._forest is not None:
            moved = _row_type(own.shape[1:], own.dtype), own, ghosts, MPI.REPLACE
            self._forest.bcastBegin(*moved)
            self._forest.bcastEnd(*moved)


@cache
def _row_type(shape: tuple[int, ...], dtype: np.dtype) -> MPI.Datatype:
    return MPI.Datatype.fromcode(dtype.char).Create_contiguous(int(np.prod(shape))).Commit()
