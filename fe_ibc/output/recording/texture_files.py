"""The cells' final orientations, in files for MTEX and orix."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import by_weight
from fe_ibc.base.files import RESULT_FORMAT, write_csv, write_text
from fe_ibc.output.reading.tables import axial_ratio, phase_numbers

# A map has no weights, so it samples the cells by their volume, on a square of this side.
_MAP_SIDE = 100
_EDAX_SYMMETRY = {"fcc": 43, "bcc": 43, "hcp": 62}


def write_orientations(
    folder: Path, summary: dict[str, Any], texture: Mapping[str, np.ndarray]
) -> None:
    phases = phase_numbers(summary, texture["grain"]) + 1
    columns = dict(zip(("phi1_deg", "Phi_deg", "phi2_deg"), texture["euler_deg"].T, strict=True))
    columns |= {"volume": texture["volume"], "grain": texture["grain"], "phase": phases}
    columns |= {"variant": texture["variant"]} if "variant" in texture else {}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_csv(folder / "orientations.csv", [dict(zip(columns, r, strict=True)) for r in rows])

    order = np.argsort(texture["grain"], kind="stable")
    picks = order[by_weight(texture["volume"][order], _MAP_SIDE**2)]
    lines = [
        f"{a:.5f} {b:.5f} {c:.5f} {place % _MAP_SIDE} {place // _MAP_SIDE} 1 1 {phase} 0 0"
        for place, ((a, b, c), phase) in enumerate(
            zip(np.radians(texture["euler_deg"][picks]), phases[picks], strict=True)
        )
    ]
    write_text(folder / "orientations.ang", "\n".join([*_header(summary), *lines, ""]))


def _header(summary: dict[str, Any]) -> list[str]:
    lines = [f"fe_ibc format_version {RESULT_FORMAT}. The places mean nothing."]
    for number, (name, phase) in enumerate(summary["case"]["phases"].items(), 1):
        shape = "1.000 90.000 90.000 90.000"
        if phase["lattice"] == "hcp":
            shape = f"{axial_ratio(summary, name):.4f} 90.000 90.000 120.000"
        word = "".join(letter if letter.isalnum() and letter.isascii() else "_" for letter in name)
        lines += [
            f"Phase {number}",
            f"MaterialName {word}",
            f"Formula {word}",
            f"Symmetry {_EDAX_SYMMETRY.get(phase['lattice'], 1)}",
            f"LatticeConstants 1.000 1.000 {shape}",
            "NumberFamilies 0",
        ]
    lines += ["GRID: SqrGrid", "XSTEP: 1", "YSTEP: 1"]
    lines += [f"{key}: {_MAP_SIDE}" for key in ("NCOLS_ODD", "NCOLS_EVEN", "NROWS")]
    return [f"# {line}" for line in lines]
