"""Just-in-time compilation that survives concurrent and interrupted runs."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx.jit
from dolfinx import fem

from fe_ibc.base.arrays import Floats
from fe_ibc.base.installation import is_writable, scratch_folder
from fe_ibc.base.libraries import damaged_libraries, is_whole
from fe_ibc.base.parallel import Comm
from fe_ibc.errors import MachineError


@cache
def cache_folder() -> Path:
    """A folder that only fe_ibc writes to: inside FEniCSx's cache, if that can be written."""
    try:
        usual = dolfinx.jit.get_options()["cache_dir"]
    except OSError:  # FEniCSx looks for its settings in a home folder that cannot even be read
        os.environ["XDG_CONFIG_HOME"] = str(scratch_folder())
        usual = dolfinx.jit.get_options()["cache_dir"]
    folder = Path(usual) / "fe_ibc"
    return folder if is_writable(folder) else scratch_folder() / "forms"


@contextlib.contextmanager
def cache_lock(name: str = "lock") -> Iterator[bool]:
    """Whether it is held: some cluster file systems have no locks. A process that dies frees it."""
    with contextlib.ExitStack() as stack:
        held = False
        with contextlib.suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((cache_folder() / name).open("a")), fcntl.LOCK_EX)
            held = True
        yield held


def _clear_unfinished(folder: Path) -> None:
    for path in _damaged_at_start(folder):
        if not is_whole(path):
            path.unlink(missing_ok=True)
    names = {path.name for path in folder.iterdir()}
    built = {name.partition(".")[0] for name in names if name.endswith(".so")}
    for name in (name for name in names if name.endswith(".c")):
        if f"{name}.cached" not in names or name.removesuffix(".c") not in built:
            (folder / f"{name}.cached").unlink(missing_ok=True)
            (folder / name).unlink()


_damaged_at_start = cache(damaged_libraries)


@contextlib.contextmanager
def _options(comm: Comm) -> Iterator[dict[str, Any]]:
    """Rank 0 compiles, and holds the lock meanwhile.

    FFCx takes a source file with no finished module for a compile in progress, and waits for it.
    Under the lock, such a file can only be what an interrupted compile left.
    """
    folder = cache_folder()
    with contextlib.ExitStack() as stack:
        if comm.rank == 0 and stack.enter_context(cache_lock()):
            with contextlib.suppress(OSError):
                _clear_unfinished(folder)
        try:
            yield {
                "cache_dir": folder,
                "timeout": 120,
                "cffi_extra_compile_args": ["-O2", "-g0", "-w"],
            }
        except Exception as error:  # cffi, setuptools and DOLFINx each have their own types
            raise MachineError(
                f"compiling a form failed ({error}); `fe-ibc doctor` tests the installation"
            ) from error


def compile_form(form: Any, entity_maps: list[Any] | None = None) -> fem.Form:
    with _options(form.ufl_domain().ufl_cargo().comm) as options:
        return fem.form(form, jit_options=options, entity_maps=entity_maps)


def compile_expression(comm: Comm, expression: Any, points: Floats) -> fem.Expression:
    with _options(comm) as options:
        return fem.Expression(expression, points, comm=comm, jit_options=options)
