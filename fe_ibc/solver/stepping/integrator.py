"""Error-controlled time stepping by the second-order backward differentiation formula."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.base.parallel import largest
from fe_ibc.errors import SolveError
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.program import StageStart
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping import energy
from fe_ibc.solver.stepping.collapse import CollapseWatch
from fe_ibc.solver.stepping.gauges import Gauges
from fe_ibc.solver.stepping.jumps import CycleJumps
from fe_ibc.solver.stepping.navigator import Navigator
from fe_ibc.solver.stepping.schedule import Progress, Schedule

# Variable-step BDF2 is stable while steps grow by less than 1 + √2.
_MAX_GROWTH = 2.0
_MAX_RETRIES = 25
# A step that repeats one of the last cycle may miss its tolerance by this factor.
_PLANNED_SLACK = 3.0
# A run has stalled if so many steps cover less than this share of the way to the next stop.
_STALL_STEPS, _STALL_SHARE = 100, 2e-3
# The share of a first step by which a steep law is told from a fast one.
_EARLY = 1 / 64


def extrapolate(times: Sequence[float], states: Sequence[State], time: float) -> State:
    """The polynomial through the states, at another time."""
    weights = [
        float(np.prod([(time - other) / (own - other) for other in times if other != own]))
        for own in times
    ]
    return State.combine(weights, states)


def _on_ladder(value: float) -> float:
    """The nearest power of 2^(1/8). Rounding errors then leave the sequence of steps alone."""
    return float(2 ** (np.round(8 * np.log2(value)) / 8))


def _step_factor(error: float, previous: float, order: int) -> float:
    """Proportional-integral control, which keeps the step from hunting at a stability limit."""
    factor = (0.6 / error) ** (0.4 / order) * (previous / error) ** (0.65 / order)
    return _on_ladder(float(np.clip(factor, 0.1, _MAX_GROWTH if error <= 1 else 0.7)))


class Integrator:
    def __init__(
        self, problem: CoupledProblem, schedule: Schedule, progress: Progress | None = None
    ) -> None:
        self.problem, self.schedule = problem, schedule
        is_new = progress is None
        self._is_smooth = False
        """Whether a parabola foretold the last step's slip much better than a line."""
        self._gauges, self.collapse = Gauges(problem), CollapseWatch(problem, schedule)
        if progress is None:
            problem.enter(StageStart())
            try:
                start = problem.elastic_response(problem.virgin_state(), 0.0)
            except NotConverged as failure:
                raise SolveError(
                    f"the elastic solve at time 0 failed: {failure}; check solver.petsc "
                    "and the mesh"
                ) from None
            progress = Progress([0.0], [start], peak_energy=self._gauges.energy(start))
        self.progress, self.navigator = progress, Navigator(problem, schedule, progress)
        if is_new:
            self.navigator.begin()
        self._jumps = CycleJumps(problem, self.navigator, progress)
        self._snapshot = energy.snapshot(problem, self.state, self.time)
        self._add_work(float(self._snapshot.stored.sum()) if progress.work is None else 0.0)

    @property
    def time(self) -> float:
        return self.progress.times[-1]

    @property
    def state(self) -> State:
        return self.progress.states[-1]

    @property
    def steady(self) -> bool:
        return self.progress.calm_steps >= 2 and self.schedule.seeks_steady_state

    @property
    def finished(self) -> bool:
        return self.steady or self.time >= self.schedule.end or self.navigator.has_ended

    @property
    def burgers_residual(self) -> float:
        """The largest |G q − ṙ| so far, relative to the largest |q|."""
        return float(ratio(self.progress.peak_imbalance, self.progress.peak_flux))

    @property
    def stored_energy(self) -> Floats:
        """In elasticity, pile-ups and boundaries."""
        return self._snapshot.stored

    def steps(self) -> Iterator[None]:
        """Yield after each accepted step."""
        recent: deque[float] = deque(maxlen=_STALL_STEPS)
        while not self.finished:
            if self.progress.stage_is_over:
                self._enter_next_stage()
                continue
            self.navigator.refuse_endless_wait(self.state)
            recent.append(self.time)
            if self.schedule.gives_up and len(recent) == _STALL_STEPS:
                self._refuse_to_stall(recent[0])
            if self.progress.steps >= self.schedule.max_steps or self.time > 1e250:
                raise self._failure(
                    f"the run is at time {self.time:.6g} after {self.progress.steps} steps and "
                    "has not reached its end; raise time.max_steps or time.tolerance"
                )
            problem, progress = self.problem, self.progress
            newton, linear = problem.iterations, problem.linear.iterations
            try:
                if not self._jump():
                    self._advance()
            finally:
                progress.newton_iterations += problem.iterations - newton
                progress.linear_iterations += problem.linear.iterations - linear
            yield

    def _enter_next_stage(self) -> None:
        """Energy that another temperature adds to the stored one counts as work."""
        problem, progress, mechanics = self.problem, self.progress, self.problem.mechanics
        self.navigator.enter_next()
        progress.times, progress.states, progress.dt = [self.time], [self.state], 0.0
        if problem.mechanics is not mechanics:
            self._gauges = Gauges(problem)
            stored = energy.snapshot(problem, self.state, self.time).stored
            self._add_work(float(np.sum(stored - self._snapshot.stored)))
            self._snapshot = replace(self._snapshot, stored=stored)

    def _jump(self) -> bool:
        """Over some cycles, if the load asks for that and their trend is known."""
        progress, stop = self.progress, self.navigator.next_listed_stop(self.time)
        jump = self._jumps.from_here(self._gauges, stop)
        progress.jumped = jump.cycles if jump else 0
        if jump:
            progress.times, progress.states, progress.dt = [jump.time], [jump.state], 0.0
            progress.cycles, progress.cycle_began = progress.cycles + jump.cycles, jump.time
            progress.steps += 1
            self._add_work(jump.work)
            self._snapshot = energy.snapshot(self.problem, jump.state, jump.time)
            self.problem.loading.note(jump.state.unknowns, jump.time)
        return jump is not None

    def _refuse_to_stall(self, since: float) -> None:
        covered = self.time - since
        if covered < _STALL_SHARE * min(
            self.navigator.next_stop(self.time)[0] - since, 50 * self.time
        ):
            raise self._failure(
                f"the solve has stalled at time {self.time:.6g}: the last {_STALL_STEPS} steps "
                f"covered {covered:.3g}. Look for a term that is unstable, or that jumps"
            )

    def _advance(self) -> None:
        progress, schedule = self.progress, self.schedule
        stop, is_kink = self.navigator.next_stop(self.time)
        self.problem.peak_energy = progress.peak_energy
        planned = self._jumps.planned_step(self.time)
        dt = planned or progress.dt or self._first_step(stop)
        reason = "the step is lost in the rounding of the time"
        for attempt in range(_MAX_RETRIES):
            dt, remaining = min(dt, schedule.max_step), stop - self.time
            is_planned = planned and not attempt
            dt = dt if is_planned or dt >= remaining * (1 - 1e-9) else min(dt, remaining / 2)
            time = stop if dt >= remaining * (1 - 1e-9) else self.time + dt
            dt = time - self.time
            if dt <= 1e-13 * self.time:
                break
            try:
                state, error, order = self._attempt(time)
                error /= _PLANNED_SLACK if is_planned else 1.0
                if error <= 1:
                    time, state, gap = self._up_to_condition(time, state)
                    state, after = self._without_rebound(state, time)
            except NotConverged as failure:
                reason, factor = str(failure), 0.5 if schedule.fixed else 0.25
            else:
                error = max(error, 1e-6)
                factor = _step_factor(error, progress.error if error <= 1 else error, order)
                if error <= 1:
                    progress.error = error
                    self.navigator.arrive(time, state, gap)
                    self._accept(time, state, after, is_kink and time == stop)
                    progress.last_dt = progress.dt = dt * (min(factor, 1.0) if attempt else factor)
                    if time == stop and (is_kink or schedule.fixed):
                        progress.dt = 0.0
                    return
                reason = "the time step's error stayed above time.tolerance"
            progress.rejected += 1
            dt *= factor
        raise self._failure(
            f"the solve failed at time {self.time:.6g}, with the step cut to {dt:.3g}: {reason}. "
            f"The misfit was largest in {self.problem.worst_place()}. Try a larger "
            "solver.max_iterations or solver.tolerance, a gentler load, or a better mesh there"
        )

    def _up_to_condition(self, time: float, state: State) -> tuple[float, State, float]:
        """A step that passes the stage's condition is cut back to it, by the Illinois method."""
        navigator, gap = self.navigator, self.navigator.gap(state)
        if gap >= 0:
            return time, state, gap
        ends, last = [[self.time, navigator.gap(self.state)], [time, gap]], None
        for _ in range(_MAX_RETRIES):
            (early, ahead), (late, behind) = ends
            # A jump of the load passes it in any step, however short.
            if navigator.is_met(gap) or late - early < 1e-9 * late:
                break
            time = early + (late - early) * ahead / (ahead - behind)
            gap = navigator.gap(state := self._attempt(time)[0])
            ends[side := int(gap < 0)] = [time, gap]
            if side == last:
                ends[1 - side][1] /= 2
            last = side
        return time, state, gap

    def _failure(self, message: str) -> SolveError:
        note = self.collapse.note
        return SolveError(f"{message}. The likely cause is that {note}" if note else message)

    def _attempt(self, time: float) -> tuple[State, float, int]:
        """A step, its error over the tolerance, and the power of the step in that error."""
        times, states = self.progress.times, self.progress.states
        problem, dt = self.problem, time - self.time
        if len(states) == 1:
            accuracy = max(1e-3 * self.schedule.tolerance, 1e-11)
            guess = problem.elastic_response(self.state, time, accuracy)
            if self._is_far_past_yield(guess, dt):
                raise NotConverged("the first step goes far past yield")
        else:
            guess = extrapolate(times[-2:], states[-2:], time)
        if self.progress.linear_tail and self.schedule.seeks_steady_state:
            same = self.state, self.state, self.state
            return problem.step(*same, time, dt, extrapolated=False, linear=True), 0.0, 1
        if self.schedule.fixed and not self.schedule.replayed:
            state = problem.step(
                self.state, self.state, guess, time, dt, extrapolated=len(states) > 1
            )
            return state, 0.0, 1
        if len(states) == 1:
            state = problem.step(self.state, self.state, guess, time, dt, extrapolated=False)
            return state, self._error(state, guess, 0.1), 1

        growth = dt / (times[-1] - times[-2])
        past = growth**2 / (1 + 2 * growth)
        base = State.combine([-past, 1 + past], states[-2:])
        # Raising ρ to |g| is no rate: carried forward, it would overshoot.
        if base.values["raised"] is not (raised := self.state.values["raised"]):
            carried = base.values["raised"] - raised
            base = base.with_values(density=base.density - carried, raised=raised)
        effective = dt * (1 + growth) / (1 + 2 * growth)
        # As crystals turn, a straight line ends with false stresses, which double Newton's work.
        parabola = extrapolate(times, states, time)
        start = parabola if problem.model.finite or self._is_smooth else None
        state = problem.step(self.state, base, guess, time, effective, start=start)
        self._is_smooth = problem.has_one_solution and self._gauges.is_nearer(
            state, parabola, guess
        )
        share = effective / (effective + time - times[0])
        return state, self._error(state, parabola, share), len(states)

    def _is_far_past_yield(self, elastic: State, dt: float) -> bool:
        """Whether a run's first step could only be rejected, after its hardest solve.

        Under a steep law, an early part of such a step hardly flows at all. A coarse tolerance
        may accept it, since fine grains stay nearly elastic long after their slip begins.
        """
        if self.progress.steps or self.schedule.fixed or self.navigator.tolerance >= 0.01:
            return False
        gauges, early = self._gauges, State.combine([1 - _EARLY, _EARLY], [self.state, elastic])
        at_end, at_start = (gauges.relaxation_time(s, gauges.energy(s)) for s in (elastic, early))
        return dt > 1e6 * at_end and _EARLY * dt < at_start

    def _without_rebound(self, state: State, time: float) -> tuple[State, energy.Snapshot]:
        """BDF2 can swing past a state of rest. Backward Euler cannot, so it then takes the step."""
        problem = self.problem
        after = energy.snapshot(problem, state, time)
        if not self.progress.linear_tail and energy.rises_unaided(problem, self._snapshot, after):
            state = problem.step(self.state, self.state, state, time, time - self.time)
            after = energy.snapshot(problem, state, time)
        return state, after

    def _accept(self, time: float, state: State, after: energy.Snapshot, is_kink: bool) -> None:
        progress, problem = self.progress, self.problem
        dt = time - self.time
        change = State.combine([-1.0, 1.0], [self.state, state])
        fluxes = change.extents / dt
        kept_rate = change.values["residual"] / dt
        imbalance = np.linalg.norm(apply(problem.interfaces.columns, fluxes) - kept_rate, axis=1)
        progress.peak_flux = max(progress.peak_flux, largest(problem.comm, fluxes))
        progress.peak_imbalance = max(progress.peak_imbalance, largest(problem.comm, imbalance))
        progress.peak_energy = max(progress.peak_energy, self._gauges.energy(state))
        strain = np.linalg.norm(problem.loading.mean_gradient(state.unknowns), 2)
        progress.peak_strain = max(progress.peak_strain, float(strain))
        self._add_work(energy.work_between(problem, self._snapshot, after))
        self._snapshot = after
        if self.schedule.seeks_steady_state:
            self._watch_steadiness(time, state, change, dt)
        kept = slice(0) if is_kink else slice(-2, None)
        progress.times = [*progress.times[kept], time]
        progress.states = [*progress.states[kept], state]
        progress.steps += 1
        self.collapse.observe(progress, change, dt)

    def _add_work(self, work: float) -> None:
        progress = self.progress
        progress.work = (progress.work or 0.0) + work
        progress.peak_work = max(progress.peak_work, progress.work)

    def _watch_steadiness(self, time: float, state: State, change: State, dt: float) -> None:
        """Steady means that the state would hardly change in as long again at its present rates.

        That also ends tails that decay as 1/t.
        """
        progress = self.progress
        drift, flowed = self._gauges.drift(state, change, progress)
        drift *= time / dt
        calm = drift <= self.schedule.steady_tolerance + 1e-12 * flowed
        in_time = np.isinf(self.navigator.next_stop(time)[0])
        progress.calm_steps = progress.calm_steps + 1 if calm and in_time else 0
        # A steep power law creeps up on its limit for so long that such flow would drown the
        # stress in rounding. The limit does not depend on the exponent, so a linear law ends it.
        # Steep reactions would take longer than a floating-point number can count.
        steep = self.problem.interfaces.has_steep_reactions
        creeping = flowed > 1e5 or (steep and in_time and dt > time / 3)
        progress.linear_tail |= bool(drift < 0.1 and creeping)

    def _first_step(self, stop: float) -> float:
        span = stop - self.time
        if self.schedule.fixed:
            return span
        relaxation = self._gauges.relaxation_time(self.state, self.progress.peak_energy)
        # For a steep law that is far too short once pile-ups bear part of the stress.
        dt = min(span / 100, max(3 * self.schedule.tolerance * relaxation, 1e-4 * self.time))
        # After a turn of the load, flow mostly stops. Where it does not, the error says so.
        dt = min(span / 8, self.progress.last_dt) or dt
        return dt if np.isfinite(dt) else self.navigator.time_scale

    def _error(self, state: State, predicted: State, share: float) -> float:
        """`share` is the part of the prediction's miss that is the step's own error."""
        if self.schedule.fixed:
            return 0.0
        gauge = self._gauges.cycle_error if self.navigator.is_cycling else self._gauges.error
        missed = gauge(state, predicted, self.progress.peak_energy)
        return share * missed / self.navigator.tolerance
