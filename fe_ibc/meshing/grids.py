"""Meshes on tensor-product grids."""

import itertools
from collections.abc import Sequence

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.meshing.microstructure import FACETS, Microstructure

BOX_CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
SIMPLEX_CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def box_grid(lines: Sequence[Floats], grain_ids: Ints, periodic: bool) -> Microstructure:
    """Box cells between the grid `lines` of each axis. `grain_ids` has the shape of the grid."""
    dim = len(lines)
    numbers = np.arange(np.prod([len(line) for line in lines])).reshape([len(a) for a in lines])
    corners = [
        numbers[tuple(slice(1, None) if upper else slice(-1) for upper in corner[::-1])].ravel()
        for corner in itertools.product((0, 1), repeat=dim)
    ]
    wrapped = numbers[np.ix_(*(np.arange(len(line)) % (len(line) - 1) for line in lines))]
    return Microstructure(
        points=np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dim),
        cells=np.stack(corners, axis=1),
        cell_type=BOX_CELLS[dim],
        grain_ids=np.ravel(grain_ids),
        images=wrapped.ravel() if periodic else None,
    )


def split_into_simplices(mesh: Microstructure, priority: Ints) -> None:
    """Cut each box from its vertex of lowest `priority`, which keeps neighbours conforming."""
    boxes = mesh.cells
    if mesh.dim == 2:
        mesh.cells = _split_quadrilaterals(boxes, priority).reshape(-1, 3)
    elif mesh.dim == 3:
        apex = priority[boxes].argmin(axis=1)
        far_faces = np.array([[f for f in FACETS["hexahedron"] if v not in f] for v in range(8)])
        rows = np.arange(len(boxes))
        bases = _split_quadrilaterals(
            boxes[rows[:, None, None], far_faces[apex]].reshape(-1, 4), priority
        )
        mesh.cells = np.column_stack([np.repeat(boxes[rows, apex], 6), bases.reshape(-1, 3)])
    mesh.grain_ids = np.repeat(mesh.grain_ids, len(mesh.cells) // len(boxes))
    mesh.cell_type = SIMPLEX_CELLS[mesh.dim]
    orient_simplices(mesh)


def orient_simplices(mesh: Microstructure) -> None:
    """Reorder the vertices of cells with a negative volume."""
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    flipped = np.linalg.det(edges) < 0
    mesh.cells[flipped, :2] = mesh.cells[flipped, 1::-1]


def _split_quadrilaterals(quadrilaterals: Ints, priority: Ints) -> Ints:
    from_first_or_last = np.isin(priority[quadrilaterals].argmin(axis=1), (0, 3))
    return np.where(
        from_first_or_last[:, None, None],
        quadrilaterals[:, [[0, 1, 3], [0, 3, 2]]],
        quadrilaterals[:, [[0, 1, 2], [1, 3, 2]]],
    )
