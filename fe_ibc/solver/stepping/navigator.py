"""A run's way through the stages of its load: where steps must end, and when a stage is over."""

import bisect
from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.errors import SolveError
from fe_ibc.physics.deformation import log_stretch
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.program import Stage, StageStart, Until, rounded
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.schedule import Progress, Schedule

# A condition counts as never reached after this time, or this change of the strain: on the way
# toward it, and on the way away.
_LONGEST, _MOST_STRAIN, _MOST_STRAIN_AWAY = 1e15, 1.0, 0.1
# It is met within this share of time.tolerance, of its distance at the stage's start.
_PRECISION = 0.1


class Navigator:
    """Collective where it is given a state."""

    def __init__(self, problem: CoupledProblem, schedule: Schedule, progress: Progress) -> None:
        self._problem, self._schedule, self._progress = problem, schedule, progress
        self._stops = sorted({*schedule.stops, schedule.end})
        self._program = problem.model.load

    @property
    def stage(self) -> Stage:
        return self._program.stages[self._progress.stage.number]

    @property
    def has_ended(self) -> bool:
        is_last = self._progress.stage.number + 1 == len(self._program.stages)
        return is_last and self._progress.stage_is_over

    @property
    def share_done(self) -> float:
        """Of the run's time; or of its stages, if its end is not known."""
        progress, time = self._progress, self._progress.times[-1]
        if not self._schedule.open_ended:
            return time / self._schedule.end
        within = (
            1.0 if progress.stage_is_over else (time - progress.stage.time) / self.stage.duration
        )
        return (progress.stage.number + within) / len(self._program.stages)

    @property
    def is_cycling(self) -> bool:
        """From the first turn of the load on."""
        progress, stage = self._progress, self.stage
        has_turned = progress.stage.number > 0 or np.any(stage.kinks[:1] <= progress.times[-1])
        goes_on = stage.in_cycle or self.cycles_by(progress.times[-1]) < stage.cycles
        return bool(has_turned and goes_on)

    @property
    def tolerance(self) -> float:
        return (self.is_cycling and self._schedule.cycle_tolerance) or self._schedule.tolerance

    @property
    def time_scale(self) -> float:
        """For a first step where nothing else sets one: that of a strain of 10⁻⁶ at its rates."""
        stage = self.stage
        rates = [
            abs(drive.rate) for drive in (*stage.strain.values(), *stage.velocity_gradient.values())
        ]
        return 1e-6 / max(rates) if any(rates) else 1e-3 if stage.until else 1.0

    def next_listed_stop(self, time: float) -> float:
        """Of the schedule's."""
        place = bisect.bisect_right(self._stops, time * (1 + 1e-12))
        return self._stops[min(place, len(self._stops) - 1)]

    def next_stop(self, time: float) -> tuple[float, bool]:
        """The next time that a step must end on, and whether the load changes its course there."""
        stage, later = self.stage, time * (1 + 1e-12)
        since = later - self._progress.stage.time
        kinks = stage.kinks[np.searchsorted(stage.kinks, since, side="right") :][:1]
        kink = self.at(min([*kinks, stage.duration]))
        cycle = since // stage.period + 1 if stage.cycles else np.inf
        stops = [self.next_listed_stop(time)]
        stops += [self.at(cycle * stage.period)] if cycle <= stage.cycles else []
        if min(stops) <= kink * (1 + 1e-12):
            return min(stops), min(stops) >= kink * (1 - 1e-12)
        return kink, True

    def at(self, since: float) -> float:
        """The run's time, from the stage's."""
        start = self._progress.stage.time
        return rounded(start + since) if start else float(since)

    def cycles_by(self, time: float) -> int:
        """Those of the stage that are over."""
        stage, since = self.stage, time * (1 + 1e-12) - self._progress.stage.time
        return min(int(since // stage.period), stage.cycles) if stage.cycles else 0

    def gap(self, state: State) -> float:
        """From the stage's condition, as a share of that at its start. It is 1 if there is none."""
        until = self.stage.until
        return 1.0 if until is None else self._distance(until, state) / self._progress.stage.gap

    def is_met(self, gap: float) -> bool:
        return abs(gap) <= _PRECISION * self._schedule.tolerance

    def begin(self) -> None:
        """At time 0, where a load that is there at once may have passed a condition already."""
        progress = self._progress
        if until := self.stage.until:
            progress.stage = replace(progress.stage, gap=-until.value)
            progress.stage_is_over = not until.value or self.gap(progress.states[-1]) <= 0
            if not until.value and (gap := self._distance(until, progress.states[-1])):
                progress.stage, progress.stage_is_over = replace(progress.stage, gap=gap), False

    def enter_next(self) -> None:
        problem, progress = self._problem, self._progress
        number, time, state = progress.stage.number + 1, progress.times[-1], progress.states[-1]
        stage, gap, is_there = self._program.stages[number], 0.0, False
        if until := stage.until:
            gap, size = self._distance(until, state), np.abs(self._tensor(until.kind, state)).max()
            is_there = abs(gap) <= 1e-9 * max(size, abs(until.value))
        stress, force = problem.mean_nominal_stress(state), problem.outer_force(state, time)
        forces = problem.loading.forces_in(stage, stress, force)
        strain = tuple(problem.loading.mean_gradient(state.unknowns).ravel().tolist())
        progress.stage = StageStart(number, time, state.unknowns, forces, gap, strain)
        progress.stage_is_over, progress.least_gap = is_there, 1.0
        problem.enter(progress.stage)

    def arrive(self, time: float, state: State, gap: float) -> None:
        """After each accepted step."""
        progress, stage = self._progress, self.stage
        self._problem.loading.note(state.unknowns, time)
        ran_out = time >= self.at(stage.duration) * (1 - 1e-12)
        progress.stage_is_over = ran_out or self.is_met(gap) or gap < 0
        before = self.cycles_by(progress.times[-1])
        progress.in_cycle = stage.in_cycle or before < stage.cycles
        progress.least_gap = min(progress.least_gap, gap)
        if self.cycles_by(time) > before or (stage.ends_cycle and progress.stage_is_over):
            progress.cycles += 1
            progress.last_cycle_began, progress.cycle_began = progress.cycle_began, time
        elif not progress.in_cycle:
            progress.cycle_began = time

    def refuse_endless_wait(self, state: State) -> None:
        stage, progress = self.stage, self._progress
        if stage.until is None or np.isfinite(stage.duration):
            return
        gradient = self._problem.loading.mean_gradient(state.unknowns).ravel()
        strain = float(np.abs(gradient - (progress.stage.strain or 0.0)).max())
        gap, waited = self.gap(state), progress.times[-1] - progress.stage.time
        most = max(_MOST_STRAIN, 2 * abs(progress.stage.gap) * ("stress" not in stage.until.kind))
        if waited > _LONGEST or strain > (_MOST_STRAIN_AWAY if gap >= 1 else most):
            until = stage.until
            advice = "reverse the load" if gap > 1 else "ask for less, or give the stage a duration"
            raise SolveError(
                f"{stage.name}.until: {until.name} does not reach {until.value:.6g}. It is "
                f"{until.value + gap * progress.stage.gap:.6g} after a time of {waited:.3g} and a "
                f"strain of {strain:.3g}; {advice}"
            )

    def _distance(self, until: Until, state: State) -> float:
        return float(self._tensor(until.kind, state)[until.component] - until.value)

    def _tensor(self, kind: str, state: State) -> Floats:
        problem, finite = self._problem, self._problem.model.finite
        gradient = problem.loading.mean_gradient(state.unknowns)
        if kind == "true_strain" and finite:
            return log_stretch(gradient[None])[0]
        if "strain" in kind:
            return (gradient + gradient.T) / 2
        nominal, deformation = problem.mean_nominal_stress(state), np.eye(3) + gradient
        if kind == "stress" and finite:
            return nominal @ deformation.T / np.linalg.det(deformation)
        return nominal
