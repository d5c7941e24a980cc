"""Which slip systems have fed which, at each boundary."""

from typing import Any

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.exchange import Exchange, home_ranks
from fe_ibc.physics.interface.conservation import feeds
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State

_MOST_LISTED, _LEAST_SHARE, _BATCH_ENTRIES = 12, 0.01, 1_000_000


def largest_feeds(problem: CoupledProblem, state: State) -> list[list[dict[str, Any]]]:
    """Collective. For each pair of grains, as means over its area."""
    points, systems = problem.space.points, problem.grains.systems
    pairs, means = _own_parts(problem, state)
    to_homes = Exchange(problem.comm, home_ranks(problem.comm, pairs))
    pairs, rows = np.unique(to_homes.send(pairs), return_inverse=True)
    parts, means = to_homes.send(means), np.zeros((len(pairs), means.shape[1]))
    np.add.at(means, rows, parts)
    ids = problem.space.domain.grain_ids[points.pairs]

    def system(pair: int, column: int) -> list[int] | None:
        side, number = divmod(column, systems)
        return [int(ids[pair, side]), number + 1] if side < 2 else None

    own = {
        pair: [
            {
                "from": system(pair, entry // (2 * systems + 1)),
                "to": system(pair, entry % (2 * systems + 1)),
                "amount": float(amounts[entry]),
            }
            for entry in np.argsort(-amounts)[:_MOST_LISTED].tolist()
            if amounts[entry] > _LEAST_SHARE * amounts.sum()
        ]
        for pair, amounts in zip(pairs.tolist(), means, strict=True)
    }
    listed = {
        pair: entries for some in problem.comm.allgather(own) for pair, entries in some.items()
    }
    return [listed[pair] for pair in range(len(points.pairs))]


def _own_parts(problem: CoupledProblem, state: State) -> tuple[Ints, Floats]:
    """The pairs that have points on this rank, and what those add to their means."""
    points, columns, systems = (
        problem.space.points,
        problem.interfaces.columns,
        problem.grains.systems,
    )
    pairs, rows = np.unique(points.pair, return_inverse=True)
    entries = points.area / points.pair_areas[points.pair], (rows, np.arange(points.count))
    to_means = scipy.sparse.csc_array(entries, (len(pairs), points.count))
    means = np.zeros((len(pairs), 2 * systems * (2 * systems + 1)))
    batch = _BATCH_ENTRIES // (2 * systems) ** 2 + 1
    for start in range(0, points.count, batch):
        some = slice(start, start + batch)
        found = feeds(
            columns[some], state.extents[some], state.pile_up[some], state.values["residual"][some]
        )
        touched = np.unique(rows[some])
        means[touched] += to_means[:, some][touched] @ found.reshape(len(found), -1)
    return pairs, means
