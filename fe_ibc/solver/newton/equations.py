"""The residual of one implicit step, and its Jacobian."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, apply
from fe_ibc.base.parallel import total
from fe_ibc.solver.grain.flow_rule import Flow
from fe_ibc.solver.interface import reactions
from fe_ibc.solver.interface.sliding import absorbed_equation, sliding_equation
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.state import State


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
    amplitudes: Floats
    """Of the reactions, whose fluxes are F a."""


@dataclass(frozen=True)
class Linearised:
    jacobian: Jacobian
    right_side: Floats
    error: float
    right_size: float
    residual: Floats
    condensed: reactions.Condensed
    stress: Floats
    """(nodes, systems): τ on the flow rule."""
    extents: Floats
    content: Floats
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
        slidings = np.arange(layout.sliding.start, layout.sliding.stop)
        self.point_slidings = slidings.reshape(space.points.count, interfaces.own_systems)
        absorbed = np.arange(layout.absorbed.start, layout.absorbed.stop).reshape(
            space.points.count, interfaces.absorbed_unknowns
        )
        self._in_interface = np.hstack([self.point_slidings, absorbed])
        self.own = np.hstack([self.point_slips, self._in_interface])
        """The unknowns at each interface point."""
        self._volumes = space.volumes[:, None]
        self._return_stiffness = (
            mechanics.diagonal[layout.slip].reshape(-1, systems) / self._volumes
        )
        self._weights = 1 / mechanics.diagonal

    def inputs(self, unknowns: Floats) -> Floats:
        around = self._mechanics.interface_inputs @ unknowns
        return np.hstack([unknowns[self.own], around.reshape(-1, self._mechanics.inputs_per_point)])

    def norm(self, force: Floats) -> float:
        return float(np.sqrt(total(self._layout.comm, force**2 @ self._weights)))

    def elastic(self, unknowns: Floats, time: float) -> tuple[Jacobian, Floats]:
        """The linear system for equilibrium with all slips held."""
        free = ~self._load.held
        free[self._layout.slip] = free[self._in_interface] = False
        blocks = np.zeros((*self.own.shape, self._interfaces.inputs.count))
        jacobian = Jacobian(free * 1.0, ~free * self._mechanics.diagonal, blocks)
        return jacobian, free * (self._load.force(time) - self._mechanics.force(unknowns))

    def linearise(
        self,
        iterate: Iterate,
        base: State,
        flow: Flow,
        slope: Floats | None,
        time: float,
        dt: float,
        linear: bool = False,
    ) -> Linearised:
        """`slope` is the resistance's relative rise per unit of the node's summed slip."""
        mechanics, layout, interfaces = self._mechanics, self._layout, self._interfaces
        unknowns, held, slip = iterate.unknowns, self._load.held, layout.slip
        residual = mechanics.force(unknowns) - self._load.force(time)
        part, lattice, inputs = interfaces.inputs, interfaces.lattice_systems, self.inputs(unknowns)
        extents = base.extents + dt * apply(interfaces.factors, iterate.amplitudes)
        content = interfaces.content(inputs[:, part.sources], extents)
        pile_up = interfaces.densities(content)[0]
        np.add.at(residual, self.point_slips, interfaces.robin_weights * pile_up)
        weights, diagonal = np.ones(layout.size), np.zeros(layout.size)

        stiffness = self._return_stiffness
        slipped, imbalance, fixed = (
            values.reshape(stiffness.shape)
            for values in (unknowns[slip] - base.unknowns[slip], residual[slip], held[slip])
        )
        trial = ~fixed * (stiffness * slipped - imbalance / self._volumes)
        stress, softness = flow.project(trial, stiffness)
        residual[slip] += (self._volumes * stress).ravel()
        firmness = 1 / (1 + softness.ravel())
        weights[slip], diagonal[slip] = (
            softness.ravel() * firmness,
            mechanics.diagonal[slip] * firmness,
        )

        at_points = mechanics.interface_stress(inputs[:, part.strain] + self._load.interface_strain)
        condensed = reactions.condense(
            interfaces, at_points, content, iterate.amplitudes, dt, linear
        )
        volumes, inside = mechanics.sliding.volumes[:, None], self._in_interface
        inputs[:, part.traction] = traction = -residual[self.point_slidings] / volumes
        absorbed = interfaces, inputs, content[:, lattice:], condensed.content_change[:, lattice:]
        relief = mechanics.diagonal[self.point_slidings] / volumes
        sliding = sliding_equation(*absorbed, base.unknowns[self.point_slidings], relief, dt)
        inside_change = np.concatenate([sliding, absorbed_equation(*absorbed)], axis=1)
        inside_change *= (~held[inside] * mechanics.diagonal[inside])[..., None]
        residual[inside], weights[inside] = inside_change[:, :, -1], 0.0
        residual[held] = weights[held] = 0.0
        diagonal[held] = mechanics.diagonal[held]

        per_content = interfaces.robin_weights / interfaces.lattice_burgers
        robin = weights[self.point_slips] * per_content
        blocks = np.concatenate(
            [
                robin[..., None] * condensed.content_change[:, :lattice, :-1],
                inside_change[:, :, :-1],
            ],
            axis=1,
        )
        # The pile-ups' own residual, as the force that correcting it would cause.
        pending = per_content * condensed.content_change[:, :lattice, -1]
        right_side = -residual
        np.subtract.at(right_side, self.point_slips, weights[self.point_slips] * pending)
        squares = [
            residual**2 @ self._weights + np.sum(pending**2 * self._weights[self.point_slips]),
            right_side**2 @ self._weights,
        ]
        error, right_size = np.sqrt(total(layout.comm, squares))
        # A symmetric rank-one stand-in for hardening, exact where the active systems harden alike.
        hardening = None
        if slope is not None:
            hardening = np.sign(stress) * np.sqrt(self._volumes * slope * np.abs(stress))
        jacobian = Jacobian(weights, diagonal, blocks, hardening)
        return Linearised(
            jacobian,
            right_side,
            error,
            right_size,
            residual,
            condensed,
            stress,
            extents,
            content,
            traction,
        )

    def update(self, iterate: Iterate, system: Linearised, change: Floats, length: float) -> None:
        """Move the iterate by a share of the Newton step, of which `change` is the global part."""
        change[self._load.held] = 0.0
        inputs = np.hstack([self.inputs(change), np.ones((len(self.own), 1))])
        iterate.unknowns += length * change
        iterate.amplitudes += length * apply(system.condensed.amplitude_change, inputs)
