"""Test the installation, and name the fix for what is wrong."""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from fe_ibc.base.libraries import damaged_libraries
from fe_ibc.commands import shared

_MPI = "from mpi4py import MPI\n"
_COMPILE = """import dolfinx, ufl
from fe_ibc.fem.compiler import compile_form
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 2)
assert abs(dolfinx.fem.assemble_scalar(compile_form(1 * ufl.dx(mesh))) - 1) < 1e-12
from fe_ibc.fem.native import library
assert library("/* \\u03a3 */ int one(void) { return 1; }", []).one() == 1"""
_INSTALL = "Install it as docs/install.md says; in a clone, run make setup"
# What is tested, the Python code that tests it, and the fix.
_CHECKS = (
    (
        "Python headers",
        "import os, sysconfig; open(os.path.join(sysconfig.get_path('include'), 'Python.h'))",
        "Install them, as with apt install python3-dev",
    ),
    ("MPI library", _MPI, _INSTALL),
    (
        "DOLFINx 0.11",
        "import fe_ibc.fem",
        _INSTALL,
    ),
    (
        "real-valued PETSc",
        _MPI
        + "from petsc4py import PETSc; t = PETSc.ScalarType; assert t.__name__ == 'float64', t",
        "Use a real, double-precision build: with conda, petsc=*=real*",
    ),
    (
        "MUMPS",
        _MPI + "from petsc4py import PETSc; assert PETSc.Sys.hasExternalPackage('mumps')",
        "Use a PETSc that was built with MUMPS",
    ),
    (
        "C compiler",
        _MPI + _COMPILE,
        "Install one, as with apt install gcc, and check that CC, if set, names it",
    ),
)


def configure(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def execute(options: argparse.Namespace) -> int:
    # An empty cache makes the compiler run.
    with tempfile.TemporaryDirectory() as cache:
        passed = [
            _report(name, _failure([sys.executable, "-c", code], XDG_CACHE_HOME=cache), fix)
            for name, code, fix in _CHECKS
        ]
    if all(passed):
        passed.append(_report("cache folder", *_cache()))
    launcher, ours = shutil.which("mpiexec"), Path(sysconfig.get_path("scripts"), "mpiexec")
    two_ranks = _MPI + "assert MPI.COMM_WORLD.size == 2, 'it starts separate copies, not ranks'"
    failure = "there is no mpiexec on PATH"
    if launcher:
        failure = _failure([launcher, "-n", "2", sys.executable, "-c", two_ranks])
    fix = f"Use {ours}: activate its environment" if ours.exists() else "Load mpi4py's own MPI"
    passed.append(_report("MPI launcher", failure, fix))
    return 0 if all(passed) else 1


def _cache() -> tuple[str, str]:
    """The folder that runs will use, and not the empty one of the compiler's test."""
    where = "from fe_ibc.fem.compiler import cache_folder; print(cache_folder())"
    found = subprocess.run([sys.executable, "-c", where], capture_output=True, errors="replace")
    folder = Path(found.stdout.strip())
    if found.returncode == 0 and folder.is_relative_to(tempfile.gettempdir()):
        shared.say(
            f"note    compiled forms go to {folder}. If the home folder is read-only, set "
            "XDG_CACHE_HOME to a lasting folder, so that no job has to compile them again"
        )
    for path in damaged_libraries(folder) if found.returncode == 0 else ():
        shared.say(f"note    {path} is damaged, and will be compiled again")
    failure = _failure([sys.executable, "-c", _MPI + _COMPILE])
    return failure, "Set XDG_CACHE_HOME to a folder that you can write to and run programs from"


def _failure(command: list[str], **variables: str) -> str:
    """The last line that a failing command prints; empty if it succeeds."""
    try:
        done = subprocess.run(
            command, capture_output=True, errors="replace", timeout=60, env=os.environ | variables
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    lines = [line for line in done.stderr.splitlines() if any(map(str.isalpha, line))]
    errors = [line for line in lines if "Error" in line] or lines or ["it failed"]
    return errors[-1][:200] if done.returncode else ""


def _report(name: str, failure: str, fix: str) -> bool:
    shared.say(f"FAILED  {name}: {failure}\n        {fix}." if failure else f"ok      {name}")
    return not failure
