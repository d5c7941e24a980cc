"""The reactions at this rank's points, eliminated in favour of the global unknowns.

`physics.interface` has the equations, and `flux_tangent` the form in which their tangent is kept.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply, ratio
from fe_ibc.fem.kernels import Table
from fe_ibc.physics.interface.forces import Site
from fe_ibc.physics.interface.implicit import LEAST_SHARE, react
from fe_ibc.solver import slip_maps
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.flux_tangent import ByStrain, Condensed, FluxResponse


@dataclass(frozen=True)
class InterfaceStress:
    """τ_el and the mean traction s_k·σN at each point, with their derivatives by its strains."""

    resolved: Floats
    traction: Floats
    side_slopes: Table
    """For each side of each point, (systems, 6): those of its τ_el by its own strain."""
    traction_by_strain: Floats

    def resolved_by_strain(self, rows: Ints | slice) -> Floats:
        """(points, lattice systems, 12)."""
        slopes, half = self.side_slopes, self.resolved.shape[1] // 2
        first, second = slopes.rows.reshape(-1, 2)[rows].T
        whole = np.zeros((len(first), 2 * half, 12))
        whole[:, :half, :6], whole[:, half:, 6:] = slopes.values[first], slopes.values[second]
        return whole

    def sum_by_strain(self, weights: Floats) -> Floats:
        """(points, 12): the derivative of the sum of τ_el with these weights."""
        by_side = weights.reshape(-1, weights.shape[1] // 2)
        return slip_maps.summed(self.side_slopes, by_side).reshape(-1, 12)


def condense(
    interfaces: Interfaces,
    stress: InterfaceStress,
    content: Floats,
    fluxes: Floats,
    dt: float,
    linear: bool = False,
) -> Condensed:
    """How the step's fluxes follow the inputs. `linear` puts the paper's kinetics for others."""
    uptake, mobility = dt * interfaces.content_per_extent, interfaces.basis.largest.copy()
    by_content, misfit = np.zeros(content.shape), None
    solved = []
    for rows, reactions, dense in interfaces.laws:
        site = _site(interfaces, stress, content, rows)
        by_content[rows] = reactions.force.by_content(site)
        reactions = replace(reactions, kinetics=None) if linear else reactions
        if dense or reactions.kinetics:
            amplitudes = interfaces.basis.amplitudes(fluxes, rows)
            reacted = react(reactions, site, amplitudes, uptake[rows])
            solved.append((rows, reactions.spread, dense, reacted, reacted.amplitudes - amplitudes))
            mobility[rows] *= reacted.speed_up
            # The tangent is a small difference of large terms, so all must have the same relief.
            if basis := reactions.eigenbasis:
                relief = basis.multiple(by_content[rows] * uptake[rows]) * basis.metric
                by_content[rows] = ratio(relief, uptake[rows])
        else:
            misfit = np.zeros(content.shape) if misfit is None else misfit
            misfit[rows] = reactions.force.value(site) - ratio(fluxes[rows], mobility[rows])

    response = _response(interfaces, mobility, by_content * uptake, bool(solved))
    step = np.zeros(content.shape) if misfit is None else response @ misfit
    for rows, spread, dense, reacted, change in solved:
        step[rows] = apply(spread, change)
        if dense:
            response.make_dense(rows, spread, reacted)
        if reacted.lean is not None and not (dense and reacted.gains is None):
            response.vectors[rows, -1] = apply(spread, reacted.lean)

    by_strain = partial(_by_strain, interfaces, stress, content, step, uptake)
    by_source = by_content * interfaces.content_per_source
    return Condensed(interfaces, step, response, by_source, by_strain, uptake)


def _response(
    interfaces: Interfaces, mobility: Floats, relief: Floats, leans: bool
) -> FluxResponse:
    """That of the points whose L is a multiple of Π, with room for the others'."""
    dense = [group.reactions for group in interfaces.laws if group.dense]
    weights, rank = np.zeros(relief.shape), leans + 0
    if len(dense) < len(interfaces.laws):
        # Each flux on its own would meet the drag 1/L and its relief, in series.
        drag = np.maximum(ratio(1.0, mobility), LEAST_SHARE * relief.max(axis=1, keepdims=True))
        weights = ratio(interfaces.reacts * (mobility > 0), drag + relief)
        rank += interfaces.constraints.shape[1]
    if not all(reactions.eigenbasis for reactions in dense):
        rank = max(rank, interfaces.basis.gather.shape[1] + 1)
    return FluxResponse(interfaces, weights, rank, any(r.eigenbasis for r in dense))


def _by_strain(
    interfaces: Interfaces, stress: InterfaceStress, content: Floats, step: Floats, uptake: Floats
) -> ByStrain:
    sites = []
    for rows, reactions, _ in interfaces.laws:
        # With no kinks the point's own problem is solved exactly, so linearise at its root.
        left = content - uptake * step if reactions.force.conjugate else content
        sites.append((rows, reactions.force, _site(interfaces, stress, left, rows)))
    levels = [(rows, f.through_level(site)) for rows, f, site in sites if f.through_level]
    if len(levels) == len(sites):
        by_level, by_stress = np.zeros(content.shape), np.zeros(stress.resolved.shape)
        for rows, slopes in levels:
            by_level[rows], by_stress[rows] = slopes
        return ByStrain(by_level[..., None], stress.sum_by_strain(by_stress))
    whole = np.empty((*content.shape, 12))
    for rows, force, site in sites:
        changes = stress.resolved_by_strain(rows), stress.traction_by_strain[rows]
        whole[rows] = force.by_stress(site, *changes)
    return ByStrain(whole, np.zeros((0, 12)))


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
