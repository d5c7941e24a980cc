"""Triangles on each face, or segments in 2D. Faces that meet have the same points on their edge."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from fe_ibc.base.arrays import Floats, Ints, dot, length, unit
from fe_ibc.meshing.design.faces import Face
from fe_ibc.meshing.design.power import SKEW, TOUCHING, Box, following, tangents
from fe_ibc.meshing.periodicity import coinciding
from fe_ibc.meshing.voronoi import centred_lattice

CLEARANCE = 0.45
"""Of inner points from the rim, in cell sizes."""

type Patch = tuple[Floats, Ints]


def patches(faces: list[Face], cells: Floats, box: Box, rng: np.random.Generator) -> list[Patch]:
    """Each face's points and simplices, for its size of cells."""
    if box.dim == 2:
        return [_segments(face, cell) for face, cell in zip(faces, cells, strict=True)]
    return list(map(_triangles, faces, _rims(faces, cells, box, rng), cells))


def _segments(face: Face, cell: float) -> Patch:
    start, span = face.corners[0], face.corners[1] - face.corners[0]
    size = float(length(span))
    inner = np.linspace(0, size, max(1, round(size / cell)) + 1)[1:-1]
    if face.origin is not None:
        inner = np.arange((face.origin - start) @ span / size % cell, size, cell)
        inner = inner[np.minimum(inner, size - inner) > CLEARANCE * cell]
    points = start + np.array([0, *inner, size])[:, None] * span / size
    return points, np.arange(len(points) - 1)[:, None] + [0, 1]


def _rims(faces: list[Face], cells: Floats, box: Box, rng: np.random.Generator) -> list[Floats]:
    """The points around each face, in order."""
    starts = np.vstack([face.corners for face in faces])
    of = np.repeat(np.arange(len(faces)), [len(face.corners) for face in faces])
    starts, of = _with_junctions(starts, of, box)
    spans = starts[following(of)] - starts
    edges = np.unique(
        coinciding(starts + spans / 2, 10 * TOUCHING, box.periods), return_inverse=True
    )[1]
    counts = np.ones(edges.max() + 1, int)
    np.maximum.at(counts, edges, np.rint(length(spans) / cells[of]).astype(int))
    rows = np.repeat(np.arange(len(edges)), counts[edges])
    count, sense = counts[edges[rows]], np.sign(spans @ SKEW)[rows]
    steps = np.arange(len(rows)) - (np.cumsum(counts[edges]) - counts[edges])[rows]
    # A shake, the same from either end, keeps four points from sharing a circle.
    shakes = rng.uniform(-0.05, 0.05, counts.sum())
    own = (np.cumsum(counts) - counts)[edges[rows]] + np.where(sense > 0, steps, -steps % count)
    points = (
        starts[rows] + ((steps + sense * shakes[own] * (steps > 0)) / count)[:, None] * spans[rows]
    )
    return np.split(points, np.flatnonzero(np.diff(of[rows])) + 1)


def _with_junctions(starts: Floats, of: Ints, box: Box) -> tuple[Floats, Ints]:
    """Other faces' corners that lie on a side become corners too."""
    spans, periods = starts[following(of)] - starts, box.periods
    corners = starts[np.unique(coinciding(starts, 10 * TOUCHING, periods))]
    # A periodic grain sticks out of the box by less than a period.
    corners = np.where(box.periodic, corners % box.size, corners) + box.shifts(2)[:, None]
    corners = corners.reshape(-1, 3)
    corners = corners[
        np.all(
            (corners > starts.min(axis=0) - 1e-6) & (corners < starts.max(axis=0) + 1e-6), axis=1
        )
    ]
    near = KDTree(corners).query_ball_point(starts + spans / 2, length(spans) / 2 - 10 * TOUCHING)
    sides = np.repeat(np.arange(len(starts)), [len(some) for some in near])
    found = corners[np.concatenate(near).astype(int)]
    arms, along = found - starts[sides], unit(spans)[sides]
    on = length(np.cross(arms, along)) < 10 * TOUCHING
    sides = np.append(np.arange(len(starts)), sides[on])
    order = np.lexsort([np.append(np.zeros(len(starts)), dot(arms, along)[on]), sides])
    return np.vstack([starts, found[on]])[order], of[sides[order]]


def _triangles(face: Face, rim: Floats, cell: float) -> Patch:
    if len(rim) == 3:
        return rim, np.array([[0, 1, 2]])
    frame = tangents(face.normal * np.sign(face.normal @ SKEW))
    origin = face.corners.mean(axis=0) if face.origin is None else face.origin
    flat = (rim - origin) @ frame.T
    inner = centred_lattice(np.abs(flat).max(axis=0) / cell, np.array([1.0, np.sqrt(3)])) * cell
    inward = unit(np.roll(flat, -1, axis=0) - flat)[:, ::-1] * [-1, 1]
    inward *= np.sign(dot(inward, flat.mean(axis=0) - flat))[:, None]
    inner = inner[(inner @ inward.T - dot(inward, flat)).min(axis=1) > CLEARANCE * cell]
    flat = np.vstack([flat, inner])
    triangles = Delaunay(flat - flat.mean(axis=0)).simplices
    sides = flat[triangles[:, 1:]] - flat[triangles[:, :1]]
    is_solid = np.abs(np.linalg.det(sides)) > TOUCHING * length(sides).max(axis=1)
    return np.vstack([rim, origin + inner @ frame]), triangles[is_solid]
