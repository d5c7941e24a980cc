"""Reactions that depend on how the two grains' systems meet: the cost M, and L̂ = M⁻¹.

Leading axes are batches. `columns` are G, (..., 9 or 3, n), of length one or zero.
"""

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, apply, dot
from fe_ibc.errors import InputError
from fe_ibc.physics.interface.conservation import null_basis

LEAST_COST = 0.01
"""ε: what a flux still costs that the other grain continues exactly."""
ALIGNMENT_RANGE = (0.01, 180.0)
MOST_RESIDUAL_COST = 1000.0


def continuation(factors: Floats, alignment_deg: float) -> Floats:
    """K = sinh(m/θ²) / sinh(1/θ²), for Lee, Robertson and Birnbaum's m = (s·s′)(ξ·ξ′)."""
    sharpness, size = np.radians(alignment_deg) ** -2, np.minimum(np.abs(factors), 1.0)
    odd_part = np.expm1(-2 * sharpness * size) / np.expm1(-2 * sharpness)
    return np.sign(factors) * np.exp(sharpness * (size - 1)) * odd_part


def reaction_cost(
    columns: ArrayLike,
    alignment_deg: float | None = None,
    residual_cost: float | None = None,
    own_columns: int = 0,
) -> Floats:
    """M = ε² I + (1 − ε²) K + c² GᵀG, (..., n, n), with which fluxes q cost |q|² = qᵀM q.

    Without `alignment_deg`, K = I. The last `own_columns` are the interface's, which continue no
    other.
    """
    low, high = ALIGNMENT_RANGE
    if alignment_deg is not None and not low <= alignment_deg <= high:
        raise InputError(f"alignment_deg: give an angle from {low:g} to {high:g} degrees")
    if residual_cost is not None and not 0 <= residual_cost <= MOST_RESIDUAL_COST:
        raise InputError(f"residual_cost: give a number from 0 to {MOST_RESIDUAL_COST:g}")
    columns = np.asarray(columns, float)
    factors, count = columns.mT @ columns, columns.shape[-1]
    cost = np.eye(count) + (residual_cost or 0.0) ** 2 * factors
    if alignment_deg is not None:
        lattice = count - own_columns
        between = continuation(factors[..., :lattice, :lattice], alignment_deg)
        cost[..., :lattice, :lattice] += (1 - LEAST_COST**2) * between * (1 - np.eye(lattice))
    return cost


def allowed_fluxes(columns: Floats, keeps_residual: bool) -> Floats:
    """An orthonormal basis Z, (..., n, n), padded with zero vectors.

    It spans the fluxes with G q = 0; or, where the interface keeps a residual, all that reach it.
    """
    if not keeps_residual:
        return null_basis(columns)
    return np.eye(columns.shape[-1]) * np.any(columns != 0, axis=-2)[..., None]


def mobility_factors(cost: Floats, basis: Floats) -> Floats:
    """F with orthogonal columns and F Fᵀ = L̂ = Z (ZᵀM Z)⁻¹ Zᵀ. So |F a|² = qᵀM q is aᵀa."""
    padding = np.eye(basis.shape[-1]) * ~np.any(basis != 0, axis=-2)[..., None]
    values, axes = np.linalg.eigh(basis.mT @ cost @ basis - padding)
    return basis @ axes * ((values > 0) / np.sqrt(np.abs(values)))[..., None, :]


def aligned_mobility(
    columns: ArrayLike,
    alignment_deg: float | None = None,
    residual_cost: float | None = None,
    own_columns: int = 0,
) -> Floats:
    """L̂, (..., n, n): M⁻¹ over the fluxes that are allowed. The arguments are `reaction_cost`'s.

    With a `residual_cost`, the interface keeps G q. Without one, G L̂ = 0; and with no alignment
    either, L̂ is Π. L is κ det(Σ s⊗s) L̂, or for a steep law (q*/f*) L̂.
    """
    columns = np.asarray(columns, float)
    cost = reaction_cost(columns, alignment_deg, residual_cost, own_columns)
    factors = mobility_factors(cost, allowed_fluxes(columns, residual_cost is not None))
    return factors @ factors.mT


def reaction_size(fluxes: Floats, cost: Floats | None = None) -> Floats:
    """|q| = √(qᵀM q). With no `cost`, M = I."""
    return np.sqrt(np.maximum(dot(fluxes, fluxes if cost is None else apply(cost, fluxes)), 0.0))
