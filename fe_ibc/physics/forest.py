"""The forest of immobile dislocations, and the spacing of slip planes that follows it.

Arrays are (points, systems). The forest hardens by `grain.taylor_stress`.
"""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.physics.grain import Value, recovery_rate, storage_rate


def grown_forest(
    forest: Floats, others: Floats, slipped: Floats, burgers: Value, storage: Value, recovery: Value
) -> Floats:
    """A backward Euler step of ρ̇_F,i = k₁ √(Σ ρ_F + Σ ρ) |γ̇_i| / b − k₂ ρ_F,i Σ|γ̇|.

    `forest` is that at the step's start, with the step's debris. `others` is ρ, and `slipped` is
    the step's slip. Summed over the systems, this is a quadratic equation for the root.
    """
    kept = 1 / (1 + recovery_rate(np.abs(slipped).sum(axis=1, keepdims=True), 1.0, recovery))
    old, per_root = kept * forest, kept * storage_rate(slipped, 1.0, burgers, storage)
    half, rest = (part.sum(axis=1, keepdims=True) for part in (per_root / 2, old + others))
    return old + per_root * (half + np.sqrt(half**2 + rest))


def similar_spacing(first_spacing: Floats, first_forest: Floats, forest: Floats) -> Floats:
    """Similitude, d = d₀ √(ρ̄₀/ρ̄): slip planes crowd as the forest grows. It is d₀ at most."""
    return first_spacing * np.sqrt(ratio(first_forest, np.maximum(forest, first_forest)))
