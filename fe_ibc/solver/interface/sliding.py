"""The equations for the interface's own unknowns in one step, linearised as in `reactions`."""

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio, shared_norms, shared_norms_slope
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.reactions import InterfaceStress


def sliding_equation(
    interfaces: Interfaces,
    inputs: Floats,
    absorbed: Floats,
    absorbed_change: Floats,
    stress: InterfaceStress,
    base: Floats,
    stiffness: Floats,
    dt: float,
) -> Floats:
    """γ_k − base − Δt γ̇_k as a change, scaled to be a slip.

    `absorbed` is the content b g_ka, and `stiffness` the traction that a unit slip relieves.
    Without a back stress, γ̇_k gains |v| times a viscosity that makes it upwind.
    """
    part, law, own = interfaces.inputs, interfaces.sliding, np.arange(interfaces.own_systems)
    upwind = ~interfaces.feels_back_stress[:, None]
    traction, viscosity = inputs[:, part.traction], upwind * inputs[:, part.viscosity]
    if not upwind.all():
        absorbed, absorbed_change = _arriving(interfaces, inputs, stress, absorbed, absorbed_change)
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


def _arriving(
    interfaces: Interfaces, inputs: Floats, stress: InterfaceStress, content: Floats, change: Floats
) -> tuple[Floats, Floats]:
    """The content that can glide through each point, and its change, under a back stress.

    A central slip gradient also counts the dislocations that have passed the point. On a mesh that
    is too coarse for their pile-up at a junction, the slip would feed on those. So the gradient is
    cut as its upwind value falls below it, and a smooth slip is left alone to second order. Upwind
    goes by s_k·σN, since τ_k changes sign at every iteration once the back stress balances it.
    """
    part, law, traction = interfaces.inputs, interfaces.sliding, stress.traction
    gradient, viscosity = inputs[:, part.gradient], inputs[:, part.viscosity]
    members, sense = np.repeat(law.sharing, 2, axis=2), law.size_by_traction(traction)
    central, size = shared_norms(members, gradient), law.size(traction)
    bend = ratio(apply(sense, viscosity), central)
    loss = np.clip(-bend, 0, 1) * interfaces.feels_back_stress[:, None]
    cut, cut_by_bend = loss**2 * (3 - 2 * loss), 6 * loss * (loss - 1)

    bend_change = np.zeros((*cut.shape, change.shape[2]))
    bend_change[:, :, part.viscosity] = sense
    bend_change[:, :, part.gradient] = -bend[..., None] * shared_norms_slope(members, gradient)
    turning = law.sharing * viscosity[:, None] - (bend * central)[..., None] * sense
    bend_change[:, :, part.strain] = ratio(turning, size[..., None]) @ stress.traction_by_strain
    cut_change = ratio(cut_by_bend, central)[..., None] * bend_change

    cut, columns = np.repeat(cut, 2, axis=1), np.arange(gradient.shape[1])
    change = change + gradient[..., None] * np.repeat(cut_change, 2, axis=1)
    change[:, columns, part.gradient.start + columns] += cut
    return content + cut * gradient, change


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
