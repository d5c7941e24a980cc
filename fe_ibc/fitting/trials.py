"""The runs of a fit: shared among the ranks, on meshes that are kept, and stored for resuming."""

import hashlib
import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from fe_ibc.base.arrays import Floats
from fe_ibc.base.files import RESULT_FORMAT, write_json
from fe_ibc.base.input_files import checksum
from fe_ibc.base.parallel import Comm, together
from fe_ibc.case.build import build_schedule
from fe_ibc.case.reading import LoadedCase, validate, with_changes
from fe_ibc.errors import InputError, MachineError, SolveError
from fe_ibc.fitting.measurements import Measurements
from fe_ibc.output.reading.curves import offset_curve, slope_warnings
from fe_ibc.output.recording import cautions, provenance
from fe_ibc.output.recording.measures import Measures
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import Specimens

# How far past a run's end its curve may be continued, as a share of its length.
_OVERHANG = 0.01


@dataclass(frozen=True)
class Trial:
    curve: int
    changes: dict[str, Any]
    steps: list[float] | None = None
    """The time steps to take again, on the mesh of `like`."""
    like: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    error: str = ""
    times: list[float] = field(default_factory=list)
    history: dict[str, list[float]] = field(default_factory=dict)
    """The columns that the measurements have."""
    values: list[list[float]] = field(default_factory=list)
    """At the measured places."""
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    bad_input: bool = False


