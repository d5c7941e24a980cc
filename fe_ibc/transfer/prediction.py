"""Where a pile-up's dislocations go, by the interface law and by the classical measures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from fe_ibc.base.arrays import Bools, Floats, Ints, apply, length, ratio, unit
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.crystal.slip_systems import SlipSystems, slip_systems
from fe_ibc.errors import InputError
from fe_ibc.physics.interface import alignment, conservation

_BATCH = 2000


@dataclass(frozen=True)
class Transfer:
    """Leading axes are those of the grain pairs. The last runs over the second grain's systems."""

    incoming: Ints
    """The first grain's system that piles up, counted from 0."""
    incoming_schmid: Floats
    ranking: Ints
    """The outgoing systems, by falling `flux`."""
    flux: Floats
    """The Burgers flux that each system carries away, per unit incoming flux."""
    initial_flux: Floats
    """The same at the first instant, before systems driven against their stress push back."""
    transmitted: Floats
    reflected: Floats
    absorbed: Floats
    """The three shares sum to one, or are all zero where nothing can react."""
    schmid: Floats
    """|τ| / (σ₁ − σ₃), which is the Schmid factor under uniaxial stress."""
    m_prime: Floats
    """Luster and Morris's |n·n′| |s·s′|."""
    lrb: Floats
    """Lee, Robertson and Birnbaum's |l·l′| |s·s′|, with l the planes' traces on the boundary."""
    residual_difference: Floats
    """|b − b′| for the directions as listed, in the first grain's lattice parameter."""
    residual_sum: Floats
    """|b + b′|."""
    threshold: Floats
    """The incoming pile-up's force, over f*, at which a steep law lets it pass; or infinite."""

    @property
    def residual_burgers(self) -> Floats:
        return np.minimum(self.residual_difference, self.residual_sum)


def slip_transfer(
    first: ArrayLike,
    second: ArrayLike,
    normal: ArrayLike,
    stress: ArrayLike,
    lattice: str | SlipSystems = "fcc",
    second_lattice: str | SlipSystems | None = None,
    *,
    incoming: ArrayLike | None = None,
    size_ratio: float = 1.0,
    alignment_deg: float | None = None,
    residual_cost: float | None = None,
) -> Transfer:
    """Rank the second grain's systems for a pile-up in the first.

    The orientations g (..., 3, 3), the `normal` (..., 3) and the `stress` (..., 3, 3) broadcast.
    A lattice is a name or comes from `slip_systems`; `size_ratio` is the second's lattice parameter
    over the first's. `incoming` defaults to the most stressed system that reaches the boundary.
    The boundary has the two in-plane systems of a general one; with a `residual_cost` it has none,
    and keeps what is left. That and `alignment_deg` are as in a case. Nothing depends on κ.
    """
    try:
        lattices = [
            slip_systems(x) if isinstance(x, str) else x
            for x in (lattice, second_lattice or lattice)
        ]
        grains = [orientation_matrix("matrix", g) for g in (first, second)]
    except ValueError as error:
        raise InputError(str(error)) from None
    normal, stress = unit(normal), np.asarray(stress, float)
    if normal.shape[-1:] != (3,) or not np.all(np.linalg.norm(normal, axis=-1) > 0):
        raise InputError("normal: give three finite numbers that are not all zero")
    if stress.shape[-2:] != (3, 3) or not np.isfinite(stress).all():
        raise InputError("stress: give a 3×3 tensor of finite numbers")
    stress = (stress + stress.swapaxes(-1, -2)) / 2
    spread = np.ptp(np.linalg.eigvalsh(stress), axis=-1)
    if not np.all(spread > 1e-12 * np.abs(stress).max(axis=(-1, -2))):
        raise InputError("stress: it has no shear, so nothing piles up")
    chosen = np.asarray(-1 if incoming is None else incoming)
    if incoming is not None and not np.isin(chosen, range(len(lattices[0].labels))).all():
        raise InputError(f"incoming: the first grain has {len(lattices[0].labels)} systems")

    inputs = [(g, 2) for g in grains] + [
        (normal, 1),
        (stress / spread[..., None, None], 2),
        (chosen, 0),
    ]
    shape = np.broadcast_shapes(*(array.shape[: array.ndim - rank] for array, rank in inputs))
    flat = [np.broadcast_to(a, shape + (3,) * rank).reshape(-1, *(3,) * rank) for a, rank in inputs]
    batches = [
        _predict(
            lattices,
            size_ratio,
            (alignment_deg, residual_cost),
            *(array[start : start + _BATCH] for array in flat),
        )
        for start in range(0, len(flat[0]), _BATCH)
    ]
    joined = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return Transfer(**{name: a.reshape(shape + a.shape[1:]) for name, a in joined.items()})


