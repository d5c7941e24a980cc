"""The net density g = −P∇γ / b at the nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from fe_ibc.base.arrays import Floats, dot, length, ratio, unit
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.routines import routines
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.model import Grains


@dataclass(frozen=True)
class Profile:
    """A slip field and its pile-ups. `slip` and the (nodes, 3, systems) `gradient` have ghosts."""

    slip: Floats
    pile_up: Floats
    gradient: Floats
    size: Floats
    """|g|."""


class NetDensity:
    def __init__(self, space: Discretisation, grains: Grains, interfaces: Interfaces) -> None:
        self._space, self._grains, self._systems = space, grains, grains.systems
        self.node_grains = space.node_grains.astype(np.int32)
        per_burgers = ratio(grains.present, grains.burgers)
        self.planes = np.concatenate([grains.normals.mT, per_burgers[:, None]], axis=1)
        """(grains, 4, systems): the normals, then 1/b."""
        toward = unit(_in_plane(interfaces.outward, interfaces.normals))
        self._toward = np.ascontiguousarray(toward.reshape(-1, grains.systems, 3).mT)
        self._sides = sides = space.points.nodes.ravel().astype(np.int32)
        entries = np.ones(len(sides)), (sides, np.arange(len(sides)))
        self._sums = scipy.sparse.csr_array(entries, (space.node_count, len(sides)))
        weights = interfaces.first_robin_weights
        self.shares = ratio(weights, self.at_points(self.sum_at_nodes(weights)))
        """The weight of each pile-up at its node, which is one except at a junction."""

    @cached_property
    def stencil(self) -> Stencil:
        return self._space.shared(Stencil)

    def at_nodes(self, slip: Floats, pile_up: Floats) -> Floats:
        """(nodes, systems, 3). At an interface, the part of g toward it is the pile-up."""
        return self._net(self.stencil.gradient(slip), pile_up).mT

    def profile(self, slip: Floats, pile_up: Floats) -> Profile:
        stencil = self.stencil
        net = self._net(gradient := stencil.gradient(slip), pile_up)
        size = np.sqrt(np.einsum("nks,nks->ns", net, net))
        return Profile(stencil.with_ghosts(slip), pile_up, stencil.with_ghosts(gradient), size)

    @cached_property
    def reaches(self) -> Floats:
        """(links, systems): |P c_ij| / b, the most that |g| owes to a unit rise along a link."""
        stencil = self.stencil
        grains = self.node_grains[stencil.nodes]
        reaches = np.empty((len(grains), self._systems))
        for system, normals in enumerate(self._grains.normals.swapaxes(0, 1)):
            reaches[:, system] = length(_in_plane(stencil.gradients, normals[grains]))
        reaches[stencil.to_itself] = 0.0
        return reaches * self.planes[grains, 3]

    @cached_property
    def summed_reaches(self) -> Floats:
        return self.stencil.sums(self.reaches)

    def at_points(self, field: Floats) -> Floats:
        """From (nodes, systems) to (points, lattice systems)."""
        return field[self._sides].reshape(-1, 2 * self._systems)

    def sum_at_nodes(self, values: Floats) -> Floats:
        """From (points, lattice systems) to (nodes, systems)."""
        return self._sums @ values.reshape(-1, self._systems)

    def _net(self, gradient: Floats, pile_up: Floats) -> Floats:
        net, by_side = np.empty(gradient.shape), (len(self._sides), self._systems)
        routines(__file__, SYSTEMS=self._systems).at_nodes(
            grains=self.node_grains,
            planes=self.planes,
            gradient=gradient,
            side_nodes=self._sides,
            toward=self._toward,
            shares=self.shares.reshape(by_side),
            pile_up=pile_up.reshape(by_side),
            excess=np.empty(by_side),
            net=net,
        )
        return net


def _in_plane(vectors: Floats, normals: Floats) -> Floats:
    """Zero for padding, which has no normal."""
    return vectors * dot(normals, normals)[..., None] - normals * dot(vectors, normals)[..., None]
