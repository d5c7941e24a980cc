"""The point-wise laws inside a grain, after Yu, Ngan, Srolovitz and Han.

They use arithmetic and `abs` alone, so each takes numbers, NumPy arrays or UFL expressions.
"""

from typing import Any

type Value = Any


def glide_velocity(stress: Value, speed: Value, resistance: Value, exponent: Value) -> Value:
    """The power law v = v* sgn(τ) |τ/τ*|ⁿ, for n ≥ 1."""
    return speed * (stress / resistance) * abs(stress / resistance) ** (exponent - 1)


def orowan_rate(burgers: Value, density: Value, velocity: Value) -> Value:
    """The slip rate γ̇ = b ρ v."""
    return burgers * density * velocity


def generation_rate(stress: Value, rate: Value, exponent: Value) -> Value:
    """2η|τ|ᵐ: sources emit η|τ|ᵐ dislocations of each sign."""
    return 2 * rate * abs(stress) ** exponent


def annihilation_rate(velocity: Value, total: Value, net: Value, capture_radius: Value) -> Value:
    """r_c |v| (ρ² − |g|²): the paper's ρ₊ρ₋ r_c |v₊ − v₋|, summed over both signs."""
    return capture_radius * abs(velocity) * (total**2 - net**2)


def back_stress_modulus(shear_modulus: Value, poisson_ratio: Value, plane_spacing: Value) -> Value:
    """A = μ d² / (6(1−ν)), the first moment of the paper's dislocation-wall kernel."""
    return shear_modulus * plane_spacing**2 / (6 * (1 - poisson_ratio))


def taylor_stress(modulus: Value, burgers: Value, forest: Value) -> Value:
    """αμ b √(Σ a_ij ρ_j), where `modulus` is αμ and `forest` is the sum."""
    return modulus * burgers * forest**0.5


def storage_rate(slip_rate: Value, forest: Value, burgers: Value, storage: Value) -> Value:
    """Kocks and Mecking's multiplication k₁ √(Σρ) |γ̇| / b."""
    return storage * forest**0.5 * abs(slip_rate) / burgers


def recovery_rate(slip_rate: Value, density: Value, recovery: Value) -> Value:
    """Their dynamic recovery k₂ ρ |γ̇|."""
    return recovery * density * abs(slip_rate)


def voce_rate(gap: Value, modulus: Value, exponent: Value, slip_rates: Value) -> Value:
    """Voce's law ġ_i = h₀ |gap|ᵃ sgn(gap) Σ q_ij |γ̇_j|, where `slip_rates` is the sum.

    The gap is (g_s − g_i)/(g_s − g₀).
    """
    return modulus * gap * abs(gap) ** (exponent - 1) * slip_rates


def kinematic_stress_after(before: Value, slipped: Value, modulus: Value, recovery: Value) -> Value:
    """A backward Euler step of Armstrong and Frederick's χ̇ = C γ̇ − D χ |γ̇|."""
    return (before + modulus * slipped) / (1 + recovery * abs(slipped))


def kinematic_energy(stress: Value, compliance: Value) -> Value:
    """χ²/(2C), for the `compliance` 1/C. Recovery dissipates 2D |γ̇| times this."""
    return compliance * stress**2 / 2
