"""One time step of a grain-boundary facet, on plain arrays, for codes outside FEniCSx.

Needs NumPy alone. Leading axes are batches. A facet has n lattice systems, those of both grains,
and k systems of its own; L has n + 2k rows, ordered as `fe-ibc export` writes them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.errors import InputError, SolveError
from fe_ibc.physics.interface.alignment import mobility_factors, reaction_cost, reaction_size
from fe_ibc.physics.interface.content import absorbed_content, debris_rate
from fe_ibc.physics.interface.forces import Site, force_named
from fe_ibc.physics.interface.implicit import Reacted, Reactions, react
from fe_ibc.physics.interface.kinetics import Kinetics
from fe_ibc.physics.interface.sliding import SlidingLaw

__all__ = ["FacetState", "FacetStep", "update_facet"]

_MOST_PASSES = 50


@dataclass(frozen=True)
class FacetState:
    density: Floats
    """(..., 2k): g_ka."""
    slip: Floats
    """(..., k): γ_k, so that ⟦u⟧ = Σ δ γ_k s_k."""
    residual: Floats | None = None
    """(..., rows of G): r = ∫ G q dt, where the facet has a `residual_cost`."""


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
    debris: Floats | None = None
    """(..., 2): the length of line that is left in each grain, per area and time, for the b of
    the first and of the last system."""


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
    force: str = "paper",
    reaction: Mapping[str, ArrayLike] | Sequence[ArrayLike] | None = None,
    incidence: ArrayLike | None = None,
    back_stress_modulus: ArrayLike = 1.0,
    mean_modulus: ArrayLike | None = None,
    columns: ArrayLike | None = None,
    alignment_deg: float | None = None,
    residual_cost: float | None = None,
    debris: float = 0.0,
    layer: float = 0.0,
) -> FacetStep:
    """q = L f over a step, implicit in the facet's own density. The old `state` is left as it is.

    `pile_up` and `stress` (τ_el) are (..., n), and `traction` (τ_k) is (..., k), all at the step's
    end. `glide` is the facet's (v*, τ*, n). `isotropic` says that its systems are an orthonormal
    pair that obeys one law as a vector. Glide between facets is left to the caller.

    The "energetic" `force` needs each system's `incidence` |PN|, and its `back_stress_modulus` A
    if the grains differ in that. A `reaction` is the power law's rate, resistance and exponent, by
    name or in that order. It takes from `mobility` only which reactions are possible. Where A
    falls by similitude, `mean_modulus` is the mean of the two grains' first values.

    `alignment_deg`, `residual_cost` and `debris` are as in a case. The first two need the `columns`
    G, (..., 9 or 3, n + 2k), and a `mobility` that was built with them.

    With a `layer` t the step is implicit in the pile-ups too, as a steep `reaction` needs. Then
    `pile_up` is (γ − Γ)/(b t), with the Γ that had passed at the step's start, and the step's own
    flux lowers it by dt q / (b t |PN|). It needs the `incidence`.
    """
    mobility, pile_up, stress, traction = (
        np.asarray(a, float) for a in (mobility, pile_up, stress, traction)
    )
    count, own = pile_up.shape[-1], traction.shape[-1]
    if mobility.shape[-1] != count + 2 * own:
        raise ValueError(f"L must have {count} + 2 × {own} rows, for these pile-ups and tractions")
    state = state or FacetState(np.zeros((*traction.shape[:-1], 2 * own)), np.zeros(traction.shape))
    width = np.asarray(width, float)[..., None]
    b_own = np.broadcast_to(interface_burgers, traction.shape)
    sharing = np.ones((own, own)) if isotropic else np.eye(own)
    b_lattice, b_absorbed = np.asarray(burgers, float), np.repeat(b_own, 2, axis=-1)
    parts = (
        mobility[..., 0],
        pile_up,
        stress,
        traction,
        state.density,
        width,
        np.atleast_1d(burgers),
    )
    batch = np.broadcast_shapes(*(np.shape(part)[:-1] for part in parts))

    def filled(values: ArrayLike, size: int) -> Floats:
        return np.broadcast_to(values, (*batch, size))

    def by_column(lattice: ArrayLike, absorbed: ArrayLike) -> Floats:
        return np.concatenate([filled(lattice, count), filled(absorbed, 2 * own)], axis=-1)

    if not layer >= 0 or (layer and incidence is None):
        raise InputError("layer: give a thickness of zero or more, and each system's `incidence`")
    reach = filled(1.0 if incidence is None else incidence, count)
    content = by_column(b_lattice * pile_up, b_absorbed * state.density)
    uptake = by_column(ratio(filled(dt, count), layer * reach), -absorbed_content(0.0, dt, width))
    law = force_named(force)
    if law.conjugate and incidence is None:
        raise InputError(f'the "{force}" force needs the `incidence` |PN| of each lattice system')
    moduli = filled(back_stress_modulus, count)
    if mean_modulus is None:
        mean_modulus = (moduli[..., 0] + moduli[..., -1]) / 2
    cost = None
    if alignment_deg is not None or residual_cost is not None:
        if columns is None or np.shape(columns)[-1] != count + 2 * own:
            raise InputError(
                "alignment_deg and residual_cost need `columns`: G, one for each row of L"
            )
        cost = reaction_cost(columns, alignment_deg, residual_cost, 2 * own)
    site = Site(
        filled(stress, count),
        filled(traction, own),
        content,
        sharing,
        reach,
        by_column(moduli / np.asarray(mean_modulus, float)[..., None], 1.0),
    )
    reactions = Reactions(law, None, mobility, np.eye(count + 2 * own))
    if reaction is not None:
        kinetics = Kinetics.of("reaction", reaction)
        basis = _range_of(mobility)
        unit_factors = basis if cost is None else mobility_factors(cost, basis)
        factors = np.sqrt(kinetics.linear_rate)[..., None, None] * unit_factors
        reactions = Reactions(law, kinetics, factors, factors.swapaxes(-1, -2))
    reacted, site = _settled(reactions, site, uptake)
    flux = apply(reactions.spread, reacted.amplitudes)
    by_force = reactions.spread @ reacted.by_force()

    density = site.absorbed / b_absorbed
    rate = SlidingLaw(b_own, initial_density, *glide, sharing).slip_rate(traction, density)
    each = np.eye(count + own)
    by_stress = by_force @ reactions.force.by_stress(site, each[:count], each[count:])
    force_by_pile_up = reactions.force.by_content(site)[..., :count] * b_lattice
    residual = None
    if residual_cost is not None:
        before = 0.0 if state.residual is None else state.residual
        residual = before + dt * apply(np.asarray(columns, float), flux)
    sides = filled(b_lattice, count)[..., [0, -1]]
    return FacetStep(
        flux=flux,
        state=FacetState(density, state.slip + dt * rate, residual),
        flux_by_pile_up=by_force[..., :count] * force_by_pile_up[..., None, :],
        flux_by_stress=by_stress[..., :count],
        flux_by_traction=by_stress[..., count:],
        debris=debris_rate(debris, reaction_size(flux, cost)[..., None], sides),
    )


def _settled(reactions: Reactions, start: Site, uptake: Floats) -> tuple[Reacted, Site]:
    """Solves again while a pile-up starts or stops pushing, as under the paper's force."""
    site, amplitudes = start, np.zeros(start.content.shape)
    for _ in range(_MOST_PASSES):
        reacted, weights = (
            react(reactions, site, amplitudes, uptake),
            reactions.force.by_content(site),
        )
        amplitudes = reacted.amplitudes
        site = replace(start, content=start.content - uptake * apply(reactions.spread, amplitudes))
        if not np.isfinite(amplitudes).all() or (weights == reactions.force.by_content(site)).all():
            return reacted, site
    raise SolveError("the facet's reactions did not converge; take a shorter step")


def _range_of(mobility: Floats) -> Floats:
    """An orthonormal basis of the fluxes that L allows, padded with zero vectors."""
    values, vectors = np.linalg.eigh(mobility)
    reacts = np.any(mobility != 0, axis=-1, keepdims=True)
    return vectors * reacts * (values > 1e-10 * values[..., -1:])[..., None, :]
