"""One time step of a grain-boundary facet, on plain arrays, for codes outside FEniCSx.

Needs NumPy alone. Leading axes are batches. A facet has n lattice systems, those of both grains,
and k systems of its own; L has n + 2k rows, ordered as `fe-ibc export` writes them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc import interface_law
from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.physics import grain as laws

__all__ = ["FacetState", "FacetStep", "update_facet"]


@dataclass(frozen=True)
class FacetState:
    density: Floats
    """(..., 2k): g_ka."""
    slip: Floats
    """(..., k): γ_k, so that ⟦u⟧ = Σ δ γ_k s_k."""


@dataclass(frozen=True)
class FacetStep:
    flux: Floats
    """(..., n + 2k): q. A lattice system's slip rate at the facet is q / |PN|."""
    state: FacetState
    flux_by_pile_up: Floats
    """(..., n + 2k, n): ∂q/∂p."""
    flux_by_stress: Floats
    """(..., n + 2k, n): ∂q/∂τ_el."""
    flux_by_traction: Floats
    """(..., n + 2k, k): ∂q/∂τ_k."""


def update_facet(
    mobility: ArrayLike,
    pile_up: ArrayLike,
    stress: ArrayLike,
    traction: ArrayLike,
    dt: float,
    state: FacetState | None = None,
    *,
    burgers: ArrayLike,
    interface_burgers: ArrayLike,
    width: ArrayLike,
    glide: tuple[float, float, float] = (0.0, 1.0, 1.0),
    initial_density: float = 0.0,
    isotropic: bool = True,
) -> FacetStep:
    """q = L f over a step, implicit in the facet's own density. The old `state` is left as it is.

    `pile_up` and `stress` (τ_el) are (..., n), and `traction` (τ_k) is (..., k), all at the step's
    end. `glide` is the facet's (v*, τ*, n). `isotropic` says that its systems are an orthonormal
    pair that obeys one law as a vector. Glide between facets is left to the caller.
    """
    mobility, pile_up, stress, traction = (
        np.asarray(a, float) for a in (mobility, pile_up, stress, traction)
    )
    count, own = pile_up.shape[-1], traction.shape[-1]
    if mobility.shape[-1] != count + 2 * own:
        raise ValueError(f"L must have {count} + 2 × {own} rows, for these pile-ups and tractions")
    state = state or FacetState(np.zeros((*traction.shape[:-1], 2 * own)), np.zeros(traction.shape))
    width, b_own = (
        np.asarray(width, float)[..., None],
        np.broadcast_to(interface_burgers, traction.shape),
    )
    members = np.ones((own, own)) if isotropic else np.eye(own)
    size = np.sqrt(traction**2 @ members)
    size_per_column, b_per_column = np.repeat(size, 2, axis=-1), np.repeat(b_own, 2, axis=-1)

    # With g = g_old − Δt q/(bδ), the step is (I + L D) q = L f_old.
    lattice_force = interface_law.driving_force(stress, pile_up, burgers)
    force = np.concatenate([lattice_force, size_per_column * b_per_column * state.density], axis=-1)
    relief = np.concatenate([0 * lattice_force, dt * size_per_column / width], axis=-1)
    response = np.linalg.solve(np.eye(count + 2 * own) + mobility * relief[..., None, :], mobility)
    flux = apply(response, force)
    density = state.density - dt * flux[..., count:] / (b_per_column * width)

    carriers = initial_density + np.sqrt(density**2 @ np.repeat(members, 2, axis=0))
    rate = laws.orowan_rate(b_own, carriers, laws.glide_velocity(size, *glide))
    pressed = (np.asarray(burgers) * (stress * pile_up >= 0))[..., None, :]
    size_by_traction = np.repeat(
        members * ratio(traction[..., None, :], size[..., None]), 2, axis=-2
    )
    return FacetStep(
        flux=flux,
        state=FacetState(density, state.slip + dt * rate * ratio(traction, size)),
        flux_by_pile_up=response[..., :count] * pressed * np.abs(stress)[..., None, :],
        flux_by_stress=response[..., :count] * pressed * np.abs(pile_up)[..., None, :],
        flux_by_traction=response[..., count:]
        @ ((b_per_column * density)[..., None] * size_by_traction),
    )
