"""Twinning as Kalidindi's pseudo-slip. A variant's fraction f is its shear over γ_T."""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio


def extension_shear(c_over_a: float) -> float:
    """γ_T of {101̄2} twins. It is positive where they stretch the c axis."""
    return float((3 - c_over_a**2) / (np.sqrt(3) * c_over_a))


def contraction_shear(c_over_a: float) -> float:
    """The same of {101̄1} twins."""
    return float((9 - 4 * c_over_a**2) / (4 * np.sqrt(3) * c_over_a))


CUBIC_SHEAR = float(np.sqrt(1 / 2))


def limited_shear(unlimited: Floats, most: Floats) -> Floats:
    """The Δγ = `unlimited` · (1 − Δγ/`most`): backward Euler's step for a volume that runs out.

    For one variant, `most` is γ_T (1 − F), and `unlimited` is (1 − F) γ̇₀ Δt (τ/τ*)ⁿ. Detwinning has
    the variant's own f in place of 1 − F.
    """
    return most - ratio(most**2, most + unlimited)


def lattice_shares(volumes: Floats, exponent: Floats) -> Floats:
    """Each lattice's share of the slip rate, vⁿ/Σvⁿ: half the volume needs twice the stress.

    Shares in proportion to the volume would not do: with n = 20, a millionth of the volume would
    carry all the strain at twice its resistance.
    """
    powers = (volumes / volumes.max(axis=1, keepdims=True)) ** exponent
    return powers / powers.sum(axis=1, keepdims=True)


def admissible(fractions: Floats) -> Floats:
    """None below zero, and no sum above one. Extrapolations overshoot both."""
    fractions = np.maximum(fractions, 0.0)
    return fractions / np.maximum(fractions.sum(axis=1, keepdims=True), 1.0)
