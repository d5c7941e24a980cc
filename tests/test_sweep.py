"""Sweeps."""

import csv
import json

import pytest
from support import (
    BICRYSTAL,
    EXAMPLES,
    assert_close,
    assert_same_summary,
    bicrystal,
    fe_ibc_command,
)

import fe_ibc
from fe_ibc.commands.sweep import parse_values
from fe_ibc.studies import sweeps

SMALL = {"mesh.cells": 24}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-10:10:5", [-10, -5, 0, 5, 10]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("4:1:-2", [4, 2]),
        ("1:2:1 um", ["1 um", "2 um"]),
        ("0,1e-3,steady", [0, 1e-3, "steady"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
    ],
)
def test_values(text, values):
    assert parse_values("key", text, 100) == values


@pytest.mark.parametrize("text", ["1:2", "1:2:0", "2:1:1", "0:1:1e-9", "a:b:c"])
def test_bad_ranges(text):
    with pytest.raises(fe_ibc.InputError, match="start:stop:step"):
        parse_values("key", text, 100)


def test_two_ranks_share_the_points_and_keep_them_when_some_fail(tmp_path):
    vary = ["--vary", "grains.2.angle_deg=20:40:20", "--vary", "time.max_steps=2,1000"]
    done = fe_ibc_command(
        "sweep", BICRYSTAL, "--out", tmp_path, "--set", "mesh.cells=24", *vary, ranks=2
    )
    assert done.returncode == 1
    summaries = json.loads((tmp_path / "sweep.json").read_text())
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["failed", "done"] * 2
    assert [row["grains.2.angle_deg"] for row in rows] == ["20", "20", "40", "40"]
    assert "max_steps" in rows[0]["error"]
    alone = bicrystal()
    assert_same_summary(summaries[3], alone.summary, 1e-9)
    assert (tmp_path / "sweep.png").exists()
    assert (tmp_path / "curves.png").exists()
    with (tmp_path / "curves.csv").open() as file:
        steps = [row for row in csv.DictReader(file) if row["grains.2.angle_deg"] == "40"]
    for name in ("time", "strain_xy"):
        assert_close([float(row[name]) for row in steps], alone.history[name], 1e-9)


def test_each_point_that_yields_has_its_proof_stress(tmp_path):
    voce, small = EXAMPLES / "voce.toml", {"mesh.cell_size": 0.6, "mesh.grains": 2}
    points = fe_ibc.sweep(
        voce, {"time.end": [0.5, 6]}, tmp_path, changes=small, plot="yield_stress"
    )
    alone = fe_ibc.run(voce, changes=small | {"time.end": 6})
    assert [point["yield_stress"] for point in points] == [
        None,
        pytest.approx(alone.yield_stress()),
    ]


def test_resume_solves_only_what_is_missing(tmp_path, monkeypatch):
    first = fe_ibc.sweep(BICRYSTAL, {"interface.kappa": [0, 1]}, tmp_path, changes=SMALL)
    with pytest.raises(fe_ibc.InputError, match="already holds results"):
        fe_ibc.sweep(BICRYSTAL, {"interface.kappa": [0, 1]}, tmp_path, changes=SMALL)
    with pytest.raises(fe_ibc.InputError, match="another case"):
        fe_ibc.sweep(BICRYSTAL, {"interface.kappa": [0, 1]}, tmp_path, resume=True)
    solved, solve = [], sweeps._PointSolver.solve
    monkeypatch.setattr(sweeps._PointSolver, "solve", lambda s, p: solved.append(p) or solve(s, p))
    again = fe_ibc.sweep(
        BICRYSTAL, {"interface.kappa": [0, 2, 1]}, tmp_path, changes=SMALL, resume=True
    )
    assert solved == [{"interface.kappa": 2}]
    assert again[::2] == first


def test_a_key_that_no_point_accepts_is_bad_input():
    with pytest.raises(fe_ibc.InputError, match=r"interface\.kapa"):
        fe_ibc.sweep(BICRYSTAL, {"interface.kapa": [0, 1]})


def test_the_mesh_can_vary_too():
    summaries = fe_ibc.sweep(BICRYSTAL, {"mesh.cells": [24, 30]})
    assert [summary["mesh"]["cells"] for summary in summaries] == [48, 60]
