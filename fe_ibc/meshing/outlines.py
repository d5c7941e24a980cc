"""From a grid of pixels to triangles that follow smooth grain boundaries.

The boundaries are smoothed, and points are put along them and between them. Qhull triangulates
those. A piece of boundary that it misses is halved, until the triangles conform.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import Delaunay, KDTree

from fe_ibc.base.arrays import Bools, Floats, Ints, find_rows
from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import MAX_CELLS, Microstructure
from fe_ibc.meshing.periodicity import lowest_linked
from fe_ibc.meshing.simplices import orient_simplices
from fe_ibc.meshing.voronoi import centred_lattice

_OUTSIDE = -1
# In pixels: how far smoothing may move a corner. Below a half, boundaries cannot cross.
_LEEWAY = 0.45
# In cell sizes: how far a cell's side may stray from its boundary, how near to a boundary other
# points may come, and the shortest side that is still halved for a better shape.
_STRAY, _CLEARANCE, _SHORTEST = 0.07, 0.6, 0.15


@dataclass
class _Chain:
    """A boundary from one junction to the next."""

    ends: tuple[int, int]
    points: Floats
    lengths: Floats
    grains: tuple[int, int]
    """On its left, and on its right."""
    stops: Floats
    """The lengths at which it has vertices."""

    def at(self, lengths: Floats) -> Floats:
        return np.column_stack([np.interp(lengths, self.lengths, x) for x in self.points.T])


def smoothed(mesh: Microstructure, cell_size: float) -> Microstructure:
    lines = [np.unique(values) for values in mesh.points.T]
    shape = [len(line) - 1 for line in lines]
    if mesh.cell_type != "quadrilateral" or np.prod(shape) != len(mesh.cells):
        raise InputError("mesh.cell_size: only a map or a flat grid of pixels is meshed anew")
    if 3 * np.ptp(mesh.points, axis=0).prod() / cell_size**2 > MAX_CELLS:
        raise InputError(f"mesh.cell_size: the mesh would pass the limit of {MAX_CELLS:,} cells")
    centres, grid = mesh.points[mesh.cells].mean(axis=1).T, np.empty(shape, int)
    grid[*(np.searchsorted(a, x) - 1 for a, x in zip(lines, centres, strict=True))] = mesh.grain_ids
    chains = _chains(grid, lines, cell_size)
    points, cells, grain_ids = _triangulate(chains, _inner_points(chains))
    used, cells = np.unique(cells, return_inverse=True)
    bare = replace(mesh, images=None, vertex_sets={}, facet_sets={}, cell_type="triangle")
    result = replace(bare, points=points[used] * cell_size, cells=cells, grain_ids=grain_ids)
    orient_simplices(result)
    return result


def _chains(grid: Ints, lines: list[Floats], cell_size: float) -> list[_Chain]:
    """Lengths are in cell sizes."""
    padded = np.pad(grid, 1, constant_values=_OUTSIDE)
    corners = np.arange(len(lines[0]) * len(lines[1])).reshape(len(lines[0]), -1)
    along_x = corners[:-1], corners[1:], padded[1:-1, 1:], padded[1:-1, :-1]
    along_y = corners[:, :-1], corners[:, 1:], padded[:-1, 1:-1], padded[1:, 1:-1]
    sides = np.vstack([np.stack(parts, axis=-1).reshape(-1, 4) for parts in (along_x, along_y)])
    sides = sides[sides[:, 2] != sides[:, 3]]
    used, sides[:, :2] = np.unique(sides[:, :2], return_inverse=True)
    indices = np.column_stack(np.unravel_index(used, corners.shape))
    on_frame = (indices == 0) | (indices == grid.shape)
    moved = _smooth(indices.astype(float), sides, on_frame)
    points = np.column_stack(
        [np.interp(i, range(len(a)), a) for i, a in zip(moved.T, lines, strict=True)]
    )

    leaving: list[dict[int, tuple[int, int]]] = [{} for _ in used]
    for start, end, left, right in sides.tolist():
        leaving[start][end], leaving[end][start] = (left, right), (right, left)
    is_end = (np.bincount(sides[:, :2].ravel()) != 2) | on_frame.all(axis=1)
    chains = []
    for start in np.argsort(~is_end, kind="stable").tolist():  # what is left at last are loops
        while leaving[start]:
            path, grains = [start], next(iter(leaving[start].values()))
            while len(path) == 1 or not (is_end[path[-1]] or path[-1] == start):
                path.append(next(iter(leaving[path[-1]])))
                del leaving[path[-2]][path[-1]], leaving[path[-1]][path[-2]]
            chains.append(_divided(path, points[path] / cell_size, grains))
    return chains


def _smooth(places: Floats, sides: Ints, on_frame: Bools) -> Floats:
    """Taubin's smoothing, which removes the steps and does not shrink the grains."""
    one, other = np.vstack([sides[:, :2], sides[:, 1::-1]])[
        np.tile(sides[:, 2:].min(axis=1), 2) != _OUTSIDE
    ].T
    counts, moved = np.maximum(np.bincount(one, minlength=len(places)), 1), places.copy()
    for factor in (0.6, -0.62) * 60:
        pulls = [np.bincount(one, x[other] - x[one], len(places)) / counts for x in moved.T]
        moved += factor * np.column_stack(pulls) * ~on_frame
        moved = np.clip(moved, places - _LEEWAY, places + _LEEWAY)
    return moved


