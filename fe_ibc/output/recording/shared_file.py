"""One text file, of which each rank writes a part."""

import os
from pathlib import Path

from fe_ibc.base.files import scratch_path
from fe_ibc.base.parallel import Comm, on_root, together


def write_together(comm: Comm, path: Path, text: str) -> None:
    """Collective. The ranks' texts, in their order. A reader never meets half of the file.

    They take turns, since network file systems can garble writes that share a page.
    """
    scratch = scratch_path(path)

    def write_in_turn() -> None:
        if comm.rank > 0:
            comm.recv(source=comm.rank - 1)
        try:
            with scratch.open("a" if comm.rank else "w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        finally:
            if comm.rank + 1 < comm.size:
                comm.send(None, comm.rank + 1)

    try:
        together(comm, write_in_turn)
        on_root(comm, lambda: scratch.replace(path))
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        if comm.rank == 0:
            scratch.unlink(missing_ok=True)
