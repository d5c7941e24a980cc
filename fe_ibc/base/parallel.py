"""Collective helpers that keep the ranks in step, also when one of them fails."""

import contextlib
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, sums_by_row
from fe_ibc.errors import InputError, MachineError, SolveError

type Comm = MPI.Intracomm

# The package raises these on all ranks at once.
_SHARED_ERRORS = (InputError, SolveError, OSError)
_PATIENCE_SECONDS = 10.0


def together[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run a task that does not communicate. If it fails on any rank, raise on all of them."""
    failure: Exception | None = None
    try:
        value = task()
    except _SHARED_ERRORS as error:
        failure = error
    for error_of_rank in comm.allgather(failure):
        if error_of_rank is not None:
            raise failure or error_of_rank
    return value


def on_root[T](comm: Comm, task: Callable[[], T]) -> T | None:
    """Run a task on rank 0, which alone gets its value. Its errors are raised on all ranks."""
    return together(comm, lambda: task() if comm.rank == 0 else None)


def from_root[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0 and give its value, or its error, to all ranks."""
    return comm.bcast(on_root(comm, task))


@contextlib.contextmanager
def ending_all_ranks(comm: Comm) -> Iterator[None]:
    """Abort the job on an error of some ranks alone, for which the others would wait for ever."""
    roll_call = comm.Dup()
    try:
        yield
    except MachineError as error:
        if not _all_arrive(roll_call):
            print(f"error: on rank {comm.rank} ({socket.gethostname()}), {error}", file=sys.stderr)
            abort(comm)
        raise
    except _SHARED_ERRORS:
        raise
    except BaseException:
        if comm.size > 1:
            traceback.print_exc()
            abort(comm)
        raise
    finally:
        roll_call.Free()


def _all_arrive(comm: Comm) -> bool:
    request, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not (arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return arrived


def abort(comm: Comm) -> None:
    """The launcher drops any output that it has not yet passed on, so it is given a moment."""
    sys.stderr.flush()
    time.sleep(1.0)
    comm.Abort(1)


@contextlib.contextmanager
def held_by_root(comm: Comm, manager: contextlib.AbstractContextManager[Any]) -> Iterator[None]:
    """Rank 0 alone enters the block through `manager`. A refusal is raised on all ranks."""
    with contextlib.ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(manager))
        yield


def total(comm: Comm, values: Any) -> Floats:
    """The element-wise sum over ranks."""
    summed = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, summed)
    return summed


def largest(comm: Comm, values: Any) -> float:
    """The largest magnitude on any rank, and zero if there are no values."""
    return comm.allreduce(float(np.max(np.abs(values), initial=0.0)), MPI.MAX)


def first_index(comm: Comm, count: int) -> int:
    """Where this rank's items start when all ranks' items are numbered in rank order."""
    return comm.exscan(count) or 0


def sum_by_group(comm: Comm, groups: Ints, values: Floats, count: int) -> Floats:
    """Sums over all ranks of the rows of `values` that share a group number."""
    return total(comm, sums_by_row(groups, values, count))


def owners_of(starts: Ints, numbers: Ints) -> Ints:
    """The rank of each global number, from the first number of each rank."""
    return np.searchsorted(starts, numbers, side="right") - 1