def _divided(path: list[int], points: Floats, grains: tuple[int, int]) -> _Chain:
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    count = max(round(lengths[-1]), 3 if path[0] == path[-1] else 1)
    while True:
        chain = _Chain(
            (path[0], path[-1]), points, lengths, grains, np.linspace(0, lengths[-1], count + 1)
        )
        corners = chain.at(chain.stops)
        piece = np.clip(np.searchsorted(chain.stops, lengths) - 1, 0, count - 1)
        (x, y), (u, v) = (points - corners[piece]).T, np.diff(corners, axis=0)[piece].T
        # The mean offset is what moves area from one grain to the other.
        offsets = (x * v - y * u) / np.maximum(np.hypot(u, v), 1e-12)
        if np.abs(offsets).mean() <= _STRAY * lengths[-1] / count or count >= len(points):
            return chain
        count += 1 + count // 8


def _inner_points(chains: list[_Chain]) -> Floats:
    outline = np.vstack([c.at(np.linspace(0, c.lengths[-1], 4 * len(c.stops))) for c in chains])
    low, high = outline.min(axis=0), outline.max(axis=0)
    points = (low + high) / 2 + centred_lattice((high - low) / 2, np.array([1.0, np.sqrt(3)]))
    points = points[np.all((points > low) & (points < high), axis=1)]
    points = points[KDTree(outline).query(points)[0] > _CLEARANCE]
    # Four far points keep the frame's own, which lie in line, off the hull.
    far = (low + high) / 2 + (high - low).max() * np.array([[-2, -2], [2, -2], [2, 2], [-2, 2]])
    return np.vstack([points, far])


def _triangulate(chains: list[_Chain], inner: Floats) -> tuple[Floats, Ints, Ints]:
    for attempt in range(60):
        points, segments, grains = _vertices(chains)
        points = np.vstack([points, inner])
        mesh = Delaunay(points - points.mean(axis=0))
        cells = mesh.simplices  # anticlockwise, with each neighbour opposite its vertex
        sides = cells[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2)
        found, firsts = find_rows(sides, segments), find_rows(segments, segments)
        on, faulty = np.flatnonzero(found >= 0), np.ones(len(segments), bool)
        faulty[found[on]] = False
        faulty[firsts[firsts != np.arange(len(segments))]] = True
        if attempt < 4:
            a, b = (points[sides[on, i]] - points[cells.ravel()[on]] for i in (0, 1))
            flat = np.sum(a * b, axis=1) < -0.6 * np.linalg.norm(a, axis=1) * np.linalg.norm(
                b, axis=1
            )
            faulty[found[on][flat & (np.linalg.norm(a - b, axis=1) > _SHORTEST)]] = True
        if not faulty.any():
            open_sides = np.flatnonzero((found < 0) & (mesh.neighbors.ravel() >= 0))
            links = np.column_stack([open_sides // 3, mesh.neighbors.ravel()[open_sides]])
            regions, labels = lowest_linked(len(cells), links), np.full(len(cells), _OUTSIDE)
            stated = grains[found[on], (sides[on, 0] != segments[found[on], 0]).astype(int)]
            labels[regions[on // 3]] = stated
            # A coarse side may have passed a small grain by on the wrong hand.
            clashing = regions[on // 3][labels[regions[on // 3]] != stated]
            faulty[found[on][np.isin(regions[on // 3], clashing)]] = True
            if not faulty.any():
                inside = labels[regions] != _OUTSIDE
                return points, cells[inside], labels[regions][inside]
        ends = np.cumsum([len(chain.stops) - 1 for chain in chains])
        for chain, halve in zip(chains, np.split(faulty, ends[:-1]), strict=True):
            chain.stops = np.union1d(chain.stops, ((chain.stops[1:] + chain.stops[:-1]) / 2)[halve])
        if ends[-1] > 50 * sum(len(chain.points) + chain.lengths[-1] for chain in chains):
            break
    raise InputError(
        "mesh.cell_size: the map's boundaries could not be meshed; raise mesh.ebsd.min_pixels, or "
        "remove cell_size to keep the pixels"
    )


def _vertices(chains: list[_Chain]) -> tuple[Floats, Ints, Ints]:
    """The points on the boundaries, the segments between them, and each one's two grains."""
    places = {c.ends[i]: c.points[i] for c in chains for i in (0, -1)}
    numbers = {end: number for number, end in enumerate(places)}
    points, segments, count = [np.array([*places.values()])], [], len(places)
    for chain in chains:
        points.append(chain.at(chain.stops[1:-1]))
        own = [
            numbers[chain.ends[0]],
            *range(count, count + len(points[-1])),
            numbers[chain.ends[1]],
        ]
        segments += [(*pair, *chain.grains) for pair in zip(own, own[1:], strict=False)]
        count += len(points[-1])
    return np.vstack(points), np.array(segments)[:, :2], np.array(segments)[:, 2:]
