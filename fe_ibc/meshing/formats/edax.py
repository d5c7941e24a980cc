"""EDAX's .ang files, which other programs write too."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.input_files import MAX_MESH_BYTES
from fe_ibc.base.text_files import read_text
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import scan
from fe_ibc.meshing.formats.scan import UNINDEXED, Phases, Scan, number_in
from fe_ibc.meshing.microstructure import CUBIC, HEXAGONAL

_LAUE_GROUPS = {
    **dict.fromkeys(("43", "432", "m-3m", "m3m", "-43m"), CUBIC),
    **dict.fromkeys(("62", "622", "6/mmm", "6mm", "-6m2"), HEXAGONAL),
    "23": "m-3", "6": "6/m", "42": "4/mmm", "4": "4/m", "32": "-3m", "3": "-3", "22": "mmm",
    "2": "2/m", "20": "2/m", "1": "-1",
}  # fmt: skip
# OIM numbers the 32 point groups from 100, and MTEX writes these. Each Laue group has this many.
_GROUP_COUNTS = {
    "-1": 2, "2/m": 3, "mmm": 3, "4/m": 3, "4/mmm": 4, "-3": 2, "-3m": 3, "6/m": 3, HEXAGONAL: 4,
    "m-3": 2, CUBIC: 3,
}  # fmt: skip
_IN_ORDER = [laue for laue, count in _GROUP_COUNTS.items() for _ in range(count)]
_LAUE_GROUPS |= {str(number): laue for number, laue in enumerate(_IN_ORDER, 100)}
_POINT_GROUPS = {"43": "432", "62": "622", "42": "422", "22": "222", "m3m": "m-3m"}
_PHASE_KEYS = ("materialname", "formula", "symmetry", "latticeconstants")


def read_scan(path: Path) -> Scan:
    lines = read_text(path, MAX_MESH_BYTES, any_encoding=True).split("\n")
    first = next((i for i, line in enumerate(lines) if line.strip()[:1] not in "#"), len(lines))
    entries = [re.split(r"[\s:]+", f"{line.strip('# \t')} ", maxsplit=1) for line in lines[:first]]
    header = [(key.lower(), value.strip()) for key, value in entries]
    warnings: list[str] = []
    table = scan.point_table(path, lines, first, 5, warnings)
    phases = _phases(path, header)

    euler = table[:, :3]
    has_confidence = table.shape[1] > 6 and "ACOM" not in lines[0]  # there, it is a reliability
    confidence = table[:, 6] if has_confidence else None
    failed = scan.has_no_solution(euler) | (confidence == -1)
    numbers = _phase_numbers(path, table, phases, failed)

    stated = dict(header)
    odd, even, rows = (
        int(number_in(stated.get(k, ""))) for k in ("ncols_odd", "ncols_even", "nrows")
    )
    if "hex" not in stated.get("grid", "").lower():
        even = odd
    count = odd * ((rows + 1) // 2) + even * (rows // 2)
    return Scan(
        path, table[:, 3:5], euler, numbers, phases, "edax",
        stated_count=count or None, stated_rows=rows or None, warnings=warnings,
        confidence=confidence, may_count_from_zero=True,
    )  # fmt: skip


def _phases(path: Path, header: list[tuple[str, str]]) -> Phases:
    blocks: list[dict[str, str]] = []
    for key, value in header:
        if key in _PHASE_KEYS or (key == "phase" and re.fullmatch(r"\d{1,9}", value)):
            if not blocks or key == "phase" or key in blocks[-1]:
                blocks.append({})
            blocks[-1][key] = value
    by_number = {int(block.get("phase", i)): block for i, block in enumerate(blocks, 1)}
    if not blocks or len(by_number) < len(blocks) or not all("symmetry" in b for b in blocks):
        raise InputError(
            f'{path}: its header must give each phase once, with a line such as "# Symmetry 43" '
            "(cubic) or 62 (hexagonal); add it"
        )
    phases = scan.labelled_phases(
        {
            number: (
                " ".join(block.get("materialname", "").split()) or block.get("formula", ""),
                _LAUE_GROUPS.get(block["symmetry"], block["symmetry"][:20]),
                [number_in(word) for word in block.get("latticeconstants", "").split()],
                0,
            )
            for number, block in by_number.items()
        }
    )
    names = _formula_names(dict(sorted(by_number.items())))
    return {n: (label, replace(p, aliases=names[n])) for n, (label, p) in phases.items()}


def _formula_names(blocks: dict[int, dict[str, str]]) -> dict[int, tuple[str, ...]]:
    """The names that orix makes up, such as Ni, Ti-622 or Fe-432-A, which cases may use too."""
    names = {
        number: (block.get("formula", "").split() or [""])[-1] for number, block in blocks.items()
    }
    for suffixes in (
        [_POINT_GROUPS.get(block["symmetry"], block["symmetry"]) for block in blocks.values()],
        [chr(ord("A") + i % 26) for i in range(len(blocks))],
    ):
        if max(Counter(names.values()).values()) > 1:
            names = {
                n: f"{name}-{end}" for (n, name), end in zip(names.items(), suffixes, strict=True)
            }
    return {number: (name,) if name else () for number, name in names.items()}


def _phase_numbers(path: Path, table: Floats, phases: Phases, failed: Ints) -> Ints:
    """The phase is the eighth value; some programs put a fit before it."""
    columns = table.T[7 : 8 if len(phases) == 1 else 11]
    column = next((values for values in columns if np.all(values[~failed] % 1 == 0)), None)
    if column is None and len(phases) == 1:
        column = np.zeros(len(table))
    if column is None:
        raise InputError(f"{path} has {len(phases)} phases, but no column that says which is where")
    numbers = scan.numbers_of(np.where(failed, UNINDEXED, column))
    if len(phases) == 1 and len(found := np.unique(numbers[numbers >= 0])) == 1 and found[0] <= 1:
        return np.where(numbers >= 0, next(iter(phases)), UNINDEXED)  # a lone phase is 0, or 1
    return numbers
