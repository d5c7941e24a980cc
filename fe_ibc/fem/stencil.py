"""The links between nodes that share a cell, for schemes that are written link by link."""

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats, Ints, length
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.halo import Halo
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import Sparse


class Stencil:
    """A link goes from one of this rank's nodes to any node of its cells, itself included."""

    def __init__(self, space: Discretisation) -> None:
        comm, count, own = space.comm, space.node_count, space.domain.own_cells
        numbers, corners = space.nodes.numbers[:own], space.domain.corners[:own]

        def over_cells(values: Floats | float) -> Sparse:
            pairs = numbers[:, :, None], numbers[:, None, :]
            return Sparse.from_entries(comm, (count, count), *pairs, values)

        self.nodes, self.others, cells = over_cells(1.0).entries()
        """The local number of each link's start, and the global number of its end."""
        self.start = space.nodes.start
        self.to_itself = np.flatnonzero(self.others == self.start + self.nodes)
        links = np.arange(len(self.nodes))
        self._sums = scipy.sparse.csr_array(
            (np.ones(len(links)), (self.nodes, links)), (count, len(links))
        )
        self.firsts = np.searchsorted(self.nodes, np.arange(count + 1))
        """Where each node's links start."""
        halo = Halo(comm, self.others, count)
        self.with_ghosts = halo.with_ghosts
        """A (nodes, ...) field, then its values at the other ranks' nodes that links reach."""
        self.ends = halo.local
        """Of each link, as a row of `with_ghosts`."""
        self.links = {"firsts": self.firsts, "ends": self.ends}
        """As the C loops take them."""

        spans = np.moveaxis(corners[:, None] - corners[:, :, None], -1, 0)
        summed = [over_cells(span).values_at(self.nodes, self.others) for span in spans]
        self.vectors = np.stack(summed, axis=1) / cells[:, None]
        """From start to end."""
        rows = 3 * self.nodes[:, None] + np.arange(3)
        self.gradients = space.nodal_gradient.values_at(rows, np.repeat(self.others, 3))
        """c_ij, with which Σ c_ij γ_j is the mean gradient around node i."""
        moments = space.volumes[self.nodes, None] * self.gradients
        ends = 3 * self.others[:, None] + np.arange(3), self.start + self.nodes[:, None]
        backward = Sparse.from_entries(comm, (3 * count, count), *ends, moments)
        self.faces = moments - backward.values_at(rows, np.repeat(self.others, 3))
        """The area vector of the face between the two nodes' shares of the cells."""
        self.inside = length(self.sums(self.faces)) < 1e-6 * self.sums(length(self.faces))
        """The nodes that those faces enclose: all but those on a grain's surface."""

    def times(self, entries: Floats, field: Floats) -> Floats:
        """Σ entry · the field at the link's end, for (links, components) entries."""
        field = field.reshape(-1, entries.shape[1])
        product, loops = np.empty(field.shape), routines(__file__, SYSTEMS=entries.shape[1])
        loops.times(**self.links, entries=entries, field=self.with_ghosts(field), product=product)
        return product

    def gradient(self, field: Floats) -> Floats:
        """(nodes, 3, components): the mean around each node."""
        (count, width), field = field.shape, self.with_ghosts(field)
        slopes, loops = np.empty((count, 3, width)), routines(__file__, SYSTEMS=width)
        loops.gradient(**self.links, weights=self.gradients, field=field, slopes=slopes)
        return slopes

    def sums(self, values: Floats) -> Floats:
        """From (links, components) to the sums over each node's links."""
        return self._sums @ values

    def places(self, components: int) -> tuple[Ints, Ints]:
        """The global rows and columns, (links, components), of an operator on each component."""
        each = np.arange(components)
        rows, columns = self.start + self.nodes[:, None], self.others[:, None]
        return components * rows + each, components * columns + each
