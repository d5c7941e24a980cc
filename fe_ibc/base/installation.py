"""What the package needs of the machine that it runs on."""

import contextlib
import importlib
import os
import re
import signal
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

OLDEST_DOLFINX = (0, 11)


class InstallationError(ImportError):
    """A library is missing or too old. The message names the fix."""


def load_dolfinx() -> None:
    """Import MPI, PETSc and DOLFINx, in the order in which the PyPI wheels find their libraries."""
    needed = ".".join(map(str, OLDEST_DOLFINX))
    fix = "install it as docs/install.md says. `fe-ibc doctor` tests the installation"
    pipe = signal.getsignal(signal.SIGPIPE)
    try:
        importlib.import_module("mpi4py.MPI")
        version = importlib.import_module("dolfinx").__version__
        is_old = tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_DOLFINX
        if not is_old:
            importlib.import_module("petsc4py.PETSc")
    except (ImportError, RuntimeError) as error:
        raise InstallationError(
            f"fe_ibc needs DOLFINx {needed} with mpi4py and petsc4py ({error}); {fix}"
        ) from None
    if is_old:
        raise InstallationError(f"fe_ibc needs DOLFINx {needed}, and this is {version}; {fix}")
    with contextlib.suppress(ImportError):  # so that a script can still import orix after a run
        load_h5py()
    # PETSc would abort the job when the reader of a pipe leaves.
    if pipe is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, pipe)


def load_h5py() -> None:
    """Call this before anything imports h5py.

    PETSc can expose DOLFINx's HDF5 to all later libraries, and h5py's wheel, built for another
    version, then fails to import. Deep binding makes h5py use the one that it came with.
    """
    flags = sys.getdlopenflags()
    if "petsc4py.PETSc" in sys.modules and hasattr(os, "RTLD_DEEPBIND"):
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        import h5py  # noqa: F401
    finally:
        sys.setdlopenflags(flags)


def is_writable(folder: Path) -> bool:
    """Makes the folder if it can."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def scratch_folder() -> Path:
    """For caches, where the home folder is read-only. Code is loaded from it, so it is private."""
    folder = Path(tempfile.gettempdir(), f"fe_ibc-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077 and is_writable(folder):
            return folder
    except OSError:
        pass
    return Path(tempfile.mkdtemp(prefix="fe_ibc-"))


def give_matplotlib_a_folder() -> None:
    """With none, it would warn and list all fonts anew in each run."""
    home = Path(os.path.expanduser("~"))
    usual = (os.environ.get(f"XDG_{n.upper()}_HOME") or home / f".{n}" for n in ("cache", "config"))
    if "MPLCONFIGDIR" not in os.environ and not all(
        is_writable(Path(f, "matplotlib")) for f in usual
    ):
        os.environ["MPLCONFIGDIR"] = str(scratch_folder() / "matplotlib")
