"""Stopping a run in good order when it is told to."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fe_ibc.base.parallel import Comm, largest
from fe_ibc.errors import SolveError


class Interrupted(SolveError):  # noqa: N818
    """SIGTERM or Ctrl-C reached one of the ranks."""


@contextlib.contextmanager
def deferred_signals(
    comm: Comm, numbers: Sequence[int] = (signal.SIGINT, signal.SIGTERM)
) -> Iterator[Callable[[], None]]:
    """Gives a collective function that raises `Interrupted` on all ranks once a signal has come."""
    received = [0]

    def note(number: int, _: Any) -> None:
        received[0] = number

    def poll() -> None:
        if number := int(largest(comm, received)):
            raise Interrupted(f"stopped by {signal.Signals(number).name}")

    in_main = threading.current_thread() is threading.main_thread()
    previous = {s: signal.signal(s, note) for s in numbers if in_main}
    try:
        yield poll
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
