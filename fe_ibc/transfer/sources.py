"""Grain pairs from tables, TSL reconstructed-boundary files and EBSD maps."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.base.text_files import TextTable, read_table, read_text
from fe_ibc.crystal import orientation_columns
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError
from fe_ibc.meshing import ebsd

_UPRIGHT = (
    "A 2D map does not show inclination: boundaries are taken as perpendicular to the surface."
)
_SMOOTHING_PIXELS = 3.0


@dataclass(frozen=True)
class Pairs:
    first: Floats
    second: Floats
    normals: Floats
    labels: dict[str, list[object]] = field(default_factory=dict)
    """Columns that identify each pair in the output."""
    segments: Floats | None = None
    """(pairs, 2, 2): each boundary's ends on the map."""
    assumptions: tuple[str, ...] = ()


def read_pairs(path: Path, frame: str | None, hexagonal: bool) -> Pairs:
    if path.suffix.lower() in ebsd.SUFFIXES:
        return _from_map(path, frame, hexagonal)
    text = read_text(path)
    if re.search(r"^#\s*Column\s+\d", text, re.M):
        return _from_tsl(path, text, frame or "edax")
    return _from_table(path)


def _from_table(path: Path) -> Pairs:
    normal = ["normal_x", "normal_y", "normal_z"]
    table = read_table(
        path,
        lambda names: all(orientation_columns.find_columns(names, side) for side in ("_a", "_b")),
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
    )


def _from_tsl(path: Path, text: str, frame: str) -> Pairs:
    """The header says which columns hold what, and in which unit."""
    header = re.findall(r"^#\s*Column\s+(\d+)(?:-(\d+))?:\s*(.*)", text, re.M)
    lines = [
        (n, line.split())
        for n, line in enumerate(text.split("\n"), 1)
        if line.strip()[:1] not in "#"
    ]
    width = max(int(last or first) for first, last, _ in header)

    def columns(words: str) -> tuple[list[str], str] | None:
        for first, last, meaning in header:
            if words in meaning.lower():
                return [f"column {i}" for i in range(int(first), int(last or first) + 1)], meaning
        return None

    found = [columns(words) for words in ("right hand average", "left hand average", "endpoints")]
    right, left, ends = found
    if not (right and left and ends and lines):
        raise InputError(
            f"{path} cannot serve: it lacks the orientations on both sides of each "
            "boundary and its "
            "endpoints. In OIM, export reconstructed boundaries instead of a grain file"
        )
    names = [f"column {i}" for i in range(1, width + 1)]
    table = TextTable(path, names, [row for _, row in lines], [number for number, _ in lines])
    for row, cells in enumerate(table.rows):
        if len(cells) != width:
            raise table.fault(row, f"{len(cells)} values, but the header describes {width}")
    first, second = (
        orientation_matrix("euler_deg" if "degree" in meaning else "euler_rad", table.numbers(keys))
        @ ebsd.SAMPLE_FRAMES[frame]
        for keys, meaning in (right, left)
    )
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
    return Pairs(first, second, normals, labels, segments, (_UPRIGHT, _frame_note(frame)))


def _from_map(path: Path, frame: str | None, hexagonal: bool) -> Pairs:
    """One pair for each pixel edge between two grains, with the normal of its neighbourhood."""
    grain_map = ebsd.read_map(path, frame)
    if len(set(grain_map.phases)) > 1:
        raise InputError(
            f"{path} has the phases {', '.join(sorted(set(grain_map.phases)))}; crop it to one, "
            "or call fe_ibc.slip_transfer with a lattice for each side"
        )
    if grain_map.hexagonal[0] != hexagonal:
        advice = "hcp" if grain_map.hexagonal[0] else "fcc or bcc"
        raise InputError(f"--lattice: the phase {grain_map.phases[0]} of {path} needs {advice}")
    links = ebsd.pixel_neighbours(grain_map.grains.shape)
    grains = grain_map.grains.ravel()[links]
    between = grains[:, 0] != grains[:, 1]
    if not between.any():
        raise InputError(f"{path} holds a single grain, so it has no boundaries")
    links, grains = links[between], grains[between]
    centres = np.stack(np.unravel_index(links, grain_map.grains.shape), axis=-1) + 0.5
    middles = centres.mean(axis=1)
    steps = (centres[:, 1] - centres[:, 0]) * np.sign(np.diff(grains))
    grains = np.sort(grains, axis=1)

    # Grain numbers as far-apart coordinates keep each boundary's edges to themselves.
    tree = KDTree(np.hstack([middles, 100.0 * grains]))
    one, other = tree.query_pairs(_SMOOTHING_PIXELS, output_type="ndarray").T
    alike = np.sum(steps[one] * steps[other], axis=1) >= 0
    normals = steps.copy()
    np.add.at(
        normals, np.append(one[alike], other[alike]), steps[np.append(other[alike], one[alike])]
    )
    half = steps[:, ::-1] / 2
    return Pairs(
        grain_map.orientations[grains[:, 0]],
        grain_map.orientations[grains[:, 1]],
        np.pad(unit(normals), ((0, 0), (0, 1))),
        {"grain_a": (grains[:, 0] + 1).tolist(), "grain_b": (grains[:, 1] + 1).tolist()},
        grain_map.step * np.stack([middles - half, middles + half], axis=1),
        (_UPRIGHT, _frame_note(grain_map.frame)),
    )


def _frame_note(frame: str) -> str:
    return f"The stress is in the map's axes; Euler angles are read with --frame {frame}."
