"""Power diagrams in a box, from Qhull's hull of the lifted seeds.

A point belongs to the seed with the least |x − seed|² − weight. A wall is the face between a seed
and its mirror image.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from fe_ibc.base.arrays import Bools, Floats, Ints, dot, length, ratio, unit

TOUCHING = 1e-8
"""In mean grain sizes, as all lengths in this package are."""
SKEW = np.array([0.8137, 0.4691, 0.3433])
"""A direction that no face or edge has by design."""
WALL = -1


@dataclass(frozen=True)
class Box:
    size: Floats
    periodic: Bools

    @property
    def dim(self) -> int:
        return len(self.size)

    @property
    def periods(self) -> Floats:
        """For searches that wrap around. No two points are as far apart as the others' periods."""
        return np.where(self.periodic, self.size, 8 * self.size.max())

    def inside(self, points: Floats) -> Floats:
        """Wrapped, or moved off the walls."""
        kept = np.clip(points, 1e-4 * self.size, (1 - 1e-4) * self.size)
        return np.where(self.periodic, points % self.size % self.size, kept)

    def shifts(self, reach: int = 1) -> Floats:
        """To its periodic images. The first is zero."""
        steps = [0, *range(-reach, 0), *range(1, reach + 1)]
        return self.size * [*itertools.product(*(steps if p else [0] for p in self.periodic))]


@dataclass(frozen=True)
class Diagram:
    """Each face stands once for each of its cells."""

    owners: Ints
    neighbours: Ints
    shifts: Floats
    """To the neighbour's image that the face touches."""
    normals: Floats
    areas: Floats
    distances: Floats
    """Between the two seeds."""
    corners: Floats
    """Face by face, in order around each."""
    faces: Ints
    """Of each corner."""
    volumes: Floats
    centres: Floats


def power_diagram(seeds: Floats, weights: Floats, box: Box, reach: Floats) -> Diagram:
    """`reach` is about each cell's size. Too few images give too much volume, which shows."""
    for margin in 2.0 * 1.6 ** np.arange(12):
        diagram = _with_images(seeds, weights, box, margin * np.maximum(reach, reach.mean()))
        if abs(diagram.volumes.sum() / box.size.prod() - 1) < 1e-9:
            return diagram
    raise ArithmeticError("the cells do not fill their box")


def nearest_seeds(seeds: Floats, weights: Floats, box: Box) -> KDTree:
    """Its distances, from points with a last coordinate of zero, rise with the power."""
    lifts = np.sqrt(weights.max() - weights)
    periods = np.append(box.periods, 4 * lifts.max() + 1)
    return KDTree(np.column_stack([seeds, lifts]), boxsize=periods)


def tangents(normals: Floats) -> Floats:
    """(..., dim − 1, dim), orthonormal."""
    if normals.shape[-1] == 2:
        return (normals[..., ::-1] * [-1, 1])[..., None, :]
    first = unit(np.cross(normals, SKEW))
    return np.stack([first, np.cross(normals, first)], axis=-2)


def following(groups: Ints) -> Ints:
    """The next row in each run of equal numbers, and after its last the first."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    rows = np.arange(1, len(groups) + 1)
    rows[np.append(starts[1:], len(groups))[: len(starts)] - 1] = starts
    return rows


def _images(seeds: Floats, box: Box, margins: Floats) -> tuple[Floats, Ints, Bools]:
    """Their places, their seeds, and which are mirrored. The seeds themselves come first."""
    shifts = box.shifts(1 + int(margins.max() > 2 * box.size.min()) * (1 + (len(seeds) < 9)))
    copies, mirrored = [*(seeds + shifts[:, None])], [False] * len(shifts)
    for axis, side in itertools.product(np.flatnonzero(~box.periodic), (0, 1)):
        copies.append(seeds.copy())
        copies[-1][:, axis] = 2 * side * box.size[axis] - seeds[:, axis]
        mirrored.append(True)
    places = np.array(copies)
    copy, seed = np.nonzero(np.maximum(-places, places - box.size).max(axis=-1) < margins)
    return places[copy, seed], seed, np.array(mirrored)[copy]


def _with_images(seeds: Floats, weights: Floats, box: Box, margins: Floats) -> Diagram:
    (count, dim), middle = seeds.shape, box.size / 2
    sites, sources, mirrored = _images(seeds, box, margins)
    # Far seeds close every cell.
    far = np.array([*itertools.product((-1, 1), repeat=dim)]) * (8 + SKEW[:dim]) * box.size.max()
    sites, sources = np.vstack([sites, middle + far]), np.append(sources, [0] * len(far))
    mirrored = np.append(mirrored, [True] * len(far))
    lifts = length(sites - middle) ** 2 - (weights - weights.mean())[sources]
    scale = 4 * box.size.max()
    hull = ConvexHull(np.column_stack([sites - middle, lifts / scale]), qhull_options="Qt Q12")
    lower = hull.equations[:, dim] < -1e-9
    planes, simplices = hull.equations[lower], hull.simplices[lower].astype(int)
    vertices = middle - scale * planes[:, :dim] / (2 * planes[:, dim, None])

    ends = simplices[:, [*itertools.permutations(range(dim + 1), 2)]]
    rows, pair = np.nonzero(ends[..., 0] < count)
    keys, faces = np.unique(ends[rows, pair] @ [len(sites), 1], return_inverse=True)
    owners, others = np.divmod(keys, len(sites))
    spans = sites[others] - seeds[owners]
    corners, faces, areas, middles = _polygons(vertices[rows], faces, unit(spans))
    kept = areas > TOUCHING**1.5
    owners, others, spans, areas, middles = (
        x[kept] for x in (owners, others, spans, areas, middles)
    )
    arms = middles - seeds[owners]
    cones = areas * dot(arms, unit(spans)) / dim
    volumes = np.bincount(owners, cones, count)
    moments = np.column_stack([np.bincount(owners, cones * arm, count) for arm in arms.T])
    return Diagram(
        owners,
        np.where(mirrored[others], WALL, sources[others]),
        np.where(mirrored[others, None], 0.0, sites[others] - seeds[sources[others]]),
        unit(spans),
        areas,
        length(spans),
        corners[kept[faces]],
        (np.cumsum(kept) - 1)[faces[kept[faces]]],
        volumes,
        seeds + dim / (dim + 1) * ratio(moments, volumes[:, None]),
    )


def _polygons(corners: Floats, faces: Ints, normals: Floats) -> tuple[Floats, Ints, Floats, Floats]:
    """The corners in order and without repeats, with their faces; and the areas and centroids."""
    count, dim = normals.shape

    def summed(values: Floats) -> Floats:
        return np.column_stack([np.bincount(faces, column, count) for column in values.T])

    means = summed(corners) / np.bincount(faces)[:, None]
    flat = np.einsum("cti,ci->tc", tangents(normals)[faces], corners - means[faces])
    order = np.lexsort([np.arctan2(*flat) if dim == 3 else flat[0], faces])
    corners, faces = corners[order], faces[order]
    distinct = length(corners[following(faces)] - corners) > TOUCHING
    corners, faces = corners[distinct], faces[distinct]
    own, after = corners - means[faces], corners[following(faces)] - means[faces]
    parts = length(np.cross(own, after) if dim == 3 else after - own)[:, None] / 2
    areas = summed(parts)
    return corners, faces, areas[:, 0], means + ratio(summed(parts * (own + after) / dim), areas)
