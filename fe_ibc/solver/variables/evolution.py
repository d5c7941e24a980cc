"""The declared variables through one step."""

from collections.abc import Iterator, Sequence

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import Comm, total
from fe_ibc.errors import InputError
from fe_ibc.solver.state import Values
from fe_ibc.solver.variables.declaration import Declaration, Place, Step
from fe_ibc.solver.variables.rates import backward_euler


class Variables:
    """Each of a step's three stages gives the values of all variables."""

    def __init__(self, comm: Comm, declared: Sequence[Declaration]) -> None:
        self._comm, self._declared = comm, declared
        self._by_rates = [variable for variable in declared if variable.rate]
        self._active = [variable for variable in declared if not variable.passive]
        self.follow_slip = any(v.rate or (v.update and not v.staggered) for v in self._active)
        """Whether `iterate` changes any."""
        self.follow_stress = bool(self._by_rates)
        """Whether it may depend on the stress."""
        names = [variable.name for variable in declared]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f'laws.variables: the model has a "{name}" of its own; rename yours')

    def __iter__(self) -> Iterator[Declaration]:
        return iter(self._declared)

    def shown(self, place: Place, values: Values, constants: bool = False) -> dict[str, Floats]:
        """As results give those at a place. Those that keep their first value may be left out."""
        return {
            variable.name: variable.shown(values[variable.name])
            for variable in self
            if variable.shown and variable.place is place and (constants or variable.evolves)
        }

    def units(self) -> dict[str, str]:
        """Of those that results give."""
        return {variable.name: variable.unit for variable in self if variable.shown}

    def first(self) -> Values:
        return {variable.name: variable.first for variable in self}

    def predict(self, guess: Step) -> Values:
        """Collective. Updates the staggered ones and what they may read, for Newton's method."""
        if not any(variable.update and variable.staggered for variable in self):
            return guess.local.values
        return self._updated(guess, [variable for variable in self._active if variable.update])

    def iterate(self, step: Step) -> Values:
        """Updates those that are not staggered, for an iterate."""
        return self._updated(
            step, [variable for variable in self._active if not variable.staggered]
        )

    def finish(self, step: Step) -> Values:
        """Collective. Updates all, for the solution."""
        step = step.with_values(self._updated(step, self._active))
        return self._updated(step, [variable for variable in self if variable.passive])

    def flaw(self, values: Values) -> str:
        """Collective. Names the first variable that is not a number everywhere."""
        evolving = [variable.name for variable in self if variable.evolves]
        sums = total(self._comm, [values[name].sum() for name in evolving])
        for name, summed in zip(evolving, sums, strict=True):
            if not np.isfinite(summed):
                return f"the law of the variable {name} has no finite solution"
        return ""

    def _updated(self, step: Step, variables: Sequence[Declaration]) -> Values:
        for variable in variables:
            if variable.update:
                step = step.with_values({variable.name: variable.update(step)})
        if any(variable.rate for variable in variables):
            step = step.with_values(self._by_backward_euler(step))
        return step.local.values

    def _by_backward_euler(self, step: Step) -> Values:
        names = [variable.name for variable in self._by_rates]
        widths = [variable.first.shape[1] for variable in self._by_rates]
        floors = [variable.error.floor if variable.error else 0.0 for variable in self._by_rates]

        def by_name(columns: Floats) -> Values:
            return dict(zip(names, np.hsplit(columns, np.cumsum(widths)[:-1]), strict=True))

        def rates(columns: Floats) -> Floats:
            local = step.local.with_values(by_name(columns))
            return np.hstack([v.rate(local) for v in self._by_rates if v.rate])

        base, start = (np.hstack([some[n] for n in names]) for some in (step.base, step.latest))
        return by_name(backward_euler(rates, base, start, step.dt, np.repeat(floors, widths)))
