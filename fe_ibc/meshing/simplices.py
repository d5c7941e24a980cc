"""Cutting cells into triangles or tetrahedra, with no new vertices."""

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.meshing.microstructure import FACETS, Microstructure

SIMPLEX_CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_FACETS = FACETS | {
    "wedge": ((0, 1, 2), (0, 1, 3, 4), (0, 2, 3, 5), (1, 2, 4, 5), (3, 4, 5)),
    "pyramid": ((0, 1, 2, 3), (0, 1, 4), (0, 2, 4), (1, 3, 4), (2, 3, 4)),
}


def split_cells(cells: Ints, shape: str, priority: Ints) -> tuple[Ints, Ints]:
    """The simplices, and the cell that each came from.

    Each cell and each face is cut from its vertex of lowest `priority`, so neighbours conform.
    """
    if shape in SIMPLEX_CELLS.values():
        return cells, np.arange(len(cells))
    if shape == "quadrilateral":
        from_first_or_last = np.isin(priority[cells].argmin(axis=1), (0, 3))[:, None, None]
        halves = cells[:, [[0, 1, 3], [0, 3, 2]]], cells[:, [[0, 1, 2], [1, 3, 2]]]
        triangles = np.where(from_first_or_last, *halves).reshape(-1, 3)
        return triangles, np.repeat(np.arange(len(cells)), 2)
    apices, cones, parents = priority[cells].argmin(axis=1), [], []
    for apex in range(cells.shape[1]):
        rows = np.flatnonzero(apices == apex)
        for facet in (facet for facet in _FACETS[shape] if apex not in facet):
            kind = "triangle" if len(facet) == 3 else "quadrilateral"
            bases, within = split_cells(cells[rows][:, facet], kind, priority)
            cones.append(np.column_stack([cells[rows[within], apex], bases]))
            parents.append(rows[within])
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.vstack(cones)[order], np.concatenate(parents)[order]


def split_into_simplices(mesh: Microstructure, priority: Ints) -> None:
    mesh.cells, parents = split_cells(mesh.cells, mesh.cell_type, priority)
    mesh.grain_ids, mesh.cell_type = mesh.grain_ids[parents], SIMPLEX_CELLS[mesh.dim]
    orient_simplices(mesh)


def orient_simplices(mesh: Microstructure) -> None:
    """Reorder the vertices of cells with a negative volume."""
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    flipped = np.linalg.det(edges) < 0
    mesh.cells[flipped, :2] = mesh.cells[flipped, 1::-1]
