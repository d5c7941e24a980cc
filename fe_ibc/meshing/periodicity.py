"""Pairing the vertices of a periodic mesh."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import Microstructure, place


def lowest_linked(count: int, pairs: Ints) -> Ints:
    """For each of `count` items, the lowest that a chain of `pairs` links it to."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), (count, count))
    _, groups = connected_components(graph, directed=False)
    return np.unique(groups, return_index=True)[1][groups]


def coinciding(points: Floats, tolerance: float, box: Floats | None = None) -> Ints:
    """For each point the first at the same place, or at a periodic image in `box`."""
    wrapped = points if box is None else (points % box) % box
    pairs = KDTree(wrapped, boxsize=box).query_pairs(tolerance, output_type="ndarray")
    return lowest_linked(len(points), pairs)


def pair_box_faces(mesh: Microstructure, axes: Sequence[int]) -> None:
    """Make a box-shaped mesh periodic along some axes."""
    points, low, high = mesh.points, mesh.points.min(axis=0), mesh.points.max(axis=0)
    tolerance, pairs = 1e-7 * (high - low).max(), [np.empty((0, 2), int)]
    for axis in axes:
        faces = [np.flatnonzero(np.abs(points[:, axis] - e[axis]) < tolerance) for e in (low, high)]
        flat = points * (np.arange(mesh.dim) != axis)
        for own, other in (faces, faces[::-1]):
            distances, partners = KDTree(flat[other]).query(flat[own])
            if distances.max() > tolerance:
                vertex = own[distances.argmax()]
                cell = int(np.flatnonzero((mesh.cells == vertex).any(axis=1))[0])
                raise InputError(
                    f"mesh.periodic: the {'xyz'[axis]} faces do not match: the vertex at "
                    f"{place(points[vertex])}, of {mesh.name_cell(cell)}, has no partner opposite. "
                    "Mesh opposite faces alike, or remove mesh.periodic"
                )
            pairs.append(np.stack([own, other[partners]], axis=1))
    mesh.images = lowest_linked(len(points), np.vstack(pairs))
