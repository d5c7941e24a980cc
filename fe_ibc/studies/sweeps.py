"""Many variants of one case, each solved whole on one rank."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_ibc.base.files import RESULT_FORMAT
from fe_ibc.base.locking import locked
from fe_ibc.base.parallel import Comm, ending_all_ranks, from_root, held_by_root, on_root, together
from fe_ibc.case.assignment import assign
from fe_ibc.case.build import build_schedule, refuse_too_many_steps
from fe_ibc.case.reading import CaseSource, LoadedCase, read_tables, validate, with_changes
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError, MachineError, SolveError
from fe_ibc.output.reading.curves import proof_stress, slope_warnings
from fe_ibc.output.reading.loops import MOST_UNLOADINGS, unloadings
from fe_ibc.output.recording import cautions, provenance
from fe_ibc.output.recording.cycles import Cycles
from fe_ibc.output.recording.measures import Measures
from fe_ibc.output.recording.progress import progress_bar
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.studies import sweep_folder
from fe_ibc.studies.ensembles import seed_changes
from fe_ibc.studies.simulation import pose, summarise
from fe_ibc.studies.specimens import Specimens
from fe_ibc.studies.sweep_folder import Point, Summary, as_text

MAX_POINTS = 1_000_000


class _PointSolver:
    def __init__(self, tables: dict[str, Any], folder: Path, laws: Laws) -> None:
        self._tables, self._folder, self._laws = tables, folder, laws
        self._specimens = Specimens(1)

    def load(self, point: Point) -> LoadedCase:
        return validate(with_changes(self._tables, point), self._folder)

    def still_holds(self, summary: Summary) -> bool:
        """Whether a point has the mesh, phases and orientations that its files give now."""
        loaded = self.load(summary["point"])
        if not (loaded.case.mesh.file or loaded.case.orientations.file):
            return True
        facts, grains = self._specimens.of(loaded).facts, summary["grains"]
        now, then = assign(loaded, facts), [grain["euler_deg"] for grain in grains]
        return (
            facts.checksum == summary["mesh"]["checksum"]
            and now.phases == [grain["phase"] for grain in grains]
            and np.allclose(now.orientations, orientation_matrix("euler_deg", then), 0, 1e-7)
        )

    def solve(self, point: Point) -> Summary:
        try:
            loaded = self.load(point)
            case, specimen = loaded.case, self._specimens.of(loaded)
            problem = pose(loaded, specimen, self._laws)
            schedule = build_schedule(case, problem.model.load)
            refuse_too_many_steps(schedule, problem.model.load)
            integrator = Integrator(problem, schedule)
            notes = cautions.before_run(case, problem.space, problem.model)
            rows = [Measures(integrator).history_row()]
            cycles = (
                Cycles(case.fatigue, integrator, [], {}) if problem.model.load.has_cycles else None
            )
            for _ in cautions.watched_steps(integrator, notes):
                rows.append(Measures(integrator).history_row())
                if cycles:
                    cycles.note(rows)
            notes += cautions.after_run(case, integrator, rows)
            summary = summarise(loaded, specimen, integrator, notes)
            if cycles:
                cycles.add_to(summary)
            history = {name: [row[name] for row in rows] for name in rows[0]}
            columns = {name: np.array(values) for name, values in history.items()}
            summary["yield_stress"] = proof_stress(columns)
            summary["unloadings"] = unloadings(columns, case.fatigue.offset)[:MOST_UNLOADINGS]
            summary["warnings"] += slope_warnings(columns) if summary["yield_stress"] else []
            return summary | {"point": dict(point), "final": rows[-1], "history": history}
        except MachineError:
            raise
        except (InputError, SolveError) as error:
            status = {
                "status": "failed",
                "error": str(error),
                "bad_input": isinstance(error, InputError),
            }
            return {"format_version": RESULT_FORMAT, **status, "point": dict(point)}


def sweep(
    case: CaseSource,
    vary: Mapping[str, Iterable[Any]] | Sequence[Point],
    out: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    laws: Laws | None = None,
    plot: str | None = None,
    seeds: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> list[dict[str, Any]]:
    """Solve variants of a case, shared among the ranks, and return their summaries on all of them.

    `vary` maps dotted keys to their values, and the last key changes fastest; or it lists the
    points, each a mapping of keys. A point that fails has the `status` "failed" and an `error`;
    the others have their `history`, as a list for each column, and the `yield_stress` at 0.2 %.
    `plot` names the column of sweep.csv to draw. With `seeds`, each point is solved on that many
    microstructures, and `vary` may be empty. The other arguments are those of `run`.
    """
    comm, points = comm or MPI.COMM_WORLD, _points(vary)
    tables, case_folder = together(comm, lambda: read_tables(case))
    tables = with_changes(tables, changes or {})
    solver = _PointSolver(tables, case_folder, laws or Laws())
    valid = together(comm, lambda: _first_valid(solver, points))
    if seeds is not None:
        members = seed_changes(valid.case, seeds, {key for point in points for key in point})
        _refuse_too_many(len(points) * seeds)
        points = [{**point, **member} for point in points for member in members]
    folder = None if out is None else Path(out)

    def finished(folder: Path) -> dict[int, Summary]:
        stamps = provenance.law_identity(laws or Laws())
        found = sweep_folder.open_folder(folder, tables, stamps, points, resume, overwrite)
        sweep_folder.check_inputs(found.values(), case_folder, solver.still_holds)
        return found

    with ending_all_ranks(comm), held_by_root(comm, locked(folder)):
        done = from_root(comm, lambda: finished(folder)) if folder else {}
        done |= _solve_waiting(solver, points, done, comm, folder, progress)
        summaries = [done[number] for number in range(len(points))]
        if all(summary.get("bad_input") for summary in summaries):
            raise InputError(summaries[0]["error"])
        sweep_folder.refuse_mixed(summaries)
        if folder:
            from fe_ibc.studies.sweep_files import write_sweep

            on_root(comm, lambda: write_sweep(folder, summaries, plot, seeds is not None))
    return summaries


def _solve_waiting(
    solver: _PointSolver,
    points: list[Point],
    done: dict[int, Summary],
    comm: Comm,
    folder: Path | None,
    progress: bool,
) -> dict[int, Summary]:
    waiting = [number for number in range(len(points)) if number not in done]
    own = waiting[comm.rank :: comm.size]

    def solve_own() -> dict[int, dict[str, Any]]:
        solved = {}
        with progress_bar(len(own), progress and comm.rank == 0) as show:
            for count, number in enumerate(own, 1):
                solved[number] = solver.solve(points[number])
                if folder:
                    sweep_folder.save_point(folder, solved[number])
                show(
                    count, f"about {min(count * comm.size, len(waiting))} of {len(waiting)} points"
                )
        return solved

    return {n: s for some in comm.allgather(together(comm, solve_own)) for n, s in some.items()}


def _points(vary: Mapping[str, Iterable[Any]] | Sequence[Point]) -> list[Point]:
    if isinstance(vary, Mapping):
        axes = [list(values) for values in vary.values()]
        _refuse_too_many(math.prod(map(len, axes)))
        vary = [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]
    if not vary:
        raise InputError("the sweep has no points; give each key at least one value")
    try:
        return json.loads(as_text(vary))
    except ValueError:
        raise InputError("a value of the sweep is not a finite number") from None


def _refuse_too_many(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"the sweep would pass the limit of {MAX_POINTS:,} points")


def _first_valid(solver: _PointSolver, points: list[Point]) -> LoadedCase:
    first = None
    for point in points:
        try:
            return solver.load(point)
        except InputError as error:
            first = first or error
    assert first is not None
    raise first
