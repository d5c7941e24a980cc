"""Checkpoints, signals, failures and full disks."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import (
    BICRYSTAL,
    EXAMPLES,
    ROOT,
    assert_close,
    assert_same_summary,
    bicrystal,
    fe_ibc_command,
    flags,
    launcher,
    python,
)  # fmt: skip

import fe_ibc
from fe_ibc.cli import main

EVERY_STEP = {"mesh.cells": 24, "output.checkpoint_seconds": 0, "output.pictures": False}


def resume(out, changes=None):
    return fe_ibc.run(BICRYSTAL, out, changes=EVERY_STEP | (changes or {}), resume=True)


@pytest.fixture(scope="module")
def whole():
    return bicrystal()


def assert_same_run(result, whole):
    assert_same_summary(result.summary, whole.summary, 1e-7)
    assert result.history["time"] == pytest.approx(whole.history["time"])


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        (
            "polycrystal",
            {
                "mesh.cell_size": "0.7 um",
                "mesh.grains": 3,
                "time": {"end": "1 s", "tolerance": 0.01},
            },
        ),
        ("voce", {"mesh.cell_size": 0.5, "mesh.grains": 3, "time": {"end": 3, "tolerance": 0.01}}),
    ],
)
def test_a_run_goes_on_with_other_numbers_of_ranks(case, changes, tmp_path):
    path, changes = EXAMPLES / f"{case}.toml", changes | {"output.pictures": False}
    expected = fe_ibc.run(path, changes=changes).summary
    with pytest.raises(fe_ibc.SolveError, match="--resume goes on"):
        fe_ibc.run(path, tmp_path, changes=changes | {"time.max_steps": 4})
    stopped = changes | {"time.max_steps": expected["solver"]["steps"] - 2}
    assert (
        fe_ibc_command(
            "run", path, "--out", tmp_path, "--resume", *flags(stopped), ranks=2
        ).returncode
        == 1
    )
    resumed = fe_ibc.run(path, tmp_path, changes=changes, resume=True).summary
    assert_same_summary(resumed, expected, 1e-6)
    assert resumed["energy"] == pytest.approx(expected["energy"], rel=1e-5, abs=1e-7)
    assert resumed["solver"]["steps"] == expected["solver"]["steps"]
    assert not (tmp_path / "unfinished.json").exists()


KILLER = """
import os, signal, sys
from fe_ibc.cli import main
from fe_ibc.studies.simulation import run
sync, calls = os.fsync, iter(range(10**6))
def die_in_mid_write(descriptor):
    if next(calls) == int(sys.argv[1]):
        path = os.readlink(f"/proc/self/fd/{descriptor}")
        os.truncate(path, os.path.getsize(path) // 2)
        os.kill(os.getpid(), signal.SIGKILL)
    sync(descriptor)
os.fsync = die_in_mid_write
sys.exit(main(sys.argv[2:]))
"""


def test_sigkill_in_mid_write_at_many_moments(whole, tmp_path):
    """Each run is killed in its nth write, with that file half written, and the next resumes."""
    words = ["run", BICRYSTAL, "--out", tmp_path, "--resume", *flags(EVERY_STEP)]
    steps = []
    for writes in (0, 5, 7, 10, 3, 0, 1, 14, 9, 22, 13, 8):
        assert python("-c", KILLER, writes, *words).returncode == -signal.SIGKILL
        index = tmp_path / "checkpoint/latest.json"
        steps.append(json.loads(index.read_text())["progress"]["steps"] if index.exists() else 0)
    assert steps == sorted(steps)
    assert len(set(steps)) > 6
    assert_same_run(resume(tmp_path), whole)


@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGINT), (1, signal.SIGKILL), (2, signal.SIGTERM)]
)
def test_a_signal_from_outside_loses_nothing(ranks, number, tmp_path):
    changes = EVERY_STEP | {"time.max_step": 0.005}
    if number != signal.SIGKILL:
        changes["output.checkpoint_seconds"] = 1e6
    words = [sys.executable, "-m", "fe_ibc", "run", BICRYSTAL, "--out", tmp_path, *flags(changes)]
    with subprocess.Popen([*launcher(ranks), *words], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (tmp_path / "fields/grains_0001.pvtu").exists():
            time.sleep(0.005)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert number == signal.SIGKILL or f"stopped by {number.name}" in said
    assert (
        json.loads((tmp_path / "checkpoint/latest.json").read_text())["progress"]["times"][-1] > 0.3
    )
    assert not (tmp_path / "summary.json").exists()
    assert_same_run(
        resume(tmp_path, changes | {"output.checkpoint_seconds": 9}), bicrystal(changes)
    )


@pytest.mark.parametrize("writes", [8, 9, 30, 55])
def test_a_full_disk_keeps_the_last_checkpoint(whole, writes, tmp_path, monkeypatch, capsys):
    calls = iter(range(10**6))

    def fills_up(_):
        if next(calls) >= writes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", fills_up)
        assert main(["run", str(BICRYSTAL), "--out", str(tmp_path), *flags(EVERY_STEP)]) == 1
    assert "No space left on device; free some space" in capsys.readouterr().err
    assert (tmp_path / "checkpoint/latest.json").exists()
    assert_same_run(resume(tmp_path), whole)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh.cells": 25}, "the mesh's checksum"),
        ({"phases.crystal.glide.speed": 2}, r"phases.crystal.glide.speed \(was 1.0, is 2.0\)"),
        ({"interface.kappa": 0}, "interface.kappa"),
        ({"grains.2.angle_deg": 41}, "grains.2.angle_deg"),
        ({"time.end": 0.1}, "time.end: the checkpoint is already at 0.5"),
    ],
)
def test_a_changed_case_is_refused_by_name_and_loses_nothing(changes, message, tmp_path):
    resume(tmp_path, {"time.end": 0.5})
    with pytest.raises(fe_ibc.InputError, match=message):
        resume(tmp_path, changes)
    assert fe_ibc.load_result(tmp_path).summary["time"] == 0.5


def test_a_later_end_is_allowed(whole, tmp_path):
    resume(tmp_path, {"time.end": 0.5})
    assert_same_summary(resume(tmp_path).summary, whole.summary, 2e-3)
    assert resume(tmp_path, {"time.end": "steady"}).summary["steady"]


def test_a_damaged_checkpoint_is_refused(tmp_path):
    resume(tmp_path, {"time.end": 0.5})
    (rows,) = tmp_path.glob("checkpoint/*/0.npz")
    rows.write_bytes(rows.read_bytes()[:-200])
    with pytest.raises(fe_ibc.InputError, match="is damaged"):
        resume(tmp_path)


def test_files_of_format_1_still_open(whole, tmp_path):
    shutil.copytree(ROOT / "tests/format_1", tmp_path / "old")
    stored = fe_ibc.load_result(tmp_path / "old")
    assert stored.history["time"][-1] == 0.5
    assert stored.fields["slip"].shape == (50, 1)
    drawn = {"output.pictures": True}
    again = fe_ibc.run(stored.summary["case"], tmp_path / "old", changes=drawn, resume=True)
    assert_same_summary(again.summary, stored.summary, 1e-9)
    changes = {"time.end": 2.0, "output.pictures": False}
    result = fe_ibc.run(stored.summary["case"], tmp_path / "old", changes=changes, resume=True)
    assert_same_summary(result.summary, whole.summary, 2e-3)
    # That format holds no energies.
    assert "the balance starts at time 0.5" in result.summary["warnings"][-1]
    assert np.array_equal(np.isnan(result.history["work"]), result.history["time"] < 0.5)
    assert abs(result.history["energy_residual"][-1]) < 1e-3
    assert_close(
        fe_ibc.load_result(tmp_path / "old").history["work"][-1], result.history["work"][-1], 1e-12
    )


@pytest.mark.parametrize("version", [2, 3])
def test_files_of_later_formats_still_open(version, tmp_path):
    shutil.copytree(ROOT / f"tests/format_{version}", tmp_path / "old")
    case, changes = fe_ibc.load_result(tmp_path / "old").summary["case"], {"time.end": 1.0}
    resumed = fe_ibc.run(case, tmp_path / "old", changes=changes, resume=True).summary
    expected = fe_ibc.run(case, changes=changes).summary
    assert_same_summary(resumed, expected, 2e-3)
    assert resumed["energy"] == pytest.approx(expected["energy"], rel=1e-2, abs=1e-3)


def test_results_are_not_replaced_unasked_and_load_back(tmp_path):
    first = bicrystal({"title": "<script>alert(1)</script> $x^$"}, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(fe_ibc.InputError, match="already holds results"):
        bicrystal({"interface.kappa": 0}, out=tmp_path)
    loaded = fe_ibc.load_result(tmp_path)
    assert loaded.summary == first.summary
    for table in ("history", "fields", "interface_fields"):
        for name, values in getattr(first, table).items():
            assert np.array_equal(getattr(loaded, table)[name], values)
    page = (tmp_path / "report.html").read_text()
    assert "<script>alert" not in page
    assert "&lt;script&gt;alert(1)" in page
    markup = re.sub(r"(<script[^>]*>).*?</script>", r"\1", page, flags=re.DOTALL)
    assert markup.count('src="data:image/png') == markup.count("src=") == 3
    again = fe_ibc.run(loaded.summary["case"], tmp_path, overwrite=True)
    assert_close(again.history["slip"], first.history["slip"], 1e-12)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_failed_solve_says_when_and_where_and_keeps_its_state(tmp_path):
    def breaks(at):
        return np.where(at.density > 400, np.nan, at.stress)

    with pytest.raises(
        fe_ibc.SolveError, match=r"failed at time 1\.\d+.*grain 1, system 1, near \(.*Try"
    ):
        fe_ibc.run(BICRYSTAL, tmp_path, changes=EVERY_STEP, laws=fe_ibc.Laws(mobility=breaks))
    assert json.loads((tmp_path / "unfinished.json").read_text())["status"] == "failed"
    assert "did not finish" in (tmp_path / "report.html").read_text()
    with pytest.raises(fe_ibc.InputError, match="no finished run"):
        fe_ibc.load_result(tmp_path)


def test_an_error_on_one_rank_ends_all():
    script = (
        "from mpi4py import MPI; import fe_ibc, sys\n"
        "fe_ibc.run(sys.argv[1], laws=fe_ibc.Laws(source=lambda at: 1 / MPI.COMM_WORLD.rank))"
    )
    done = python("-c", script, BICRYSTAL, ranks=2)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_a_compile_of_another_form_holds_up_no_run():
    from fe_ibc.fem.compiler import _compiling

    with _compiling("another"):
        done = python(
            "-c", f"import fe_ibc; fe_ibc.run('{BICRYSTAL}', changes={{'mesh.cells': 4}})"
        )
    assert done.returncode == 0, done.stderr


def test_an_interrupted_compile_does_not_break_the_next_run(tmp_path):
    from fe_ibc.fem.compiler import cache_folder

    bicrystal()
    cache = tmp_path / "fenics/fe_ibc"
    cache.mkdir(parents=True)
    for source in cache_folder().glob("*.c"):
        (cache / source.name).touch()
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = fe_ibc_command(
        "run", BICRYSTAL, "--out", tmp_path / "out", *flags(EVERY_STEP), env=variables
    )
    assert done.returncode == 0, done.stderr
    assert list(cache.glob("*.cached"))
