"""A load file of DAMASK's grid solver, with the geometry and material.yaml beside it."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.input_files import read_bytes
from fe_ibc.case.foreign.damask_phases import phase_table
from fe_ibc.case.load_tables import GRADIENT_COMPONENTS
from fe_ibc.errors import InputError

_RATES = {"dot_F": "gradient_rate", "F_dot": "gradient_rate", "L": "velocity_gradient"}
_STRESSES = {
    "P": ("stress", "Pa"),
    "dot_P": ("stress_rate", "Pa/s"),
    "P_dot": ("stress_rate", "Pa/s"),
}


def damask_tables(path: Path) -> dict[str, Any]:
    load, notes = _read(path), list[str]()
    if not isinstance(load.get("loadstep"), list):
        raise InputError(f"{path} has no loadstep; give DAMASK's load file, or a case in TOML")
    material = _read(path.with_name("material.yaml"))
    try:
        stages = [
            _stage(f"loadstep {n}", step, notes) for n, step in enumerate(load["loadstep"], 1)
        ]
        used = {
            str(part["phase"]) for entry in material["material"] for part in entry["constituents"]
        }
        phases = {
            str(name): phase_table(str(name), phase, notes)
            for name, phase in material["phase"].items()
            if str(name) in used
        }
        notes += [
            f"the {field} solver" for field in load.get("solver", {}) if field != "mechanical"
        ]
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"{path} or its material.yaml is not as DAMASK 3's grid solver has it: {error!r}"
        ) from None
    notes.append("the increments and the output's keys; the steps here follow their error")
    grids = sorted(grid.name for grid in path.parent.glob("*.vti"))
    if len(grids) != 1:
        notes.append(f"the geometry, since {len(grids)} .vti files lie beside it; set mesh.file")
    return {
        "title": path.stem,
        "kinematics": "finite",
        "not_carried_over": notes,
        "mesh": {"file": grids[0] if len(grids) == 1 else None, "scale": "1 m"},
        "phases": phases,
        "load": {"stages": stages},
        "time": {"end": "load"},
    }


def _read(path: Path) -> dict[str, Any]:
    import yaml

    try:
        content = yaml.safe_load(read_bytes(path))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    return content if isinstance(content, dict) else {}


def _stage(name: str, step: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """F and P are reached at the step's end."""
    conditions = step["boundary_conditions"]
    mechanical = conditions["mechanical"]
    if not isinstance(mechanical, dict):
        raise InputError(f"{name} is one of DAMASK's mesh solver; state it under [load.faces]")
    stage: dict[str, Any] = {"ramp": f"{float(step['discretization']['t'])} s"}
    notes += [f"the {field} conditions of {name}" for field in conditions if field != "mechanical"]
    for key, rows in mechanical.items():
        if key == "F":
            stage["gradient"] = {c: x - (c[0] == c[1]) for c, x in _stated(rows).items()}
        elif key in _RATES:
            stage[_RATES[key]] = {c: f"{x} / s" for c, x in _stated(rows).items()}
        elif key in _STRESSES:
            (kind, unit), values = _STRESSES[key], _stated(rows)
            stage[kind] = {"".join(sorted(c)): f"{x} {unit}" for c, x in values.items()}
            notes += [
                f"{key}_{c} of {name}, which differs from {key}_{c[::-1]}"
                for c, x in values.items()
                if c < c[::-1] and values.get(c[::-1], x) != x
            ]
        elif key != "R" or float(rows[-1]):
            notes.append(f"{key} of {name}")
    return stage


def _stated(rows: list[list[Any]]) -> dict[str, float]:
    """An x leaves a component free."""
    pairs = zip(GRADIENT_COMPONENTS, np.ravel(np.array(rows, object)), strict=True)
    return {name: float(value) for name, value in pairs if value != "x"}
