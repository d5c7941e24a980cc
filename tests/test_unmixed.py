"""Two results never end up as one."""

import json
import shutil
import signal
import subprocess
import sys
import time

import pytest
from support import BICRYSTAL, ROOT, fe_ibc_command, flags

import fe_ibc
from fe_ibc.base.locking import locked
from fe_ibc.cli import main
from fe_ibc.output.recording.law_stamps import law_stamps

VARY = {"load.tension.rate": [1e-3]}
MORE = {"load.tension.rate": [1e-3, 2e-3]}
QUICK = {"time.end": 0.1, "output.pictures": False}


def copied(tmp_path, name):
    return shutil.copytree(ROOT / "tests/inputs" / name, tmp_path / name) / "case.toml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [
        ("tool-table-header", "grains.csv", "0.4102", "0.5"),
        ("abaqus-dream3d", "m_nodes.inp", "14, 1.0,", "14, 1.1,"),
        ("damask-mesh-roundtrip", "material.yaml", "0.171", "-0.171"),
    ],
)
@pytest.mark.parametrize("stamped", [True, False])
def test_a_sweep_does_not_go_on_after_a_file_has_changed(tmp_path, name, file, old, new, stamped):
    case, out = copied(tmp_path, name), tmp_path / "out"
    fe_ibc.sweep(case, VARY, out, changes=QUICK)
    for path in () if stamped else (out / "points").iterdir():  # as the first release wrote them
        stored = json.loads(path.read_text())
        path.write_text(
            json.dumps({k: v for k, v in stored.items() if k not in ("inputs", "laws")})
        )
    edit(case.parent / file, old, new)
    with pytest.raises(fe_ibc.InputError, match=f"{file if stamped else 'orientations'} changed"):
        fe_ibc.sweep(case, MORE, out, changes=QUICK, resume=True)
    edit(case.parent / file, new, old)
    moved = shutil.move(case.parent, tmp_path / "elsewhere")
    assert len(fe_ibc.sweep(moved / "case.toml", MORE, out, changes=QUICK, resume=True)) == 2


def test_a_file_that_changes_during_a_sweep_is_noticed(tmp_path):
    case = copied(tmp_path, "tool-table-header")
    table = case.parent / "grains.csv"

    def meddle(state):
        table.write_text(table.read_text().replace("0.4102", "0.5"))
        return 0 * state.stress

    with pytest.raises(fe_ibc.InputError, match="changed while the sweep ran"):
        fe_ibc.sweep(
            case, MORE, tmp_path / "out", changes=QUICK, laws=fe_ibc.Laws(hardening=meddle)
        )
    assert not (tmp_path / "out/sweep.json").exists()


def test_a_run_does_not_go_on_with_another_face(tmp_path):
    case = copied(tmp_path, "abaqus-nset-twice")
    fe_ibc.run(case, tmp_path / "out", changes=QUICK)
    edit(case.parent / "m.inp", "*Nset, nset=PULL\n20,", "*Nset, nset=other\n20,")
    with pytest.raises(fe_ibc.InputError, match="checksum of the face PULL"):
        fe_ibc.run(case, tmp_path / "out", resume=True)


def test_python_laws_are_stamped_by_their_code_and_values(tmp_path):
    def laws(modulus):
        values, calls = {"modulus": modulus}, []

        def hardening(state):
            calls.append(state.phase)
            return values["modulus"] * abs(state.slip_rate)

        return fe_ibc.Laws(hardening=hardening)

    case, used = copied(tmp_path, "tool-table-header"), laws(100.0)
    fe_ibc.run(case, tmp_path / "run", changes=QUICK, laws=used)
    fe_ibc.sweep(case, VARY, tmp_path / "sweep", changes=QUICK, laws=used)
    assert law_stamps(used) == law_stamps(laws(100.0))
    with pytest.raises(fe_ibc.InputError, match="the hardening law"):
        fe_ibc.run(case, tmp_path / "run", laws=laws(200.0), resume=True)
    for other in (laws(200.0), None):
        with pytest.raises(fe_ibc.InputError, match=r"law.* changed"):
            fe_ibc.sweep(case, MORE, tmp_path / "sweep", changes=QUICK, laws=other, resume=True)
    squared, cubed = (fe_ibc.Laws(source=f) for f in (lambda s: s.stress**2, lambda s: s.stress**3))
    assert law_stamps(squared) != law_stamps(cubed)


def test_a_folder_in_use_is_refused_and_a_killed_run_frees_it(tmp_path):
    endless = {"time": {"end": 90, "max_step": 1e-3}, "output.checkpoint_seconds": 0}
    words = ["run", BICRYSTAL, "--out", tmp_path, "--set", "mesh.cells=20", "output.pictures=false"]
    first = subprocess.Popen([sys.executable, "-m", "fe_ibc", *map(str, words), *flags(endless)])
    try:
        while not (tmp_path / "checkpoint/latest.json").exists():
            assert first.poll() is None
            time.sleep(0.1)
        second = fe_ibc_command(*words, "--overwrite", ranks=2)
        assert (second.returncode, second.stderr.count(f"process {first.pid}")) == (2, 1)
        with pytest.raises(fe_ibc.InputError, match="in use by another run"):
            fe_ibc.sweep(BICRYSTAL, {"mesh.cells": [20]}, tmp_path)
        assert first.poll() is None
    finally:
        first.send_signal(signal.SIGKILL)
        first.wait()
    assert main([*map(str, words), "--resume"]) == 0
    assert not (tmp_path / ".lock").exists()


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(fe_ibc.InputError, match="no such face"):
        fe_ibc.run(BICRYSTAL, tmp_path / "a/b", changes={"load.faces.top.passivated": True})
    with locked(tmp_path / "c"), pytest.raises(fe_ibc.InputError), locked(tmp_path / "c"):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        (BICRYSTAL, {"load.faces.xmin.passivated": True}),
        (BICRYSTAL, {"solver.petsc.step_pc_type": "none-such"}),
        ("abaqus-nset-twice", {"load.faces.xmin": {"traction": {"x": 1}}}),
        ("abaqus-nset-twice", {"load.faces.ymin": {"displacement": {"x": 1}}}),
    ],
)
def test_check_refuses_what_run_does(capsys, tmp_path, case, changes):
    case = case if case == BICRYSTAL else ROOT / "tests/inputs" / case / "case.toml"
    said = []
    for words in (["check"], ["run", "--out", str(tmp_path)]):
        assert main([*words, str(case), *flags(changes)]) == 2
        said.append(capsys.readouterr().err)
    assert said[0] == said[1]
