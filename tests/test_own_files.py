"""No command removes or replaces a file that it did not write, or one that it reads."""

import shutil
from pathlib import Path

import pytest
from support import BICRYSTAL, EXAMPLES, ROOT

from fe_ibc.base.ownership import claim_folder, own_files
from fe_ibc.cli import main
from fe_ibc.fitting.study import FIT_FILES
from fe_ibc.output.recording.result_files import RUN_FILES
from fe_ibc.studies.sweep_folder import SWEEP_FILES
from fe_ibc.transfer.files import TRANSFER_FILES

SMALL = ["--set", "mesh.cells=4", "time.end=0.02", "output.pictures=false"]
PAIR = "--first 0 0 0 --second 10 20 30 --normal 1 0 0 --tension y --lattice fcc"
COMMANDS = {
    "run": ([BICRYSTAL, *SMALL], RUN_FILES),
    "sweep": ([BICRYSTAL, *SMALL, "--vary", "interface.kappa=1"], SWEEP_FILES),
    "fit": ([BICRYSTAL, *SMALL, "--data", "d.csv", "--free", "load.stress.xy"], FIT_FILES),
    "transfer": (PAIR.split(), TRANSFER_FILES),
}
INDICES = {"checkpoint": "latest.json", "points": "case.json", "runs": "stamp.json"}


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d.csv").write_text("time,strain_xy\n0.01,0.012\n0.02,0.013\n")


def command(name, *more):
    return main([name, *map(str, COMMANDS[name][0]), "--out", "out", *more])


def flags_of(name):
    return [[], ["--overwrite"], ["--resume"]][: 2 if name == "transfer" else 3]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_users_file_with_the_name_of_a_result_is_kept(name, capsys):
    files = COMMANDS[name][1]
    for file in [*files, ".lock", *(f"{f}/{INDICES[f]}" for f in files if f in INDICES)]:
        (path := Path("out", file)).parent.mkdir(parents=True)
        path.write_text("time,factor\n1,1\n")
        before = contents()
        assert {command(name, *flags) for flags in flags_of(name)} == {2}
        assert capsys.readouterr().err.count(f"{path} was not written by") == len(flags_of(name))
        assert contents() == before
        shutil.rmtree("out")


@pytest.mark.parametrize("name", COMMANDS)
def test_only_its_own_files_are_replaced(name):
    theirs = [Path("out", folder, "notes.txt") for folder in ("", "fields", "points", "runs")]
    theirs.append(Path("out/checkpoint/step_notes/1.npz"))
    for path in theirs:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    assert [command(name, *flags) for flags in flags_of(name)] == [0] * len(flags_of(name))
    assert command(name) == 2
    claim_folder(Path("out"), COMMANDS[name][1], overwrite=True)
    assert contents() == {Path("d.csv"): contents()[Path("d.csv")]} | dict.fromkeys(theirs, b"mine")


def test_a_resumed_run_keeps_a_file_that_has_come_since():
    assert command("run") == 0
    Path("out/history.csv").write_text("mine")
    assert command("run", "--resume", "--set", "time.end=0.03") == 2
    assert Path("out/history.csv").read_text() == "mine"


def test_a_result_that_serves_as_input_is_kept(capsys):
    mesh = '{kind = "bicrystal", widths = [1, 1], cells = 2}'
    run = [
        "run",
        str(EXAMPLES / "voce.toml"),
        "--out",
        "out",
        "--overwrite",
        "--set",
        f"mesh={mesh}",
    ]
    run += ["time={steps = [0.1]}", "output.pictures=false", "orientations.seed=1"]
    Path("out").mkdir()
    Path("out/grains.csv").write_text("id,phi1,Phi,phi2,format_version\n1,10,20,30,1\n")
    assert main([*run, f"orientations.file={Path('out/grains.csv').resolve()}"]) == 2
    assert command("fit") == 0
    before = contents()
    assert (
        main(["fit", "out/fitted.toml", *COMMANDS["fit"][0][1:], "--out", "out", "--overwrite"])
        == 2
    )
    assert capsys.readouterr().err.count("is an input") == 2
    assert contents() == before


@pytest.mark.parametrize("name", ["mesh", "export"])
def test_a_single_file_is_never_replaced(name):
    assert main([name, str(BICRYSTAL), "--out", "d.csv"]) == 2
    assert Path("d.csv").read_text().startswith("time")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_files_of_every_release_are_known(version):
    folder = ROOT / f"tests/format_{version}"
    assert set(own_files(folder, RUN_FILES)) == {p for p in folder.rglob("*") if p.is_file()}
