"""Cases and launchers that the tests share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fe_ibc
from fe_ibc.case.meshes import build_mesh
from fe_ibc.case.reading import load_case

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
EXAMPLES = ROOT / "fe_ibc" / "examples"
BICRYSTAL = EXAMPLES / "bicrystal.toml"
CRYSTAL = {"shear_modulus": 4.39822971502571, "poisson_ratio": 0.3, "burgers": 1e-3}

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the data in ../shared is absent")


def with_long(names, *long):
    """As parameters, of which `make test` leaves some to `make test-all`."""
    assert set(long) <= set(names)
    return [pytest.param(name, marks=[pytest.mark.long] * (name in long)) for name in names]


def angles(first, second):
    return {"grains.1.angle_deg": first, "grains.2.angle_deg": second}


def bicrystal(*changes, out=None):
    merged = {"mesh.cells": 24} | {k: v for some in changes for k, v in some.items()}
    return fe_ibc.run(BICRYSTAL, out, changes=merged)


def four_grains(folder, dim, more=None):
    mesh = {"kind": "voronoi", "size": ["4 um"] * dim, "grains": 4, "periodic": dim == 2}
    changes = {"mesh": mesh | {"cell_size": f"{0.5 * dim} um"}, "time": {"steps": ["1 s", "2 s"]}}
    return fe_ibc.run(
        EXAMPLES / "polycrystal.toml",
        folder,
        changes=changes | {"output.times": ["1 s"]} | (more or {}),
    )


def bare(**mesh):
    """A mesh as fields with no values, without solving anything."""
    mesh = {"kind": "voronoi", "grains": 5, "cell_size": 0.25} | mesh
    made = build_mesh(load_case(EXAMPLES / "voce.toml", {"mesh": mesh, "load": {}}))
    keys = made.cells * 1000 + made.grain_ids[:, None]
    nodes, cells = np.unique(keys, return_inverse=True)
    position = np.pad(made.points[nodes // 1000], [(0, 0), (0, 3 - made.dim)])
    fields = {"position": position, "cells": cells.reshape(keys.shape), "grain": nodes % 1000}
    summary = {"mesh": {"dim": made.dim, "periods": made.periods()}}
    return fe_ibc.Frame(0.0, summary, {}, fields, {})


def launcher(ranks):
    if ranks == 1:
        return []
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return [shutil.which("mpiexec", path=path), "-n", str(ranks)]


def python(*arguments, ranks=1, **options):
    command = [*launcher(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, **options)


def run_demo(name, *words, **options):
    """A quick run."""
    (path,) = ROOT.glob(f"demos/*/{name}.py")
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    return python(
        "-m", f"demos.{path.parent.name}.{name}", "--quick", *words, env=variables, **options
    )


def fe_ibc_command(*arguments, **options):
    return python("-m", "fe_ibc", *arguments, **options)


def flags(changes):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k} = {toml(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(toml, value)) + "]"
        return "" if value is None else json.dumps(value)

    return [word for key, value in changes.items() for word in ("--set", f"{key}={toml(value)}")]


def summary_on(ranks, case, changes, out):
    quiet = {"output.pictures": False} | changes
    done = fe_ibc_command("run", case, "--out", out, *flags(quiet), ranks=ranks)
    assert done.returncode == 0, done.stderr
    return json.loads((out / "summary.json").read_text())


def quantities(summary):
    """The physical content of a summary, as flat arrays by name."""

    def flat(value):
        return [x for v in value for x in flat(v)] if isinstance(value, list) else [value]

    found = {name: flat(summary[name]) for name in ("time", "stress", "strain")}
    for table, names in (
        ("grains", ("stress", "slip", "total_density", "resolved_stress")),
        ("interfaces", ("pile_up", "slip", "density", "sliding")),
    ):
        found |= {f"{table}.{n}": flat([row[n] for row in summary[table]]) for n in names}
    return {name: np.array(values, float) for name, values in found.items()}


def assert_close(got, expected, tolerance, name=""):
    """Within `tolerance` of the largest expected magnitude."""
    scale = np.max(np.abs(np.asarray(expected)), initial=0.0)
    np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance * scale + 1e-300, err_msg=name)


def assert_same_summary(got, expected, tolerance):
    got = quantities(got)
    for name, values in quantities(expected).items():
        assert_close(got[name], values, tolerance, name)
