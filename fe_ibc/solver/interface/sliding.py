"""The equations for the interface's own unknowns in one step, linearised as in `reactions`."""

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio, shared_norms
from fe_ibc.solver.interface.constants import Interfaces


def sliding_equation(
    interfaces: Interfaces,
    inputs: Floats,
    absorbed: Floats,
    absorbed_change: Floats,
    passed: Floats | float,
    base: Floats,
    stiffness: Floats,
    dt: float,
) -> Floats:
    """γ_k − base − Δt γ̇_k as a change, scaled to be a slip.

    `absorbed` is the content b g_ka, and `stiffness` the traction that a unit slip relieves.
    `passed` is from `passed_share`. Without a back stress, γ̇_k instead gains |v| times a viscosity
    that makes it upwind.
    """
    part, law, own = interfaces.inputs, interfaces.sliding, np.arange(interfaces.own_systems)
    upwind = ~interfaces.feels_back_stress[:, None]
    traction, viscosity = inputs[:, part.traction], upwind * inputs[:, part.viscosity]
    columns = np.arange(absorbed.shape[1])
    absorbed, absorbed_change = absorbed + passed * inputs[:, part.gradient], absorbed_change.copy()
    absorbed_change[:, columns, part.gradient.start + columns] += passed
    burgers = np.repeat(law.burgers, 2, axis=1)
    density, density_change = absorbed / burgers, absorbed_change / burgers[..., None]
    mobile, speed = law.burgers * law.carriers(density), law.glide_speed(traction)

    by_carriers = (law.burgers * law.velocity(traction))[..., None]
    rate = by_carriers * (law.carriers_by_density(density) @ density_change)
    rate[:, :, -1] += law.slip_rate(traction, density) + speed * viscosity
    rate[:, :, part.traction] += mobile[..., None] * law.velocity_by_traction(traction)
    by_size = viscosity * law.exponent * law.mobility(traction)
    rate[:, :, part.traction] += by_size[..., None] * law.size_by_traction(traction)
    rate[:, own, part.viscosity.start + own] += upwind * speed

    equation = -dt * rate
    equation[:, :, -1] += inputs[:, part.sliding] - base
    equation[:, own, part.sliding.start + own] += 1
    relaxation = law.exponent * law.mobility(traction) * mobile * stiffness
    crossings = speed / interfaces.points.depth.mean(axis=1, keepdims=True)
    return equation / (1 + dt * (relaxation + crossings))[..., None]


def passed_share(interfaces: Interfaces, inputs: Floats, traction: Floats) -> Floats:
    """Under a back stress, the share of each slip gradient that has already passed the point.

    A central gradient counts those dislocations. On a mesh too coarse for their pile-up at a
    junction, the slip would feed on them. The share grows as the upwind gradient falls below the
    central one, and is of second order for a smooth slip. Newton's method needs it to be fixed.
    """
    part, law = interfaces.inputs, interfaces.sliding
    central = shared_norms(np.repeat(law.sharing, 2, axis=2), inputs[:, part.gradient])
    bend = ratio(apply(law.size_by_traction(traction), inputs[:, part.viscosity]), central)
    loss = np.clip(-bend, 0, 1) * interfaces.feels_back_stress[:, None]
    return np.repeat(loss**2 * (3 - 2 * loss), 2, axis=1)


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
