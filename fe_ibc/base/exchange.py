"""Rows of arrays that go to the ranks that they belong to, and answers that come back."""

import math

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.base.parallel import Comm


class Exchange:
    """`ranks` names each row's destination. Making one and using it are collective."""

    def __init__(self, comm: Comm, ranks: Ints) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """What all ranks have sent here, in their order. All must give one type and row shape."""
        return self._moved(rows[self._order], self._sent, self._received)

    def reply(self, answers: np.ndarray) -> np.ndarray:
        """From an answer to each row that came here, to one for each row that was sent."""
        found = self._moved(answers, self._received, self._sent)
        ordered = np.empty_like(found)
        ordered[self._order] = found
        return ordered

    def _moved(self, rows: np.ndarray, going: Ints, coming: Ints) -> np.ndarray:
        arrived, width = (
            np.empty((coming.sum(), *rows.shape[1:]), rows.dtype),
            math.prod(rows.shape[1:]),
        )
        self._comm.Alltoallv([np.ascontiguousarray(rows), going * width], [arrived, coming * width])
        return arrived


def home_ranks(comm: Comm, keys: Ints) -> Ints:
    """Spreads keys evenly, whatever their strides are (Fibonacci hashing)."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    return mixed.astype(np.int64) % comm.size
