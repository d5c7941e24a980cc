"""The residual of one implicit step, and its Jacobian."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, ratio
from fe_ibc.base.parallel import total
from fe_ibc.solver.grain.carriers import Carried
from fe_ibc.solver.grain.flow_rule import Flow, overshot
from fe_ibc.solver.interface import reactions
from fe_ibc.solver.interface.flux_tangent import Condensed, PointBlocks
from fe_ibc.solver.interface.sliding import Inside, absorbed_equation, sliding_equation
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.response import Response
from fe_ibc.solver.state import State

_NOWHERE = np.zeros(0, int)


class Load(Protocol):
    held: Bools

    @property
    def interface_strain(self) -> Floats | float:
        """Elastic strain at the interface points that does not come from the unknowns."""

    def force(self, time: float) -> Floats: ...

    def impose(self, unknowns: Floats, time: float) -> None: ...


@dataclass
class Iterate:
    unknowns: Floats
    fluxes: Floats
    """Of the reactions."""


@dataclass(frozen=True)
class AtPoints:
    """What an iterate comes to at the interface points."""

    response: Response
    inputs: Floats
    extents: Floats
    content: Floats
    pile_up: Floats


@dataclass(frozen=True)
class FlowRule:
    """The flow rule at an iterate."""

    flow: Flow
    hardening: Floats | None = None
    """The resistance's relative rise per unit of the node's summed slip."""
    carried: Carried | None = None
    shift: Floats | None = None
    """The χ by which its stress is below τ."""
    shift_slope: Floats | float = 0.0
    """The derivative of each χ by its own slip."""
    stress_before: Floats | None = None
    """That of the last iterate, if slips that have `overshot` are to be linearised at rest."""


@dataclass(frozen=True)
class Linearised:
    jacobian: Jacobian
    right_side: Floats
    error: float
    lasting_error: float
    """Without the slips that the next iteration stops."""
    right_size: float
    residual: Floats
    condensed: Condensed
    at_points: AtPoints
    stress: Floats
    """(nodes, systems): τ − χ on the flow rule."""
    firmness: Floats
    """The same shape: the share of a change of τ that the flow rule does not relax."""
    traction: Floats
    """(points, own systems): τ_k."""


class Equations:
    """Equilibrium, the flow rule with its back stress and Robin term, and the interface's laws."""

    def __init__(self, mechanics: Mechanics, load: Load) -> None:
        self._mechanics, self._load = mechanics, load
        self._layout, self._interfaces = layout, interfaces = mechanics.layout, mechanics.interfaces
        space, systems = mechanics.space, mechanics.grains.systems
        slips = space.points.nodes[..., None] * systems + np.arange(systems)
        self.point_slips = layout.slip.start + slips.reshape(-1, interfaces.lattice_systems)
        self._point_places = slips.ravel()
        slidings = np.arange(layout.sliding.start, layout.sliding.stop)
        self.point_slidings = slidings.reshape(space.points.count, interfaces.own_systems)
        absorbed = np.arange(layout.absorbed.start, layout.absorbed.stop).reshape(
            space.points.count, interfaces.absorbed_unknowns
        )
        self._in_interface = np.hstack([self.point_slidings, absorbed])
        self.own = np.hstack([self.point_slips, self._in_interface])
        """The unknowns at each interface point."""
        self._volumes = space.volumes[:, None]
        self._weights = 1 / mechanics.diagonal

    def inputs(self, unknowns: Floats, around: Floats) -> Floats:
        """The points' own unknowns, and what a `Response` has of them."""
        return np.hstack([unknowns[self.own], around.reshape(-1, self._mechanics.inputs_per_point)])

    def norm(self, force: Floats) -> float:
        return float(np.sqrt(total(self._layout.comm, force**2 @ self._weights)))

    def elastic(self, response: Response, time: float) -> tuple[Jacobian, Floats]:
        """The linear system for equilibrium with all slips held."""
        free = ~self._load.held
        free[self._layout.slip] = free[self._in_interface] = False
        jacobian = Jacobian(response, free * 1.0, ~free * self._mechanics.diagonal)
        return jacobian, free * (self._load.force(time) - response.force)

    def at_points(self, iterate: Iterate, response: Response, base: State, dt: float) -> AtPoints:
        interfaces, inputs = self._interfaces, self.inputs(iterate.unknowns, response.inputs)
        extents = base.extents + dt * iterate.fluxes
        content = interfaces.content(inputs[:, interfaces.inputs.sources], extents)
        return AtPoints(response, inputs, extents, content, interfaces.densities(content)[0])

    def linearise(
        self,
        iterate: Iterate,
        base: State,
        at_points: AtPoints,
        rule: FlowRule,
        time: float,
        dt: float,
        linear: bool = False,
    ) -> Linearised:
        """`linear` stands the paper's kinetics in for the reactions' own."""
        mechanics, layout, interfaces = self._mechanics, self._layout, self._interfaces
        unknowns, held, slip = iterate.unknowns, self._load.held, layout.slip
        residual = at_points.response.force - self._load.force(time)
        back_stress = mechanics.back_stress
        stiffness = back_stress.stiffness / self._volumes
        if back_stress.stencil:
            residual[slip] += back_stress.force(unknowns[slip].reshape(stiffness.shape)).ravel()
            residual[slip] += self._at_slips(interfaces.robin_weights * at_points.pile_up)
        if rule.shift is not None:
            residual[slip] += (self._volumes * rule.shift).ravel()
        weights, diagonal = np.ones(layout.size), np.zeros(layout.size)

        slipped, imbalance, fixed = (
            values.reshape(stiffness.shape)
            for values in (unknowns[slip] - base.unknowns[slip], residual[slip], held[slip])
        )
        driving = imbalance / -self._volumes
        trial = stiffness * slipped + driving
        trial[fixed] = 0.0
        stress, softness = rule.flow.project(trial, stiffness)
        stopped = _NOWHERE
        if rule.stress_before is not None:
            stopped = overshot(rule.stress_before, driving, trial, stress, softness)
        softness.flat[stopped] = 0.0
        residual[slip] += (self._volumes * stress).ravel()
        firmness = 1 / (1 + softness)
        np.multiply(softness, firmness, out=weights[slip].reshape(stiffness.shape))
        relieved = back_stress.stiffness
        if rule.shift is not None:
            relieved = relieved + softness * self._volumes * rule.shift_slope
        np.multiply(relieved, firmness, out=diagonal[slip].reshape(stiffness.shape))

        strain = at_points.inputs[:, interfaces.inputs.strain] + self._load.interface_strain
        condensed = reactions.condense(
            interfaces,
            mechanics.interface_stress(strain),
            at_points.content,
            iterate.fluxes,
            dt,
            linear,
        )
        traction = -residual[self.point_slidings] / mechanics.sliding.volumes[:, None]
        inside, inside_slopes = self._inside_interfaces(at_points, condensed, traction, base, dt)
        residual[self._in_interface], weights[self._in_interface] = inside, 0.0
        places = np.flatnonzero(held)
        residual[places] = weights[places] = 0.0
        diagonal[places] = mechanics.diagonal[places]

        by_pile_up = weights[self.point_slips] * interfaces.robin_weights
        if carried := rule.carried:
            by_density = self._volumes * firmness * ratio(stress - trial, carried.density)
            by_density.flat[stopped] = 0.0
            by_pile_up += by_density.ravel()[self.point_slips - slip.start] * carried.by_pile_up

        def links() -> Floats:
            entries = back_stress.on_links(weights[slip].reshape(stiffness.shape))
            if carried:
                entries += carried.by_slip_times(by_density)
            return entries

        piled_up_change = condensed.pending[:, : interfaces.lattice_systems]
        robin = by_pile_up / interfaces.lattice_burgers
        blocks = PointBlocks(condensed, robin, inside_slopes)
        right_side, at_rest = -residual, slip.start + stopped
        right_side[at_rest] = -back_stress.stiffness.flat[stopped] * slipped.flat[stopped]
        np.subtract.at(right_side, self.point_slips.ravel(), (robin * piled_up_change).ravel())

        # The pile-ups' own residual, as the force that correcting it would cause.
        pending = interfaces.robin_weights / interfaces.lattice_burgers * piled_up_change
        squares = [
            residual**2 @ self._weights + np.sum(pending**2 * self._weights[self.point_slips]),
            right_side**2 @ self._weights,
            residual[at_rest] ** 2 @ self._weights[at_rest],
        ]
        error, right_size, passing = np.sqrt(total(layout.comm, squares))
        # A symmetric rank-one stand-in for hardening, exact where the active systems harden alike.
        hardening = None
        if rule.hardening is not None:
            hardening = np.copysign(
                np.sqrt(self._volumes * rule.hardening * np.abs(stress)), stress
            )
        return Linearised(
            Jacobian(at_points.response, weights, diagonal, blocks, hardening, links),
            right_side,
            error,
            np.sqrt(np.maximum(error**2 - passing**2, 0.0)),
            right_size,
            residual,
            condensed,
            at_points,
            stress,
            firmness,
            traction,
        )

    def _at_slips(self, values: Floats) -> Floats:
        """From (points, lattice systems) to the sums at each slip."""
        slip = self._layout.slip
        return np.bincount(self._point_places, values.ravel(), slip.stop - slip.start)

    def _inside_interfaces(
        self,
        at_points: AtPoints,
        condensed: Condensed,
        traction: Floats,
        base: State,
        dt: float,
    ) -> tuple[Floats, Floats]:
        """The equations for the interface slips and absorbed extents as forces, with slopes."""
        interfaces, diagonal = self._interfaces, self._mechanics.diagonal
        inner, part, lattice = interfaces.inner, interfaces.inputs, interfaces.lattice_systems
        absorbed, inputs = at_points.content[:, lattice:], at_points.inputs
        inputs = np.hstack(
            [inputs[:, lattice : part.own_count], absorbed, inputs[:, part.strain.stop :]]
        )
        inputs[:, inner.traction] = traction
        at, own = Inside(inputs, condensed.pending[:, lattice:]), interfaces.own_systems
        slopes = np.zeros((*self._in_interface.shape, inner.count))
        relief = diagonal[self.point_slidings] / self._mechanics.sliding.volumes[:, None]
        before = base.unknowns[self.point_slidings]
        sliding, size = sliding_equation(interfaces, at, before, relief, dt, slopes[:, :own])
        misfit = np.hstack([sliding, absorbed_equation(interfaces, at, slopes[:, own:])])
        scale = ~self._load.held[self._in_interface] * diagonal[self._in_interface]
        scale[:, :own] /= size
        slopes *= scale[..., None]
        return scale * misfit, slopes

    def whole_change(self, system: Linearised, change: Floats) -> Iterate:
        """The Newton step, from its global part."""
        change[self._load.held] = 0.0
        inputs = self.inputs(change, system.jacobian.response.input_change(change))
        return Iterate(change, system.condensed.flux_change(inputs))

    def update(self, iterate: Iterate, change: Iterate, length: float) -> None:
        iterate.unknowns = iterate.unknowns + length * change.unknowns
        iterate.fluxes = self._interfaces.conserving(iterate.fluxes + length * change.fluxes)
