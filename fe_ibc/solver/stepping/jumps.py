"""Jumping over cycles, along the trend of those that were computed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import total
from fe_ibc.physics.deformation import IDENTITY, Finite
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.gauges import Gauges
from fe_ibc.solver.stepping.navigator import Navigator
from fe_ibc.solver.stepping.schedule import Progress
from fe_ibc.solver.variables.declaration import Place

# A stage's last cycles are computed, so that its results are those of a settled cycle.
_LAST_CYCLES = 2
# Of a period: the step that ends a jump.
_INSTANT = 1e-4
_KEPT_TRENDS = 3
# In root mean squares of the strengths' relative change over a jump.
_OUTLIER = 3.0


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
    stress: Floats
    work: float
    reached: State | None = None
    """For a change, the state at the cycle's end."""


class CycleJumps:
    """The first cycle after a jump lets the flow settle, and the second gives the trend.

    The change of the trend since the last jump estimates a jump's error, and so sets its length.
    """

    def __init__(self, problem: CoupledProblem, navigator: Navigator, progress: Progress) -> None:
        self._problem, self._navigator, self._progress = problem, navigator, progress
        self._forget(-1)

    def _forget(self, stage: int) -> None:
        self._stage, self._landed, self._length = stage, 0, 0
        self._last: _End | None = None
        self._followed: _End | None = None
        self._trends: list[_End] = []
        self._taken: list[float] = []
        self._planned: list[float] = []

    def planned_step(self, time: float) -> float | None:
        """A cycle that gives a trend repeats the steps of the last, so that their errors cancel."""
        later = [end for end in self._planned if end > time * (1 + 1e-12)]
        return later[0] - time if later else None

    def from_here(self, gauges: Gauges, stop: float) -> Jump | None:
        """Collective, before each step. It does not pass the time `stop`."""
        navigator, progress = self._navigator, self._progress
        stage, time, state = navigator.stage, progress.times[-1], progress.states[-1]
        if self._stage != progress.stage.number:
            self._forget(progress.stage.number)
        if not stage.jump_tolerance or (before := self._note(time, state)) is None:
            return None
        earlier, self._followed = self._followed, (trend := self._steadiest_trend())
        if earlier is None:
            return None
        turned = State.combine([1.0, -1.0, 1.0], [trend.state, earlier.state, state])
        apart = trend.cycle - earlier.cycle
        bend = gauges.lasting_error(state, turned, progress.peak_energy) / apart
        progress.jump_error = max(progress.jump_error, bend * self._length * (self._length + 1) / 2)
        limits = [
            np.sqrt(2 * stage.jump_tolerance / max(bend, 1e-300)),
            2 * apart,
            stage.cycles - trend.cycle - _LAST_CYCLES,
            (stop - time) / stage.period - _LAST_CYCLES,
            self._cycles_to_condition(before, state) / 2,
        ]
        self._length, length = 0, int(min(limits))
        if length < 1:
            return None
        time = navigator.at((trend.cycle + length) * stage.period)
        try:
            landed = self._problem.elastic_response(self._ahead(trend, earlier, length), time)
            # A steep law sheds any stress beyond its resistance at once, which no step can follow.
            instant = _INSTANT * stage.period
            landed = self._problem.step(landed, landed, landed, time, instant, extrapolated=False)
        except NotConverged:
            return None
        self._length, self._landed = length, trend.cycle + length
        return Jump(length, time, landed, length * trend.work)

    def _note(self, time: float, state: State) -> State | None:
        """If a cycle has just given a trend, the state at its start."""
        navigator, period = self._navigator, self._navigator.stage.period
        cycle = navigator.cycles_by(time)
        self._taken.append(time)
        if not (cycle and time <= navigator.at(cycle * period) * (1 + 1e-12)):
            return None
        taken, replayed = self._taken, bool(self._planned)
        self._taken, self._planned = [], []
        if cycle == self._landed:
            return None
        stress, work = self._problem.response(state).stress, self._progress.work or 0.0
        last, self._last = self._last, _End(cycle, state, stress, work)
        if last is None or not replayed:
            self._planned = [end + period for end in taken]
            return None
        change = State.combine([-1.0, 1.0], [last.state, state])
        trend = _End(cycle, change, stress - last.stress, work - last.work, state)
        self._trends = [*self._trends, trend][-_KEPT_TRENDS:]
        return last.state

    def _steadiest_trend(self) -> _End:
        """The latest for what hardens or adds up; for slips, the mix that least changes the stress.

        Residual stresses relax within a few cycles. A long jump overshoots that, by more each time,
        and with the other sign. So it cancels in the mix, while a lasting drift stays.
        """
        problem, trends, latest = self._problem, self._trends, self._trends[-1]
        weighted = np.array([np.sqrt(problem.space.volumes)[:, None] * t.stress for t in trends])
        products = total(problem.comm, np.einsum("ink,jnk->ij", weighted, weighted))
        values, axes = np.linalg.eigh(products / (products.max() or 1.0))
        root = np.vstack([(axes * np.sqrt(np.maximum(values, 1e-9))).T, np.ones(len(trends))])
        shares = nnls(root, np.append(np.zeros(len(trends)), 1.0))[0]
        mixed = State.combine((shares / shares.sum()).tolist(), [trend.state for trend in trends])
        slow = {
            v.name: latest.state.values[v.name] for v in problem.variables if not v.follows_slip
        }
        mixed = replace(mixed.with_values(**slow), dissipated=latest.state.dissipated)
        return replace(latest, state=mixed)

    def _cycles_to_condition(self, before: State, now: State) -> float:
        """It may be met at any point of a cycle, so the closest approach counts."""
        closing = self._navigator.gap(before) - self._navigator.gap(now)
        return self._progress.least_gap / closing if closing > 0 else np.inf

    def _ahead(self, trend: _End, earlier: _End, cycles: int) -> State:
        """A trend that has slowed since the last jump goes on slowing, and so cannot overshoot."""
        problem, state, before = self._problem, trend.reached, earlier.reached
        assert state is not None
        assert before is not None
        now, then = problem.slip(trend.state), problem.slip(earlier.state)
        sums = [problem.space.volumes @ (a * b).sum(axis=1) for a, b in ((now, now), (now, then))]
        square, product = total(problem.comm, sums)
        lasting = float(np.clip(ratio(product, square), 0.0, 1.0))
        decay = np.log(max(float(ratio(product, square)), 1.0)) / (trend.cycle - earlier.cycle)
        ahead = State.combine([1.0, lasting * float(_summed(decay, cycles))], [state, trend.state])
        ahead = replace(ahead, dissipated=state.dissipated + cycles * trend.state.dissipated)
        kept = {}
        for variable in (variable for variable in problem.variables if variable.evolves):
            name = variable.name
            value, change = state.values[name], trend.state.values[name]
            kept[name] = ahead.values[name]
            if not variable.follows_slip:
                decay = ratio(earlier.state.values[name] - change, value - before.values[name])
                kept[name] = value + change * _summed(np.clip(decay, 0.0, 1.0), cycles)
            if variable.positive:
                kept[name] = np.maximum(kept[name], value / 2)
        if self._problem.model.finite:  # det Fp stays 1
            swelling = Finite.swelling(ahead.plastic, np.zeros(1))[:, None, None]
            ahead = replace(ahead, plastic=ahead.plastic + swelling * (IDENTITY + ahead.plastic))
        return self._without_outliers(state, ahead.with_values(**kept))

    def _without_outliers(self, state: State, ahead: State) -> State:
        """No node's strength moves far more than the others' do.

        A node that is too strong stops slipping and recovers, and one that is too weak hardens.
        Long jumps would swing it between the two by more each time, which no mean would show.
        """
        problem, volumes = self._problem, self._problem.space.volumes
        moved = np.abs(problem.resistance(ahead) / problem.resistance(state) - 1).max(axis=1)
        typical = np.sqrt(
            total(problem.comm, volumes @ moved**2) / problem.space.grain_volumes.sum()
        )
        share = np.where(moved > _OUTLIER * typical, ratio(_OUTLIER * typical, moved), 1.0)[:, None]
        held = {
            v.name: state.values[v.name] + share * (ahead.values[v.name] - state.values[v.name])
            for v in problem.variables
            if v.place is Place.NODE and v.positive and v.evolves and not v.follows_slip
        }
        return ahead.with_values(**held)


def _summed(decay: Floats | float, cycles: int) -> Floats:
    """Σ exp(−decay · k), for k from 1 to `cycles`."""
    decay = np.maximum(decay, 1e-12)
    return -np.expm1(-decay * cycles) / np.expm1(decay)
