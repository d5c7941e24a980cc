"""Fits recover known values, and say how well."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import fe_ibc_command

import fe_ibc
from fe_ibc.case.writing import toml_text
from fe_ibc.cli import main
from fe_ibc.output.reading.curves import offset_curve

RESISTANCE, EXPONENT, RATE = (f"phases.a.power_law.{k}" for k in ("resistance", "exponent", "rate"))
LOAD = "load.strain_rate.xy"
# One slip system in simple shear. Once it flows, τ = τ* (2 ε̇ / γ̇₀)^(1/n).
CASE = {
    "mesh": {"kind": "bicrystal", "widths": ["1 um"], "cells": 3},
    "phases": {
        "a": {
            "lattice": "single-slip",
            "shear_modulus": "40 GPa",
            "poisson_ratio": 0.3,
            "power_law": {"rate": "1e-3 / s", "resistance": "20 MPa", "exponent": 5.0},
        }
    },
    "grains": [{"angle_deg": 0}],
    "load": {"strain_rate": {"xy": "1e-3 / s"}},
    "time": {"end": "1000 s", "tolerance": 3e-3},
}


def flow_stress(rate, resistance, exponent):
    return resistance * (2 * rate / 1e-3) ** (1 / exponent)


def noisy_rows(noise=0.3):
    rates = np.repeat([1e-4, 1e-3, 1e-2], 6)
    stress = flow_stress(rates, 35, 12) + noise * np.random.default_rng(0).normal(size=18)
    return {
        LOAD: rates,
        "strain_xy": np.tile(np.linspace(0.004, 0.009, 6), 3),
        "stress_xy (MPa)": stress,
    }


def write(folder, rows, case=CASE):
    lines = [";".join(rows), *(";".join(map(str, row)) for row in zip(*rows.values(), strict=True))]
    (folder / "data.csv").write_text("\n".join(lines).replace("0.0", "0,0"))
    (folder / "case.toml").write_text(toml_text(case))
    return ["fit", folder / "case.toml", "--data", folder / "data.csv", "--out", folder / "out"]


def test_values_and_uncertainties_match_a_fit_of_the_closed_form(tmp_path):
    rows = noisy_rows()
    words = write(tmp_path, rows)
    done = fe_ibc_command(*words, "--free", f"{RESISTANCE}=5:90 MPa", EXPONENT, ranks=2)
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "out/fit.json").read_text())
    best, covariance = curve_fit(flow_stress, rows[LOAD], rows["stress_xy (MPa)"], [30, 10])
    for key, unit, true, value, variance in zip(
        (RESISTANCE, EXPONENT), (1e6, 1), (35, 12), best, np.diag(covariance), strict=True
    ):
        found, deviation = result["parameters"][key], variance**0.5
        assert found["value"] / unit == pytest.approx(value, abs=0.2 * deviation)
        assert found["uncertainty"] / unit == pytest.approx(deviation, rel=0.02)
        assert abs(found["value"] / unit - true) < 3 * deviation
    assert result["warnings"] == []
    assert (tmp_path / "out/fit.png").stat().st_size
    assert " MPa" in (tmp_path / "out/fitted.toml").read_text()
    stress = fe_ibc.run(tmp_path / "out/fitted.toml", changes={"time.end": "9 s"}).summary["stress"]
    assert stress[0][1] / 1e6 == pytest.approx(flow_stress(1e-3, *best), rel=2e-3)


def test_what_the_data_cannot_tell_is_said():
    free = [RESISTANCE, RATE, EXPONENT, "phases.a.poisson_ratio"]
    result = fe_ibc.fit(CASE, noisy_rows(), free)
    assert result["indistinguishable"] == [[RESISTANCE, RATE]]
    assert "poisson_ratio has no effect" in result["warnings"][1]
    fixed = [key for key in free if result["parameters"][key]["uncertainty"] is not None]
    assert fixed == [EXPONENT]
    assert result["parameters"][EXPONENT]["value"] == pytest.approx(12, rel=0.03)


def test_a_fit_survives_failed_runs_and_stops_at_a_bound():
    def mobility(state):
        if state.resistance.max() > 37e6:
            raise fe_ibc.SolveError("no solution here")
        return 1e-3 * np.sign(state.stress) * np.abs(state.stress / state.resistance) ** 12

    rows, laws = (
        {name: column[6:12] for name, column in noisy_rows(0).items()},
        fe_ibc.Laws(mobility=mobility),
    )
    result = fe_ibc.fit(CASE, rows, [RESISTANCE], laws=laws)
    assert result["failed_runs"] > 0
    assert result["parameters"][RESISTANCE]["value"] == pytest.approx(35e6, rel=1e-3)
    bounded = fe_ibc.fit(CASE, rows, {RESISTANCE: (None, "30 MPa")})["parameters"][RESISTANCE]
    assert (bounded["value"], bounded["at_bound"]) == (pytest.approx(30e6, rel=0.01), True)


def test_an_unfinished_fit_does_not_pass_and_goes_on(tmp_path, capsys):
    words = [*map(str, write(tmp_path, noisy_rows())), "--free", RESISTANCE, EXPONENT]
    assert main([*words, "--max-iterations", "1"]) == 1
    assert not {"fit.json", "fitted.toml"} & {path.name for path in (tmp_path / "out").iterdir()}
    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "out/runs").iterdir()}
    assert main(words) == 2
    assert main([*words, "--resume", "--set", "phases.a.shear_modulus=41 GPa"]) == 2
    assert "the case changed" in capsys.readouterr().err
    assert main([*words, "--resume"]) == 0
    assert {path: path.stat().st_mtime_ns for path in stored} == stored
    result = json.loads((tmp_path / "out/fit.json").read_text())
    assert result["runs"] == len(list((tmp_path / "out/runs").iterdir())) - 1


def test_a_runs_own_history_serves_as_data(tmp_path):
    changes = {"time.end": "2 s"}
    fe_ibc.run(CASE, tmp_path, changes=changes | {RESISTANCE: "31 MPa", "output.pictures": False})
    result = fe_ibc.fit(CASE, tmp_path / "history.csv", [RESISTANCE], changes=changes)
    assert result["parameters"][RESISTANCE]["value"] == pytest.approx(31e6, rel=2e-3)


@pytest.mark.long
def test_proof_stresses_of_several_grain_sizes_give_back_the_threshold():
    mesh = {"kind": "voronoi", "dim": 2, "grains": 3, "grain_size": "9 um", "cell_size": "5 um"}
    case = {
        "material": "copper",
        "mesh": mesh | {"periodic": True},
        "time": {"end": "4 s", "tolerance": 0.01},
    }
    case["load"], key = (
        {"tension": {"axis": "x", "rate": "1e-3 / s"}},
        "interface.reaction.resistance",
    )
    stresses = []
    for size in (10, 16):
        history = fe_ibc.run(
            case, changes={"mesh.grain_size": f"{size} um", key: "4e8 Pa/m"}
        ).history
        stresses.append(np.interp(0.002, *offset_curve(history).values()))
    rows = {
        "mesh.grain_size (um)": [10, 16],
        "plastic_strain (%)": [0.2] * 2,
        "flow_stress": stresses,
    }
    found = fe_ibc.fit(case, rows, [key], changes={key: "2e8 Pa/m"})["parameters"][key]
    assert found["value"] == pytest.approx(4e8, rel=0.02)


@pytest.mark.parametrize(
    ("rows", "free", "message"),
    [
        ({"strain_xy": [0.01], "stres_xy": [1]}, RESISTANCE, 'did you mean "stress_xy"'),
        ({"strain_xy": [0.01], "stress_xy (m)": [1]}, RESISTANCE, "not a unit of this"),
        ({"strain_xy": [5], "stress_xy": [1]}, RESISTANCE, "raise time.end"),
        ({"time": [1], "pile_up_1": [1]}, RESISTANCE, "has no column pile_up_1"),
        (noisy_rows() | {"mesh.sise": [1] * 18}, RESISTANCE, "mesh.sise: unknown key"),
        (noisy_rows(), "mesh.cells", "a real number to start from"),
        (noisy_rows(), "interface.kappa", "a real number to start from"),
        (noisy_rows(), LOAD, "own column sets this key"),
        (noisy_rows(), {RESISTANCE: (5, 90)}, "must lie between the bounds"),
    ],
)
def test_faults(rows, free, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        fe_ibc.fit(CASE, rows, free)
