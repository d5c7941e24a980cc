"""The sizes of a mesh's grains, and the areas between them."""

import math

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, length
from fe_ibc.meshing.microstructure import FACETS, Microstructure
from fe_ibc.meshing.simplices import split_cells


def volumes_and_centres(mesh: Microstructure) -> tuple[Floats, Floats]:
    """In the order of the grains' ids."""
    cells, parents = split_cells(mesh.cells, mesh.cell_type, np.arange(len(mesh.points)))
    corners, grains = mesh.points[cells], np.unique(mesh.grain_ids, return_inverse=True)[1][parents]
    parts = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(mesh.dim)
    volumes = np.bincount(grains, parts)
    moments = [np.bincount(grains, parts * x) for x in corners.mean(axis=1).T]
    return volumes, np.column_stack(moments) / volumes[:, None]


def boundary_areas(mesh: Microstructure) -> tuple[Ints, Floats]:
    """The pairs of neighbours, by their places among the ids, and the area of each."""
    facets, grains = mesh.neighbours()[0], np.unique(mesh.grain_ids, return_inverse=True)[1]
    sides = grains[facets // len(FACETS[mesh.cell_type])]
    between = sides[:, 0] != sides[:, 1]
    corners = mesh.points[mesh.facet_vertices(facets[between, 0])]
    spans = corners[:, -1] - corners[:, 0]
    if mesh.dim == 3:
        spans = np.cross(spans, corners[:, 2] - corners[:, 1]) / 2
    return summed_by_pair(sides[between], length(spans) if mesh.dim > 1 else np.ones(len(spans)))


def summed_by_pair(sides: Ints, areas: Floats) -> tuple[Ints, Floats]:
    pairs, of = np.unique(np.sort(sides, axis=1), axis=0, return_inverse=True)
    return pairs, np.bincount(of.ravel(), areas, len(pairs))
