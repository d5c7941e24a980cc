"""Long jobs, read-only homes, closed pipes and old libraries."""

import os
import signal
import subprocess
import sys
import time

import pytest
from support import BICRYSTAL, EXAMPLES, fe_ibc_command, python

import fe_ibc
from fe_ibc.base.libraries import damaged_libraries
from fe_ibc.errors import MachineError
from fe_ibc.fitting.trials import Outcome, Trials

SMALL = ["--set", "mesh.cells=20", "time.end=0.1"]


def test_runs_on_two_ranks_leave_no_communicator_or_matrix_behind():
    script = f"""
from mpi4py import MPI
import gc, fe_ibc, fe_ibc.studies
from petsc4py import PETSc

def free_communicators():
    taken = []
    try:
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in taken:
        comm.Free()
    return len(taken)

cases = {{
    "{EXAMPLES / "polycrystal.toml"}": {{"mesh.cell_size": "0.5 um", "time.end": "0.05 s"}},
    "{EXAMPLES / "voce.toml"}": {{"mesh.cell_size": 0.5, "time": {{"steps": [1, 2, 3]}}}},
}}
for _ in range(3):
    for case, changes in cases.items():
        fe_ibc.run(case, changes=changes | {{"solver.elastic": "multigrid"}})
    PETSc.Sys.Print(free_communicators())
PETSc.garbage_view(MPI.COMM_WORLD)
"""
    done = python("-W", "ignore", "-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    _, second, third, *garbage = done.stdout.splitlines()
    assert second == third
    assert sum(line.endswith("Total entries: 0") for line in garbage) == 2


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "home").touch()  # unlike permissions, a file in the way also stops root
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "MPL"))}
    variables = kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    done = fe_ibc_command("run", BICRYSTAL, *SMALL, "--out", tmp_path / "out", env=variables)
    assert (done.returncode, done.stderr) == (0, "")
    (scratch,) = tmp_path.glob("fe_ibc-*")
    assert scratch.stat().st_mode & 0o777 == 0o700
    assert str(scratch) in fe_ibc_command("doctor", env=variables).stdout


@pytest.mark.parametrize("command", ["run", "check", "example", "--help"])
def test_output_into_a_closed_pipe(tmp_path, command):
    reader, writer = os.pipe()
    os.close(reader)
    words = [command, *([str(BICRYSTAL), *SMALL] if command in ("run", "check") else [])]
    done = subprocess.run(
        [sys.executable, "-m", "fe_ibc", *words],
        stdout=writer,
        stderr=subprocess.PIPE,
        cwd=tmp_path,
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "results/bicrystal/summary.json").exists() == (command == "run")


@pytest.mark.parametrize(
    ("content", "message"),
    [('__version__ = "0.9.0"', "and this is 0.9.0"), ("import none_such", "none_such")],
)
def test_an_old_or_broken_dolfinx_gets_a_message(tmp_path, content, message):
    (tmp_path / "dolfinx.py").write_text(content)
    variables = os.environ | {"PYTHONPATH": str(tmp_path)}
    for command in (["run"], ["check"], ["export", "--out", "x"], ["sweep", "--vary", "a=1"]):
        done = fe_ibc_command(command[0], BICRYSTAL, *command[1:], env=variables, cwd=tmp_path)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert "needs DOLFINx 0.11" in done.stderr
        assert message in done.stderr


def test_libraries_that_were_cut_short_are_compiled_again(tmp_path):
    """In an ASCII locale, since the C sources have Greek letters."""
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    variables = os.environ | ascii_only | {"XDG_CACHE_HOME": str(tmp_path)}
    words = ["run", BICRYSTAL, *SMALL, "output.pictures=false", "--out"]
    assert fe_ibc_command(*words, tmp_path / "first", env=variables).returncode == 0
    for kind in ("kernel", "libffcx"):
        half, empty, *_ = sorted(tmp_path.glob(f"fenics/fe_ibc/{kind}*.so"))
        os.truncate(half, half.stat().st_size // 2)
        os.truncate(empty, 0)
    assert len(damaged_libraries(tmp_path / "fenics/fe_ibc")) == 4
    done = fe_ibc_command(*words, tmp_path / "second", env=variables)
    assert (done.returncode, done.stderr) == (0, "")
    first, second = ((tmp_path / name / "history.csv").read_text() for name in ("first", "second"))
    assert first == second


def test_a_rank_with_no_compiler_ends_them_all(tmp_path):
    script = f"""
import os, sys
from mpi4py import MPI
from fe_ibc import cli
from fe_ibc.fem import native
if MPI.COMM_WORLD.rank == 1:
    native._processor, os.environ["CC"] = lambda: "another", "/bin/false"
sys.exit(cli.main(["run", "{BICRYSTAL}", *{SMALL}]))
"""
    done = python("-c", script, ranks=2, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.count("compiling a kernel failed") == 1


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_fit_goes_on_once_the_machine_is_mended(tmp_path, monkeypatch, is_stored):
    def broken(*_):
        if is_stored:  # as by an older release
            return Outcome("compiling a kernel failed")
        raise MachineError("compiling a kernel failed")

    data = {"time": [0.01, 0.02], "strain_xy": [0.012, 0.013]}
    arguments, changes = (BICRYSTAL, data, ["load.stress.xy"], tmp_path), {"mesh.cells": 4}
    with monkeypatch.context() as patch:
        patch.setattr(Trials, "_follow", broken)
        with pytest.raises(fe_ibc.SolveError, match="compiling"):
            fe_ibc.fit(*arguments, changes=changes)
    assert fe_ibc.fit(*arguments, changes=changes, resume=True)["failed_runs"] == 0


def test_sigterm_during_the_set_up(tmp_path):
    words = ["run", EXAMPLES / "polycrystal.toml", "--out", tmp_path]
    job = subprocess.Popen([sys.executable, "-m", "fe_ibc", *words], stderr=subprocess.PIPE)
    while job.poll() is None and not (tmp_path / ".lock").exists():
        time.sleep(0.01)
    job.send_signal(signal.SIGTERM)
    assert job.communicate()[1].startswith(b"error: stopped by SIGTERM")
    assert job.returncode == 1
