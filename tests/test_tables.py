"""Tables as people save them give the right numbers, or say that they can be read two ways."""

import itertools

import numpy as np
import pytest
from support import EXAMPLES

import fe_ibc
from fe_ibc.case.load_history import load_history
from fe_ibc.case.load_tables import LoadTable
from fe_ibc.case.reading import read_tables
from fe_ibc.fitting.measurements import read_measurements

COPPER = read_tables(EXAMPLES / "copper.toml")[0]
HEADER = "plastic_strain (%),flow_stress (MPa)"


@pytest.fixture
def measured(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text)
        return read_measurements(tmp_path / "t.csv", COPPER, True)

    return read


@pytest.fixture
def history(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text)
        notes = []
        return load_history(LoadTable(history_file="t.csv"), tmp_path, True, notes), notes

    return read


@pytest.mark.parametrize(
    "text",
    [
        "plastic_strain (-),flow_stress (MPa)\n0.002,325",
        "plastic_strain [mm/mm],flow_stress (N/mm2)\n0.002,325",
        "PLASTIC_STRAIN (%),FLOW_STRESS (MPA)\n0.2,325",
        "plastic_strain (%) flow_stress (N / mm²)\n0.2 325",
        "plastic_strain;flow_stress\n%;(MPa)\n0,2;325",
        f"{HEADER}\n%,MPa\n0.2,325",
        f"```csv\n{HEADER}\n0.2,325\n```",
        f"{HEADER},Remarks\n0.2,325,ok",
        f"name,{HEADER}\na,0.2,325\n# b,0.4,999",
        f"name,{HEADER}\n#1,0.2,325",
        f'{HEADER}\n#0.1,999\n# the 1" bar\n0.2,325',
        *(
            f"{title}\n{HEADER}\n0.2,325"
            for title in ("Work hardening", "# time of test: 12:00", "Time,14:02", "time slip")
        ),
    ],
)
def test_an_ordinary_table_is_read(measured, text):
    data = measured(text)
    (curve,) = data.curves
    assert (curve.places, curve.values[:, 0]) == (pytest.approx([0.002]), pytest.approx([325e6]))
    assert data.warnings == []


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#NAME?"])
def test_a_failed_formula_is_no_comment(history, cell):
    with pytest.raises(fe_ibc.InputError, match="line 3"):
        history(f"time (s),factor\n0,0\n{cell},1\n2,0")


@pytest.mark.parametrize(
    ("cell", "size"),
    [
        (".5", "0.5 um"),
        ('"0,5"', "0.5 um"),
        ("+5.", "5.0 um"),
        ("5e2 nm", "500.0 nm"),
        ("7", "7 um"),
    ],
)
def test_a_condition_is_read_like_any_number(measured, cell, size):
    (curve,) = measured(f"mesh.grain_size (um),{HEADER}\n{cell},1,325").curves
    assert curve.conditions == {"mesh.grain_size": size}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"load.tension.rate (1/s),{HEADER}\n0.01,0.2,365\n,0.4,388", "line 3: load.tension.rate"),
        (f"name,{HEADER}\na,0.2,325\n#2,0.4,999", "line 3: it begins with #"),
        (f"{HEADER},kinematics\n0.2,325,finite", "not used: kinematics"),
        ("time;stress_xx\n1.500;325", "may mean 1.5 or 1500"),
        ("time\tstress_xx\n1,500\t325", "may mean 1.5 or 1500"),
    ],
)
def test_what_may_be_meant_otherwise_is_warned(measured, text, warning):
    (note,) = measured(text).warnings
    assert warning in note


@pytest.mark.parametrize(
    "text",
    [
        'time,stress_xx\n600,990\n"1,200","1,050"',
        f'mesh.grain_size (um),{HEADER}\n"1,500",0.2,325',
        f'mesh.grain_size,{HEADER}\n"1,500 um",1,325',
        "time;stress_xx\n0,5;1.500",
        "time;stress_xx\n0.5;1,500",
    ],
)
def test_a_thousands_separator_is_refused(measured, text):
    with pytest.raises(fe_ibc.InputError, match=r"line \d: .* may mean 1\.\d or 1\d00"):
        measured(text)


def test_a_history_in_any_form(history):
    rng = np.random.default_rng(0)
    headers = [("time", "factor"), ("TIME (S)", "FACTOR"), ("Time [sec]", "Factor (-)")]
    for separator, mark, header in itertools.product(",;\t ", ".,", headers):
        rows = np.column_stack([np.cumsum(rng.random(4)), 100 * rng.normal(size=4)]).round(3)
        lines = [separator.join(f'"{x}"'.replace(".", mark) for x in row) for row in rows]
        lines.insert(rng.integers(4), f"# loading{separator} then hold")
        found = history("\n".join(["Time and factor", separator.join(header), *lines]))
        assert found == ([*map(tuple, rows.tolist())], [])
    assert history("time,factor (%)\n1,50")[0] == [(1, 0.5)]
    with pytest.raises(fe_ibc.InputError, match=r"line 3: .* may mean"):
        history('time (s),factor\n1,900\n2,"1,500"')


def test_a_sweeps_own_table_can_be_fitted(tmp_path):
    changes = {"mesh": {"kind": "bicrystal", "widths": [1, 1], "cells": 2}, "time": {"end": 2}}
    changes |= {"orientations.seed": 1, "phases.copper.hardening.initial": 50}
    case, key = EXAMPLES / "voce.toml", "phases.copper.hardening.initial"
    fe_ibc.sweep(case, {"load.tension.rate": [1e-3, "bad", 2e-3]}, tmp_path, changes=changes)
    rows = (tmp_path / "sweep.csv").read_text()
    assert "failed" in rows
    found = fe_ibc.fit(case, tmp_path / "sweep.csv", [key], changes=changes | {key: 55})
    assert found["parameters"][key]["value"] == pytest.approx(50, rel=0.01)
