"""ρ̇ + div(v g) = production, by finite volumes around the nodes, once a step's slip is known.

With the flux ρv fixed, v g = ρv · g/ρ, and a larger ρ means a lower v. So the pairs, ρ − |g|, drift
against the net dislocations, and each face takes its pairs from that side. Where there are none,
ρ moves exactly as |g| does, and none appear.
"""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, dot, length, ratio
from fe_ibc.solver.grain.net_density import NetDensity
from fe_ibc.solver.linear.jacobian import PatternMatrix
from fe_ibc.solver.linear.krylov import NotConverged, Options, make_ksp, solve_array
from fe_ibc.solver.mechanics.base import Mechanics


@dataclass(frozen=True)
class Glide:
    """What a step's slip leaves to the transport. Arrays are (nodes, systems), but for p."""

    slip: Floats
    pile_up: Floats
    net: Floats
    """|g|."""
    pairs: Floats
    """The ρ − |g| with which the step was solved."""
    flux: Floats
    """ρv."""
    speed: Floats
    firmness: Floats
    """The share of a change in a node's mobility that its slip follows; stress relaxes the rest."""


class Transport:
    """One Newton step for the pairs of all systems."""

    def __init__(self, mechanics: Mechanics, net: NetDensity, options: Options) -> None:
        space, grains, stencil = mechanics.space, mechanics.grains, net.stencil
        self._net, self._volumes = net, space.volumes[:, None]
        self._exits = space.points.area[:, None] * mechanics.interfaces.reach
        rows, columns = stencil.places(grains.systems)
        self._matrix = PatternMatrix(
            space.comm, space.node_count * grains.systems, [(rows, columns)]
        )
        self._vectors = self._matrix.matrix.createVecs()
        defaults = {"ksp_type": "gmres", "ksp_rtol": 1e-10, "pc_type": "bjacobi"}
        self._ksp = make_ksp(space.comm, "density_", defaults, options)
        self._ksp.setOperators(self._matrix.matrix)

        marks = net.sum_at_nodes(np.ones(self._exits.shape))[:, :1]
        self._at_interface = marks[stencil.nodes] > 0, stencil.at_ends(marks) > 0
        back_stress = mechanics.back_stress.values_at(
            rows - stencil.start * grains.systems, columns
        )
        own, scale = back_stress[stencil.to_itself], mechanics.diagonal[mechanics.layout.slip]
        self._back_stress_share = own / scale.reshape(own.shape)
        moduli = grains.back_stress_modulus[space.node_grains, None]
        self._curvature = own / moduli
        self._conductance = np.maximum(-back_stress, 0.0) / moduli[stencil.nodes]

    def correction(
        self, glide: Glide, source: Floats, decay: Floats, least: Floats, dt: float
    ) -> Floats:
        """The c with decay · c + div(v g) = source. Below `least`, c does not act on neighbours."""
        stencil = self._net.stencil
        outflow, own, links = self._outflow(glide)
        feedback, spreading = self._feedback(glide, dt)
        links -= spreading
        diagonal = self._volumes * decay + own + feedback + stencil.sums(spreading)
        alone = (self._volumes * source - outflow) / diagonal
        links /= diagonal[stencil.nodes]

        # Switches are ramps here, or the solver's own small errors could flip them.
        free = np.clip(ratio(alone - least, 0.01 * (glide.pairs + glide.net)), 0, 1)
        entries = links * free[stencil.nodes]
        entries[stencil.to_itself] = 1.0
        self._matrix.fill([entries])
        solved = solve_array(self._ksp, self._vectors, np.maximum(alone, least).ravel())
        if self._ksp.getConvergedReason() < 0:
            raise NotConverged("the density transport's linear solver did not converge")
        return alone - stencil.sums(links * stencil.at_ends(solved.reshape(alone.shape)))

    def loop_gain(self, glide: Glide, dt: float) -> Floats:
        """How much of an error in the pairs comes back through the slip, within one step."""
        return (dt * glide.speed) ** 2 * glide.firmness * self._curvature / self._volumes

    def _outflow(self, glide: Glide) -> tuple[Floats, Floats, Floats]:
        """∮ v g·N around each node, and its derivatives by its own pairs and by its neighbours'."""
        net, stencil, density = self._net, self._net.stencil, glide.pairs + glide.net
        on_links = net.on_links(glide.slip)
        size = length(on_links)
        crossing = stencil.means(glide.flux) * dot(on_links, stencil.faces[:, None])
        from_end = crossing > 0

        def upwind(field: Floats) -> Floats:
            return np.where(from_end, stencil.at_ends(field), field[stencil.nodes])

        # At an interface it is ρ whose gradient must vanish, as far as its pairs allow.
        pairs, at_interface = upwind(glide.pairs), np.where(from_end, *self._at_interface[::-1])
        level = upwind(density) - size
        doubled = at_interface * np.clip(ratio(level - pairs, pairs + 0.01 * size), 0, 1)
        pairs = np.where(at_interface, np.clip(level, 0, 2 * pairs), pairs)
        on_face = size + pairs + 1e-9 * stencil.means(density)
        through = ratio(crossing, on_face)
        leaving = ratio(glide.flux * net.sum_at_nodes(self._exits * glide.pile_up), density)

        slopes = -(1 + doubled) * ratio(through, on_face)
        links = slopes * from_end
        own = stencil.sums(slopes * ~from_end) + ratio(np.maximum(-leaving, 0), density)
        # Compression makes ρ grow by itself, and could make the matrix singular. It stays explicit.
        return stencil.sums(through) + leaving, np.maximum(own, -stencil.sums(links)), links

    def _feedback(self, glide: Glide, dt: float) -> tuple[Floats, Floats]:
        """The outflow that more pairs would cause through more slip, at the node and along links.

        More slip at a node puts net dislocations around it, which leave. Under a weak back stress
        that is a diffusion Δt v². A strong one makes it a decay, at the same rate for any shape.
        """
        spread = dt * glide.speed**2 * glide.firmness
        stiff = (1 - glide.firmness) * self._back_stress_share
        along_links = self._net.stencil.means(spread * (1 - stiff)) * self._conductance
        decay = spread * stiff * self._curvature
        # One that is slower than the step is stable as it is, and more accurate so.
        return decay**2 / (decay + self._volumes / dt), along_links
