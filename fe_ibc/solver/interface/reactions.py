"""The reactions at this rank's points, eliminated in favour of the global unknowns.

`physics.interface` has the equations. Here the chain rule turns them into changes: linear functions
of the changes of a point's inputs, stored as coefficients along the last axis, with the constant
term last.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.physics.interface.forces import Site
from fe_ibc.physics.interface.implicit import react
from fe_ibc.solver.interface.constants import Interfaces


@dataclass(frozen=True)
class InterfaceStress:
    """τ_el and the mean traction s_k·σN at each point, with their derivatives by its strains."""

    resolved: Floats
    traction: Floats
    resolved_by_strain: Floats
    traction_by_strain: Floats


@dataclass(frozen=True)
class Condensed:
    amplitude_change: Floats
    content_change: Floats


def condense(
    interfaces: Interfaces,
    stress: InterfaceStress,
    content: Floats,
    amplitudes: Floats,
    dt: float,
    linear: bool = False,
) -> Condensed:
    """How the amplitudes of the step's reactions, and the content, follow the inputs.

    `linear` stands the paper's kinetics in for any other.
    """
    part, uptake = interfaces.inputs, dt * interfaces.content_per_extent
    change = np.zeros((*amplitudes.shape, part.count + 1))
    for rows, reactions in interfaces.laws:
        site = Site(
            stress.resolved[rows],
            stress.traction[rows],
            content[rows],
            interfaces.sliding.sharing[rows],
            interfaces.reach[rows],
            interfaces.moduli[rows] / interfaces.mean_modulus[rows, None],
        )
        reactions = replace(reactions, kinetics=None) if linear else reactions
        reacted = react(reactions, site, amplitudes[rows], uptake[rows])
        step = reacted.amplitudes - amplitudes[rows]
        by_source = reactions.force.by_content(site) * interfaces.content_per_source[rows]
        by_source = reacted.by_force * by_source[:, None]
        if reactions.force.conjugate:
            # With no kinks the point's own problem is solved exactly, so linearise at its root.
            site = replace(
                site, content=site.content - uptake[rows] * apply(reactions.spread, step)
            )
        change[rows, :, part.slip] = by_source[:, :, : interfaces.lattice_systems]
        change[rows, :, part.gradient] = by_source[:, :, interfaces.lattice_systems :]
        change[rows, :, part.strain] = reacted.by_force @ reactions.force.by_stress(
            site, stress.resolved_by_strain[rows], stress.traction_by_strain[rows]
        )
        change[rows, :, -1] = step

    content_change = -uptake[..., None] * (interfaces.factors @ change)
    content_change[:, np.arange(len(part.sources)), part.sources] += interfaces.content_per_source
    return Condensed(change, content_change)
