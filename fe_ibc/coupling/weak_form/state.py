"""The state variables that are no unknowns of the weak form, through its steps."""

from dataclasses import replace

import numpy as np
from dolfinx import fem

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.coupling.variables import VariableFunctions
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.fem import bindings
from fe_ibc.solver.grain.density import least_carriers
from fe_ibc.solver.grain.net_density import NetDensity
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.state import State, Values
from fe_ibc.solver.variables.catalogue import declare
from fe_ibc.solver.variables.declaration import Step
from fe_ibc.solver.variables.forest import modulus_factors


class DeclaredState:
    """All methods but `at` and `carriers` are collective."""

    def __init__(self, fields: Fields) -> None:
        self._fields, space, model = fields, fields.space, fields.model
        self.laws = NodeLaws(model.grains, space.node_grains, model.laws)
        self.variables = declare(space, model, fields.interfaces, self.laws)
        self.functions = VariableFunctions(space, self.variables)
        self._net = NetDensity(space, model.grains, fields.interfaces)
        self.least_carriers = self.laws.at_nodes(least_carriers(model.grains))
        self.modulus = fields.by_grain(model.grains.back_stress_modulus)
        """A, as the step takes it."""
        self.total, self.net, self.net_share, self.levelled_net = (
            fem.Function(fields.nodal_space(model.grains.systems)) for _ in range(4)
        )
        """ρ, |g| and |g|/ρ as they are expected at the step's end; and see `_levelled`."""

    def net_density(self, state: State) -> Floats:
        slip = state.unknowns[self._fields.mechanics.layout.slip].reshape(state.density.shape)
        return self._net.profile(slip, state.pile_up).size

    def show(self, values: Values) -> None:
        self.functions.show(values)
        self.show_modulus(modulus_factors(self._fields.grains, values))

    def show_modulus(self, factors: Floats) -> None:
        fields = self._fields
        fields.space.domain.set_by_grain(self.modulus, factors * fields.grains.back_stress_modulus)

    def expect(self, density: Floats, net: Floats) -> None:
        bindings.set_own(self.total, density)
        bindings.set_own(self.net, net)

    def start(self, latest: State, base: State, guess: State) -> State:
        """Once the unknowns hold the step's guess. Gives that with a density that can carry."""
        fields, net = self._fields, self.net_density(guess)
        density = np.maximum(guess.density, latest.density / 2)
        guess = guess.with_values(density=np.maximum(self.laws.has_density * density, net))
        self._floor = 0.1 * latest.density + 1e-6 * fields.least_density
        fields.all["density"].least = np.maximum(net, self.least_carriers)
        self.expect(guess.density, net)
        bindings.set_own(self.net_share, ratio(net, guess.density))
        bindings.set_own(self.levelled_net, self._levelled(guess.density, net))
        step = self._step_to(guess, base.values, latest.values)
        self._step = step.with_values(self.variables.predict(step))
        factors = modulus_factors(fields.grains, self._step.local.values)
        fields.mechanics.back_stress.scale(factors)
        self.show_modulus(factors)
        return guess

    def carriers(self) -> tuple[Floats, Floats]:
        """The density, floored to keep an iterate's mobility positive; and where it is free."""
        density, held = self._fields.own("density"), self._fields.all["density"].held
        return np.maximum(density, self._floor), (density > self._floor) & ~held

    def at(self, stress: Floats, slipped: Floats, density: Floats) -> Local:
        """For an iterate. A system with no density of its own keeps the guess's |g|."""
        guess = self._step.local
        density = np.where(self.laws.has_density, density, guess.density)
        local = Local(stress, slipped / self._step.dt, {**guess.values, "density": density})
        return local.with_values(self.variables.iterate(replace(self._step, local=local)))

    def finish(self, state: State) -> Local:
        """For the step's solution, with its pile-ups, extents and density."""
        step = self._step_to(state, self._step.base, self._step.latest)
        return step.local.with_values(self.variables.finish(step))

    def _step_to(self, state: State, base: Values, latest: Values) -> Step:
        fields, dt = self._fields, float(self._fields.dt.value)
        slip_rate = (fields.own("slip") - fields.own_previous("slip")) / dt
        local = Local(fields.own("resolved_stress").copy(), slip_rate, state.values)
        return Step(dt, base, latest, local, (state.extents - base["extents"]) / dt)

    def _levelled(self, density: Floats, net: Floats) -> Floats:
        """At an interface it is ρ whose gradient must vanish, as far as its pairs allow."""
        space, pairs = self._fields.space, density - net
        inner = ~np.isin(np.arange(space.node_count), space.points.nodes)[:, None]
        weights = space.mass.map_field(1.0 * inner)
        beside = ratio(space.mass.map_field(net * inner), weights)
        return net + ~inner * (weights > 0) * np.clip(beside - net, -pairs, pairs)
