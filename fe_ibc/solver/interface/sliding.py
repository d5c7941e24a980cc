"""The equation for the interface slips of one step, linearised as in `reactions`."""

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
    traction, viscosity = inputs[:, part.traction], inputs[:, part.viscosity]
    burgers = np.repeat(law.burgers, 2, axis=1)
    density, density_change = absorbed / burgers, absorbed_change / burgers[..., None]
    mobile, speed = law.burgers * law.carriers(density), law.glide_speed(traction)

    rate = (law.burgers * law.velocity(traction))[..., None] * (
        law.carriers_by_density(density) @ density_change
    )
    rate[:, :, -1] += law.slip_rate(traction, density) + speed * viscosity
    rate[:, :, part.traction] += mobile[..., None] * law.velocity_by_traction(traction)
    rate[:, :, part.traction] += viscosity[..., None] * law.speed_by_traction(traction)
    rate[:, own, part.viscosity.start + own] += speed

    equation = -dt * rate
    equation[:, :, -1] += inputs[:, part.sliding] - base
    equation[:, own, part.sliding.start + own] += 1
    relaxation = law.exponent * law.mobility(traction) * mobile * stiffness
    crossings = speed / interfaces.points.depth.mean(axis=1, keepdims=True)
    return equation / (1 + dt * (relaxation + crossings))[..., None]
