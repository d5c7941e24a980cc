"""The reactions at this rank's points, eliminated in favour of the global unknowns.

`physics.interface` has the equations, and `flux_tangent` the form in which their tangent is kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply, ratio
from fe_ibc.physics.interface.forces import Site
from fe_ibc.physics.interface.implicit import LEAST_SHARE, react
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.flux_tangent import Condensed, FluxResponse


@dataclass(frozen=True)
class InterfaceStress:
    """τ_el and the mean traction s_k·σN at each point, with their derivatives by its strains."""

    resolved: Floats
    traction: Floats
    resolved_by_strain: Floats
    traction_by_strain: Floats


def condense(
    interfaces: Interfaces,
    stress: InterfaceStress,
    content: Floats,
    fluxes: Floats,
    dt: float,
    linear: bool = False,
) -> Condensed:
    """How the step's fluxes follow the inputs. `linear` puts the paper's kinetics for others."""
    uptake, mobility = dt * interfaces.content_per_extent, interfaces.mobility.copy()
    misfit, by_content = np.zeros((2, *content.shape))
    solved = []
    for rows, reactions, dense in interfaces.laws:
        site = _site(interfaces, stress, content, rows)
        by_content[rows] = reactions.force.by_content(site)
        reactions = replace(reactions, kinetics=None) if linear else reactions
        if dense or reactions.kinetics:
            amplitudes = interfaces.amplitudes(fluxes, rows)
            reacted = react(reactions, site, amplitudes, uptake[rows])
            solved.append((rows, reactions.spread, dense, reacted, reacted.amplitudes - amplitudes))
            mobility[rows] *= reacted.speed_up
        else:
            misfit[rows] = reactions.force.value(site) - ratio(fluxes[rows], mobility[rows])

    # Each flux on its own would meet the drag 1/L and its relief, in series.
    relief = by_content * uptake
    drag = np.maximum(ratio(1.0, mobility), LEAST_SHARE * relief.max(axis=1, keepdims=True))
    weights = ratio(interfaces.reacts * (mobility > 0), drag + relief)
    rank = interfaces.constraints.shape[1] + bool(solved)
    if any(group.dense for group in interfaces.laws):
        rank = max(rank, interfaces.factors.shape[2] + 1)
    response = FluxResponse(interfaces, weights, rank)
    step = response @ misfit
    for rows, spread, dense, reacted, change in solved:
        step[rows] = apply(spread, change)
        if dense:
            weights[rows], response.vectors[rows], response.gains[rows] = 0.0, 0.0, 1.0
            count = spread.shape[2]
            if reacted.gains is None:
                values, axes = np.linalg.eigh(np.nan_to_num(spread @ reacted.by_force()))
                response.vectors[rows, :count] = axes.mT[:, axes.shape[2] - count :]
                response.gains[rows, :count] = np.maximum(values[:, axes.shape[2] - count :], 0.0)
                continue
            response.vectors[rows, :count], response.gains[rows, :count] = spread.mT, reacted.gains
        if reacted.lean is not None:
            response.vectors[rows, -1] = apply(spread, reacted.lean)

    def by_strain() -> Floats:
        parts = []
        for rows, reactions, _ in interfaces.laws:
            # With no kinks the point's own problem is solved exactly, so linearise at its root.
            left = content - uptake * step if reactions.force.conjugate else content
            changes = stress.resolved_by_strain[rows], stress.traction_by_strain[rows]
            parts.append(reactions.force.by_stress(_site(interfaces, stress, left, rows), *changes))
        if len(parts) == 1:
            return parts[0]
        slopes = np.zeros((*content.shape, 12))
        for group, part in zip(interfaces.laws, parts, strict=True):
            slopes[group.rows] = part
        return slopes

    by_source = by_content * interfaces.content_per_source
    return Condensed(interfaces, step, response, by_source, by_strain, uptake)


def _site(
    interfaces: Interfaces, stress: InterfaceStress, content: Floats, rows: Ints | slice
) -> Site:
    return Site(
        stress.resolved[rows],
        stress.traction[rows],
        content[rows],
        interfaces.sliding.sharing[rows],
        interfaces.reach[rows],
        interfaces.moduli[rows] / interfaces.mean_modulus[rows, None],
    )