def _predict(
    lattices: Sequence[SlipSystems],
    size_ratio: float,
    costs: tuple[float | None, float | None],
    *arrays: Floats,
) -> dict[str, Floats]:
    *grains, normal, stress, incoming = arrays
    s, n = (
        [getattr(lattice, name) @ g for lattice, g in zip(lattices, grains, strict=True)]
        for name in ("directions", "normals")
    )
    resolved = [np.sum(s[side] @ stress * n[side], axis=-1) for side in (0, 1)]
    reaches = conservation.incidence(n[0], normal) > 0
    # A twin shears one way only.
    idle = [(lattices[side].twin_shears > 0) & (resolved[side] < 1e-12) for side in (0, 1)]
    resolved = [np.where(idle[side], 0.0, resolved[side]) for side in (0, 1)]
    strongest = np.round(np.abs(resolved[0]) * reaches, 12).argmax(axis=1)
    incoming = np.where(incoming < 0, strongest, incoming).astype(int)
    pairs, counts = np.arange(len(normal)), (len(lattices[0].labels), len(lattices[1].labels))

    keeps_residual = costs[1] is not None
    own = conservation.tangent_frame(normal)[:, : 0 if keeps_residual else 2]
    columns = np.concatenate(
        [
            conservation.tensor_columns(s[0], n[0], normal),
            conservation.tensor_columns(s[1], n[1], -normal),
            conservation.interface_columns(own, normal),
        ],
        axis=-1,
    )
    if costs == (None, None):
        factors = conservation.null_projector(columns)
    else:
        cost = alignment.reaction_cost(columns, *costs, own_columns=2 * own.shape[1])
        factors = alignment.mobility_factors(
            cost, alignment.allowed_fluxes(columns, keeps_residual)
        )
    signs = np.sign(np.round(np.hstack(resolved), 12))
    initial, sustained, threshold = _fluxes(factors, signs, np.hstack(idle), incoming)
    residual = apply(columns, sustained) * keeps_residual
    flows = conservation.content_flows(columns, sustained, counts, residual)
    shares = ratio(flows, flows.sum(axis=1, keepdims=True))
    initial, sustained = (np.abs(q[:, counts[0] : sum(counts)]) for q in (initial, sustained))

    def cosines(vectors: list[Floats]) -> Floats:
        return np.abs(np.einsum("pi,psi->ps", vectors[0][pairs, incoming], vectors[1]))

    arriving = (s[0] * lattices[0].lengths[:, None])[pairs, incoming, None]
    leaving = s[1] * lattices[1].lengths[:, None] * size_ratio
    return {
        "incoming": incoming,
        "incoming_schmid": np.abs(resolved[0][pairs, incoming]),
        "ranking": np.lexsort((-initial.round(10), -sustained.round(10))),
        "flux": sustained,
        "initial_flux": initial,
        **dict(zip(conservation.FLOWS, shares.T, strict=True)),
        "schmid": np.abs(resolved[1]),
        "m_prime": cosines(n) * cosines(s),
        "lrb": cosines([unit(np.cross(planes, normal[:, None])) for planes in n]) * cosines(s),
        "residual_difference": np.linalg.norm(arriving - leaving, axis=-1),
        "residual_sum": np.linalg.norm(arriving + leaving, axis=-1),
        "threshold": threshold,
    }


def _fluxes(
    factors: Floats, signs: Floats, idle: Bools, incoming: Ints
) -> tuple[Floats, Floats, Floats]:
    """q = L f per unit incoming flux, at first and once the other systems have responded.

    At first only the incoming pile-up pushes. A system that the reaction drives against its own
    stress cannot carry that flux away: a pile-up grows on it until its force stops the flux. Those
    forces are the non-negative least-squares solution that minimises the dissipation f·L f. An
    `idle` twin carries nothing away in either sense.
    With L = F Fᵀ for these `factors`, the threshold is one over the |Fᵀf| that is left.
    """
    pairs, lattice = np.arange(len(incoming)), signs.shape[1]
    sense = signs[pairs, incoming]
    initial = factors[pairs, incoming] * sense[:, None]
    sustained = initial.copy()
    for pair, (amplitudes, factor) in enumerate(zip(sustained, factors, strict=True)):
        pushes, shut = factor.T[:, :lattice] * signs[pair], factor.T[:, :lattice][:, idle[pair]]
        pushes[:, incoming[pair]] = 0
        pushes = np.hstack([pushes, shut, -shut])
        amplitudes += pushes @ nnls(pushes, -amplitudes, maxiter=50 * lattice)[0]
    sizes = length(sustained)
    threshold = np.where(sizes > 1e-6, ratio(1.0, sizes), np.inf)

    def per_incoming(fluxes: Floats) -> Floats:
        arriving = (fluxes[pairs, incoming] * sense)[:, None]
        scaled = ratio(fluxes, arriving * (arriving > 1e-12))
        return scaled * (np.abs(scaled) > 1e-11)

    return per_incoming(apply(factors, initial)), per_incoming(apply(factors, sustained)), threshold
