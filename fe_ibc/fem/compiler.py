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
def cache_lock(name: str, mode: int = fcntl.LOCK_EX) -> Iterator[bool]:
    """Whether it is held: some cluster file systems have no locks. A process that dies frees it."""
    with contextlib.ExitStack() as stack:
        held = False
        with contextlib.suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((cache_folder() / name).open("a+")), mode)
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
def _compiling(name: str) -> Iterator[None]:
    """Runs that share the cache wait for each other only for forms of one name.

    FFCx takes a source file with no finished module for a compile in progress, and waits for it.
    All compiles share the main lock, so for its only holder such a file is what an interrupted
    one left. A mark that outlives its compile makes it worth waiting for that.
    """
    mark = cache_folder() / f"form_{name}.begun"
    with cache_lock(f"form_{name}.lock") as is_held:
        with contextlib.suppress(OSError):
            patience = 0 if is_held and mark.exists() else fcntl.LOCK_NB
            with cache_lock("lock", fcntl.LOCK_EX | patience) as is_alone:
                if is_alone:
                    _clear_unfinished(cache_folder())
            mark.touch()
        with cache_lock("lock", fcntl.LOCK_SH):
            yield
        with contextlib.suppress(OSError):
            mark.unlink()


@contextlib.contextmanager
def _options(comm: Comm, name: str) -> Iterator[dict[str, Any]]:
    """Rank 0 compiles."""
    folder = cache_folder()
    with _compiling(name) if comm.rank == 0 else contextlib.nullcontext():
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
    with _options(form.ufl_domain().ufl_cargo().comm, form.signature()[:2]) as options:
        return fem.form(form, jit_options=options, entity_maps=entity_maps)


def compile_expression(comm: Comm, expression: Any, points: Floats) -> fem.Expression:
    with _options(comm, "expression") as options:
        return fem.Expression(expression, points, comm=comm, jit_options=options)
