"""DAMASK's and FEPX's own input files, run as they are."""

import shutil

import numpy as np
import pytest
from support import SHARED, assert_close, needs_shared

import fe_ibc
from fe_ibc.case.reading import load_case, read_tables
from fe_ibc.cli import main

pytestmark = needs_shared
GRID, FEPX = SHARED / "data/public/damask/grid", SHARED / "data/fepx"


@pytest.fixture
def damask(tmp_path):
    shutil.copytree(GRID, tmp_path / "in", copy_function=shutil.copyfile)
    (tmp_path / "in").chmod(0o755)
    shutil.copyfile(SHARED / "data/damask/tension/load.yaml", tmp_path / "in/load.yaml")
    return tmp_path / "in"


@pytest.fixture
def fepx(tmp_path):
    def with_lines(*lines, without=("set_bc", "target_")):
        kept = (FEPX / "sx_001/simulation.cfg").read_text().splitlines()
        kept = [line for line in kept if not line.strip().startswith(without)]
        shutil.copyfile(FEPX / "sx_001/simulation.msh", tmp_path / "simulation.msh")
        (tmp_path / "simulation.cfg").write_text("\n".join([*kept, *lines]))
        return tmp_path / "simulation.cfg"

    return with_lines


def test_damasks_load_file_gives_damasks_stress(damask):
    result = fe_ibc.run(
        damask / "load.yaml", changes={"time": {"steps": ["0.5 s", "1 s", "2 s", "3 s"]}}
    )
    table = np.genfromtxt(
        SHARED / "data/damask/tension/stress_strain.csv", names=True, delimiter=","
    )
    expected = np.interp([0.5, 3], table["time_s"], table["cauchy11_MPa"])
    assert result.history["stress_xx"][[1, -1]] / 1e6 == pytest.approx(expected, rel=0.025)
    assert any("increments" in note for note in result.summary["warnings"])


@pytest.mark.parametrize("name", ["tensionX.yaml", "shearXY.yaml"])
def test_an_exported_case_is_the_same_case(damask, tmp_path, name):
    assert main(["export", str(damask / name), "--toml", str(tmp_path / "case.toml")]) == 0
    exported, direct = load_case(tmp_path / "case.toml"), load_case(damask / name)
    assert (exported.folder / exported.case.mesh.file).samefile(damask / direct.case.mesh.file)
    assert (exported.case.phases, exported.case.load) == (direct.case.phases, direct.case.load)


def test_a_law_that_we_lack_is_named(damask):
    path = damask / "material.yaml"
    path.write_text(path.read_text().replace("phenopowerlaw", "dislotwin"))
    with pytest.raises(fe_ibc.InputError, match="Not carried over: the law dislotwin"):
        fe_ibc.run(damask / "load.yaml")


def test_fepxs_file_gives_fepxs_stress():
    history = fe_ibc.run(FEPX / "sx_001/simulation.cfg").history
    theirs = np.genfromtxt(FEPX / "sx_001/stress_strain.csv", names=True, delimiter=",")[1:]
    ours = np.interp(theirs["time_s"], history["time"], history["stress_zz"])
    assert ours == pytest.approx(theirs["cauchy_zz_MPa"], rel=0.02)


@pytest.mark.parametrize(
    ("target", "column", "values"),
    [("target_load3", "nominal_stress_zz", [100, 20]), ("target_strain33", "strain_zz", [1e-3, 0])],
)
def test_fepxs_targets_reverse_the_load(fepx, target, column, values):
    case = fepx("set_bc strainrate 33 0.001", f"{target} {values[0]} {values[1]}")
    found = fe_ibc.run(case).history[column]
    assert_close([found.max(), found[-1]], values, 1e-3)


def test_fepxs_unknown_lines_are_named(fepx):
    tables, _ = read_tables(fepx("hardening precipitation", "nl_tol_strict 1e-4", without=("#",)))
    assert {"nl_tol_strict"} < set(tables["not_carried_over"])
    assert "hardening precipitation" in "".join(tables["not_carried_over"])
