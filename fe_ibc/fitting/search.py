"""The least-squares search. Every rank makes the same one, and they share its runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from fe_ibc.base.arrays import Floats
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fitting.measurements import Measurements
from fe_ibc.fitting.parameters import Parameter
from fe_ibc.fitting.trials import Outcome, Trial, Trials

# A derivative's runs take the same time steps, so only Newton's tolerance limits this step.
_NUDGE = 1e-4
# The search ends once a further step would move the parameters by less than this share of their
# uncertainty, or the curves by less than this share of their size.
_SETTLED, _NEGLIGIBLE = 0.25, 1e-4


@dataclass(frozen=True)
class Point:
    """A point of the search, with its derivatives."""

    x: Floats
    misfits: Floats
    jacobian: Floats
    outcomes: list[Outcome]


class _Ended(Exception):  # noqa: N818
    pass


class Search:
    def __init__(
        self,
        trials: Trials,
        data: Measurements,
        parameters: Sequence[Parameter],
        report: Callable[[int, Point], None],
    ) -> None:
        self._trials, self._data, self._parameters, self._report = trials, data, parameters, report
        self._low, self._high = np.array([parameter.range() for parameter in parameters]).T
        self._outcomes: dict[bytes, list[Outcome]] = {}
        self._size = np.linalg.norm(self.misfits([0 * curve.values for curve in data.curves]))
        self.points: list[Point] = []
        self.converged = False

    def run(self, max_iterations: int) -> None:
        def jacobian(x: Floats) -> Floats:
            self.points.append(point := self._differentiated(x))
            self._report(len(self.points) - 1, point)
            self.converged = self._is_settled(point)
            if self.converged or len(self.points) > max_iterations:
                raise _Ended
            return point.jacobian

        # SciPy sizes its first step by the start, so that is put one unit from the origin.
        start = np.clip(
            0.0, self._low + 1e-3 * (self._low == 0), self._high - 1e-3 * (self._high == 0)
        )
        shift = np.full(len(start), len(start) ** -0.5) - start
        try:
            ended = least_squares(
                lambda y: self._residual(y - shift),
                start + shift,
                lambda y: jacobian(y - shift),
                (self._low + shift, self._high + shift),
                ftol=1e-4,
                xtol=1e-3,
                gtol=None,
                max_nfev=10 * max_iterations + 10,
            )
        except _Ended:
            return
        # Short of a minimum, the steps may also have shrunk against values for which runs fail.
        self.converged = ended.status > 0 and not any(
            o.error for o in [*self._outcomes.values()][-1]
        )

    def changes(self, x: Floats) -> dict[str, Any]:
        return {p.key: p.entry(value) for p, value in zip(self._parameters, x, strict=True)}

    def misfits(self, values: Sequence[Any]) -> Floats:
        pairs = zip(values, self._data.curves, strict=True)
        parts = [((np.array(own) - c.values) / c.scales)[~np.isnan(c.values)] for own, c in pairs]
        return np.concatenate(parts)

    def _residual(self, x: Floats) -> Floats:
        """Infinite where a run fails, from which the search draws back."""
        curves = self._data.curves
        outcomes = self._trials.run([Trial(i, self.changes(x)) for i in range(len(curves))])
        self._outcomes[x.tobytes()] = outcomes
        for curve, outcome in zip(curves, outcomes, strict=True):
            if outcome.error and not self.points:
                where = f"for {curve.conditions}, " if curve.conditions else ""
                kind = InputError if outcome.bad_input else SolveError
                raise kind(f"the fit cannot start: {where}{outcome.error}")
            if outcome.error:
                return np.full(len(self.points[0].misfits), np.inf)
        return self.misfits([outcome.values for outcome in outcomes])

    def _differentiated(self, x: Floats) -> Point:
        base = self._outcomes[x.tobytes()]
        misfits = self.misfits([outcome.values for outcome in base])
        nudges = np.where(x + _NUDGE > self._high, -_NUDGE, _NUDGE)
        jacobian, waiting = np.zeros((len(misfits), len(x))), list(range(len(x)))
        for sign in (1, -1):  # backward, where a run fails forward
            trials = [
                Trial(
                    i,
                    self.changes(x + sign * nudges * np.eye(len(x))[j]),
                    outcome.times,
                    self.changes(x),
                )
                for j in waiting
                for i, outcome in enumerate(base)
            ]
            outcomes, error = self._trials.run(trials), ""
            for at, j in enumerate(waiting.copy()):
                own = outcomes[at * len(base) : (at + 1) * len(base)]
                if failures := [outcome.error for outcome in own if outcome.error]:
                    error = failures[0]
                else:
                    change = self.misfits([outcome.values for outcome in own]) - misfits
                    jacobian[:, j] = change / (sign * nudges[j])
                    waiting.remove(j)
        if waiting:
            key = self._parameters[waiting[0]].key
            raise SolveError(
                f"the fit has no derivative by {key}, since runs on both sides fail: {error}"
            )
        return Point(x.copy(), misfits, jacobian, base)

    def _is_settled(self, point: Point) -> bool:
        downhill = -point.jacobian.T @ point.misfits
        room = np.where(downhill > 0, self._high - point.x, point.x - self._low)
        jacobian = point.jacobian[:, room > 1e-2]
        gain = np.linalg.norm(jacobian @ np.linalg.lstsq(jacobian, point.misfits, rcond=1e-3)[0])
        scatter = np.linalg.norm(point.misfits) / max(len(point.misfits) - len(point.x), 1) ** 0.5
        # Near its end, the search may chase the small jumps that new time steps or layers cause.
        squares = [np.inf, *(float(old.misfits @ old.misfits) for old in self.points)]
        stalls = gain < scatter and squares[-2] - squares[-1] < (scatter / 2) ** 2
        return bool(stalls or gain <= max(_SETTLED * scatter, _NEGLIGIBLE * self._size))
