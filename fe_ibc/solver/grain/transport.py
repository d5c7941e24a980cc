"""ρ̇ + div(v g) = production, by finite volumes around the nodes, once a step's slip is known.

With the flux ρv fixed, v g = ρv · g/ρ, and a larger ρ means a lower v. So the pairs, ρ − |g|, drift
against the net dislocations, and each face takes its pairs from that side. Where there are none,
ρ moves exactly as |g| does, and none appear.
"""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.fem.ksp import Options, has_options, make_ksp
from fe_ibc.fem.link_matrix import LinkMatrix
from fe_ibc.fem.routines import routines
from fe_ibc.solver.grain.net_density import NetDensity, Profile
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.mechanics.base import Mechanics

_FACTORISED = {"ksp_type": "gmres", "ksp_rtol": 1e-10, "pc_type": "bjacobi"}
# Where little leaves a node in a step, these iterations cost less than the factorisation alone.
_PLAIN = _FACTORISED | {"pc_type": "none", "ksp_max_it": 25}


@dataclass(frozen=True)
class Glide:
    """What a step's slip leaves to the transport. Arrays are (nodes, systems)."""

    profile: Profile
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
        self._matrix = LinkMatrix(space.comm, stencil, grains.systems)
        kinds = [_FACTORISED] if has_options("density_", options) else [_PLAIN, _FACTORISED]
        self._solvers = [make_ksp(space.comm, "density_", kind, options) for kind in kinds]
        for ksp in self._solvers:
            ksp.setOperators(self._matrix.matrix)

        marks = net.sum_at_nodes(np.ones(self._exits.shape))[:, 0] > 0
        self._at_interface = stencil.with_ghosts(1.0 * marks)
        self._back_stress = back_stress = mechanics.back_stress
        self._moduli = grains.back_stress_modulus[space.node_grains]
        self._curvature = back_stress.first_diagonal / self._moduli[:, None]

    def correction(
        self, glide: Glide, source: Floats, decay: Floats, least: Floats, dt: float
    ) -> Floats:
        """The c with decay · c + div(v g) = source. Below `least`, c does not act on neighbours."""
        stencil = self._net.stencil
        feedback, spread = self._feedback(glide, dt)
        outflow, own, links = self._outflow(glide, spread)
        diagonal = self._volumes * decay + own + feedback
        alone = (self._volumes * source - outflow) / diagonal

        # Switches are ramps here, or the solver's own small errors could flip them.
        free = np.clip(ratio(alone - least, 0.01 * (glide.pairs + glide.profile.size)), 0, 1)
        self._matrix.fill(links, free / diagonal)
        return alone - stencil.times(links, self._solve(np.maximum(alone, least))) / diagonal

    def loop_gain(self, glide: Glide, dt: float) -> Floats:
        """How much of an error in the pairs comes back through the slip, within one step."""
        return (dt * glide.speed) ** 2 * glide.firmness * self._curvature / self._volumes

    def _solve(self, right_side: Floats) -> Floats:
        """A solver that fails gives way to the next, for good."""
        while True:
            solved = self._matrix.solve(self._solvers[0], right_side)
            if self._solvers[0].getConvergedReason() > 0:
                return solved
            if len(self._solvers) == 1:
                raise NotConverged("the density transport's linear solver did not converge")
            del self._solvers[0]

    def _outflow(self, glide: Glide, spread: Floats) -> tuple[Floats, Floats, Floats]:
        """∮ v g·N around each node, and its derivatives by its own pairs and by its neighbours'.

        Those include a diffusion with the coefficient `spread`.
        """
        net, stencil, profile = self._net, self._net.stencil, glide.profile
        density = glide.pairs + profile.size
        stiffness = self._back_stress.first_links
        sums, links = np.empty((4, *density.shape)), np.empty(stiffness.shape)
        routines(__file__, SYSTEMS=density.shape[1]).outflow(
            **stencil.links,
            vectors=stencil.vectors,
            faces=stencil.faces,
            grains=net.node_grains,
            planes=net.planes,
            at_interface=self._at_interface,
            stiffness=stiffness,
            moduli=self._moduli,
            slip=profile.slip,
            gradient=profile.gradient,
            flux=stencil.with_ghosts(glide.flux),
            pairs=stencil.with_ghosts(glide.pairs),
            density=stencil.with_ghosts(density),
            spread=stencil.with_ghosts(spread),
            sums=sums,
            by_link=links,
        )
        through, own, by_others, diffusion = sums
        leaving = ratio(glide.flux * net.sum_at_nodes(self._exits * profile.pile_up), density)
        own += ratio(np.maximum(-leaving, 0), density)
        # Compression makes ρ grow by itself, and could make the matrix singular. It stays explicit.
        return through + leaving, np.maximum(own, -by_others) + diffusion, links

    def _feedback(self, glide: Glide, dt: float) -> tuple[Floats, Floats]:
        """The outflow that more pairs would cause through more slip: a decay and a diffusion.

        More slip at a node puts net dislocations around it, which leave. Under a weak back stress
        that is a diffusion Δt v². A strong one makes it a decay, at the same rate for any shape.
        """
        spread = dt * glide.speed**2 * glide.firmness
        stiff = (1 - glide.firmness) * self._back_stress.diagonal / self._back_stress.stiffness
        decay = spread * stiff * self._curvature
        # One that is slower than the step is stable as it is, and more accurate so.
        return decay**2 / (decay + self._volumes / dt), spread * (1 - stiff)
