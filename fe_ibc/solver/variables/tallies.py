"""What only adds up, whichever way the slip goes. No law reads these."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.physics.interface.conservation import FLOWS, content_flows
from fe_ibc.solver.grain.node_laws import NodeLaws
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.variables.declaration import Declaration, Place, Step

AT_NODES = ("accumulated_slip", "accumulated_dissipation")
AT_POINTS = ("accumulated_transmission", "accumulated_residual")


def tallies(space: Discretisation, interfaces: Interfaces, laws: NodeLaws) -> list[Declaration]:
    def slip(step: Step) -> Floats:
        return np.abs(step.local.slip_rate).sum(axis=1)

    def dissipation(step: Step) -> Floats:
        return laws.dissipation_rate(step.local).sum(axis=1)

    def flow(step: Step, name: str) -> Floats:
        kept = interfaces.keeps_residual * apply(interfaces.columns, step.fluxes)
        sides = (interfaces.lattice_systems // 2,) * 2
        return content_flows(interfaces.columns, step.fluxes, sides, kept)[:, FLOWS.index(name)]

    def declared(name: str, place: Place, unit: str, rate: Callable[[Step], Floats]) -> Declaration:
        count = space.node_count if place is Place.NODE else space.points.count
        is_idle = place is Place.POINT and not len(space.points.pairs)
        return Declaration(
            name,
            place,
            np.broadcast_to(0.0, (count, 1)),
            unit,
            update=None
            if is_idle
            else lambda step: step.base[name] + step.dt * rate(step)[:, None],
            passive=True,
            shown=lambda values: values[:, 0],
        )

    return [
        declared(AT_NODES[0], Place.NODE, "", slip),
        declared(AT_NODES[1], Place.NODE, "J/m^3", dissipation),
        declared(AT_POINTS[0], Place.POINT, "", partial(flow, name="transmitted")),
        declared(AT_POINTS[1], Place.POINT, "", partial(flow, name="absorbed")),
    ]
