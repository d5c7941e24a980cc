"""The root that a backward Euler step of any power law comes to."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.native import routines


def power_root(weight: Floats, size: Floats, exponent: Floats) -> tuple[Floats, Floats]:
    """For x + weight · xⁿ = size, with n ≥ 1: x / size, and the slope n · weight · xⁿ⁻¹."""
    weight, size = np.broadcast_arrays(weight, size)
    if np.all(exponent == 1):
        return 1 / (1 + weight), weight
    share, slope, varies = np.empty(size.shape), np.empty(size.shape), np.size(exponent) > 1
    exponent = np.broadcast_to(exponent, size.shape) if varies else exponent
    routines(__file__).solve(size.size, weight, size, exponent, varies, share, slope)
    return share, slope
