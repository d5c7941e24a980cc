"""From fields at the nodes to the cells' points, and back."""

from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm
from fe_ibc.fem.halo import Halo
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import Sparse, index_range


class CellNodes(Halo):
    """The nodes of this rank's cells, from their global numbers, of which it owns `count`."""

    def __init__(self, comm: Comm, numbers: Ints, count: int) -> None:
        super().__init__(comm, numbers, count)
        self.numbers = numbers


class CellMap:
    """A field with `width` components → each cell's weighted sums of its nodes' values.

    `weights` is (cells or 1, nodes, points, rows), and the result (all points, width, rows).
    """

    def __init__(self, nodes: CellNodes, weights: Floats, volumes: Floats, width: int) -> None:
        self._nodes, self._volumes, self._width = nodes, volumes, width
        self.weights = weights = np.ascontiguousarray(weights)
        sizes = dict(zip(("NODES", "POINTS", "ROWS"), weights.shape[1:], strict=True))
        self._loops = routines(__file__, WIDTH=width, **sizes)
        self._cells = {"nodes": nodes.local, "weights": weights}

    def __matmul__(self, field: Floats) -> Floats:
        values = np.empty((len(self._volumes), self._width, self.weights.shape[3]))
        reached = self._nodes.with_ghosts(field.reshape(-1, self._width))
        self._loops.to_points(**self._cells, field=reached, values=values)
        return values

    def moments(self, values: Floats) -> Floats:
        """The transpose, of values that are first multiplied by their points' volumes."""
        field = np.zeros((self._nodes.reached, self._width))
        values = values.reshape(-1, self._width, self.weights.shape[3])
        self._loops.to_nodes(**self._cells, values=values, volumes=self._volumes, field=field)
        return self._nodes.to_owners(field).ravel()

    @cached_property
    def matrix(self) -> Sparse:
        comm, width, (points, rows) = self._nodes.comm, self._width, self.weights.shape[2:]
        places = index_range(comm, len(self._volumes) * width * rows)
        columns = width * self._nodes.numbers[..., None] + np.arange(width)
        return Sparse.from_entries(
            comm,
            (len(places), width * self._nodes.count),
            places.reshape(-1, 1, points, width, rows),
            columns[:, :, None, :, None],
            self.weights[:, :, :, None],
        )
