"""The equations for the interface's own unknowns in one step, linearised.

A change is a linear function of the changes of `Interfaces.inner`, stored as coefficients along the
last axis, with the constant term last.
"""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.solver.interface.constants import Interfaces

# The cell Péclet number at which the back stress stops keeping the slips smooth.
ZIGZAGGING = 5.0


def sliding_equation(
    interfaces: Interfaces,
    inputs: Floats,
    absorbed: Floats,
    absorbed_change: Floats,
    base: Floats,
    stiffness: Floats,
    dt: float,
) -> Floats:
    """γ_k − base − Δt (γ̇_k + θ |v| · viscosity) as a change, scaled to be a slip.

    `absorbed` is the content b g_ka, and `stiffness` the traction that a unit slip relieves.
    """
    part, law, own = interfaces.inner, interfaces.sliding, np.arange(interfaces.own_systems)
    traction, viscosity = inputs[:, part.traction], inputs[:, part.viscosity]
    burgers = np.repeat(law.burgers, 2, axis=1)
    density, density_change = absorbed / burgers, absorbed_change / burgers[..., None]
    mobile, speed = law.burgers * law.carriers(density), law.glide_speed(traction)
    share, share_by_mobile, share_by_size = _upwind_share(interfaces, mobile, law.size(traction))

    by_mobile = law.velocity(traction) + share_by_mobile * speed * viscosity
    rate = (law.burgers * by_mobile)[..., None] * (
        law.carriers_by_density(density) @ density_change
    )
    rate[:, :, -1] += law.slip_rate(traction, density) + share * speed * viscosity
    rate[:, :, part.traction] += mobile[..., None] * law.velocity_by_traction(traction)
    by_size = viscosity * (share * law.exponent * law.mobility(traction) + share_by_size * speed)
    rate[:, :, part.traction] += by_size[..., None] * law.size_by_traction(traction)
    rate[:, own, part.viscosity.start + own] += share * speed

    equation = -dt * rate
    equation[:, :, -1] += inputs[:, part.sliding] - base
    equation[:, own, part.sliding.start + own] += 1
    relaxation = law.exponent * law.mobility(traction) * mobile * stiffness
    crossings = speed / interfaces.points.depth.mean(axis=1, keepdims=True)
    return equation / (1 + dt * (relaxation + crossings))[..., None]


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


def absorbed_equation(
    interfaces: Interfaces, inputs: Floats, absorbed: Floats, absorbed_change: Floats
) -> Floats:
    """The absorbed extents that are unknowns, less those that the point's reactions give."""
    part, columns = interfaces.inner, np.arange(interfaces.absorbed_unknowns)
    equation = absorbed_change[:, columns]
    for source in (part.absorbed, part.gradient):
        equation[:, columns, source.start + columns] += 1
        equation[:, :, -1] += inputs[:, source.start + columns]
    equation[:, :, -1] += absorbed[:, columns]
    return equation
