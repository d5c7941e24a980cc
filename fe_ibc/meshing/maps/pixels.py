"""The grid of pixels that a map's points lie on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.scan import Scan

MAX_PIXELS = 20_000_000
_MAX_PIXELS_PER_POINT = 100


@dataclass(frozen=True)
class Pixels:
    """Arrays are indexed [x, y]."""

    points: Ints
    """The nearest point."""
    measured: Bools
    """Whether that point lies in the pixel."""
    steps: Floats


def pixel_neighbours(shape: tuple[int, ...]) -> Ints:
    """Pairs of flat indices, the lower first: neighbours along x, then along y."""
    index = np.arange(np.prod(shape)).reshape(shape)
    sides = (index[:-1], index[1:]), (index[:, :-1], index[:, 1:])
    return np.vstack([np.stack([low.ravel(), high.ravel()], axis=1) for low, high in sides])


def find_pixels(scan: Scan) -> Pixels:
    """A rectangular grid is kept. Any other, such as a hexagonal one, is sampled by squares."""
    path, positions = scan.path, scan.positions
    if not np.all(np.abs(positions) < 1e15):
        raise InputError(f"{path}: some positions are not finite numbers; export the map again")
    distinct = np.unique(positions @ [1, 1j])
    if len(distinct) <= len(positions) / 2 or len(distinct) < 4:
        raise InputError(
            f"{path} has {len(positions):,} points at {len(distinct):,} places; a map needs one "
            "flat slice of 2 rows or more"
        )
    if repeats := len(positions) - len(distinct):
        scan.warnings.append(f"{path.name}: {repeats:,} points repeat a place, and are left out")
    tree = KDTree(positions)
    distances = tree.query(positions[:1000], 2)[0][:, 1]
    nearest = float(np.median(distances[distances > 0])) if distances.any() else np.inf
    steps, reach = _rectangular_steps(positions), 0.6
    if steps is None:
        steps, reach = np.full(2, nearest), 1.0
    elif np.all(
        np.abs(steps - nearest) < np.minimum(2e-3, steps / np.ptp(positions, axis=0) / 4) * nearest
    ):
        steps = np.full(2, nearest)  # square, but for the rounding of the positions
    counts = np.round(np.ptp(positions, axis=0) / steps) + 1
    if counts.min() < 2 or counts.prod() > min(MAX_PIXELS, _MAX_PIXELS_PER_POINT * len(positions)):
        raise InputError(
            f"{path}: a map needs 2 rows or more, at most {MAX_PIXELS:,} pixels, and a point for "
            f"one pixel in {_MAX_PIXELS_PER_POINT}; this has {len(positions):,} points for "
            f"{counts[0]:.0f} by {counts[1]:.0f} pixels"
        )
    centres = np.stack(np.meshgrid(*map(np.arange, counts), indexing="ij"), axis=-1)
    centres = positions.min(axis=0) + steps * centres
    points = tree.query(centres)[1]
    pixels = Pixels(points, np.all(np.abs(positions[points] - centres) < reach * steps, -1), steps)
    scan.warnings.extend(_miscounts(scan))
    return pixels


def _rectangular_steps(positions: Floats) -> Floats | None:
    steps, indices = [], []
    for values in positions.T:
        lines, inverse = np.unique(values, return_inverse=True)
        if len(lines) < 2:
            return None
        numbers = np.append(0, np.cumsum(np.round(np.diff(lines) / np.median(np.diff(lines)))))
        step = np.ptp(lines) / numbers[-1]
        if np.abs((lines - lines[0]) / step - numbers).max() > 0.4:
            return None
        steps.append(step)
        indices.append(numbers[inverse])
    x, y = indices
    staggered = not np.ptp((x + y) % 2)
    if staggered or (x.max() + 1) * (y.max() + 1) > _MAX_PIXELS_PER_POINT * len(x):
        return None
    return np.array(steps)


def _miscounts(scan: Scan) -> list[str]:
    count, stated, y = len(scan.positions), scan.stated_count, scan.positions[:, 1]
    if stated is None or count == stated:
        return []
    both = f"{count:,} points, and its header states {stated:,}"
    rows = np.unique(y, return_counts=True)[1]
    if count > stated or not scan.stated_rows:
        return [f"{scan.path.name} has {both}"]
    width = stated / scan.stated_rows
    if np.all(np.abs(rows[:-1] - width) < 1) and len(rows) > 1 and rows[-1] <= np.ceil(width):
        return [f"{scan.path.name} is cut short: it has {both}. The rows that are there are used"]
    if len(rows) == scan.stated_rows and rows.max() > 0.9 * width:
        return []  # it lists indexed points only, and the report of what is filled in says so
    return [f"{scan.path.name} has {both}; it may have been cropped"]
