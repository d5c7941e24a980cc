"""The reactions at this rank's points, eliminated in favour of the global unknowns.

`physics.interface` has the equations. Here the chain rule turns them into changes: linear functions
of the changes of a point's inputs, stored as coefficients along the last axis, with the constant
term last.
"""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats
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
    interfaces: Interfaces, stress: InterfaceStress, content: Floats, amplitudes: Floats, dt: float
) -> Condensed:
    """How the amplitudes of the step's reactions, and the content, follow the inputs."""
    part, reactions = interfaces.inputs, interfaces.reactions
    site = Site(stress.resolved, stress.traction, content, interfaces.sliding.sharing)
    uptake = dt * interfaces.content_per_extent
    reacted = react(reactions, site, amplitudes, uptake)

    change = np.zeros((*amplitudes.shape, part.count + 1))
    by_source = reactions.force.by_content(site) * interfaces.content_per_source
    change[:, :, part.sources] = reacted.by_force * by_source[:, None]
    change[:, :, part.strain] = reacted.by_force @ reactions.force.by_stress(
        site, stress.resolved_by_strain, stress.traction_by_strain
    )
    change[:, :, -1] = reacted.amplitudes - amplitudes

    content_change = -uptake[..., None] * (interfaces.factors @ change)
    content_change[:, np.arange(len(part.sources)), part.sources] += interfaces.content_per_source
    return Condensed(change, content_change)