class Trials:
    def __init__(
        self,
        case: tuple[dict[str, Any], Path],
        data: Measurements,
        laws: Laws,
        comm: Comm,
        folder: Path | None,
    ) -> None:
        (self._tables, self._case_folder), self._data = case, data
        self._laws, self._comm, self._folder = laws, comm, folder
        self._specimens = Specimens(2 * len(data.curves))
        self._seconds = np.ones(len(data.curves))
        self._most_steps: dict[int, int] = {}
        self.inputs: dict[str, str] = {}
        self.count = self.failed = 0

    def load(self, curve: int, changes: dict[str, Any]) -> LoadedCase:
        changes = self._data.curves[curve].conditions | changes
        return validate(with_changes(self._tables, changes), self._case_folder)

    def run(self, trials: Sequence[Trial]) -> list[Outcome]:
        """Collective. The longest go first, each to the rank that has least to do."""
        loads, own = np.zeros(self._comm.size), []
        for number in np.argsort([-self._seconds[t.curve] for t in trials], kind="stable").tolist():
            rank = loads.argmin()
            loads[rank] += self._seconds[trials[number].curve]
            own += [number] * bool(rank == self._comm.rank)
        found = together(self._comm, lambda: {n: self._stored(trials[n]) for n in own})
        found = {n: outcome for some in self._comm.allgather(found) for n, outcome in some.items()}
        outcomes = [found[number] for number in range(len(trials))]
        for trial, outcome in zip(trials, outcomes, strict=True):
            self.count, self.failed = self.count + 1, self.failed + bool(outcome.error)
            if not outcome.error:
                self._seconds[trial.curve] = outcome.seconds
                # Wild values can make a run crawl, which is as good as failing.
                self._most_steps.setdefault(trial.curve, 200 + 10 * len(outcome.times))
            for name, content in outcome.inputs.items():
                if self.inputs.setdefault(name, content) != content:
                    raise InputError(
                        f"{name} changed during the fit; start it again with --overwrite"
                    )
        return outcomes

    def _stored(self, trial: Trial) -> Outcome:
        if self._folder is None:
            return self._solve(trial)
        name = hashlib.sha256(json.dumps(asdict(trial)).encode()).hexdigest()[:20]
        path = self._folder / f"{name}.json"
        outcome = self._read(path) if path.exists() else None
        # A missing file or compiler may be there by now. Older releases stored the second too.
        if outcome is None or outcome.bad_input or outcome.error.startswith("compiling"):
            outcome = self._solve(trial)
            write_json(path, {"format_version": RESULT_FORMAT, "outcome": asdict(outcome)})
        return outcome

    def _read(self, path: Path) -> Outcome:
        try:
            outcome = Outcome(**json.loads(path.read_text(encoding="utf-8"))["outcome"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"cannot resume: {path} is damaged; remove it") from None
        for name, content in outcome.inputs.items():
            if checksum(self._case_folder / name) != content:
                raise InputError(f"cannot resume: {name} has changed; use another --out")
        return outcome

    def _solve(self, trial: Trial) -> Outcome:
        began = time.perf_counter()
        try:
            return replace(self._follow(trial), seconds=time.perf_counter() - began)
        except MachineError:
            raise
        except (InputError, SolveError) as error:
            return Outcome(str(error), bad_input=isinstance(error, InputError))

    def _follow(self, trial: Trial) -> Outcome:
        """Solves as far as the measurements go."""
        loaded, data = self.load(trial.curve, trial.changes), self._data
        meshed = self.load(trial.curve, trial.like) if trial.like else loaded
        specimen = self._specimens.of(meshed if meshed.case.mesh == loaded.case.mesh else loaded)
        problem = pose(loaded, specimen, self._laws)
        schedule = build_schedule(loaded.case, problem.model.load)
        places = data.curves[trial.curve].places
        if data.along == "time" and not schedule.fixed and places.max() > 0:
            end = float(places.max())
            schedule = replace(schedule, end=end, stops=tuple(t for t in schedule.stops if t < end))
        if trial.steps:
            stops, end = tuple(trial.steps[1:-1]), trial.steps[-1]
            schedule = replace(
                schedule, end=end, stops=stops, replayed=not schedule.fixed, fixed=True
            )
        most = min(schedule.max_steps, self._most_steps.get(trial.curve, schedule.max_steps))
        integrator = Integrator(problem, replace(schedule, max_steps=most))
        rows = [Measures(integrator).history_row()]
        for name in {data.along, *data.matched} - {*rows[0], *offset_curve(_columns(rows))}:
            raise InputError(
                f"the history of this case has no column {name}; remove it from the data"
            )
        corners = []
        for _ in integrator.steps():
            corners += [rows[-1]["time"]] * (len(integrator.progress.times) == 2)
            rows.append(Measures(integrator).history_row())
            if not trial.steps and _covers(_history(rows)[data.along], places, 0.0):
                break
        history = _history(rows)
        values = _at(history, data, places, corners, trial.steps is not None)
        inputs = provenance.inputs(specimen.inputs | problem.model.origin.inputs, loaded.folder)
        notes = cautions.before_run(loaded.case, problem.space, problem.model)
        kept = {name: history[name].tolist() for name in (data.along, *data.matched)}
        notes += cautions.after_run(loaded.case, integrator, rows)
        if data.along == "plastic_strain":
            notes += slope_warnings(history, max(places.min(), 0.002))
        return Outcome("", history["time"].tolist(), kept, values.tolist(), notes, inputs)


def _columns(rows: list[dict[str, float]]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _history(rows: list[dict[str, float]]) -> dict[str, Floats]:
    return (columns := _columns(rows)) | offset_curve(columns)


def _covers(along: Floats, places: Floats, overhang: float) -> bool:
    slack = (overhang + 1e-12) * np.ptp(along)
    return bool(along.min() - slack <= places.min() and places.max() <= along.max() + slack)


def _at(
    history: dict[str, Floats],
    data: Measurements,
    places: Floats,
    corners: list[float],
    replayed: bool,
) -> Floats:
    """The matched columns where the run first passes each place. The load turns at `corners`."""
    along = history[data.along]
    sign = np.sign(along[np.abs(along - along[0]).argmax()] - along[0]) or 1.0
    farthest = np.maximum.accumulate(sign * along)
    if np.max(farthest - sign * along) > _OVERHANG * np.ptp(along):
        raise InputError(f"{data.along} turns back in this run; give the data a column of time")
    ahead = np.append(True, np.diff(farthest) > 1e-12 * np.ptp(along))
    if ahead.sum() < 2 or not _covers(along, places, _OVERHANG * (1 + 9 * replayed)):
        raise InputError(
            f"the run has {data.along} from {along.min():.4g} to {along.max():.4g}, and the data "
            f"from {places.min():.4g} to {places.max():.4g}; raise time.end, or check the load "
            "and the data's units"
        )
    values = np.column_stack([history[name] for name in data.matched])
    along, values, places = sign * along[ahead], values[ahead], sign * places
    cuts = np.flatnonzero(np.isin(history["time"][ahead], corners))
    ends, found = np.unique([0, *cuts, len(along) - 1]), np.empty((len(places), values.shape[1]))
    pieces = np.searchsorted(along[ends[1:-1]], places)
    for piece in np.unique(pieces):
        rows, own = slice(ends[piece], ends[piece + 1] + 1), pieces == piece
        found[own] = PchipInterpolator(along[rows], values[rows])(places[own])
    return found
