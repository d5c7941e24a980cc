"""The net density g = −P∇γ / b, at the nodes and on the links between them."""

from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, dot, length, ratio, unit
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.model import Grains


class NetDensity:
    """Vectors are (nodes or links, systems, 3)."""

    def __init__(self, space: Discretisation, grains: Grains, interfaces: Interfaces) -> None:
        self._space, self._systems = space, grains.systems
        self._gradient = space.nodal_gradient.for_each_component(grains.systems)
        self._normals = grains.normals[space.node_grains]
        self._burgers = grains.burgers[space.node_grains, :, None]
        self._toward = unit(_in_plane(interfaces.outward, interfaces.normals))
        weights = interfaces.robin_weights
        self.shares = ratio(weights, self.at_points(self.sum_at_nodes(weights)))
        """The weight of each pile-up at its node, which is one except at a junction."""

    @cached_property
    def stencil(self) -> Stencil:
        return self._space.shared(Stencil)

    def at_nodes(self, slip: Floats, pile_up: Floats) -> Floats:
        """At an interface, the part of g toward it is the pile-up."""
        net = -_in_plane(self._mean_gradient(slip), self._normals) / self._burgers
        excess = (pile_up - dot(self.at_points(net), self._toward)) * self.shares
        return net + self.sum_at_nodes(excess[..., None] * self._toward)

    def size(self, slip: Floats, pile_up: Floats) -> Floats:
        return length(self.at_nodes(slip, pile_up))

    def on_links(self, slip: Floats) -> Floats:
        """From the mean of the two ends' gradients, with the link's own slope along it."""
        gradient, missed = self.link_gradient(slip)
        vectors = self.stencil.vectors
        gradient += missed[..., None] * ratio(vectors, dot(vectors, vectors)[:, None])[:, None]
        return -self._per_burgers_in_plane(gradient)

    def link_gradient(self, slip: Floats) -> tuple[Floats, Floats]:
        """The mean of the two ends' gradients, and what it misses of the rise along the link."""
        stencil = self.stencil
        gradient = stencil.means(self._mean_gradient(slip))
        return gradient, stencil.rises(slip) - dot(gradient, stencil.vectors[:, None])

    def reaches(self) -> Floats:
        """(links, systems): |P c_ij| / b, the most that |g| owes to a unit rise along a link."""
        reaches = length(self._per_burgers_in_plane(self.stencil.gradients[:, None]))
        reaches[self.stencil.to_itself] = 0.0
        return reaches

    def at_points(self, field: Floats) -> Floats:
        """From (nodes, systems, ...) to (points, lattice systems, ...)."""
        return field[self._space.points.nodes].reshape(-1, 2 * self._systems, *field.shape[2:])

    def sum_at_nodes(self, values: Floats) -> Floats:
        """From (points, lattice systems, ...) to (nodes, systems, ...)."""
        shape = (self._systems, *values.shape[2:])
        sums = np.zeros((self._space.node_count, *shape))
        np.add.at(sums, self._space.points.nodes.ravel(), values.reshape(-1, *shape))
        return sums

    def _mean_gradient(self, slip: Floats) -> Floats:
        return (self._gradient @ slip).reshape(-1, 3, self._systems).swapaxes(1, 2)

    def _per_burgers_in_plane(self, on_links: Floats) -> Floats:
        nodes = self.stencil.nodes
        return _in_plane(on_links, self._normals[nodes]) / self._burgers[nodes]


def _in_plane(vectors: Floats, normals: Floats) -> Floats:
    """Zero for padding, which has no normal."""
    return vectors * dot(normals, normals)[..., None] - normals * dot(vectors, normals)[..., None]
