"""The flow rule of one time step, in a form that Newton's method solves however steep it is.

`project` finds the τ with τ + stiffness · Δγ(τ) = trial, and gives stiffness · dΔγ/dτ there. That
is a return map of each slip alone. Linearising at its result, instead of at the current stress or
the current slip, avoids both the overflow and the infinite slope of a steep law.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.physics.thermal import activated_excess, activated_rate
from fe_ibc.solver.grain.power_root import power_root

# Hot flow does not depend on the rate, and an exact tangent would not settle which systems slip.
_MOST_SOFTNESS = 1e5
# From this d ln Δγ / d ln τ on, a law has a range of stress in which next to nothing slips.
_STEEP = 8.0


class Flow(Protocol):
    def slip(self, stress: Floats) -> Floats: ...

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]: ...


def overshot(
    before: Floats, driving: Floats, trial: Floats, stress: Floats, softness: Floats
) -> Ints:
    """The flat places of slips that a Newton step has reversed, against the stress `driving` them.

    Under a steep law most would have stopped at zero. Linearised on the far branch they would
    swing back, and go on swinging; so they are linearised at rest. `before` is the last `stress`.
    """
    places = np.flatnonzero((stress * before < 0) & (stress * (stress + 2 * driving) < 0))
    trial, stress, softness = (values.ravel()[places] for values in (trial, stress, softness))
    is_steep = softness * np.abs(stress) > _STEEP * np.abs(trial - stress)
    return places[is_steep & (softness > 1)]


@dataclass(frozen=True)
class PowerFlow:
    """Δγ = reference · sgn(τ) |τ / resistance|^exponent. The arrays broadcast."""

    reference: Floats
    resistance: Floats
    exponent: Floats

    def slip(self, stress: Floats) -> Floats:
        return self.reference * np.sign(stress) * np.abs(stress / self.resistance) ** self.exponent

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        weight, size = stiffness * self.reference / self.resistance, np.abs(trial) / self.resistance
        share, softness = power_root(weight, size, self.exponent)
        return share * trial, softness


@dataclass(frozen=True)
class GeneralFlow:
    """Any Δγ(τ) that rises through zero, entry by entry. Its slope comes from differences."""

    slip: Callable[[Floats], Floats]

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        low, high = np.minimum(trial, 0.0), np.maximum(trial, 0.0)
        stress, previous = trial.copy(), np.full(trial.shape, np.inf)
        least = 1e-9 * np.abs(trial).max(initial=0.0) + 1e-300
        for _ in range(200):
            flowed, nudge = stiffness * self.slip(stress), 1e-7 * np.abs(stress) + least
            slope = (stiffness * self.slip(stress + nudge) - flowed) / nudge
            excess = stress + flowed - trial
            # An overflow means too much flow.
            above = np.where(np.isfinite(excess), excess > 0, stress > 0)
            low, high = np.where(above, low, stress), np.where(above, stress, high)
            step = excess / (1 + slope)
            found = np.abs(step) <= 1e-13 * np.abs(stress)
            if np.all(found | (high - low <= 1e-15 * np.abs(trial))):
                break
            # Newton's step where it stays in the bracket and is closing in; bisection elsewhere.
            trusted = (
                (low <= stress - step) & (stress - step <= high) & (np.abs(step) < previous / 2)
            )
            previous = np.abs(step)
            stress = np.where(trusted | found, stress - step, (low + high) / 2)
        return stress, np.maximum(slope, 0.0)


@dataclass(frozen=True)
class ActivatedFlow:
    """Δγ = reference · sgn(τ) · `activated_rate`, of the stress above the resistance."""

    reference: Floats
    resistance: Floats
    barrier: Floats
    peierls_stress: Floats
    p: Floats
    q: Floats

    def slip(self, stress: Floats) -> Floats:
        rate = activated_rate(self._excess(stress), self.barrier, self.p, self.q)[0]
        return self.reference * np.sign(stress) * rate

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        """Newton's method for x + weight · rate(x) = whole, from above, within a bracket."""
        constants, whole = (self.barrier, self.p, self.q), self._excess(trial)
        weight = stiffness * self.reference / self.peierls_stress + 1e-300
        excess = high = np.minimum(whole, activated_excess(whole / weight, *constants))
        low = np.zeros(high.shape)
        for _ in range(100):
            rate, slope = activated_rate(excess, *constants)
            miss = excess + weight * rate - whole
            low, high = np.where(miss < 0, excess, low), np.where(miss > 0, excess, high)
            newton = excess - miss / (1 + weight * slope)
            last, excess = (
                excess,
                np.where((low <= newton) & (newton <= high), newton, (low + high) / 2),
            )
            if not np.any(np.abs(excess - last) > 1e-13 * (whole + 1e-3)):
                break
        size = np.minimum(np.abs(trial), self.resistance + self.peierls_stress * excess)
        return np.sign(trial) * size, np.minimum(weight * slope, _MOST_SOFTNESS) * (whole > 0)

    def _excess(self, stress: Floats) -> Floats:
        return np.maximum(np.abs(stress) - self.resistance, 0.0) / self.peierls_stress


@dataclass(frozen=True)
class EitherFlow:
    """The first where `chosen`, and the second elsewhere."""

    chosen: Bools
    first: Flow
    second: Flow

    def slip(self, stress: Floats) -> Floats:
        return np.where(self.chosen, self.first.slip(stress), self.second.slip(stress))

    def project(self, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
        stress, softness = np.where(
            self.chosen, self.first.project(trial, stiffness), self.second.project(trial, stiffness)
        )
        return stress, softness
