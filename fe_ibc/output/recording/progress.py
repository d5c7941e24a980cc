"""A progress bar, shown on a terminal only."""

import math
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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


@contextmanager
def progress_bar(total: float, shown: bool) -> Iterator[Callable[[float, str], None]]:
    """Gives a function of the amount done and a note. `total` may be infinite."""
    if not (shown and on_terminal()):
        yield lambda *_: None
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
