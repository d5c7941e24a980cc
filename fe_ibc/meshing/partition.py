"""Which rank gets which cell."""

import numpy as np

from fe_ibc.arrays import Floats, Ints
from fe_ibc.meshing.microstructure import FACETS, Microstructure

# The work of one interface facet, as a share of that of one cell.
_INTERFACE_FACET_COST = 1.0


def destinations(mesh: Microstructure, ranks: int) -> tuple[Ints, Ints]:
    """For each cell its owner, then the ranks that own a neighbour, as (values, offsets)."""
    count = len(mesh.cells)
    pairs = mesh.neighbours()[0] // len(FACETS[mesh.cell_type])
    across = pairs[mesh.grain_ids[pairs[:, 0]] != mesh.grain_ids[pairs[:, 1]]]
    work = 1 + _INTERFACE_FACET_COST / 2 * np.bincount(across.ravel(), minlength=count)
    owners = _bisect(mesh.points[mesh.cells].mean(axis=1), work, ranks)

    cut = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
    ghosts = np.unique(np.stack([cut.ravel(), owners[cut[:, ::-1]].ravel()], axis=1), axis=0)
    cells = np.concatenate([np.arange(count), ghosts[:, 0]])
    values = np.concatenate([owners, ghosts[:, 1]])[np.argsort(cells, kind="stable")]
    offsets = np.concatenate([[0], np.cumsum(np.bincount(cells))])
    return values.astype(np.int32), offsets.astype(np.int32)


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
