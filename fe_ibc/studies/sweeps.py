"""Many variants of one case, each solved whole on one rank."""

import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_ibc.base.files import RESULT_FORMAT, claim_folder, write_csv, write_json
from fe_ibc.base.parallel import Comm, ending_all_ranks, from_root, on_root, together
from fe_ibc.case.build import build_schedule
from fe_ibc.case.reading import CaseSource, LoadedCase, read_tables, validate, with_changes
from fe_ibc.errors import InputError, SolveError
from fe_ibc.output import cautions
from fe_ibc.output.measures import Measures
from fe_ibc.output.progress import progress_bar
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.studies.simulation import Specimen, discretise, pose, summarise

MAX_POINTS = 1_000_000
SWEEP_FILES = ("sweep.json", "sweep.csv", "sweep.png", "points")

type Point = Mapping[str, Any]


class _PointSolver:
    """Keeps the last mesh, with its compiled forms, for the next point."""

    def __init__(self, tables: dict[str, Any], folder: Path, laws: Laws) -> None:
        self._tables, self._folder, self._laws = tables, folder, laws
        self._kept: tuple[Any, Specimen] | None = None

    def load(self, point: Point) -> LoadedCase:
        return validate(with_changes(self._tables, point), self._folder)

    def solve(self, point: Point) -> dict[str, Any]:
        try:
            loaded = self.load(point)
            case = loaded.case
            key = (case.mesh, list(case.load.faces), case.solver.displacement_degree, case.is_local)
            if self._kept is None or self._kept[0] != key:
                self._kept = key, discretise(loaded, MPI.COMM_SELF)
            problem = pose(loaded, self._kept[1], self._laws)
            integrator = Integrator(problem, build_schedule(case))
            notes = cautions.before_run(case, problem.space, problem.grains)
            for _ in cautions.watched_steps(integrator, notes):
                pass
            notes += cautions.after_run(integrator)
            summary = summarise(loaded, self._kept[1].facts, integrator, notes)
            return summary | {"point": dict(point), "final": Measures(integrator).history_row()}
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
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> list[dict[str, Any]]:
    """Solve variants of a case, shared among the ranks, and return their summaries on all of them.

    `vary` maps dotted keys to their values, and the last key changes fastest; or it lists the
    points, each a mapping of keys. A point that fails has the `status` "failed" and an `error`.
    `plot` names the column of sweep.csv to draw. The other arguments are those of `run`.
    """
    comm, points = comm or MPI.COMM_WORLD, _points(vary)
    tables, case_folder = together(comm, lambda: read_tables(case))
    tables = with_changes(tables, changes or {})
    solver = _PointSolver(tables, case_folder, laws or Laws())
    together(comm, lambda: _check_any_valid(solver, points))
    folder = None if out is None else Path(out)
    done: dict[int, dict[str, Any]] = {}
    if folder:
        done = from_root(comm, lambda: _open(folder, tables, points, resume, overwrite))
    waiting = [number for number in range(len(points)) if number not in done]
    own = waiting[comm.rank :: comm.size]

    def solve_own() -> dict[int, dict[str, Any]]:
        solved = {}
        with progress_bar(len(own), progress and comm.rank == 0) as show:
            for count, number in enumerate(own, 1):
                solved[number] = solver.solve(points[number])
                if folder:
                    write_json(_point_file(folder, points[number]), solved[number])
                show(
                    count, f"about {min(count * comm.size, len(waiting))} of {len(waiting)} points"
                )
        return solved

    with ending_all_ranks(comm):
        for solved in comm.allgather(together(comm, solve_own)):
            done |= solved
    summaries = [done[number] for number in range(len(points))]
    if all(summary.get("bad_input") for summary in summaries):
        raise InputError(summaries[0]["error"])
    if folder:
        on_root(comm, lambda: _write(folder, summaries, plot))
    return summaries


def _points(vary: Mapping[str, Iterable[Any]] | Sequence[Point]) -> list[Point]:
    if isinstance(vary, Mapping):
        axes = [list(values) for values in vary.values()]
        if math.prod(map(len, axes)) > MAX_POINTS:
            raise InputError(f"the sweep would pass the limit of {MAX_POINTS:,} points")
        vary = [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]
    if not vary:
        raise InputError("the sweep has no points; give each key at least one value")
    try:
        return json.loads(_as_text(vary))
    except ValueError:
        raise InputError("a value of the sweep is not a finite number") from None


def _as_text(content: Any) -> str:
    return json.dumps(content, default=lambda value: value.tolist(), allow_nan=False)


def _check_any_valid(solver: _PointSolver, points: list[Point]) -> None:
    first = None
    for point in points:
        try:
            solver.load(point)
        except InputError as error:
            first = first or error
        else:
            return
    assert first is not None
    raise first


def _point_file(folder: Path, point: Point) -> Path:
    return folder / "points" / f"{hashlib.sha256(_as_text(point).encode()).hexdigest()[:20]}.json"


def _open(
    folder: Path, tables: dict[str, Any], points: list[Point], resume: bool, overwrite: bool
) -> dict[int, dict[str, Any]]:
    """The points that an earlier sweep of the same case has finished."""
    record = folder / "points" / "case.json"
    stamp = {"format_version": RESULT_FORMAT, "case": json.loads(_as_text(tables))}
    if not (resume and record.exists()):
        claim_folder(folder, SWEEP_FILES, overwrite)
        record.parent.mkdir()
        write_json(record, stamp)
        return {}
    if json.loads(record.read_text())["case"] != stamp["case"]:
        raise InputError(
            f"cannot resume: the sweep in {folder} is of another case; use a new --out"
        )
    files = {number: _point_file(folder, point) for number, point in enumerate(points)}
    stored = {
        number: json.loads(path.read_text()) for number, path in files.items() if path.exists()
    }
    return {number: summary for number, summary in stored.items() if summary["status"] == "done"}


def _write(folder: Path, summaries: list[dict[str, Any]], plot: str | None) -> None:
    from fe_ibc.output.pictures import save
    from fe_ibc.output.sweep_picture import sweep_picture

    rows = [
        {**s["point"], "status": s["status"], **s.get("final", {}), "error": s.get("error", "")}
        for s in summaries
    ]
    write_json(folder / "sweep.json", summaries)
    write_csv(folder / "sweep.csv", rows)
    columns = list(dict.fromkeys(name for s in summaries for name in s.get("final", ())))
    if columns:
        plot = plot or ("pile_up_1" if "pile_up_1" in columns else "von_mises_stress")
        if plot not in columns:
            raise InputError(
                f'--plot: there is no column "{plot}". The results are kept; run again with '
                f"--resume and one of {', '.join(columns)}"
            )
        save(sweep_picture(rows, list(summaries[0]["point"]), plot), folder / "sweep.png")
