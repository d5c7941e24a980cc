"""From the short segments of a map to its boundaries, each between two grains."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, length, sums_by_row
from fe_ibc.crystal.orientation import misorientation
from fe_ibc.physics.interface.conservation import FLOWS
from fe_ibc.transfer.report import Rows
from fe_ibc.transfer.sources import Pairs

AVERAGED = (*FLOWS, "incoming_schmid", "m_prime", "lrb", "residual_burgers")


@dataclass(frozen=True)
class Boundaries:
    rows: Rows
    """In the order of their rank."""
    of_segments: Ints
    """Each segment's row."""


def by_boundary(pairs: Pairs, rows: Rows, lattice: str) -> Boundaries:
    """Means by length, ranked by the share transmitted. `rows` are those of the segments."""
    assert pairs.segments is not None
    # A file that names no grains still tells them apart by their orientations.
    names = np.array([pairs.labels.get(f"grain_{side}", ()) for side in "ab"]).T
    if not names.size:
        both = np.stack([pairs.first, pairs.second], axis=1).reshape(-1, 9)
        names = 1 + np.unique(both, axis=0, return_inverse=True)[1].reshape(-1, 2)
    grains, first, owners = np.unique(np.sort(names), True, True, axis=0)
    lengths = length(pairs.segments[:, 1] - pairs.segments[:, 0])
    if pairs.grain_places:  # pixel edges, whose staircase is longer than the boundary
        lengths /= np.abs(pairs.normals).sum(axis=1)
    totals = sums_by_row(owners, lengths, len(grains))

    def column(name: str) -> Floats:
        return np.array([row[name] for row in rows])

    columns = {
        "grain_a": grains[:, 0],
        "grain_b": grains[:, 1],
        "misorientation_deg": misorientation(pairs.first[first], pairs.second[first], lattice),
        "length": totals,
        "segments": np.bincount(owners),
        **{n: sums_by_row(owners, lengths * column(n), len(grains)) / totals for n in AVERAGED},
        "threshold": _medians(owners, lengths, column("threshold")),
    }
    order = np.argsort(-columns["transmitted"], kind="stable")
    cells = zip(*(values[order].tolist() for values in columns.values()), strict=True)
    ranked = [{"rank": n, **dict(zip(columns, row, strict=True))} for n, row in enumerate(cells, 1)]
    return Boundaries(ranked, np.argsort(order)[owners])


def _medians(owners: Ints, weights: Floats, values: Floats) -> Floats:
    """Of each owner. A mean would be infinite wherever one segment is."""
    order = np.lexsort((values, owners))
    totals = np.bincount(owners, weights)
    return values[order][np.searchsorted(weights[order].cumsum(), totals.cumsum() - totals / 2)]
