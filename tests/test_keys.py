"""A key that is set changes what is built, or is refused, or draws a warning."""

import dataclasses
import typing

import numpy as np
import pytest
from support import BICRYSTAL, EXAMPLES, ROOT

import fe_ibc
from fe_ibc.case import build
from fe_ibc.case.meshes import MeshFacts, build_mesh
from fe_ibc.case.reading import load_case, read_tables, validate, value_at, with_changes
from fe_ibc.case.schema import Case
from fe_ibc.case.table import Table
from fe_ibc.cli import main
from fe_ibc.output.recording.provenance import resolved_case

INPUTS = ROOT / "tests/inputs"
SMALL = {"mesh.grains": 3, "mesh.cell_size": None, "mesh.periodic": False}
CASES = {
    "bicrystal": (BICRYSTAL, {"mesh.cells": 4}),
    "polycrystal": (EXAMPLES / "polycrystal.toml", SMALL),
    "annealed": (
        EXAMPLES / "copper.toml",
        SMALL | {"mesh.boundary_layers": 0, "temperature": "400 K"},
    ),
    "gmsh": (INPUTS / "mesh-material-ignored/case.toml", {"mesh.material": None}),
    "map": (INPUTS / "ang-point-group-codes/case.toml", {}),
    "features": (INPUTS / "dream3d-frame-ignored/case.toml", {}),
}
# For keys whose type does not suggest a value. These suit any units.
VALUES = {
    "mesh.phases": {"Iron": "metal"},
    "mesh.periodic": "x",
    "mesh.boundary_layers": 2,
    "mesh.thickness": 1e-5,
    "mesh.ebsd.threshold_deg": 59,
    "mesh.ebsd.min_pixels": 13,
    "time.steps": [1, 2],
}
# The run reads these itself, and other tests show their effect.
READ_LATER = ("title", "format_version", "solver", "output", "fatigue.offset", "mesh.cache")


def types_in(annotation):
    return [annotation, *(t for inner in typing.get_args(annotation) for t in types_in(inner))]


def trials(table, prefix, stated):
    """Each key of the schema, with values other than the present one."""
    for name, field in table.model_fields.items():
        key, kinds, now = prefix + name, types_in(field.annotation), stated.get(name)
        inner = next((t for t in kinds if isinstance(t, type) and issubclass(t, Table)), None)
        origins = {typing.get_origin(kind) for kind in kinds}
        if key in READ_LATER:
            continue
        if key in VALUES:
            yield key, VALUES[key]
        elif inner and origins & {dict, list}:
            for label, entry in now.items() if isinstance(now, dict) else enumerate(now or (), 1):
                yield from trials(inner, f"{key}.{label}.", entry)
        elif inner:
            yield from trials(inner, f"{key}.", now or {})
        elif dict in origins:
            yield from ((f"{key}.{part}", 1e-3) for part in ("xx", "xy"))
        elif list in origins:
            yield key, [1.25 * x + 1e-9 for x in now] if now else [0.3, 0.4, 0.5]
        elif typing.Literal in origins:
            yield from ((key, word) for word in kinds if isinstance(word, str) and word != now)
        elif bool in kinds:
            yield key, not now
        elif int in kinds or float in kinds:
            yield key, (now or 2) + 1 if int in kinds else 1.25 * (now or 0.3)
        else:
            yield key, "other"


def plain(value):
    if dataclasses.is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, dict | list | tuple):
        return [plain(item) for item in (value.items() if isinstance(value, dict) else value)]
    return value.tobytes() if isinstance(value, np.ndarray) else value


def built(tables, folder):
    """All that the solver is given, and the warnings."""
    loaded = validate(tables, folder)
    facts = MeshFacts.of(build_mesh(loaded))
    model = build.build_model(loaded, facts, fe_ibc.Laws())
    boundary = model.boundary(0, len(facts.grain_ids) - 1, np.array([1.0, 0, 0]), True)
    schedule = build.build_schedule(loaded.case, model.load)
    parts = facts.checksum, model.grains, boundary, model.load, model.finite, schedule
    return plain(parts), model.origin.warnings


@pytest.mark.parametrize("name", CASES)
def test_no_key_is_silently_ignored(name):
    tables, folder = read_tables(CASES[name][0])
    tables = resolved_case(validate(with_changes(tables, CASES[name][1]), folder).case)
    before, has_effect = built(tables, folder), {}
    for key, value in trials(Case, "", tables):
        try:
            differs = built(with_changes(tables, {key: value}), folder) != before
        except fe_ibc.InputError:
            differs = True
        # One of a key's words may be what the default stands for.
        has_effect[key] = has_effect.get(key) or differs or value == value_at(tables, key)
    assert len(has_effect) > 100
    assert not ", ".join(key for key in has_effect if not has_effect[key])


def test_petsc_options_act_or_are_warned(capfd):
    def solve(**options):
        solver = {"linear": "iterative", "petsc": options}
        changes = {"mesh.cells": 8, "time": {"steps": [0.01, 0.02]}, "solver": solver}
        summary = fe_ibc.run(BICRYSTAL, changes=changes).summary
        return summary["solver"]["linear_iterations"], summary["warnings"]

    plain_count, _ = solve()
    assert solve(step_ksp_monitor=False) == (plain_count, [])
    assert "Residual" not in capfd.readouterr().out
    tight, _ = solve(step_ksp_rtol=1e-13)
    assert solve(step_ksp_rtol=1e-13, step_ksp_atol=1e-11)[0] < tight > plain_count
    changes = {"mesh.cells": 8, "time.end": 0.01, "solver.petsc.elastic_pc_type": "gamg"}
    assert (
        "elastic_pc_type has no effect"
        in fe_ibc.run(BICRYSTAL, changes=changes).summary["warnings"][-1]
    )


def test_removing_an_entry_leaves_the_others_with_their_grains():
    (grain,) = load_case(BICRYSTAL, {"grains.1": None}).case.grains
    assert (grain.id, grain.angle_deg) == (2, load_case(BICRYSTAL).case.grains[1].angle_deg)


@pytest.mark.parametrize(
    ("case", "words", "message"),
    [
        ("bicrystal", ["time.end=2", "time.max_step=1e-9"], "2e+09 steps"),
        ("bicrystal", ["load.cycles={count=400000,period=1}", "time.end=load"], "8e+05 steps"),
        ("copper", ["mesh.grains=1000000", "mesh.boundary_layers=8"], "cells would pass"),
        ("copper", ["mesh.grain_size=1e-200 m"], "mesh.grain_size"),
        ("copper", ["a." * 900 + "b=1"], "so many parts"),
    ],
)
def test_what_is_plainly_too_much_is_refused_at_once(case, words, message, capsys):
    assert main(["check", str(EXAMPLES / f"{case}.toml"), "--set", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_deep_key_in_a_file_is_refused(tmp_path):
    (tmp_path / "case.toml").write_text("a." * 900 + "b = 1")
    with pytest.raises(fe_ibc.InputError, match="deep"):
        load_case(tmp_path / "case.toml")


@pytest.mark.parametrize("seed", range(5))
def test_a_generated_periodic_mesh_is_refined_until_it_fits(seed):
    changes = {"dim": 3, "grains": 4, "seed": seed, "cell_size": "12.5 um", "boundary_layers": 0}
    mesh = build_mesh(
        load_case(EXAMPLES / "copper.toml", {f"mesh.{k}": v for k, v in changes.items()})
    )
    corners = mesh.points[mesh.cells]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6 == pytest.approx(
        4 * 25e-6**3, abs=1e-20
    )
    assert bool(mesh.remarks) == (seed in (2, 3))
