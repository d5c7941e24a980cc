"""The points of an EBSD map as a file lists them, and what the vendors' text files share.

Readers only copy. `maps.conventions` settles what the numbers mean.
"""

import io
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.faults import parse_numbers
from fe_ibc.meshing.microstructure import HEXAGONAL, StatedPhase

UNINDEXED = -1
_SPACE_GROUPS = {225: "fcc", 229: "bcc"}
_NOTABLE_FILL = 0.05

type PhaseFacts = tuple[str, str | None, Sequence[float], int]
"""A name, a Laue group, lattice constants and a space group."""
type Phases = dict[int, tuple[int | str, StatedPhase]]
"""By the file's number: the phase's label, and what is stated of it."""


@dataclass
class Scan:
    path: Path
    positions: Floats
    euler: Floats
    """Bunge angles as the file has them."""
    phase_numbers: Ints
    """As the file has them, or `UNINDEXED` where its own marks say so."""
    phases: Phases
    frame: str
    """The sample frame that such files usually have."""
    oxford_axes: bool = False
    """Whether hexagonal crystals have x along [1 0 −1 0], and not along [2 −1 −1 0]."""
    stated_count: int | None = None
    stated_rows: int | None = None
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    degrees: bool = False
    """Whether the format has its angles in degrees."""
    confidence: Floats | None = None
    """Of each point's solution, on any scale."""
    may_count_from_zero: bool = False
    """Whether some program numbers this format's points from 0 and its header's phases from 1."""


def labelled_phases(found: Mapping[int, PhaseFacts]) -> Phases:
    """Unlike phases get unlike labels."""
    labels: dict[tuple[object, ...], int | str] = {}
    phases: Phases = {}
    uses: Counter[str] = Counter()
    for number, (name, laue, lengths, space_group) in sorted(found.items()):
        if (key := (name or number, laue, *lengths, space_group)) not in labels:
            uses[name] += 1
            labels[key] = (f"{name} ({number})" if uses[name] > 1 else name) if name else number
        has_ratio = (
            laue == HEXAGONAL and len(lengths) > 2 and 0 < lengths[0] < lengths[2] < 3 * lengths[0]
        )
        ratio = lengths[2] / lengths[0] if has_ratio else None
        phases[number] = labels[key], StatedPhase((), laue, _SPACE_GROUPS.get(space_group), ratio)
    return phases


def number_in(text: str, default: float = 0.0) -> float:
    """A header's value, with a decimal point or comma."""
    values = parse_numbers(text.replace(",", "."))
    return (
        float(values[0])
        if values is not None and len(values) and abs(values[0]) < 1e15
        else default
    )


def point_table(
    path: Path, lines: list[str], first: int, least: int, warnings: list[str]
) -> Floats:
    """The rows from line `first` on, of `least` columns or more. `lines` is split at line ends."""
    rows = [
        (number, line)
        for number, line in enumerate(lines[first:], first + 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not rows:
        raise InputError(f"{path} has no points below its header; export the map again")
    # Commas are decimal marks, unless there are points as well.
    mark = " " if "." in rows[0][1] or len(rows[0][1].split()) == 1 else "."
    width = len(rows[0][1].replace(",", mark).split())
    if len(rows) > 1 and lines[-1].strip() and len(rows[-1][1].replace(",", mark).split()) < width:
        warnings.append(f"{path.name} is cut short within its last line, which is left out")
        rows.pop()
    if width < least:
        raise InputError(f"{path}, line {rows[0][0]}: a point needs {least} values or more")
    try:
        text = io.StringIO("\n".join(line for _, line in rows).replace(",", mark))
        return np.loadtxt(text, ndmin=2, comments=None)
    except ValueError:
        for number, line in rows:
            values = parse_numbers(line.replace(",", mark))
            if values is None or len(values) != width:
                message = f"{path}, line {number}: expected {width} numbers; mend or remove it"
                raise InputError(message) from None
        raise InputError(f"{path}: its points are not plain numbers; export it again") from None


def fill_report(
    path: Path, shares: Mapping[str, float], remarks: list[str], warnings: list[str]
) -> None:
    """Says how much of a map was given to the nearest grain, and why."""
    filled = sum(shares.values())
    causes = "; ".join(f"{100 * share:.1f} % {why}" for why, share in shares.items() if share)
    text = f"{100 * filled:.1f} % of {path.name} is filled in from the nearest grains ({causes})"
    remarks.append(f"{text}." if filled else "Nothing is filled in.")
    if filled > _NOTABLE_FILL:
        warnings.append(f"{text}, so the boundaries there are not measured")


def numbers_of(column: Floats) -> Ints:
    """Phase numbers, from a column that may hold anything."""
    return np.nan_to_num(column.astype(float), nan=UNINDEXED).clip(UNINDEXED, 10**9).astype(int)


def has_no_solution(euler: Floats) -> Bools:
    """EDAX gives such a point the angles 4π, and other programs NaN."""
    return np.all(np.abs(euler - 4 * np.pi) < 0.01, axis=1) | ~np.isfinite(euler).all(axis=1)
