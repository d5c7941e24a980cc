"""The periodic bicrystal: layers stacked along x."""

from collections.abc import Sequence

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.meshing.grids import box_grid
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.simplices import split_into_simplices


def graded_line(cells: int, grading: float) -> Floats:
    """Points from 0 to 1, about `grading` times closer at both ends than in the middle."""
    uniform = np.linspace(-1, 1, cells + 1)
    if grading == 1:
        return (1 + uniform) / 2
    stretch = np.arccosh(np.sqrt(grading))
    return (1 + np.tanh(stretch * uniform) / np.tanh(stretch)) / 2


def layered_mesh(
    dim: int,
    widths: Sequence[float],
    cells: int,
    *,
    grading: float = 1.0,
    simplices: bool = True,
    lateral_cells: int = 3,
    height: float | None = None,
    seed: int | None = None,
) -> Microstructure:
    """One grain for each width, periodic in every direction. A `seed` makes it unstructured."""
    starts = np.concatenate([[0.0], np.cumsum(widths)])
    line = graded_line(cells, grading)
    x = np.append(starts[:-1, None] + np.outer(widths, line[:-1]), starts[-1])
    height = height or lateral_cells * min(widths) / cells
    lines = [x] + [np.linspace(0, height, lateral_cells + 1)] * (dim - 1)
    grain_ids = np.repeat(np.arange(len(widths)) + 1, cells * lateral_cells ** (dim - 1))
    mesh = box_grid(lines, grain_ids, periodic=True)

    priority = np.arange(len(mesh.points))
    if seed is not None:
        random = np.random.default_rng(seed)
        priority = random.permutation(priority)
        room = np.full(mesh.points.shape, height / lateral_cells)
        gaps = np.diff(x)
        along_x = np.append(np.minimum(gaps, np.roll(gaps, 1)), 0.0)
        along_x[::cells] = 0  # keeps the interfaces flat
        room[:, 0] = np.repeat(along_x, len(room) // len(x))
        mesh.points += (room * random.uniform(-0.17, 0.17, room.shape))[mesh.representatives]
    if simplices:
        split_into_simplices(mesh, priority[mesh.representatives])
    return mesh
