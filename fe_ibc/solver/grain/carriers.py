"""The density that carries a step's slip, as a function of that slip.

Of ρ = pairs + |g|, the pairs are predicted and |g| is implicit. In γ̇ = v b |g| the slip travels
like a wave, so |g| is taken as ψ U. U is the slope of slip toward where the dislocations come from.
It only ever pulls a node toward its neighbours, whatever the step's length. The factor ψ is fixed
for the step, and makes ψ U accurate.
"""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, ratio
from fe_ibc.solver.grain.net_density import NetDensity

# The limit of ψ. In one dimension this is Koren's limiter.
_MOST_FACTOR = 2.0
# The cell Péclet number, τ h / (2 n A b ρ), above which the back stress no longer smooths ripples.
_RIPPLING = 50.0


@dataclass(frozen=True)
class Profile:
    slip: Floats
    pile_up: Floats


@dataclass(frozen=True)
class Carried:
    """A (nodes, systems) density, and its derivatives."""

    density: Floats
    nodes: Ints
    """The node of each link."""
    by_slip: Floats
    """(links, systems): by the slip at the end of each of a node's links."""
    by_pile_up: Floats
    """(points, lattice systems)."""


class Carriers:
    """Those of one step.

    `trust` weighs the predicted profile against the latest one. `slipped` is the step's predicted
    slip, and `drive` is τ_el over n times the back stress of a unit slip at one node.
    """

    def __init__(
        self,
        net: NetDensity,
        reaches: Floats,
        pairs: Floats,
        latest: Profile,
        predicted: Profile,
        trust: Floats,
        slipped: Floats,
        drive: Floats,
    ) -> None:
        self._net, self._reaches, self._sense, self.pairs = net, reaches, np.sign(slipped), pairs
        stencil = net.stencil
        per_cell = stencil.sums(reaches)
        around = pairs + stencil.sums(reaches * np.abs(stencil.rises(predicted.slip)))
        # Where the back stress is strong, it smooths the slip and drags a peak, which has no U,
        # along with its neighbours. Then the plain |g| is best, and none of it is cut off.
        weak = (slipped != 0) * (1 - 1 / (1 + ratio(drive * per_cell, _RIPPLING * around) ** 2))
        ahead, behind = (np.array(self._factor(profile, weak)) for profile in (predicted, latest))
        self._factors, cut_off = trust * ahead + (1 - trust) * behind
        self._rest = pairs + (1 - weak) * cut_off

    def at(self, profile: Profile) -> Carried:
        stencil = self._net.stencil
        slope, by_slip, by_pile_up = self._upwind_slope(profile)
        by_slip *= self._factors[stencil.nodes]
        by_slip[stencil.to_itself] = -stencil.sums(by_slip)
        by_pile_up *= self._net.at_points(self._factors)
        return Carried(self._rest + self._factors * slope, stencil.nodes, by_slip, by_pile_up)

    def _upwind_slope(self, profile: Profile) -> tuple[Floats, Floats, Floats]:
        """U / b, and its derivatives by the rises along the links and by the pile-ups."""
        net, stencil = self._net, self._net.stencil
        sense, rises = self._sense[stencil.nodes], stencil.rises(profile.slip)
        by_rise = 2 * self._reaches * sense * (sense * rises > 0)
        # Dislocations come from an interface only where it emits them.
        sense = net.at_points(self._sense)
        by_pile_up = -sense * (sense * profile.pile_up < 0) * net.shares
        slope = stencil.sums(by_rise * rises) + net.sum_at_nodes(by_pile_up * profile.pile_up)
        return slope, by_rise, by_pile_up

    def _factor(self, profile: Profile, weak: Floats) -> tuple[Floats, Floats]:
        """ψ, and the part of |g| that its limit cuts off."""
        net, stencil = self._net, self._net.stencil
        slope, by_rise, _ = self._upwind_slope(profile)
        # Central differences trail ripples. This lean to the upwind side makes them third order.
        lean = 2 / 3 * stencil.sums(by_rise * net.link_gradient(profile.slip)[1])
        size = net.size(profile.slip, profile.pile_up) + weak * lean * stencil.inside[:, None]
        size = np.maximum(size, 0.0)
        cut_off = np.maximum(size - _MOST_FACTOR * slope, 0.0)
        return np.where(size < _MOST_FACTOR * slope, ratio(size, slope), _MOST_FACTOR), cut_off
