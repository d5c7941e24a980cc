"""Noticing when the paper's force, and not the load, is what keeps the steps short."""

import numpy as np

from fe_ibc.base.arrays import ratio
from fe_ibc.base.parallel import total
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.schedule import Progress, Schedule

# By how many the suspect steps must outnumber the others.
_PATIENCE = 8
# The share of the energy that reactions exchange, above which they drive an oscillation.
_CREATED_SHARE = 0.3


class CollapseWatch:
    """That force is not conjugate to the stored energy, so fast reactions can feed the pile-ups."""

    def __init__(self, problem: CoupledProblem, schedule: Schedule) -> None:
        self._problem, self._schedule, self._count = problem, schedule, 0
        self._needed = not (schedule.fixed or problem.interfaces.dissipates)
        self.note = ""
        """The warning, from the step at which it is due."""

    def observe(self, progress: Progress, change: State, dt: float) -> None:
        """Collective, after each accepted step."""
        if self.note or not self._needed:
            return
        time, schedule = progress.times[-1], self._schedule
        smooth = time * 0.35 * schedule.tolerance ** (1 / 3)
        imposed = dt > schedule.max_step / 2 or time in schedule.stops
        short = dt < min(smooth, (schedule.end - time) / 100) and not imposed
        suspect = short and self._creates_energy(progress, change)
        self._count = max(0, self._count + (1 if suspect else -1))
        if self._count >= _PATIENCE:
            self.note = (
                f"the time step has collapsed to {dt:.2g} at time {time:.3g}: with reactions this "
                "fast, the paper's force feeds energy into the pile-ups and is unstable. Set "
                'interface.force = "energetic", or make the reactions slower'
            )

    def _creates_energy(self, progress: Progress, change: State) -> bool:
        problem = self._problem
        content = problem.content(progress.states[-1])
        released = problem.interfaces.released_energy(content, change.extents)
        created, exchanged = total(
            problem.comm, [-released[released < 0].sum(), np.abs(released).sum()]
        )
        return bool(ratio(created, exchanged) > _CREATED_SHARE)
