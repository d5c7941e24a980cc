"""Indicators of where a fatigue crack starts."""

from fe_ibc.physics.grain import Value


def fatemi_socie(
    slip_range: Value, normal_stress: Value, weight: Value, yield_stress: Value
) -> Value:
    """½ Δγ (1 + k σ_n/σ_y), for a cycle's range of slip and largest tension across the plane."""
    return slip_range / 2 * (1 + weight * normal_stress / yield_stress)
