"""Cycles, histories from tables, and total forces."""

import numpy as np
import pytest
from support import assert_close

import fe_ibc

YOUNG = 2.6e9


def bar(load, dim=2, out=None, mesh=None, **time):
    """Elastic, and 2 µm by 3 µm across."""
    size = ["4 um", "2 um", "3 um"][:dim]
    phase = {
        "lattice": "fcc",
        "shear_modulus": "1 GPa",
        "poisson_ratio": 0.3,
        "power_law": {"rate": "1e-3 / s", "exponent": 20, "resistance": "1 GPa"},
    }
    case = {
        "mesh": {"kind": "voronoi", "size": size, "grains": 1, "cell_size": "2 um"} | (mesh or {}),
        "phases": {"metal": phase},
        "load": load,
        "time": time or {"end": "load"},
        "output": {"pictures": False},
    }
    return fe_ibc.run(case, out, resume=out is not None).history


def at(times, history, name):
    return np.interp(times, history["time"], history[name])


@pytest.mark.parametrize(
    "load", [{"stress": {"xx": "2.6 MPa"}}, {"tension": {"axis": "x", "rate": "0.04 / s"}}], ids=str
)
def test_cycles_are_a_triangle_wave(load):
    history = bar(load | {"cycles": {"count": 3, "period": "0.1 s"}})
    times = np.linspace(0, 0.3, 50)
    wave = 2 / np.pi * np.arcsin(np.sin(2 * np.pi * times / 0.1))
    assert history["time"][-1] == 0.3
    assert_close(at(times, history, "strain_xx"), 1e-3 * wave, 1e-6)


def test_cycles_repeat_a_history():
    cycle = [{"until": "1 s", "factor": 1}, {"until": "3 s", "factor": 0.1}]
    history = bar({"stress": {"xx": "1 MPa"}, "history": cycle, "cycles": {"count": 2}})
    assert_close(
        at([0, 1, 2, 3, 4, 6], history, "stress_xx") / 1e6, [0, 1, 0.55, 0.1, 1, 0.1], 1e-6
    )


def test_a_history_from_a_spreadsheet_must_not_change_before_a_resume(tmp_path):
    table = tmp_path / "load.csv"
    table.write_text("Time (min);Factor\r\n0;0,5\r\n0,5;2\r\n2;-1\r\n", encoding="utf-8-sig")
    load = {"stress": {"xx": "1 MPa"}, "history_file": str(table)}
    bar(load, out=tmp_path / "run", end="30 s")
    history = bar(load, out=tmp_path / "run")
    assert_close(at([0, 30, 60, 120], history, "stress_xx") / 1e6, [0.5, 2, 1, -1], 1e-6)
    table.write_text("time,factor\n30,2\n200,1\n")
    with pytest.raises(fe_ibc.InputError, match="history_file"):
        bar(load, out=tmp_path / "run")


@pytest.mark.parametrize("element", ["tetrahedron", "hexahedron"])
def test_a_total_force_is_spread_over_its_face(element):
    faces = {"xmin": {"displacement": {"x": 0}}, "xmax": {"force": {"x": "12 uN"}}}
    history = bar({"faces": faces}, 3, mesh={"element": element}, steps=["1 s"])
    assert history["strain_xx"][-1] == pytest.approx(12e-6 / 6e-12 / YOUNG)


@pytest.mark.parametrize(
    ("load", "table", "message"),
    [
        ({}, "", "no history or cycles"),
        ({"cycles": {"count": 2}}, "", "give either this"),
        ({"cycles": {"count": 0, "period": "1 s"}}, "", "cycles.count"),
        (
            {
                "cycles": {"count": 1, "period": "1 s"},
                "stress": {"yy": "1 Pa"},
                "tension": {"axis": "x", "rate": "1 / s"},
            },
            "",
            "both values and rates",
        ),
        ({"faces": {"xmax": {"force": {"x": "1 N"}}}}, "time,factor\n1,1", "has no area"),
        ({}, "time,factor\n1,1\n1,2", "line 3: the times must increase"),
        ({}, "time,factor\n0,1", "after time 0"),
        ({}, "time (kg),factor\n1,1", "not a unit of this quantity"),
        ({}, "time_min,factor\n1,1", "with a unit as in"),
        ({}, "time,stress\n1,1", 'name the column "factor"'),
    ],
)
def test_bad_loads(load, table, message, tmp_path):
    (tmp_path / "load.csv").write_text(table)
    with pytest.raises(fe_ibc.InputError, match=message):
        bar(load | ({"history_file": str(tmp_path / "load.csv")} if table else {}))
