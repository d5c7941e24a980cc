"""Grain pairs from tables, TSL reconstructed-boundary files and EBSD maps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_files import read_text
from fe_ibc.base.text_tables import TextTable, column_names, read_table
from fe_ibc.crystal import orientation_columns
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.scan import Scan
from fe_ibc.meshing.maps.conventions import MapChoices, settle
from fe_ibc.meshing.maps.reading import SUFFIXES, read_map
from fe_ibc.meshing.microstructure import StatedPhase

_UPRIGHT = (
    "A 2D map does not show inclination: boundaries are taken as perpendicular to the surface."
)


@dataclass(frozen=True)
class Pairs:
    first: Floats
    second: Floats
    normals: Floats
    labels: dict[str, list[object]] = field(default_factory=dict)
    """Columns that identify each pair in the output."""
    segments: Floats | None = None
    """(pairs, 2, 2): each boundary's ends on the map."""
    assumptions: Sequence[str] = ()
    warnings: Sequence[str] = ()
    phase: StatedPhase = field(default_factory=StatedPhase)
    grain_places: dict[int, Floats] = field(default_factory=dict)
    """By id, a point well inside each grain of a map."""


def read_pairs(path: Path, choices: MapChoices, lattice: str) -> Pairs:
    if path.suffix.lower() in SUFFIXES:
        return _from_map(path, choices, lattice)
    text = read_text(path)
    if re.search(r"^#\s*Column\s+\d", text, re.M):
        return _from_tsl(path, text, choices.frame)
    return _from_table(path)


def _from_table(path: Path) -> Pairs:
    normal = ["normal_x", "normal_y", "normal_z"]
    table = read_table(
        path,
        lambda cells: all(
            orientation_columns.find_columns(column_names(cells), side) for side in ("_a", "_b")
        ),
        f"{', '.join(normal)}, and with _a and _b for the grains: "
        f"{orientation_columns.DESCRIPTION}",
    )
    if not set(normal) <= set(table.columns):
        raise InputError(f"{path}: add the columns {', '.join(normal)}")
    normals = table.numbers(normal)
    for row in np.flatnonzero(~normals.any(axis=1))[:1]:
        raise table.fault(row, "the normal is zero")
    first, second = (orientation_columns.read_orientations(table, side) for side in ("_a", "_b"))
    return Pairs(
        first,
        second,
        normals,
        {k: list(table.texts(k)) for k in ("id", "name") if k in table.columns},
        warnings=table.notes,
    )


def _from_tsl(path: Path, text: str, frame: str | None) -> Pairs:
    """The header says which columns hold what, and in which unit."""
    header = re.findall(r"^#\s*Column\s+(\d{1,3})(?:-(\d{1,3}))?:\s*(.*)", text, re.M)
    lines = [
        (n, line.split())
        for n, line in enumerate(text.split("\n"), 1)
        if line.strip()[:1] not in "#"
    ]
    width = max((int(last or first) for first, last, _ in header), default=0)

    def columns(words: str) -> tuple[list[str], str] | None:
        for first, last, meaning in header:
            if words in meaning.lower():
                return [f"column {i}" for i in range(int(first), int(last or first) + 1)], meaning
        return None

    found = [columns(words) for words in ("right hand average", "left hand average", "endpoints")]
    right, left, ends = found
    if not (right and left and ends and lines) or [len(f[0]) for f in (right, left, ends)] != [
        3,
        3,
        4,
    ]:
        raise InputError(
            f"{path} cannot serve: it lacks the orientations on both sides of each "
            "boundary and its "
            "endpoints. In OIM, export reconstructed boundaries instead of a grain file"
        )
    names = [f"column {i}" for i in range(1, width + 1)]
    table = TextTable(
        path, names, [row for _, row in lines], [number for number, _ in lines], separator=" "
    )
    for row, cells in enumerate(table.rows):
        if len(cells) != width:
            raise table.fault(row, f"{len(cells)} values, but the header describes {width}")
    euler = table.numbers(right[0] + left[0]).reshape(-1, 3)
    scan = Scan(
        path,
        np.empty((0, 2)),
        euler,
        np.ones(len(euler), int),
        {1: (1, StatedPhase())},
        "edax",
        degrees="degree" in right[1],
    )
    settled = settle(scan, MapChoices(frame))
    for row in np.flatnonzero(settled.numbers < 0)[:1]:
        raise table.fault(row // 2, "a grain has no orientation; remove this line")
    matrices = settled.matrices
    segments = table.numbers(ends[0]).reshape(-1, 2, 2)
    along = segments[:, 1] - segments[:, 0]
    for row in np.flatnonzero(~along.any(axis=1))[:1]:
        raise table.fault(row, "the boundary has no length; remove this line")
    ids = columns("ids of right")
    labels = {
        f"grain_{side}": table.integers(key).tolist()
        for side, key in zip("ab", ids[0] if ids else (), strict=False)
    }
    normals = np.stack([along[:, 1], -along[:, 0], 0 * along[:, 0]], axis=1)
    notes, warnings = [_UPRIGHT, *scan.remarks], scan.warnings + table.notes
    return Pairs(matrices[::2], matrices[1::2], normals, labels, segments, notes, warnings)


def _from_map(path: Path, choices: MapChoices, lattice: str) -> Pairs:
    """One pair for each pixel edge between two grains, with the normal of its neighbourhood."""
    grain_map = read_map(path, choices)
    if len(grain_map.stated_phases) > 1:
        raise InputError(
            f"{path} has the phases {' and '.join(sorted(map(str, grain_map.stated_phases)))}; "
            "keep one by --leave-out or --merge, or call fe_ibc.slip_transfer with a lattice for "
            "each side"
        )
    ((label, phase),) = grain_map.stated_phases.items()
    if (phase.symmetry == "hcp") != (lattice == "hcp"):
        advice = "hcp" if phase.symmetry == "hcp" else "fcc or bcc"
        raise InputError(f"--lattice: the phase {label} of {path} needs {advice}")
    notes, warnings, edges = [*grain_map.remarks, _UPRIGHT], grain_map.warnings, grain_map.edges
    if phase.lattice not in (None, lattice):
        warnings.append(
            f"--lattice is {lattice}, but the phase {label} of {path} is {phase.lattice}"
        )
    if not len(edges.grains):
        raise InputError(f"{path} holds a single grain, so it has no boundaries")
    if skipped := np.sum(~edges.measured):
        notes.append(f"{skipped} of {len(edges.grains)} pixel edges lie in gaps, and are skipped.")
    first, second = edges.grains[edges.measured].T
    return Pairs(
        grain_map.orientations[first],
        grain_map.orientations[second],
        np.pad(edges.normals[edges.measured], ((0, 0), (0, 1))),
        {"grain_a": (first + 1).tolist(), "grain_b": (second + 1).tolist()},
        edges.ends[edges.measured],
        notes,
        warnings,
        phase,
        dict(enumerate(grain_map.inner_points(), 1)),
    )
