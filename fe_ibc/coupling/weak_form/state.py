"""The state variables that are no unknowns of the weak form, through its steps."""

from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.coupling.variables import VariableFunctions
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.solver.grain.net_density import NetDensity
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.variables.catalogue import declare
from fe_ibc.solver.variables.declaration import Step
from fe_ibc.solver.variables.forest import modulus_factors


class DeclaredState:
    """All methods but `at` are collective."""

    def __init__(self, fields: Fields) -> None:
        self._fields, space, model = fields, fields.space, fields.model
        self.laws = NodeLaws(model.grains, space.node_grains, model.laws)
        self.variables = declare(space, model, fields.interfaces, self.laws)
        self.functions = VariableFunctions(space, self.variables)
        self._net = NetDensity(space, model.grains, fields.interfaces)
        self._committed = self.variables.first()
        self.modulus = fields.by_grain(model.grains.back_stress_modulus)
        """A, as the step takes it."""

    def net_density(self) -> Floats:
        """|g| of the present unknowns."""
        fields = self._fields
        pile_up = fields.interfaces.densities(fields.content())[0]
        return self._net.profile(fields.own("slip"), pile_up).size

    def start(self) -> None:
        """Once the unknowns hold a step's guess."""
        step = self._step_to_unknowns()
        self._step = step.with_values(self.variables.predict(step))
        fields = self._fields
        factors = modulus_factors(fields.grains, self._step.local.values)
        fields.space.domain.set_by_grain(self.modulus, factors * fields.grains.back_stress_modulus)
        if fields.grains.similitude.any():
            fields.interfaces.scale_moduli(factors)

    def at(self, stress: Floats, slipped: Floats, density: Floats) -> Local:
        """For an iterate. A system with no density of its own keeps the guess's |g|."""
        guess = self._step.local
        density = np.where(self.laws.has_density, density, guess.density)
        local = Local(stress, slipped / self._step.dt, {**guess.values, "density": density})
        return local.with_values(self.variables.iterate(replace(self._step, local=local)))

    def finish(self) -> bool:
        """Takes the unknowns for the step's solution, unless a variable then has no value."""
        values = self.variables.finish(self._step_to_unknowns())
        if self.variables.flaw(values):
            return False
        self._committed = values
        self.functions.show(values)
        return True

    def _step_to_unknowns(self) -> Step:
        fields, dt = self._fields, float(self._fields.dt.value)
        slip_rate, fluxes = (
            (fields.own(n) - fields.own_previous(n)) / dt for n in ("slip", "extent")
        )
        density = np.maximum(self.laws.has_density * fields.own("density"), self.net_density())
        values = {**self._committed, "density": density}
        local = Local(fields.own("resolved_stress").copy(), slip_rate, values)
        return Step(dt, self._committed, self._committed, local, fluxes)
