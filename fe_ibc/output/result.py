"""What a run returns, and reading it back."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.files import RESULT_FORMAT
from fe_ibc.errors import InputError


@dataclass(frozen=True)
class Result:
    """The outcome of a run. docs/outputs.md lists the keys."""

    summary: dict[str, Any]
    """The final state, as in summary.json."""
    history: dict[str, np.ndarray]
    """One value a time step, as in history.csv."""
    fields: dict[str, np.ndarray]
    """The final fields in the grains, by point. Empty on all ranks but 0."""
    interface_fields: dict[str, np.ndarray]
    """The final fields on the interfaces, by point. Empty on all ranks but 0."""
    files: list[Path] = field(default_factory=list)
    """What the run wrote."""
    texture: dict[str, np.ndarray] = field(default_factory=dict)
    """At finite strain, each cell's final orientation, volume and grain. Only on rank 0."""


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a finished run wrote to a folder. Needs no MPI."""
    folder = Path(folder)
    if not (folder / "summary.json").exists():
        raise InputError(
            f"{folder} holds no finished run; if it has a checkpoint, finish it with --resume"
        )
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if summary["format_version"] > RESULT_FORMAT:
        raise InputError(
            f"{folder} has the newer format {summary['format_version']}; upgrade fe_ibc"
        )
    rows = np.genfromtxt(folder / "history.csv", names=True, delimiter=",", ndmin=1)
    history = {name: rows[name] for name in rows.dtype.names or () if name != "format_version"}
    with np.load(folder / "fields.npz") as stored:
        fields, interface_fields, texture = (
            {key.removeprefix(part): stored[key] for key in stored if key.startswith(part)}
            for part in ("grains/", "interfaces/", "texture/")
        )
    files = sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")
    return Result(summary, history, fields, interface_fields, files, texture)
