"""The density that carries a step's slip, as a function of that slip.

Of ρ = pairs + |g|, the pairs are predicted and |g| is implicit. In γ̇ = v b |g| the slip travels
like a wave, so |g| is taken as ψ U. U is the slope of slip toward where the dislocations come from.
It only ever pulls a node toward its neighbours, whatever the step's length. The factor ψ is fixed
for the step, and makes ψ U accurate.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.fem.routines import routines
from fe_ibc.solver.grain.net_density import NetDensity, Profile

# The limit of ψ. In one dimension this is Koren's limiter.
_MOST_FACTOR = 2.0
# The cell Péclet number, τ h / (2 n A b ρ), above which the back stress no longer smooths ripples.
_RIPPLING = 50.0


@dataclass(frozen=True)
class Carried:
    """A (nodes, systems) density, and its derivatives."""

    density: Floats
    by_slip_times: Callable[[Floats], Floats]
    """(links, systems): by the slip at the end of each link, times a factor at its node."""
    by_pile_up: Floats
    """(points, lattice systems)."""


class Carriers:
    """Those of one step.

    `trust` weighs the predicted profile against the latest one. `slipped` is the step's predicted
    slip, and `drive` is τ_el over n times the back stress of a unit slip at one node. `least`
    is the density that carries where all else has run out.
    """

    def __init__(
        self,
        net: NetDensity,
        pairs: Floats,
        latest: Profile,
        predicted: Profile,
        trust: Floats,
        slipped: Floats,
        drive: Floats,
        least: Floats | float = 0.0,
    ) -> None:
        self._net, self._sense, self.pairs = net, np.sign(slipped), pairs
        self._links = net.stencil.links | {"reaches": net.reaches, "sense": self._sense}
        self._loops = routines(__file__, SYSTEMS=pairs.shape[1])
        surveys = self._survey(predicted), self._survey(latest)
        per_cell, around = net.summed_reaches, pairs + surveys[0][2]
        # Where the back stress is strong, it smooths the slip and drags a peak, which has no U,
        # along with its neighbours. Then the plain |g| is best, and none of it is cut off.
        weak = (slipped != 0) * (1 - 1 / (1 + ratio(drive * per_cell, _RIPPLING * around) ** 2))
        ahead, behind = (
            np.array(self._factor(profile, survey, weak))
            for profile, survey in zip((predicted, latest), surveys, strict=True)
        )
        self._factors, cut_off = trust * ahead + (1 - trust) * behind
        self._rest = np.maximum(pairs + (1 - weak) * cut_off, least)

    def at(self, slip: Floats, pile_up: Floats) -> Carried:
        net, stencil, slope = self._net, self._net.stencil, np.empty(slip.shape)
        slip = stencil.with_ghosts(slip)
        self._loops.upwind(**self._links, slip=slip, slope=slope)
        emitted, by_pile_up = self._emitted(pile_up)

        def by_slip_times(factors: Floats) -> Floats:
            by_slip, factors = np.empty(net.reaches.shape), factors * self._factors
            self._loops.upwind_by_slip(
                **self._links,
                slip=slip,
                to_itself=stencil.to_itself,
                factors=factors,
                by_slip=by_slip,
            )
            return by_slip

        density = self._rest + self._factors * (slope + emitted)
        return Carried(density, by_slip_times, by_pile_up * net.at_points(self._factors))

    def _emitted(self, pile_up: Floats) -> tuple[Floats, Floats]:
        """The pile-ups' part of U / b, and its derivative. They count only where they emit."""
        net, sense = self._net, self._net.at_points(self._sense)
        by_pile_up = -sense * (sense * pile_up < 0) * net.shares
        return net.sum_at_nodes(by_pile_up * pile_up), by_pile_up

    def _survey(self, profile: Profile) -> Floats:
        """The links' part of U / b, what mean gradients miss of it, and Σ reach · |rise|."""
        slope, missed, variation = found = np.empty((3, *self._sense.shape))
        self._loops.survey(
            **self._links,
            vectors=self._net.stencil.vectors,
            slip=profile.slip,
            gradient=profile.gradient,
            slope=slope,
            missed=missed,
            variation=variation,
        )
        return found

    def _factor(self, profile: Profile, survey: Floats, weak: Floats) -> tuple[Floats, Floats]:
        """ψ, and the part of |g| that its limit cuts off."""
        slope = survey[0] + self._emitted(profile.pile_up)[0]
        # Central differences trail ripples. This lean to the upwind side makes them third order.
        size = profile.size + weak * 2 / 3 * survey[1] * self._net.stencil.inside[:, None]
        size = np.maximum(size, 0.0)
        cut_off = np.maximum(size - _MOST_FACTOR * slope, 0.0)
        return np.where(size < _MOST_FACTOR * slope, ratio(size, slope), _MOST_FACTOR), cut_off
