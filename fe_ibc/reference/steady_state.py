"""The exact steady state of the periodic bicrystal with one slip system a grain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.physics.grain import back_stress_modulus
from fe_ibc.physics.interface.conservation import incidence
from fe_ibc.physics.interface.forces import force_named
from fe_ibc.physics.interface.kinetics import Kinetics

__all__ = ["SteadyBicrystal", "steady_bicrystal"]


@dataclass(frozen=True)
class SteadyBicrystal:
    """The steady state. Each array has one entry per grain."""

    pile_up: Floats
    """p at the interface."""
    edge_slip: Floats
    """γ at the interface."""
    mean_slip: Floats
    resolved_stress: Floats
    """The grain's mean τ_el."""
    interface_density: float
    """|g| in the interface."""
    _half_widths: Floats
    _wavenumbers: Floats
    _curvatures: Floats

    def slip(self, grain: int, x: ArrayLike) -> Floats:
        """γ in grain 1 or 2, at distances `x` from its middle."""
        half, k = self._half_widths[grain - 1], self._wavenumbers[grain - 1]
        near, far = half - np.abs(x), half + np.abs(x)
        # (1 − cosh kx / cosh kh) / k², in a form that holds from k = 0 to very large k.
        shape = near * far * _decay(k * near) * _decay(k * far) / (1 + np.exp(-2 * k * half))
        return self.edge_slip[grain - 1] + self._curvatures[grain - 1] * shape


def _decay(z: Floats) -> Floats:
    return np.where(z == 0, 1.0, ratio(-np.expm1(-z), z))


def steady_bicrystal(
    angles_deg: ArrayLike,
    *,
    stress: float,
    shear_modulus: ArrayLike,
    poisson_ratio: ArrayLike,
    burgers: ArrayLike,
    plane_spacing: ArrayLike,
    widths: ArrayLike = 1.0,
    reacting: bool = True,
    interface_width: float = 0.01,
    interface_burgers: float | None = None,
    load_angle_deg: float = 0.0,
    force: str = "paper",
    reaction: Mapping[str, float] | Sequence[float] | None = None,
) -> SteadyBicrystal:
    """The steady state under a shear `stress` turned by `load_angle_deg`, with ε_yy held.

    `angles_deg` are the two slip directions' angles to x. Grain properties are one number or one
    for each grain; a turned load needs equal stiffness. The state is the same for every κ > 0
    (`reacting`); `reacting=False` is κ = 0. `interface_burgers` defaults to the first grain's.

    `force` is "paper" or "energetic". A `reaction` is a power law's rate, resistance and exponent;
    it leads to the same state as any κ > 0 does, or as κ = 0 if its rate is zero.
    """
    energetic = force_named(force).conjugate
    reacting &= reaction is None or bool(Kinetics.of("reaction", reaction).linear_rate > 0)
    theta, psi = np.radians(np.asarray(angles_deg, float)), np.radians(load_angle_deg)
    mu, nu, b, d, width = (
        np.broadcast_to(np.asarray(value, float), 2)
        for value in (shear_modulus, poisson_ratio, burgers, plane_spacing, widths)
    )
    cos = np.cos(theta)
    reach = incidence(np.stack([-np.sin(theta), cos, 0 * cos], axis=1), [1.0, 0.0, 0.0])
    modulus = back_stress_modulus(mu, nu, d)
    stiffness = modulus * np.where(reach > 0, reach, 1.0) ** 2
    hardening = mu * np.sin(2 * theta) ** 2 / (2 * (1 - nu))
    applied = stress * np.cos(2 * (theta - psi))
    half, k = width / 2, np.sqrt(hardening / stiffness)
    z = k * half
    tanh_over_z = np.where(z < 1e-3, 1 - z**2 / 3, ratio(np.tanh(z), z))
    mean_shape = half**2 * np.where(z < 1e-3, 1 / 3 - 2 * z**2 / 15, ratio(1 - tanh_over_z, z**2))
    pile_up_per_stress = reach * half * tanh_over_z / (stiffness * b)

    # A system turned by 180° is the same system, so c takes the sign of cos θ.
    c = np.abs(cos[::-1]) * np.where(reach.all(), 1.0, 0.0)
    c_interface = np.sin(theta[0] - theta[1]) * float(reach.all())
    slip_per_extent = ratio(c, reach)
    traction = 1.0 if energetic else abs(stress * np.cos(2 * psi))
    push_back = c_interface**2 * traction / interface_width

    def edge_stress(extent: float) -> Floats:
        return applied - hardening * slip_per_extent * extent

    def net_force(extent: float) -> float:
        tau = edge_stress(extent)
        # The energetic force's τ̄ is a factor of every term, so it drops out.
        weights = modulus / modulus.mean() if energetic else np.abs(tau)
        return float(c @ (weights * b * pile_up_per_stress * tau) - push_back * extent)

    extent = 0.0
    if reacting and net_force(0.0) != 0:
        bound = abs(stress) / mu.min()
        while net_force(bound) > 0 or net_force(-bound) < 0:
            bound *= 2
            if bound > 1e12:
                raise ValueError("no steady state: nothing resists the flow through the interface")
        extent = brentq(net_force, -bound, bound, xtol=1e-16 * bound, maxiter=500)

    tau, edge_slip = edge_stress(extent), slip_per_extent * extent
    # A plane parallel to the interface meets no obstacle and no elastic constraint.
    mean_slip = np.where(reach > 0, edge_slip + tau / stiffness * mean_shape, np.nan)
    b_interface = b[0] if interface_burgers is None else interface_burgers
    return SteadyBicrystal(
        pile_up=pile_up_per_stress * tau,
        edge_slip=edge_slip,
        mean_slip=mean_slip,
        resolved_stress=tau * tanh_over_z,
        interface_density=float(abs(c_interface * extent) / (b_interface * interface_width)),
        _half_widths=half,
        _wavenumbers=k,
        _curvatures=tau / stiffness,
    )
