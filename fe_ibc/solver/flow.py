"""The flow rule of one time step, in a form that Newton's method solves for any exponent."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.arrays import Floats, ratio


@dataclass(frozen=True)
class PowerFlow:
    """Δγ = reference · sgn(τ) |τ / resistance|^exponent, entry by entry."""

    reference: Floats
    resistance: Floats
    exponent: Floats

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        """The τ with τ + stiffness · Δγ(τ) = trial, and stiffness · dΔγ/dτ there.

        This is a return map of each slip alone. Linearising at its result, instead of at the
        current stress or the current slip, avoids both the overflow and the infinite slope of a
        steep power law.
        """
        size, n = np.abs(trial) / self.resistance, self.exponent
        weight = stiffness * self.reference / self.resistance
        if np.all(n == 1):
            return trial / (1 + weight), weight
        # Either term alone bounds the root, and Newton's method descends to it from above.
        root = np.where(weight > 0, np.minimum(size, ratio(size, weight) ** (1 / n)), size)
        for _ in range(60):
            secant = weight * np.minimum(root, 1e250 ** (1 / n)) ** (n - 1)
            step = (root * (1 + secant) - size) / (1 + n * secant)
            root -= step
            if np.all(np.abs(step) <= 1e-9 * root):
                break
        return np.sign(trial) * root * self.resistance, n * secant
