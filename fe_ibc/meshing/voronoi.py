"""Voronoi polycrystals, with flat boundaries or as voxels.

Each grain is convex, so the Delaunay mesh of its own points fills it and cuts each face into that
face's Delaunay mesh. Neighbours conform because both put the same points on their common face.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, HalfspaceIntersection, KDTree

from fe_ibc.base.arrays import Bools, Floats, Ints, unit
from fe_ibc.meshing.grids import box_grid
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.periodicity import coinciding, pair_box_faces
from fe_ibc.meshing.simplices import SIMPLEX_CELLS, orient_simplices, split_into_simplices

# In units of the cell size.
_TOUCHING, _CLEARANCE = 1e-7, 0.45
_SKEW = np.array([0.8137, 0.4691, 0.3433])

type Axes = bool | Bools
"""All axes or none, or a choice for each."""


def _periods(size: Floats, periodic: Axes) -> Floats | None:
    """For searches that wrap around. No two points are as far apart as the other axes' periods."""
    return np.where(periodic, size, 8 * size) if np.any(periodic) else None


def scatter_seeds(
    size: Floats, count: int, seed: int, periodic: Axes, pillar: int | None = None
) -> Floats:
    """Random seeds, each the roomiest of a few tries, which avoids very small grains."""
    tries = np.random.default_rng(seed).random((count, 4, len(size)))
    if pillar is not None:
        across = np.delete(np.arange(3), pillar)
        radii, angles = 0.47 * np.sqrt(tries[..., across[:1]]), 2 * np.pi * tries[..., across[1:]]
        tries[..., across] = 0.5 + radii * np.concatenate([np.cos(angles), np.sin(angles)], -1)
    tries *= size
    seeds = tries[:, 0].copy()
    done = 1
    while done < count:
        # Seeds are placed in batches, so that the work grows almost linearly.
        batch = np.arange(done, min(count, done + 1 + done // 20))
        room, _ = KDTree(seeds[:done], boxsize=_periods(size, periodic)).query(tries[batch])
        seeds[batch] = tries[batch, room.argmax(axis=1)]
        done = batch[-1] + 1
    return seeds


def nearest_seed(seeds: Floats, size: Floats, periodic: Axes) -> Callable[[Floats], Ints]:
    tree = KDTree(seeds, boxsize=_periods(size, periodic))
    return lambda points: tree.query(points)[1] + 1


def voxel_mesh(
    grain_at: Callable[[Floats], Ints],
    size: Floats,
    cell_size: float,
    periodic: Axes,
    simplices: bool,
) -> Microstructure:
    """A regular grid whose cells take the grain at their centres, so boundaries are stepped."""
    lines = [np.linspace(0, length, max(3, round(length / cell_size)) + 1) for length in size]
    centres = np.meshgrid(*((line[1:] + line[:-1]) / 2 for line in lines), indexing="ij")
    mesh = box_grid(lines, grain_at(np.stack(centres, -1)), bool(np.all(periodic)))
    if np.any(periodic) and not np.all(periodic):
        pair_box_faces(mesh, np.flatnonzero(periodic).tolist())
    if simplices:
        split_into_simplices(mesh, mesh.representatives)
    return mesh


def conforming_mesh(
    seeds: Floats, size: Floats, cell_size: float, periodic: Axes, pillar: int | None = None
) -> Microstructure:
    """Simplices that follow the boundaries. Periodic grains stay whole and stick out of the box.

    A `pillar` is the round column that fits in the box, along that axis.
    """
    dim, seeds, size = len(size), seeds / cell_size, size / cell_size
    repeats = np.broadcast_to(periodic, dim)
    shifts = np.array(list(itertools.product(*((-1, 0, 1) if r else (0,) for r in repeats))))
    axes = np.eye(dim)
    sites = KDTree((seeds + shifts[:, None] * size).reshape(-1, dim))
    points, cells, count = [], [], 0
    for seed in seeds:
        low, high = np.where(repeats, [seed - size, seed + size], [0 * size, size])
        walls = np.column_stack([np.vstack([-axes, axes]), np.append(low, -high)])
        if pillar is not None:
            walls = np.vstack([walls[pillar::3], _round_wall(size, pillar)])
        own = _grain_points(*_polytope(seed, sites, walls))
        simplices = Delaunay(own - seed).simplices
        volumes = np.abs(np.linalg.det(own[simplices[:, 1:]] - own[simplices[:, :1]]))
        cells.append(count + simplices[volumes > 1e-11])
        points.append(own)
        count += len(own)
    every = np.vstack(points)
    kept, vertices = np.unique(coinciding(every, _TOUCHING), return_inverse=True)
    mesh = Microstructure(
        points=every[kept] * cell_size,
        cells=vertices[np.vstack(cells)],
        cell_type=SIMPLEX_CELLS[dim],
        grain_ids=np.repeat(np.arange(len(seeds)) + 1, [len(some) for some in cells]),
        images=coinciding(every[kept], _TOUCHING, _periods(size, periodic))
        if repeats.any()
        else None,
    )
    orient_simplices(mesh)
    return mesh


def _round_wall(size: Floats, axis: int) -> Floats:
    """The planes of a polygon with the area of the circle, or of the ellipse."""
    across = np.delete(np.arange(3), axis)
    count = max(12, 4 * round(np.pi * size[across].mean() / 4))
    angles, normals = 2 * np.pi * (np.arange(count) + 0.5) / count, np.zeros((count, 3))
    normals[:, across] = np.column_stack([np.cos(angles), np.sin(angles)]) / (size[across] / 2)
    apothem = np.sqrt(np.pi / count / np.tan(np.pi / count))
    planes = np.column_stack([normals, -apothem - normals @ size / 2])
    return planes / np.linalg.norm(normals, axis=1, keepdims=True)


def _polytope(seed: Floats, sites: KDTree, walls: Floats) -> tuple[Floats, Floats]:
    """A grain's vertices, and its faces as rows (normal, offset) that are negative inside."""
    wanted = 40
    while True:
        distances, nearest = sites.query(seed, np.arange(1, min(wanted, sites.n) + 1))
        others = sites.data[nearest[1:]]
        normals = unit(others - seed)
        offsets = -np.sum(normals * (others + seed) / 2, axis=1)
        planes = np.vstack([walls, np.column_stack([normals, offsets])])
        vertices = HalfspaceIntersection(planes, seed).intersections
        if wanted >= sites.n or distances[-1] > 2 * np.linalg.norm(vertices - seed, axis=1).max():
            break
        wanted *= 2
    vertices = vertices[np.unique(coinciding(vertices, _TOUCHING))]
    touches = np.abs(_heights(vertices, planes)) < _TOUCHING
    return vertices, planes[touches.sum(axis=0) >= len(seed)]


def _heights(points: Floats, planes: Floats) -> Floats:
    return points @ planes[:, :-1].T + planes[:, -1]


def _grain_points(vertices: Floats, planes: Floats) -> Floats:
    """Points about one unit apart. Those on a face depend on nothing but that face's shape."""
    dim = vertices.shape[1]
    touches = np.abs(_heights(vertices, planes)) < _TOUCHING
    edges = np.argwhere(np.triu(touches @ touches.T.astype(int) >= dim - 1, 1))
    points = [vertices, *(_edge_points(*vertices[edge]) for edge in edges)]
    if dim == 3:
        for plane, on_face in zip(planes, touches.T, strict=True):
            sides = vertices[edges[on_face[edges].all(axis=1)]]
            points.append(_face_points(plane[:3], sides))

    centre = vertices.mean(axis=0)
    spacing = np.array([1.0, np.sqrt(3)]) if dim == 2 else np.full(3, 1.26)
    inner = centre + centred_lattice(np.abs(vertices - centre).max(axis=0), spacing)
    inner = inner[_heights(inner, planes).max(axis=1) < -_CLEARANCE]
    return np.vstack([*points, inner if len(inner) else centre])


def centred_lattice(reach: Floats, spacing: Floats) -> Floats:
    """A centred lattice, shaken so that no four points share a circle."""
    counts = np.ceil(reach / spacing).astype(int) + 1
    grid = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in counts)), -1).reshape(
        -1, len(reach)
    )
    grid = np.vstack([grid, grid + 0.5])
    phases = (grid @ _SKEW[: len(reach)])[:, None] * [913.7, 527.3, 311.9][: len(reach)]
    return grid * spacing + 0.04 * np.sin(phases)


def _edge_points(start: Floats, end: Floats) -> Floats:
    if (end - start) @ _SKEW[: len(start)] < 0:
        start, end = end, start
    span = end - start
    pieces = max(1, int(np.linalg.norm(span) + 0.5137))
    steps = np.arange(1, pieces)
    shaken = steps + 0.04 * np.sin(steps**2 * 7.31 + span @ _SKEW[: len(start)])
    return start + shaken[:, None] / pieces * span


def _face_points(normal: Floats, sides: Floats) -> Floats:
    normal = normal * np.sign(normal @ _SKEW)
    first = unit(np.cross(normal, _SKEW[::-1]))
    centre = sides.mean(axis=(0, 1))
    reach = np.full(2, np.linalg.norm(sides - centre, axis=-1).max())
    frame = np.array([first, np.cross(normal, first)])
    points = centre + centred_lattice(reach, np.array([1.0, np.sqrt(3)])) @ frame
    inward = unit(np.cross(normal, sides[:, 1] - sides[:, 0]))
    inward *= np.sign(np.sum(inward * (centre - sides[:, 0]), axis=1))[:, None]
    depths = points @ inward.T - np.sum(inward * sides[:, 0], axis=1)
    return points[depths.min(axis=1) > _CLEARANCE]
