"""The equations for the interface's own unknowns in one step, linearised as in `reactions`."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.solver.interface.constants import Interfaces


def sliding_equation(
    interfaces: Interfaces,
    inputs: Floats,
    absorbed: Floats,
    absorbed_change: Floats,
    base: Floats,
    stiffness: Floats,
    dt: float,
) -> Floats:
    """γ_k − base − Δt (γ̇_k + |v| · viscosity) as a change, scaled to be a slip.

    `absorbed` is the content b g_ka, and `stiffness` the traction that a unit slip relieves.
    """
    part, law, own = interfaces.inputs, interfaces.sliding, np.arange(interfaces.own_systems)
    upwind = ~interfaces.feels_back_stress[:, None]
    traction, viscosity = inputs[:, part.traction], upwind * inputs[:, part.viscosity]
    burgers = np.repeat(law.burgers, 2, axis=1)
    density, density_change = absorbed / burgers, absorbed_change / burgers[..., None]
    mobile, speed = law.burgers * law.carriers(density), law.glide_speed(traction)

    rate = (law.burgers * law.velocity(traction))[..., None] * (
        law.carriers_by_density(density) @ density_change
    )
    rate[:, :, -1] += law.slip_rate(traction, density) + speed * viscosity
    rate[:, :, part.traction] += mobile[..., None] * law.velocity_by_traction(traction)
    rate[:, :, part.traction] += viscosity[..., None] * law.speed_by_traction(traction)
    rate[:, own, part.viscosity.start + own] += upwind * speed

    equation = -dt * rate
    equation[:, :, -1] += inputs[:, part.sliding] - base
    equation[:, own, part.sliding.start + own] += 1
    relaxation = law.exponent * law.mobility(traction) * mobile * stiffness
    crossings = speed / interfaces.points.depth.mean(axis=1, keepdims=True)
    return equation / (1 + dt * (relaxation + crossings))[..., None]


def absorbed_equation(
    interfaces: Interfaces, inputs: Floats, absorbed: Floats, absorbed_change: Floats
) -> Floats:
    """The absorbed extents that are unknowns, less those that the point's reactions give."""
    part, columns = interfaces.inputs, np.arange(interfaces.absorbed_unknowns)
    equation = absorbed_change[:, columns]
    for source in (part.absorbed, part.gradient):
        equation[:, columns, source.start + columns] += 1
        equation[:, :, -1] += inputs[:, source.start + columns]
    equation[:, :, -1] += absorbed[:, columns]
    return equation
