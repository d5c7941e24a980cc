"""The pairs of grains that have interface points on this rank."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, sums_by_row
from fe_ibc.base.exchange import Exchange, home_ranks
from fe_ibc.base.parallel import Comm


class PairsHere:
    """From each point's pair and area. All is collective, and no message grows with all pairs.

    A pair's parts meet on one rank, so all ranks that share it get the very same numbers.
    """

    def __init__(self, comm: Comm, pairs: Ints, areas: Floats) -> None:
        self.numbers, self.rows = np.unique(pairs, return_inverse=True)
        """Their places among all pairs, and each point's place among them."""
        self._comm, self._to_homes = comm, Exchange(comm, home_ranks(comm, self.numbers))
        arrived = self._to_homes.send(self.numbers)
        _, firsts, self._at_home = np.unique(arrived, return_index=True, return_inverse=True)
        self.leads = self._to_homes.reply(firsts[self._at_home] == np.arange(len(arrived)))
        """Whether this is the one rank that reports on the pair."""
        self._point_areas = areas
        self.areas = self.totals(sums_by_row(self.rows, areas, len(self.numbers)))

    def totals(self, parts: Floats) -> Floats:
        """From this rank's part of a sum for each pair, to the whole."""
        arrived = self._to_homes.send(parts)
        sums = sums_by_row(self._at_home, arrived, len(arrived))
        return self._to_homes.reply(sums[self._at_home])

    def means(self, values: Floats) -> Floats:
        """Of values at the points, over each pair's area."""
        weights = self._point_areas / self.areas[self.rows]
        weighted = weights.reshape(-1, *[1] * (values.ndim - 1)) * values
        return self.totals(sums_by_row(self.rows, weighted, len(self.numbers)))

    def largest(self, values: Floats) -> Floats:
        """Of a number at each point that is not negative."""
        here = np.zeros(len(self.numbers))
        np.maximum.at(here, self.rows, values)
        arrived = self._to_homes.send(here)
        found = np.zeros(len(arrived))
        np.maximum.at(found, self._at_home, arrived)
        return self._to_homes.reply(found[self._at_home])

    def gathered[T](self, led: list[T]) -> list[T]:
        """From an item for each pair that this rank leads, to all in order, on rank 0 alone."""
        parts = self._comm.gather([*zip(self.numbers[self.leads].tolist(), led, strict=True)])
        items = {number: item for part in parts or () for number, item in part}
        return [items[number] for number in range(len(items))]
