"""Thermal activation: of glide over short-range obstacles, and of the forest's recovery."""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio

# Kocks and Mecking's law ends where the saturation stress vanishes. It is held a little short.
_MOST_ACTIVATION = 0.81


def activated_rate(excess: Floats, barrier: Floats, p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """γ̇/γ̇₀ = exp(−ΔF/kT (1 − xᵖ)^q), after Kocks, Argon and Ashby, and its derivative by x.

    `excess` is x = (|τ| − τ*)/τ_P ≥ 0, and `barrier` is ΔF/kT. The rate at x = 0 is taken off, as
    the backward jumps do. Beyond x = 1 nothing is left to activate, and the rate is linear.
    """
    inside = np.clip(excess, 1e-300, 1.0)
    left, at_rest = 1 - inside**p, np.exp(-barrier)
    chance = np.exp(-barrier * left**q)
    slope = chance * barrier * q * left ** (q - 1) * p * inside ** (p - 1)
    return (chance - at_rest) * np.maximum(excess, 1.0), np.where(excess < 1, slope, 1 - at_rest)


def activated_excess(rate: Floats, barrier: Floats, p: Floats, q: Floats) -> Floats:
    """The inverse of `activated_rate`."""
    at_rest = np.exp(-barrier)
    share = np.clip(-np.log(rate + at_rest + 1e-300) / barrier, 0.0, 1.0)
    return np.where(rate < 1 - at_rest, (1 - share ** (1 / q)) ** (1 / p), rate / (1 - at_rest))


def recovery_factor(slip_rate: Floats, limit_rate: Floats, barrier: Floats) -> Floats:
    """k₂ over its value at 0 K: (1 − √(g/g₀))⁻², with Kocks and Mecking's g = kT ln(Γ̇₀/Γ̇) / μb³.

    `barrier` is g₀ μ b³ / kT. Where it is zero, so is g.
    """
    logarithm = np.log(np.maximum(limit_rate, 1e-300)) - np.log(np.maximum(slip_rate, 1e-300))
    return (1 - np.sqrt(np.clip(ratio(logarithm, barrier), 0.0, _MOST_ACTIVATION))) ** -2
