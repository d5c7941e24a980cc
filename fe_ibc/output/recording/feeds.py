"""Which slip systems have fed which, at each boundary."""

from typing import Any

import numpy as np
import scipy.sparse

from fe_ibc.base.parallel import total
from fe_ibc.physics.interface.conservation import feeds
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State

_MOST_LISTED, _LEAST_SHARE, _BATCH_ENTRIES = 12, 0.01, 1_000_000


def largest_feeds(problem: CoupledProblem, state: State) -> list[list[dict[str, Any]]]:
    """Collective. For each pair of grains, as means over its area."""
    points = problem.space.points
    columns = problem.interfaces.columns
    systems = problem.grains.systems
    count, batch = len(points.pairs), _BATCH_ENTRIES // (2 * systems) ** 2 + 1
    entries = points.area / points.pair_areas[points.pair], (points.pair, np.arange(points.count))
    to_means = scipy.sparse.csc_array(entries, (count, points.count))
    means = np.zeros((count, 2 * systems * (2 * systems + 1)))
    for start in range(0, points.count, batch):
        some = slice(start, start + batch)
        found = feeds(
            columns[some], state.extents[some], state.pile_up[some], state.values["residual"][some]
        )
        pairs = np.unique(points.pair[some])
        means[pairs] += to_means[:, some][pairs] @ found.reshape(len(found), -1)
    means, ids = total(problem.comm, means), problem.space.domain.grain_ids[points.pairs].tolist()

    def system(pair: int, column: int) -> list[int] | None:
        side, number = divmod(column, systems)
        return [ids[pair][side], number + 1] if side < 2 else None

    return [
        [
            {
                "from": system(pair, entry // (2 * systems + 1)),
                "to": system(pair, entry % (2 * systems + 1)),
                "amount": float(amounts[entry]),
            }
            for entry in np.argsort(-amounts)[:_MOST_LISTED].tolist()
            if amounts[entry] > _LEAST_SHARE * amounts.sum()
        ]
        for pair, amounts in enumerate(means)
    ]
