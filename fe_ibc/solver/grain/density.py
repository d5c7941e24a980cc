"""The total density over one step: what it is taken to be, and what it then turns out to be."""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.fem.kernels import Table
from fe_ibc.solver.grain.carriers import Carriers
from fe_ibc.solver.grain.net_density import NetDensity
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.grain.transport import Glide, Transport
from fe_ibc.solver.linear.krylov import Options
from fe_ibc.solver.mechanics import slip_maps
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.state import State


@dataclass(frozen=True)
class Prediction:
    density: Floats
    carriers: Carriers | None = None
    """None where the whole predicted density carries the slip."""


class Density:
    """A local model has no net density, and a power law no pairs."""

    def __init__(self, mechanics: Mechanics, laws: NodeLaws, local: bool, options: Options) -> None:
        self._mechanics, self._laws = mechanics, laws
        space, grains = mechanics.space, mechanics.grains
        self.net = None if local else NetDensity(space, grains, mechanics.interfaces)
        self._evolves = bool(np.any(grains.present & (grains.reference_rate == 0)))
        self.links = np.zeros((2, 0, 1), int)
        """The global rows and columns of the slips that the carriers couple."""
        if self.net and self._evolves:
            self._transport = Transport(mechanics, self.net, options)
            self.links = np.array(self.net.stencil.places(grains.systems))
            exponents = grains.exponent[space.node_grains]
            stiffness = exponents * mechanics.back_stress.diagonal().reshape(exponents.shape)
            self._drive_per_stress = ratio(space.volumes[:, None], stiffness)

    def predict(self, latest: State, base: State, guess: State) -> Prediction:
        """An extrapolated `guess` may overshoot, so it keeps half of the `latest` pairs."""
        if not (self.net or self._evolves):
            return Prediction(latest.density)
        if not (self.net and self._evolves):
            return Prediction(np.maximum(guess.density, latest.density / 2))
        mechanics, net = self._mechanics, self.net
        before, after = (net.profile(self._slip(some), some.pile_up) for some in (latest, guess))
        kept, size = np.maximum(latest.density - before.size, 0.0), after.size
        # Where the density settles within a step, extrapolating it would keep it oscillating.
        trust = 1 / (1 + (latest.loop_gain / 2) ** 2)
        pairs = trust * np.maximum(guess.density - size, kept / 2) + (1 - trust) * kept
        slipped = (self._slip(guess) - self._slip(base)) * self._laws.has_density
        stress = mechanics.respond(guess.unknowns, latest).stress
        schmid = Table(mechanics.grains.schmid, mechanics.space.node_grains)
        drive = slip_maps.resolved(schmid, stress)[0] * self._drive_per_stress
        if guess.density is not base.density:  # extrapolated
            # A node with no carriers has not slipped, and rounding must not pick its direction.
            slipped = slipped + 1e-6 * drive * self._laws.has_density
        carriers = Carriers(net, pairs, before, after, trust, slipped, drive)
        return Prediction(pairs + size, carriers)

    def advance(
        self,
        state: State,
        predicted: Prediction,
        local: Local,
        firmness: Floats,
        dt: float,
        linear: bool,
    ) -> State:
        """`state` has the step's slip and pile-ups, and still the base's density."""
        if not (self.net or self._evolves):
            return state
        laws, profile = self._laws, self.net and self.net.profile(self._slip(state), state.pile_up)
        net = profile.size if profile else 0 * state.density
        density = least = net
        if self._evolves:
            pairs = predicted.carriers.pairs if predicted.carriers else predicted.density
            around, velocity = pairs + net, laws.velocity(local, linear)
            gain, loss, slope = laws.production(replace(local, density=around), velocity, net)
            source, decay = gain - loss - (around - state.density) / dt, 1 / dt + slope
            change = source / decay
            if profile and predicted.carriers:
                least = np.maximum(net, self._least_density(gain, decay, velocity))
                flux = local.carriers * velocity
                speed = np.minimum(np.abs(velocity), ratio(np.abs(flux), around))
                glide = Glide(profile, pairs, flux, speed, firmness)
                state = replace(state, loop_gain=self._transport.loop_gain(glide, dt))
                change = self._transport.correction(glide, source, decay, least - around, dt)
                # Held at |g|, ρ follows the slip. That is a rate, so it does not count as raised.
                change = np.maximum(change, least - around)
            density = around + change
        density = np.where(laws.has_density, density, state.density)
        raised = np.where(laws.has_density, np.maximum(least, density), net) - density
        return replace(state, density=density + raised, raised=state.raised + raised)

    def _least_density(self, gain: Floats, decay: Floats, velocity: Floats) -> Floats:
        """New dislocations take time to leave a node.

        Without this bound a long step could empty a node for good, and a run would stall short of
        its steady state.
        """
        space = self._mechanics.space
        leaving = 2 * np.abs(velocity) / space.volumes[:, None] ** (1 / space.domain.dim)
        return 0.1 * gain / (decay + leaving)

    def _slip(self, state: State) -> Floats:
        return state.unknowns[self._mechanics.layout.slip].reshape(state.density.shape)
