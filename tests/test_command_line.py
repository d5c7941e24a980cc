"""The command line and its files, as a user meets them."""

import csv
import json
import os
import subprocess
import sys
import xml.etree.ElementTree as xml  # noqa: N813

import meshio
import pytest
from support import BICRYSTAL, bicrystal, fe_ibc_command, launcher

import fe_ibc


@pytest.mark.parametrize("ranks", [1, 2])
def test_example_runs_and_writes_its_files(tmp_path, ranks):
    assert fe_ibc_command("example", "bicrystal", cwd=tmp_path).returncode == 0
    done = fe_ibc_command("run", "bicrystal.toml", "--out", "o", cwd=tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "o"
    assert done.stdout.count("o/profiles.png") == 1
    assert (out / "profiles.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads((out / "summary.json").read_text())
    with (out / "history.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["time"]) == summary["time"] == 2
    assert float(last["pile_up_1"]) == summary["interfaces"][0]["pile_up"][0][0]

    def last_frame(name):
        frame = out / xml.parse(out / name).findall(".//DataSet")[-1].get("file")
        pieces = xml.parse(frame).findall(".//Piece")
        return [meshio.read(frame.parent / piece.get("Source")) for piece in pieces]

    pieces = last_frame("grains.pvd")
    assert sum(len(piece.cells[0]) for piece in pieces) == 200
    names = {"slip", "stress", "displacement"} | {
        f"{kind}_density" for kind in ("positive", "negative", "net", "total")
    }
    assert names <= set(pieces[0].point_data)
    sliding = [
        value for piece in last_frame("interfaces.pvd") for value in piece.point_data["sliding"]
    ]
    assert sliding == pytest.approx([summary["interfaces"][0]["sliding"]] * 2)


def test_displacement_jumps_by_the_sliding():
    result = bicrystal()
    below, above = result.fields["displacement"][result.fields["position"][:, 0] == 1]
    assert above - below == pytest.approx([0, result.summary["interfaces"][0]["sliding"], 0])


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [("interface.kapa=1", 2, "interface.kapa"), ("time.max_steps=2", 1, "time.max_steps")],
)
def test_exit_status_and_one_message(tmp_path, ranks, change, status, words):
    done = fe_ibc_command("run", BICRYSTAL, "--out", tmp_path, "--set", change, ranks=ranks)
    assert done.returncode == status
    assert done.stderr.count("error:") == 1
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "summary.json").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"interface.kapa": 1}, 'interface.kapa: unknown key; did you mean "kappa"'),
        ({"interface.kappa": -1}, "interface.kappa: should be greater than or equal to 0"),
        ({"interface.kappa": float("nan")}, "interface.kappa: expected a finite number"),
        ({"interface.kappa": True}, "interface.kappa: expected a finite number"),
        ({"phases.crystal.poisson_ratio": 0.5}, "phases.crystal.poisson_ratio"),
        ({"load.strain.yx": 0.1}, "load.strain.yx: conflicts with load.stress.xy"),
        ({"load.stress.ab": 0.1}, "load.stress.ab"),
        ({"time.end": "forever"}, 'time.end: .* or "steady"'),
        ({"grains.3.angle_deg": 1}, 'grains.3.angle_deg: the list has no entry "3"'),
        ({"grains.2.phase": "cristal"}, 'grains.2.phase: no such phase; did you mean "crystal"'),
        ({"mesh.dim": 4}, "mesh.dim"),
        ({"mesh.element": "hexahedron"}, "mesh.element"),
        ({"mesh.lateral_cells": 2}, "mesh.lateral_cells"),
        ({"solver.petsc.ksp_type": "cg"}, "solver.petsc.ksp_type"),
        ({"solver.petsc.step_pc_type": "nonsense"}, "solver.petsc"),
        ({"format_version": 99}, "upgrade"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        bicrystal(changes)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_progress_bar(tmp_path, ranks):
    screen, terminal = os.openpty()
    words = [sys.executable, "-m", "fe_ibc", "run", BICRYSTAL, "--out", tmp_path]
    subprocess.run([*launcher(ranks), *words], stdout=terminal, stderr=terminal, check=True)
    assert b"%|" in os.read(screen, 4000)
    os.close(screen), os.close(terminal)
