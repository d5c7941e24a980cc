"""A progress bar on a terminal, and a line now and then in a log."""

import math
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LOG_SECONDS = 60.0


def on_terminal() -> bool:
    """MPI launchers pipe their ranks' output, so look at the launcher's own stream too."""
    if sys.stderr.isatty():
        return True
    if "PMI_RANK" not in os.environ:
        return False
    try:
        with open(f"/proc/{os.getppid()}/stat") as status:
            launcher = status.read().rpartition(")")[2].split()[1]
        return os.readlink(f"/proc/{launcher}/fd/2").startswith(("/dev/pts", "/dev/tty"))
    except OSError:
        return False


def _logger() -> Callable[[float, str], None]:
    began = last = time.monotonic()

    def update(_: float, note: str) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= LOG_SECONDS:
            print(f"{note}, after {now - began:.0f} s", file=sys.stderr, flush=True)
            last = now

    return update


@contextmanager
def progress_bar(total: float, shown: bool) -> Iterator[Callable[[float, str], None]]:
    """Gives a function of the amount done and a note. `total` may be infinite."""
    if not (shown and on_terminal()):
        yield _logger() if shown else lambda *_: None
        return
    from tqdm import tqdm

    bounded = math.isfinite(total)
    layout = (
        "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}" if bounded else "{elapsed} {desc}"
    )
    # Some terminals report a size of zero, for which tqdm would draw nothing.
    columns = min(shutil.get_terminal_size().columns - 1, 100)
    with tqdm(
        total=total if bounded else None, bar_format=layout, leave=False, ncols=columns, nrows=20
    ) as bar:

        def update(done: float, note: str) -> None:
            bar.set_description_str(note, refresh=False)
            bar.update(min(done, total) - bar.n)

        yield update
