"""One writer at a time in a folder of results."""

import contextlib
import fcntl
import os
import socket
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from fe_ibc.errors import InputError, ModelWarning

_LOCK = ".lock"


@contextlib.contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """The lock is the system's, so it goes with the process, however that ends.

    Folders that are made for it are removed again if nothing is written.
    """
    if folder is None:
        yield
        return
    made = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    file = _acquire(folder)
    try:
        yield
    finally:
        with contextlib.suppress(OSError), file:
            (folder / _LOCK).unlink()
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()


def _acquire(folder: Path) -> TextIO:
    path = folder / _LOCK
    with contextlib.suppress(OSError), path.open("rb") as earlier:
        if not b"process ".startswith(earlier.read(8)):
            raise InputError(f"{path} was not written by fe_ibc; move it, or choose another --out")
    for _ in range(100):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = path.open("a+", encoding="utf-8", errors="replace")
        except FileNotFoundError:  # another run has just removed the empty folder
            continue
        except OSError as error:
            raise InputError(
                f"cannot write to {folder}: {error.strerror}; choose another --out"
            ) from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with file:
                file.seek(0)
                owner = file.read(200).strip() or "just started"
            raise InputError(
                f"{folder} is in use by another run ({owner}); wait for it, or choose another --out"
            ) from None
        except OSError:
            note = f"the file system of {folder} has no locks; start only one run into it"
            warnings.warn(note, ModelWarning, stacklevel=2)
            return file
        # The last owner may have removed the file between its opening here and its locking.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                with contextlib.suppress(OSError):
                    os.ftruncate(file.fileno(), 0)
                    os.write(
                        file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode()
                    )
                return file
        file.close()
    raise InputError(f"cannot write to {folder}: it cannot be made; choose another --out")
