"""Rows reach their ranks, and answers come back."""

from mpi4py import MPI

import numpy as np
from support import python

from fe_ibc.base.exchange import Exchange, home_ranks


def test_rows_reach_their_ranks_and_answers_come_back():
    done = python(__file__, ranks=3)
    assert done.returncode == 0, done.stderr


def test_keys_with_a_stride_are_spread_evenly():
    class Many:
        size = 64

    for stride in (1, 64, 1000, 2**20):
        counts = np.bincount(home_ranks(Many(), stride * np.arange(64_000)), minlength=64)
        assert counts.max() < 1.3 * counts.mean()


if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    for width in (0, 3):
        ranks = np.random.default_rng(comm.rank).integers(comm.size - 1, size=50 * comm.rank)
        rows = np.column_stack([ranks, np.arange(len(ranks))])[:, :, None] * np.ones(width)
        exchange = Exchange(comm, ranks)
        arrived = exchange.send(rows)
        assert (arrived[:, 0] == comm.rank).all()
        assert comm.allreduce(len(arrived)) == comm.allreduce(len(rows))
        assert (exchange.reply(-arrived) == -rows).all()
