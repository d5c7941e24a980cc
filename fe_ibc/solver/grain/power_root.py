"""The root that a backward Euler step of any power law comes to."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.routines import routines


def power_root(weight: Floats, size: Floats, exponent: Floats) -> tuple[Floats, Floats]:
    """For x + weight · xⁿ = size, with n ≥ 1: x / size, and the slope n · weight · xⁿ⁻¹."""
    weight, size = np.broadcast_arrays(weight, size)
    if np.all(exponent == 1):
        return 1 / (1 + weight), weight
    share, slope = np.empty(size.size), np.empty(size.size)
    exponent = np.broadcast_to(exponent, size.shape) if np.size(exponent) > 1 else exponent
    routines(__file__).solve(
        weights=weight.ravel(),
        sizes=size.ravel(),
        exponents=np.ravel(exponent),
        shares=share,
        softness=slope,
    )
    return share.reshape(size.shape), slope.reshape(size.shape)
