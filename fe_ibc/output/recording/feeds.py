"""Which slip systems have fed which, at each boundary."""

from typing import Any

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats
from fe_ibc.physics.interface.conservation import feeds
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State

_MOST_LISTED, _LEAST_SHARE, _BATCH_ENTRIES = 12, 0.01, 100_000


def largest_feeds(problem: CoupledProblem, state: State) -> list[list[dict[str, Any]]]:
    """Collective. For each pair of `points.here`, as means over its area."""
    points, systems = problem.space.points, problem.grains.systems
    means = points.here.totals(_own_parts(problem, state))
    ids = problem.space.domain.grain_ids[points.pairs[points.here.numbers]]

    def system(pair: int, column: int) -> list[int] | None:
        side, number = divmod(column, systems)
        return [int(ids[pair, side]), number + 1] if side < 2 else None

    def listed(pair: int, amounts: Floats) -> list[dict[str, Any]]:
        notable = np.flatnonzero(amounts > _LEAST_SHARE * amounts.sum())
        return [
            {
                "from": system(pair, entry // (2 * systems + 1)),
                "to": system(pair, entry % (2 * systems + 1)),
                "amount": float(amounts[entry]),
            }
            for entry in notable[np.argsort(-amounts[notable])[:_MOST_LISTED]].tolist()
        ]

    return [listed(pair, amounts) for pair, amounts in enumerate(means)]


def _own_parts(problem: CoupledProblem, state: State) -> Floats:
    """What this rank's points add to the means of their pairs."""
    points, columns = problem.space.points, problem.interfaces.columns
    pairs, rows, systems = points.here.numbers, points.here.rows, problem.grains.systems
    entries = points.area / points.here.areas[rows], (rows, np.arange(points.count))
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
    return means
