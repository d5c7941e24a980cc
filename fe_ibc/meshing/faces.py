"""The named parts of the outer surface."""

import itertools
from collections.abc import Sequence

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, find_rows
from fe_ibc.meshing.microstructure import Microstructure


def box_names(mesh: Microstructure) -> list[str]:
    return [axis + end for axis in "xyz"[: mesh.dim] for end in ("min", "max")]


def face_names(mesh: Microstructure) -> list[str]:
    return list(dict.fromkeys([*box_names(mesh), *mesh.facet_sets, *mesh.vertex_sets]))


def outer_facets(mesh: Microstructure) -> Ints:
    """(facets, vertices)."""
    return mesh.facet_vertices(mesh.neighbours()[1])


def find_faces(mesh: Microstructure, names: Sequence[str]) -> list[Ints]:
    """The outer facets of each of some `face_names`. The mesh's own names come before the box's."""
    outer, faces = outer_facets(mesh), []
    for name in names:
        if name in mesh.facet_sets:
            chosen = find_rows(outer, _like(outer, mesh.facet_sets[name])) >= 0
        elif name in mesh.vertex_sets:
            images = mesh.representatives
            chosen = np.isin(images[outer], images[mesh.vertex_sets[name]]).all(axis=1)
        else:
            chosen = on_box(mesh.points, outer, "xyz".index(name[0]), name.endswith("max"))
        faces.append(outer[chosen])
    return faces


def on_box(points: Floats, facets: Ints, axis: int, upper: bool) -> Bools:
    """Which facets lie in a face of the bounding box, allowing for rounded coordinates."""
    values = points[:, axis]
    gaps = np.abs(values[facets] - (values.max() if upper else values.min())).max(axis=1)
    sizes = np.ptp(points[facets], axis=1).max(axis=1)
    return gaps < np.clip(1e-3 * sizes, 1e-7 * np.ptp(values), 1e-4 * np.ptp(values))


def _like(outer: Ints, listed: Ints) -> Ints:
    """Each way to take a facet like the mesh's from the listed, so that split ones are found."""
    ways = list(itertools.combinations(range(listed.shape[1]), outer.shape[1]))
    return listed[:, ways].reshape(-1, outer.shape[1])
