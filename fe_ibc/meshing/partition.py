"""Which rank gets which cell."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.meshing.microstructure import FACETS, Microstructure

# The work of one interface point, in units of that of a cell.
_POINT_COST = 4.0


def destinations(mesh: Microstructure, ranks: int) -> tuple[Ints, Ints]:
    """For each cell its owner, then the ranks that own a neighbour, as (values, offsets)."""
    count = len(mesh.cells)
    facets = mesh.neighbours()[0]
    pairs = facets // len(FACETS[mesh.cell_type])
    work = 1 + _POINT_COST * _points_per_cell(mesh, facets)
    owners = _bisect(mesh.points[mesh.cells].mean(axis=1), work, ranks)

    cut = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
    ghosts = np.unique(np.stack([cut.ravel(), owners[cut[:, ::-1]].ravel()], axis=1), axis=0)
    cells = np.concatenate([np.arange(count), ghosts[:, 0]])
    values = np.concatenate([owners, ghosts[:, 1]])[np.argsort(cells, kind="stable")]
    offsets = np.concatenate([[0], np.cumsum(np.bincount(cells))])
    return values.astype(np.int32), offsets.astype(np.int32)


def vertex_owners(cells: Ints, cell_owners: Ints | None) -> Ints:
    """For each cell corner, the owner of a random cell at its vertex.

    DOLFINx gives all vertices between two ranks to one of them, and with them their points' work.
    """
    owners = np.zeros(cells.max() + 1, int)
    if cell_owners is not None:
        order = np.random.default_rng(0).permutation(len(cells))
        owners[cells[order]] = cell_owners[order, None]
    return owners[cells]


def _points_per_cell(mesh: Microstructure, facets: Ints) -> Floats:
    """There is a point for each vertex and pair of grains; the cells around it share it."""
    table, vertices = np.array(FACETS[mesh.cell_type]), mesh.representatives[mesh.cells]
    cells, local = np.divmod(facets, len(table))
    grains = np.sort(mesh.grain_ids[cells], axis=1)
    between = grains[:, 0] != grains[:, 1]
    corners = vertices[cells[between, :1], table[local[between, 0]]]
    keys = np.column_stack([corners.ravel(), np.repeat(grains[between], table.shape[1], axis=0)])
    points = np.bincount(np.unique(keys, axis=0)[:, 0], minlength=len(mesh.points))
    return (points[vertices] / np.bincount(vertices.ravel())[vertices]).sum(axis=1)


def _bisect(centres: Floats, work: Floats, ranks: int) -> Ints:
    """Recursive coordinate bisection into parts of equal work."""
    owners = np.zeros(len(work), int)
    if ranks == 1:
        return owners
    lower = ranks // 2
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    reached = np.cumsum(work[order]) - work[order] / 2
    split = np.searchsorted(reached, work.sum() * lower / ranks)
    split = np.clip(split, lower, len(work) - (ranks - lower))
    first, second = order[:split], order[split:]
    owners[first] = _bisect(centres[first], work[first], lower)
    owners[second] = lower + _bisect(centres[second], work[second], ranks - lower)
    return owners
