"""Meshes on tensor-product grids."""

import itertools
from collections.abc import Sequence

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.meshing.microstructure import Microstructure

BOX_CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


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


def voxel_grid(grain_ids: Ints, origin: Floats, spacing: Floats, periodic: bool) -> Microstructure:
    """From ids indexed [x, y, z]. One layer in z gives a 2D mesh, and one row a 1D mesh."""
    counts = grain_ids.shape
    dim = 3 if counts[2] > 1 else 2 if counts[1] > 1 else 1
    lines = [origin[axis] + spacing[axis] * np.arange(counts[axis] + 1) for axis in range(dim)]
    return box_grid(lines, grain_ids, periodic)
