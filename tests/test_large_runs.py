"""What large runs rely on, at a small size: multigrid, level counts, cached meshes and pieces."""

import json
import shutil

import numpy as np
import pytest
import ranks
from support import (
    EXAMPLES,
    ROOT,
    assert_close,
    assert_same_summary,
    fe_ibc_command,
    flags,
    summary_on,
)

import fe_ibc
from fe_ibc.case import build
from fe_ibc.output.recording import recorder
from fe_ibc.solver.linear import elastic
from fe_ibc.studies import specimens

COPPER, FLAT = EXAMPLES / "copper.toml", EXAMPLES / "polycrystal.toml"
SOLID = {"mesh.dim": 3, "mesh.grains": 10, "mesh.cell_size": "8.5 um", "mesh.boundary_layers": 0}
SHORT = {"mesh.cell_size": "0.5 um", "time": {"steps": ["0.1 s", "0.2 s"]}}


def test_an_aggregated_coarse_level_is_nearly_as_good_as_an_exact_one(monkeypatch):
    changes = SOLID | {"time": {"end": "0.25 s", "tolerance": 0.03}, "solver.elastic": "multigrid"}
    exact = fe_ibc.run(COPPER, changes=changes).summary
    monkeypatch.setitem(elastic._FACTORISED_COARSE, 3, 0)
    monkeypatch.setitem(elastic._AGGREGATION, "pc_gamg_coarse_eq_limit", 50)
    aggregated = fe_ibc.run(COPPER, changes=changes).summary
    assert_same_summary(aggregated, exact, 1e-5)
    found, least = (summary["solver"]["linear_iterations"] for summary in (aggregated, exact))
    assert least != found < 1.2 * least


def test_a_ranks_memory_messages_and_iterations_stay_level(tmp_path):
    """Twice the grains on twice the ranks. Anything that all ranks share would double."""
    few, many = (ranks.counts(count, 3, tmp_path, **{"time.end": "0.1 s"}) for count in (5, 10))
    assert 10 < many["sent in an iteration (kB)"] < 1.6 * few["sent in an iteration (kB)"]
    assert many["memory (MB)"] < 1.1 * few["memory (MB)"]
    assert many["sent outside the steps (MB)"] < 1.6 * few["sent outside the steps (MB)"]
    each = [some["Krylov iterations"] / some["Newton iterations"] for some in (few, many)]
    assert each[1] < 1.3 * each[0]


def test_newtons_tolerance_in_large_runs(monkeypatch):
    def solve(**changes):
        return fe_ibc.run(COPPER, changes=SOLID | {"time.end": "0.18 s"} | changes).summary

    tight = solve()
    monkeypatch.setattr(build, "_MANY_CELLS", 100)
    rough = solve()
    assert [some["case"]["solver"]["tolerance"] for some in (tight, rough)] == [1e-8, 1e-6]
    assert rough["solver"]["linear_iterations"] < tight["solver"]["linear_iterations"]
    assert_same_summary(rough, tight, 1e-3)  # the steps' own tolerance
    fixed = solve(time={"steps": ["0.01 s"]})
    assert fixed["case"]["solver"]["tolerance"] == 1e-8


def test_a_result_in_pieces_is_the_gathered_one(tmp_path):
    whole = fe_ibc.run(FLAT, changes=SHORT)
    stored = summary_on(3, FLAT, SHORT | {"output.gather": False}, tmp_path)
    assert "interfaces" not in stored
    assert not (tmp_path / "fields.npz").exists()
    result = fe_ibc.load_result(tmp_path)
    assert_same_summary(result.summary, whole.summary, 1e-6)
    for found, expected in (
        (result.fields, whole.fields),
        (result.interface_fields, whole.interface_fields),
    ):
        assert found.keys() == expected.keys()
        for name in expected.keys() - {"cells"}:
            assert_close(found[name], expected[name], 1e-5, name)
    sizes = [len(piece.fields["cells"]) for piece in result.pieces()]
    assert (len(sizes), sum(sizes)) == (3, whole.summary["mesh"]["cells"])
    assert len(result.to_pandas("boundaries")) == len(whole.summary["interfaces"])

    lines = (tmp_path / "interfaces.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "interfaces.jsonl").write_text("".join(lines[:-1]))
    with pytest.raises(fe_ibc.InputError, match="Copy the whole folder"):
        fe_ibc.load_result(tmp_path).summary["interfaces"][0]


def test_a_large_result_stays_in_pieces_until_a_resume_gathers_it(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_BOUNDARIES", 3)
    first = fe_ibc.run(FLAT, tmp_path, changes=SHORT)
    assert "pieces" in first.summary
    assert (tmp_path / "stress_strain.png").exists()
    longer = {"time": {"steps": ["0.1 s", "0.2 s", "0.3 s"]}, "output.gather": True}
    second = fe_ibc.run(FLAT, tmp_path, changes=SHORT | longer, resume=True)
    assert not (tmp_path / "interfaces.jsonl").exists()
    assert "interfaces" in json.loads((tmp_path / "summary.json").read_text())
    assert second.frame_times[:-1] == [0.0, 0.1, 0.2]
    with pytest.raises(fe_ibc.InputError, match="not gathered"):
        fe_ibc.run(FLAT, changes={"output.gather": False})


def test_a_cached_mesh_is_read_by_all_ranks_and_renewed_with_its_file(tmp_path, monkeypatch):
    shutil.copy(ROOT / "meshes/periodic_2d.msh", mesh := tmp_path / "grains.msh")
    table = {"file": str(mesh), "scale": "1 m"}
    plain = {"mesh": table, "time": {"steps": ["0.1 s"]}}
    cached = plain | {"mesh": table | {"cache": str(tmp_path / "cache")}}
    expected = fe_ibc.run(FLAT, changes=plain).summary
    found = summary_on(2, FLAT, cached, tmp_path / "out")
    assert_same_summary(found, expected, 1e-6)
    assert (found["mesh"], found["inputs"]) == (expected["mesh"], expected["inputs"])

    made, make = [], specimens._made
    monkeypatch.setattr(specimens, "_made", lambda loaded: made.append(1) or make(loaded))
    assert_same_summary(fe_ibc.run(FLAT, changes=cached).summary, expected, 1e-12)
    assert not made
    mesh.write_text(mesh.read_text() + "\n")
    assert fe_ibc.run(FLAT, changes=cached).summary["inputs"] != expected["inputs"]
    assert made

    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:2000])
    done = fe_ibc_command("check", FLAT, *flags(cached), ranks=2)
    assert (done.returncode, done.stderr.count("delete it")) == (2, 1)


def test_another_mesh_gets_another_file(tmp_path):
    changes = SHORT | {"mesh.cache": str(tmp_path)}
    sums = [
        fe_ibc.run(FLAT, changes=changes | {"mesh.seed": seed}).summary["mesh"]["checksum"]
        for seed in (1, 2, 1)
    ]
    assert np.unique(sums).size == len([*tmp_path.iterdir()]) == 2
