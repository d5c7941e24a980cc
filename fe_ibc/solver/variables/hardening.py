"""What the flow rule takes from the variables at each iterate of a step."""

from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.solver.grain.node_laws import Local, NodeLaws
from fe_ibc.solver.variables.declaration import Step
from fe_ibc.solver.variables.evolution import Variables

# The slip over which a shift's slope is taken.
_NUDGE = 1e-9


class Hardening:
    """The variables as functions of the slip rate, and slopes that come close to theirs."""

    def __init__(self, variables: Variables, laws: NodeLaws, step: Step) -> None:
        self._variables, self._laws, self._step = variables, laws, step
        self._unhardened: Floats | None = None

    def updated(self, local: Local) -> Local:
        return local.with_values(self._variables.iterate(replace(self._step, local=local)))

    def slope(self, local: Local) -> Floats | None:
        """The resistance's relative rise per unit of the node's summed slip, over the step."""
        if not self._variables.follow_slip:
            return None
        if self._unhardened is None or self._variables.follow_stress:
            idle = self.updated(replace(local, slip_rate=0 * local.slip_rate))
            self._unhardened = self._laws.resistance(idle)
        rise = np.maximum(1 - self._unhardened / self._laws.resistance(local), 0.0)
        slipped = self._step.dt * np.abs(local.slip_rate).sum(axis=1, keepdims=True)
        return ratio(rise, slipped + 1e-12)

    def shift(self, local: Local) -> tuple[Floats | None, Floats | float]:
        """χ, and its derivative by each system's own slip."""
        if not self._laws.shifts:
            return None, 0.0
        shift, nudge = self._laws.shift(local), np.where(local.slip_rate < 0, -_NUDGE, _NUDGE)
        further = self.updated(replace(local, slip_rate=local.slip_rate + nudge / self._step.dt))
        return shift, np.maximum((self._laws.shift(further) - shift) / nudge, 0.0)
