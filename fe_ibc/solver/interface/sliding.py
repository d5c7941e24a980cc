"""The equations for the interface's own unknowns in one step, linearised."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.solver.interface.constants import Interfaces

# The cell Péclet number at which the back stress stops keeping the slips smooth.
ZIGZAGGING = 5.0


@dataclass(frozen=True)
class Inside:
    """What these equations depend on, in the order of `Interfaces.inner`."""

    inputs: Floats
    pending: Floats
    """What the reactions' Newton step adds to the content b g_ka, if all else stays."""


def sliding_equation(
    interfaces: Interfaces, at: Inside, base: Floats, stiffness: Floats, dt: float, slopes: Floats
) -> tuple[Floats, Floats]:
    """γ_k − base − Δt (γ̇_k + θ |v| · viscosity), and the size of its derivative by γ_k.

    `stiffness` is the traction that a unit slip relieves. The derivatives by `Interfaces.inner` are
    put in `slopes`, which comes as zeros.
    """
    part, law, own = interfaces.inner, interfaces.sliding, np.arange(interfaces.own_systems)
    traction, viscosity = at.inputs[:, part.traction].copy(), at.inputs[:, part.viscosity].copy()
    burgers = np.repeat(law.burgers, 2, axis=1)
    density, size = at.inputs[:, part.strain] / burgers, law.size(traction)
    mobile, mobility = law.burgers * law.carriers(density), law.mobility(traction)
    speed = mobility * size
    share, share_by_mobile, share_by_size = _upwind_share(interfaces, mobile, size)

    by_mobile = -dt * law.burgers * (mobility * traction + share_by_mobile * speed * viscosity)
    by_content = by_mobile[..., None] * law.carriers_by_density(density) / burgers[:, None]
    by_size = viscosity * (share * law.exponent * mobility + share_by_size * speed)
    slopes[:, :, part.strain] = by_content
    slopes[:, :, part.traction] = -dt * (
        mobile[..., None] * law.velocity_by_traction(traction)
        + by_size[..., None] * law.size_by_traction(traction)
    )
    slopes[:, own, part.viscosity.start + own] = -dt * share * speed
    slopes[:, own, part.sliding.start + own] = 1.0

    rate = law.slip_rate(traction, density) + share * speed * viscosity
    misfit = at.inputs[:, part.sliding] - base - dt * rate + apply(by_content, at.pending)
    crossings = speed / interfaces.points.depth.mean(axis=1, keepdims=True)
    return misfit, 1 + dt * (law.exponent * mobility * mobile * stiffness + crossings)


def _upwind_share(
    interfaces: Interfaces, mobile: Floats, size: Floats
) -> tuple[Floats, Floats, Floats]:
    """θ, and its derivatives by b(ρ₀ + |g|) and by |τ|.

    A back stress that the mesh resolves needs no upwinding, and sliding is then second order. So
    θ = Pe² / (25 + Pe²), with the cell Péclet number Pe = |τ| h / (2 n Ā b (ρ₀ + |g|)).
    """
    modulus = interfaces.feels_back_stress * interfaces.mean_modulus / interfaces.points.spacing
    slope = 2 * ZIGZAGGING * interfaces.sliding.exponent * modulus[:, None]
    smoothing = slope * mobile
    squares = size**2 + smoothing**2
    rest, cross = ratio(smoothing**2, squares), 2 * ratio(size * smoothing, squares)
    return 1 - rest, -slope * cross * ratio(size, squares), cross * ratio(smoothing, squares)


def absorbed_equation(interfaces: Interfaces, at: Inside, slopes: Floats) -> Floats:
    """The absorbed extents that are unknowns, less those that the point's reactions give."""
    part, columns = interfaces.inner, np.arange(interfaces.absorbed_unknowns)
    misfit = at.pending[:, columns]
    for source in (part.absorbed, part.gradient, part.strain):
        slopes[:, columns, source.start + columns] = 1.0
        misfit += at.inputs[:, source.start + columns]
    return misfit
