"""Jumping over cycles, along the line through the ends of the last two."""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.physics.deformation import IDENTITY, Finite
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.gauges import Gauges
from fe_ibc.solver.stepping.navigator import Navigator
from fe_ibc.solver.stepping.schedule import Progress

# A stage's last cycles are computed, so that its results are those of a settled cycle.
_LAST_CYCLES = 2


@dataclass(frozen=True)
class Jump:
    cycles: int
    time: float
    state: State
    work: float


@dataclass(frozen=True)
class _End:
    """Of one of a stage's cycles; or the change over it."""

    cycle: int
    state: State
    work: float


class CycleJumps:
    """The first cycle after a jump lets the fast variables settle, and the second gives the trend.

    The change of the trend since the last jump estimates a jump's error, and so sets its length.
    """

    def __init__(self, problem: CoupledProblem, navigator: Navigator, progress: Progress) -> None:
        self._problem, self._navigator, self._progress = problem, navigator, progress
        self._stage, self._landed, self._length = -1, 0, 0
        self._last: _End | None = None
        self._trend: _End | None = None

    def from_here(self, gauges: Gauges, stop: float) -> Jump | None:
        """Collective, before each step. It does not pass the time `stop`."""
        navigator, progress = self._navigator, self._progress
        stage, time, state = navigator.stage, progress.times[-1], progress.states[-1]
        if self._stage != progress.stage.number:
            self._stage, self._landed, self._length = progress.stage.number, 0, 0
            self._last = self._trend = None
        cycle = navigator.cycles_by(time)
        at_its_end = cycle and time <= navigator.at(cycle * stage.period) * (1 + 1e-12)
        if not (stage.jump_tolerance and at_its_end) or cycle == self._landed:
            return None
        last, self._last = self._last, _End(cycle, state, progress.work or 0.0)
        if last is None or last.cycle != cycle - 1:
            return None
        change = State.combine([-1.0, 1.0], [last.state, state])
        earlier, self._trend = self._trend, _End(cycle, change, self._last.work - last.work)
        if earlier is None:
            return None

        turned = State.combine([1.0, -1.0, 1.0], [change, earlier.state, state])
        bend = gauges.error(state, turned, progress.peak_energy) / (cycle - earlier.cycle)
        progress.jump_error = max(progress.jump_error, bend * self._length * (self._length + 1) / 2)
        limits = [
            np.sqrt(2 * stage.jump_tolerance / max(bend, 1e-300)),
            2 * (cycle - earlier.cycle),
            stage.cycles - cycle - _LAST_CYCLES,
            (stop - time) / stage.period - _LAST_CYCLES,
            self._cycles_to_condition(last.state, state) / 2,
        ]
        self._length = length = int(max(min(limits), 0))
        if length < 2:
            self._length = 0
            return None
        time = navigator.at((cycle + length) * stage.period)
        try:
            landed = self._problem.elastic_response(self._ahead(state, change, length), time)
        except NotConverged:
            self._length = 0
            return None
        self._landed = cycle + length
        return Jump(length, time, landed, length * self._trend.work)

    def _cycles_to_condition(self, before: State, now: State) -> float:
        """It may be met at any point of a cycle, which is the closest approach that counts."""
        if self._navigator.stage.until is None:
            return np.inf
        closing = self._navigator.gap(before) - self._navigator.gap(now)
        return self._progress.least_gap / closing if closing > 0 else np.inf

    def _ahead(self, state: State, change: State, cycles: int) -> State:
        ahead = State.combine([1.0, cycles], [state, change])
        kept = {
            variable.name: np.maximum(ahead.values[variable.name], state.values[variable.name] / 2)
            for variable in self._problem.variables
            if variable.positive and variable.evolves
        }
        if self._problem.model.finite:  # det Fp stays 1
            swelling = Finite.swelling(ahead.plastic, np.zeros(1))[:, None, None]
            ahead = replace(ahead, plastic=ahead.plastic + swelling * (IDENTITY + ahead.plastic))
        return ahead.with_values(**kept)
