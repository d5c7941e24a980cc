"""The total density over one step: what it is taken to be, and what it then turns out to be."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.ksp import Options
from fe_ibc.solver import slip_maps
from fe_ibc.solver.grain.carriers import Carriers
from fe_ibc.solver.grain.net_density import NetDensity
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.grain.transport import Glide, Transport
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.model import Grains
from fe_ibc.solver.state import State

# Where pairs run out, a steep law's stress jumps as |g| leaves zero, and Newton's method cycles.
# So from this exponent on, a share of the first density always carries. Such a law hardly feels it.
_STEEP, _LEAST_CARRIERS = 20, 0.05


type FurtherLoss = Callable[[State, Local, Floats, Floats], tuple[Floats, Floats]]
"""From the step's state and laws, v and |g|: a loss of ρ per time, and its derivative by ρ."""


def least_carriers(grains: Grains) -> Floats:
    return _LEAST_CARRIERS * grains.initial_density * (grains.exponent >= _STEEP)


@dataclass(frozen=True)
class Prediction:
    density: Floats
    carriers: Carriers | None = None
    """None where the whole predicted density carries the slip."""


@dataclass(frozen=True)
class Flowed:
    """How a step's slip came about."""

    predicted: Prediction
    local: Local
    firmness: Floats
    dt: float
    linear: bool


class Density:
    """That of a local model with a power law, which has none. Subclasses have the others."""

    net: NetDensity | None = None
    further_loss: FurtherLoss | None = None

    def __init__(self, mechanics: Mechanics, laws: NodeLaws) -> None:
        self._mechanics, self._laws = mechanics, laws

    def predict(self, latest: State, base: State, guess: State, extrapolated: bool) -> Prediction:
        """An extrapolated `guess` may overshoot, so it keeps half of what `latest` has."""
        return Prediction(np.maximum(guess.density, latest.density / 2))

    def advance(self, state: State, flowed: Flowed) -> State:
        """`state` has the step's slip and pile-ups, and still the base's density."""
        return state

    def _production(
        self, state: State, flowed: Flowed, around: Floats, net: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """v, the gain of ρ, and the source and decay with which decay · (ρ − around) = source."""
        velocity = self._laws.velocity(flowed.local, flowed.linear)
        local = flowed.local.with_values({"density": around})
        gain, loss, slope = self._laws.production(local, velocity, net)
        if self.further_loss:
            lost, by_density = self.further_loss(state, local, velocity, net)
            gain, loss = np.maximum(gain - lost, 0.0), loss + np.maximum(lost - gain, 0.0)
            slope = np.maximum(slope + by_density, 0.0)
        source = gain - loss - (around - state.density) / flowed.dt
        return velocity, gain, source, 1 / flowed.dt + slope

    def _raised(self, state: State, density: Floats, least: Floats, net: Floats) -> State:
        """With at least `least` on the systems that have a density, and |g| on the others."""
        has_density = self._laws.has_density
        density = np.where(has_density, density, state.density)
        raised = np.where(has_density, np.maximum(least, density), net) - density
        return state.with_values(density=density + raised, raised=state.values["raised"] + raised)

    def _slip(self, state: State) -> Floats:
        return state.unknowns[self._mechanics.layout.slip].reshape(state.density.shape)


class LocalDensity(Density):
    """It is made and lost where it is."""

    def advance(self, state: State, flowed: Flowed) -> State:
        around, zeros = flowed.predicted.density, np.zeros(state.density.shape)
        *_, source, decay = self._production(state, flowed, around, zeros)
        return self._raised(state, around + source / decay, zeros, zeros)


class NetAlone(Density):
    """A power law has no pairs, so ρ = |g|."""

    net: NetDensity

    def __init__(self, mechanics: Mechanics, laws: NodeLaws) -> None:
        super().__init__(mechanics, laws)
        self.net = NetDensity(mechanics.space, mechanics.grains, mechanics.interfaces)

    def advance(self, state: State, flowed: Flowed) -> State:
        net = self.net.profile(self._slip(state), state.pile_up).size
        return self._raised(state, net, net, net)


class Transported(NetAlone):
    """Pairs and |g|."""

    def __init__(self, mechanics: Mechanics, laws: NodeLaws, options: Options) -> None:
        super().__init__(mechanics, laws)
        self._transport = Transport(mechanics, self.net, options)
        self._least_carriers = laws.at_nodes(least_carriers(mechanics.grains))

    def predict(self, latest: State, base: State, guess: State, extrapolated: bool) -> Prediction:
        mechanics, net = self._mechanics, self.net
        space, grains = mechanics.space, mechanics.grains
        before, after = (net.profile(self._slip(some), some.pile_up) for some in (latest, guess))
        kept, size = np.maximum(latest.density - before.size, 0.0), after.size
        # Where the density settles within a step, extrapolating it would keep it oscillating.
        trust = 1 / (1 + (latest.values["loop_gain"] / 2) ** 2)
        pairs = trust * np.maximum(guess.density - size, kept / 2) + (1 - trust) * kept
        slipped = (self._slip(guess) - self._slip(base)) * self._laws.has_density
        stress = mechanics.respond(guess.unknowns, latest).stress
        resolved = slip_maps.resolved(Table(grains.schmid, space.node_grains), stress)
        stiffness = grains.exponent[space.node_grains] * mechanics.back_stress.diagonal
        drive = resolved * ratio(space.volumes[:, None], stiffness)
        if extrapolated:
            # A node with no carriers has not slipped, and rounding must not pick its direction.
            slipped = slipped + 1e-6 * drive * self._laws.has_density
        carriers = Carriers(net, pairs, before, after, trust, slipped, drive, self._least_carriers)
        return Prediction(pairs + size, carriers)

    def advance(self, state: State, flowed: Flowed) -> State:
        assert flowed.predicted.carriers is not None
        profile = self.net.profile(self._slip(state), state.pile_up)
        pairs, net = flowed.predicted.carriers.pairs, profile.size
        around = pairs + net
        velocity, gain, source, decay = self._production(state, flowed, around, net)
        least = np.maximum(net, self._least_density(gain, decay, velocity))
        flux = flowed.local.carriers * velocity
        speed = np.minimum(np.abs(velocity), ratio(np.abs(flux), around))
        glide = Glide(profile, pairs, flux, speed, flowed.firmness)
        state = state.with_values(loop_gain=self._transport.loop_gain(glide, flowed.dt))
        change = self._transport.correction(glide, source, decay, least - around, flowed.dt)
        # Held at |g|, ρ follows the slip. That is a rate, so it does not count as raised.
        return self._raised(state, around + np.maximum(change, least - around), least, net)

    def _least_density(self, gain: Floats, decay: Floats, velocity: Floats) -> Floats:
        """New dislocations take time to leave a node.

        Without this bound a long step could empty a node for good, and a run would stall short of
        its steady state.
        """
        space = self._mechanics.space
        leaving = 2 * np.abs(velocity) / space.volumes[:, None] ** (1 / space.domain.dim)
        return 0.1 * gain / (decay + leaving)


def density_of(mechanics: Mechanics, laws: NodeLaws, options: Options) -> Density:
    grains = mechanics.grains
    glides = np.any(grains.present & (grains.reference_rate == 0))
    if mechanics.back_stress.stencil:
        return Transported(mechanics, laws, options) if glides else NetAlone(mechanics, laws)
    return LocalDensity(mechanics, laws) if glides else Density(mechanics, laws)
