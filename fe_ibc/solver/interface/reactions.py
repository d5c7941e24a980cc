"""One implicit step of the interface law at each point, linearised and condensed.

The local unknowns are the pile-ups p and the amplitudes a of the step's reactions:

    b · thickness · p = γ − Γ          the thin layer, with Γ = ∫ q dt / |PN|
    a = Δt Fᵀ f                        q = L f, with L = F Fᵀ and Δt q = F a
    Δγ_k = Δt b (ρ₀ + |g_k|) v(τ_k)    sliding, with g_ka = −∂_a γ_k / b − ∫ q_ka dt / (bδ)

A `change` below is a linear function of the changes of a point's inputs, stored as its
coefficients along the last axis, with the constant term last.
"""

from dataclasses import dataclass

import numpy as np

from fe_ibc import interface_law
from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.solver.interface.constants import Interfaces


class Inputs:
    """The parts of a point's inputs: its own slips, then `SmallStrain.interface_inputs`."""

    def __init__(self, interfaces: Interfaces) -> None:
        lattice, own = interfaces.lattice_systems, interfaces.own_systems
        ends = np.cumsum([0, lattice, own, 12, own, 2 * own, own]).tolist()
        self.slip, self.sliding, self.strain, self.traction, self.gradient, self.viscosity = (
            slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)
        )
        self.own_count: int = lattice + own
        self.count: int = ends[-1]


@dataclass(frozen=True)
class Condensed:
    pile_up_change: Floats
    amplitude_change: Floats
    sliding_equation: Floats
    """The residual as a change, scaled to be a slip."""


def interface_density(interfaces: Interfaces, gradient: Floats, extents: Floats) -> Floats:
    """g_ka, (points, 2 × own systems), from the slip gradient and the integrated fluxes."""
    absorbed = extents[:, interfaces.lattice_systems :] / interfaces.width
    return -(gradient + absorbed) / np.repeat(interfaces.burgers, 2, axis=1)


def condense(
    interfaces: Interfaces,
    inputs: Floats,
    pile_up: Floats,
    amplitudes: Floats,
    base_extents: Floats,
    base_sliding: Floats,
    sliding_stiffness: Floats,
    dt: float,
) -> Condensed:
    """Eliminate the changes of p and a in favour of the changes of the inputs."""
    part, lattice = Inputs(interfaces), interfaces.lattice_systems
    factors, burgers = interfaces.factors, interfaces.lattice_burgers
    extents = base_extents + apply(factors, amplitudes)
    count, columns = extents.shape
    per_reach = ratio(1.0, interfaces.reach)
    layer = (interfaces.reach > 0) / (burgers * interfaces.thickness)
    layer_gap = layer * (inputs[:, part.slip] - per_reach * extents[:, :lattice]) - pile_up

    stress = apply(interfaces.resolved_map, inputs[:, part.strain])
    pressed = stress * pile_up >= 0
    push_per_pile_up = burgers * np.abs(stress) * pressed
    density = interface_density(interfaces, inputs[:, part.gradient], extents)
    content = np.repeat(interfaces.burgers, 2, axis=1) * density
    traction = apply(interfaces.traction_map, inputs[:, part.strain])
    traction_size, traction_slope = _norms(interfaces.coupled, traction)
    traction_size = np.repeat(traction_size, 2, axis=1)

    # The forces f, linearised with the amplitudes held.
    force = np.zeros((count, columns, part.count + 1))
    own_rows = np.arange(lattice, columns)
    force[:, np.arange(lattice), np.arange(lattice)] = push_per_pile_up * layer
    force[:, :lattice, part.strain] = (burgers * np.abs(pile_up) * pressed)[
        ..., None
    ] * interfaces.resolved_map
    force[:, :lattice, -1] = (
        interface_law.driving_force(stress, pile_up, burgers) + push_per_pile_up * layer_gap
    )
    force[:, lattice:, part.strain] = content[..., None] * np.repeat(
        traction_slope @ interfaces.traction_map, 2, axis=1
    )
    force[:, own_rows, own_rows - lattice + part.gradient.start] = -traction_size
    force[:, lattice:, -1] = traction_size * content

    relief = np.hstack([push_per_pile_up * layer * per_reach, traction_size / interfaces.width])
    transposed = factors.swapaxes(1, 2)
    matrix = (transposed * relief[:, None]) @ factors
    diagonal = np.arange(matrix.shape[1])
    # At very large κΔt, 1/Δt would be lost in rounding and leave the matrix singular.
    floor = 1e-14 * matrix.max(axis=(1, 2), initial=0.0)
    matrix[:, diagonal, diagonal] += np.maximum(1 / dt, floor)[:, None]
    right = transposed @ force
    right[:, :, -1] -= amplitudes / dt
    amplitude_change = np.linalg.solve(matrix, right)
    extent_change = factors @ amplitude_change

    pile_up_change = -(layer * per_reach)[..., None] * extent_change[:, :lattice]
    pile_up_change[:, np.arange(lattice), np.arange(lattice)] += layer
    pile_up_change[:, :, -1] += layer_gap
    density_change = -extent_change[:, lattice:] / interfaces.width[..., None]
    density_change[:, own_rows - lattice, own_rows - lattice + part.gradient.start] -= 1
    density_change /= np.repeat(interfaces.burgers, 2, axis=1)[..., None]
    sliding = _sliding_equation(
        interfaces, inputs, density, density_change, base_sliding, sliding_stiffness, dt
    )
    return Condensed(pile_up_change, amplitude_change, sliding)


def _sliding_equation(
    interfaces: Interfaces,
    inputs: Floats,
    density: Floats,
    density_change: Floats,
    base: Floats,
    stiffness: Floats,
    dt: float,
) -> Floats:
    part, coupled, n = Inputs(interfaces), interfaces.coupled, interfaces.exponent
    own = np.arange(interfaces.own_systems)
    traction, viscosity = inputs[:, part.traction], inputs[:, part.viscosity]
    size, size_slope = _norms(coupled, traction)
    carriers, carriers_slope = _norms(np.repeat(coupled, 2, axis=2), density)
    mobile = interfaces.burgers * (interfaces.initial_density + carriers)
    # The distance glided in this step, per unit traction.
    glide = (
        dt * interfaces.speed / interfaces.resistance * (size / interfaces.resistance) ** (n - 1)
    )

    equation = -(glide * interfaces.burgers * traction)[..., None] * (
        carriers_slope @ density_change
    )
    equation[:, :, -1] += (
        inputs[:, part.sliding] - base - glide * (mobile * traction + size * viscosity)
    )
    equation[:, own, part.sliding.start + own] += 1
    equation[:, own, part.traction.start + own] -= glide * mobile
    along_size = glide * ((n - 1) * mobile * ratio(traction, size) + n * viscosity)
    equation[:, :, part.traction] -= along_size[..., None] * size_slope
    equation[:, own, part.viscosity.start + own] -= glide * size
    crossings = glide * size / interfaces.points.depth.mean(axis=1, keepdims=True)
    return equation / (1 + n * glide * mobile * stiffness + crossings)[..., None]


def _norms(members: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The norm of each row's `members` among the `values`, and its derivative."""
    norms = np.sqrt(apply(members, values**2))
    return norms, members * ratio(values[:, None, :], norms[..., None])
