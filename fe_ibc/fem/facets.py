"""The geometry of facets, corner by corner, for integration at the vertices."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.fem.domain import Domain
from fe_ibc.meshing.microstructure import FACETS

# For each corner of a facet with 1 to 4 of them, the corners that share an edge with it.
_ADJACENT: dict[int, list[list[int]]] = {
    1: [[]],
    2: [[1], [0]],
    3: [[1, 2], [2, 0], [0, 1]],
    4: [[1, 2], [3, 0], [0, 3], [2, 1]],
}


@dataclass(frozen=True)
class FacetCorners:
    """Arrays over (facets, corners of a facet, ...)."""

    cells: Ints
    """(facets, 1), so that `array[cells, vertices]` picks the corners from a cell array."""
    vertices: Ints
    positions: Floats
    areas: Floats
    """Each corner's share of the facet's outward area vector."""
    adjacent: Ints
    gradients: Floats
    """(..., adjacent, 3): the in-plane gradient at a corner per difference along each edge."""
    depths: Floats
    """The cell's extent normal to the facet."""


def facet_corners(domain: Domain, facets: Ints) -> FacetCorners:
    """The corners of (cell, local facet) rows."""
    cells = facets[:, :1]
    vertices = np.array(FACETS[domain.mesh.topology.cell_name()])[facets[:, 1]]
    cell_positions = domain.corners[facets[:, 0]]
    positions = np.take_along_axis(cell_positions, vertices[..., None], axis=1)
    count = vertices.shape[1]
    adjacent = np.array(_ADJACENT[count], int)
    edges = positions[:, adjacent] - positions[:, :, None]
    if domain.dim == 1:
        areas = np.tile([1.0, 0.0, 0.0], (*vertices.shape, 1))
    elif domain.dim == 2:
        areas = np.cross(edges[:, :, 0], [0.0, 0.0, 0.5])
    else:
        areas = np.cross(edges[:, :, 0], edges[:, :, 1]) / (6 if count == 3 else 4)
    outward = positions.mean(axis=1, keepdims=True) - cell_positions.mean(axis=1, keepdims=True)
    areas *= np.sign(np.sum(areas * outward, axis=-1, keepdims=True))
    heights = np.einsum("fvi,fci->fcv", cell_positions - positions[:, :1], unit(areas))
    return FacetCorners(
        cells=cells,
        vertices=vertices,
        positions=positions,
        areas=areas,
        adjacent=adjacent,
        gradients=np.linalg.pinv(edges).swapaxes(-1, -2),
        depths=np.ptp(heights, axis=-1),
    )
