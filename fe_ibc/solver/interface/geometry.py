"""The columns G and the mobility L of one boundary, at some of its normals."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.errors import InputError
from fe_ibc.physics.interface import alignment, conservation
from fe_ibc.solver.model import Boundary


@dataclass(frozen=True)
class ReactionGeometry:
    """One row for each normal."""

    tangents: Floats
    own_directions: Floats
    columns: Floats
    factors: Floats
    """F, with orthogonal columns and L = F Fᵀ. Any flux F a is allowed."""
    cost: Floats | None
    """M, where it is not I."""
    weights: Floats
    """Of L over L̂, unless L is the user's own."""


def reaction_geometry(
    boundary: Boundary, directions: Floats, plane_normals: Floats, normals: Floats
) -> ReactionGeometry:
    """`directions` and `plane_normals` are (2, systems, 3), for the two grains."""
    line = boundary.line_direction
    own = tangents = conservation.tangent_frame(normals, line)
    if boundary.directions is not None:
        own = unit(boundary.directions @ tangents.swapaxes(1, 2) @ tangents)
    sides = zip(directions, plane_normals, (normals, -normals), strict=True)
    blocks = [conservation.tensor_columns(*side, line) for side in sides]
    if own.shape[1]:
        blocks.append(conservation.interface_columns(own, normals, line))
    columns = np.concatenate(blocks, axis=-1)

    basis = alignment.allowed_fluxes(columns, boundary.residual_cost is not None)
    cost, unit_factors = None, basis
    if boundary.has_costs:
        constants = boundary.alignment_deg, boundary.residual_cost
        cost = alignment.reaction_cost(columns, *constants, own_columns=2 * own.shape[1])
        unit_factors = alignment.mobility_factors(cost, basis)
    weights = np.zeros(len(normals))
    if boundary.mobility:
        factors = _factorise(boundary.mobility(columns), basis)
    elif boundary.kinetics:
        weights += boundary.kinetics.linear_rate
        factors = np.sqrt(weights)[:, None, None] * unit_factors
    else:
        reacts, lattice = np.any(columns != 0, axis=1)[..., None], directions.reshape(-1, 3)
        count = len(lattice)
        own_reacts = reacts[:, count::2] | reacts[:, count + 1 :: 2]
        reacting = np.hstack([lattice * reacts[:, :count], own * own_reacts])
        weights = boundary.kappa * conservation.direction_determinant(reacting)
        factors = np.sqrt(weights)[:, None, None] * unit_factors
    return ReactionGeometry(
        tangents, own, columns, factors[:, :, np.any(factors != 0, axis=(0, 1))], cost, weights
    )


def _factorise(mobility: Floats, basis: Floats) -> Floats:
    """F with L = F Fᵀ, for an L that must act among the fluxes that `basis` spans."""
    if np.shape(mobility) != basis.shape:
        raise InputError(f"the interface law's mobility must return the shape {basis.shape}")
    values, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ mobility @ basis)
    values[values < 1e-13 * values.max(axis=1, keepdims=True)] = 0
    factors = basis @ vectors * np.sqrt(np.maximum(values, 0))[:, None]
    if np.abs(factors @ factors.swapaxes(1, 2) - mobility).max() > 1e-8 * np.abs(mobility).max():
        raise InputError(
            "the interface law's mobility must be symmetric, positive semi-definite and conserve "
            "Burgers content (G L = 0); build it with fe_ibc.interface_law"
        )
    return factors
