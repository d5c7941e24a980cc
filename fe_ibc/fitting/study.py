"""One fit, from a case and a table to its files."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_ibc.base.arrays import ratio
from fe_ibc.base.files import RESULT_FORMAT, write_csv, write_json, write_text
from fe_ibc.base.locking import locked
from fe_ibc.base.ownership import FITTED_CASE_MARK, claim_folder, own_files
from fe_ibc.base.parallel import Comm, ending_all_ranks, held_by_root, on_root, together
from fe_ibc.case.reading import CaseSource, read_tables, validate, value_at, with_changes
from fe_ibc.case.writing import moved, toml_text
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fitting.measurements import Measurements, read_measurements
from fe_ibc.fitting.parameters import Bounds, Parameter
from fe_ibc.fitting.search import Point, Search
from fe_ibc.fitting.seeded_trials import SeededTrials
from fe_ibc.fitting.trials import Trials
from fe_ibc.fitting.uncertainty import linearised, seed_errors
from fe_ibc.output.recording import cautions, provenance
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.studies.ensembles import seed_changes
from fe_ibc.studies.sweep_folder import as_text

FIT_FILES = ("fit.html", "fit.json", "fitted.toml", "fit.csv", "fit.png", "unfinished.json", "runs")


def fit(
    case: CaseSource,
    data: str | os.PathLike[str] | Mapping[str, Sequence[Any]],
    free: Iterable[str] | Mapping[str, Bounds],
    out: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    laws: Laws | None = None,
    max_iterations: int = 30,
    seeds: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Fit keys of a case to measurements, and return what fit.json holds, on all ranks.

    `data` is a table's file, or a mapping of its columns; docs/fitting.md describes them. `free`
    lists dotted keys, or maps each to None or to its bounds, as in `("1 MPa", "90 MPa")`. The
    case's own values are the start. Raises `SolveError` if the search has not converged after
    `max_iterations`. With `seeds`, the mean over that many microstructures is fitted. The other
    arguments are those of `run`.
    """
    comm, folder, laws = comm or MPI.COMM_WORLD, None if out is None else Path(out), laws or Laws()
    if resume and folder is None:
        raise InputError("resume needs the folder `out` of the earlier fit")
    with ending_all_ranks(comm):
        tables, case_folder = together(comm, lambda: read_tables(case))
        tables = with_changes(tables, changes or {})
        has_units = validate(tables, case_folder).has_units
        source = Path(data) if isinstance(data, str | os.PathLike) else data
        measured = together(comm, lambda: read_measurements(source, tables, has_units))
        cautions.warn(comm, [*measured.warnings])
        parameters = _parameters(tables, free, measured, has_units)
        given = (tables, case_folder), measured, laws, comm, folder and folder / "runs"
        trials = Trials(*given)
        cases = [trials.load(curve, {}).case for curve in range(len(measured.curves))]
        if seeds is not None:
            varied = [key for curve in measured.curves for key in curve.conditions]
            trials = SeededTrials(seed_changes(cases[0], seeds, varied), *given)

        def report(iteration: int, point: Point) -> None:
            if progress and comm.rank == 0:
                values = ", ".join(
                    str(p.entry(x, 4)) for p, x in zip(parameters, point.x, strict=True)
                )
                misfit = np.sqrt(np.mean(point.misfits**2))
                print(f"iteration {iteration}: misfit {misfit:.4g} at {values}", file=sys.stderr)

        with held_by_root(comm, locked(folder)):
            if folder:
                stamp = _stamp(tables, measured, parameters, laws)
                read = [Path(x) for x in (case, data) if isinstance(x, str | os.PathLike)]
                on_root(comm, lambda: own_files(folder, FIT_FILES, read))
                on_root(comm, lambda: _open(folder, stamp, resume, overwrite))
            search = Search(trials, measured, parameters, report)
            search.run(max_iterations)
            result = _result(search, trials, measured, parameters, has_units)
            cautions.warn(comm, [n for n in result["warnings"] if n not in measured.warnings])
            if folder:
                fitted = _fitted_case(tables, parameters, search.points[-1], case_folder, folder)
                on_root(comm, lambda: _write(folder, result, fitted, measured, search.points[-1]))
    if not search.converged:
        kept = f" Its best values are in {out}/unfinished.json, and --resume goes on from them."
        raise SolveError(
            f"the fit has not converged after {len(search.points) - 1} iterations, in which "
            f"{trials.failed} runs failed; raise --max-iterations, or give bounds or a better "
            f"start.{kept * bool(folder)}"
        )
    return result


def _parameters(
    tables: dict[str, Any],
    free: Iterable[str] | Mapping[str, Bounds],
    data: Measurements,
    has_units: bool,
) -> list[Parameter]:
    bounds = (
        free
        if isinstance(free, Mapping)
        else dict.fromkeys([free] if isinstance(free, str) else free)
    )
    if not bounds:
        raise InputError("the fit has no free key; name one")
    for key in {key.lower() for key in bounds} & {
        k.lower() for c in data.curves for k in c.conditions
    }:
        raise InputError(f"--free {key}: the data's own column sets this key; remove one of them")
    return [Parameter.of(tables, key, limits, has_units) for key, limits in bounds.items()]


def _stamp(
    tables: dict[str, Any], data: Measurements, parameters: list[Parameter], laws: Laws
) -> dict[str, Any]:
    curves = [[c.conditions, *(str(a.tolist()) for a in (c.places, c.values))] for c in data.curves]
    parts = {
        "the case": tables,
        "the data": [data.along, data.matched, curves],
        "the free keys": [[p.key, p.start] for p in parameters],
    }
    digests = {k: hashlib.sha256(as_text(v).encode()).hexdigest()[:16] for k, v in parts.items()}
    return digests | provenance.law_identity(laws)


def _open(folder: Path, stamp: dict[str, Any], resume: bool, overwrite: bool) -> None:
    record = folder / "runs" / "stamp.json"
    if resume and record.exists():
        try:
            stored = json.loads(record.read_text(encoding="utf-8"))["stamp"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"cannot resume: {record} is damaged; use --overwrite") from None
        for key in provenance.changed_keys(stored, stamp):
            raise InputError(
                f"cannot resume: {key} changed since the fit in {folder}; use a new --out"
            )
        return
    claim_folder(folder, FIT_FILES, overwrite)
    record.parent.mkdir(exist_ok=True)
    write_json(record, {"format_version": RESULT_FORMAT, "stamp": stamp})


def _result(
    search: Search, trials: Trials, data: Measurements, parameters: list[Parameter], has_units: bool
) -> dict[str, Any]:
    best, keys = search.points[-1], [parameter.key for parameter in parameters]
    spread = linearised(best.jacobian, best.misfits, data.has_uncertainties)
    entangled = [[keys[i] for i in group] for group in spread.entangled]
    notes = [
        f"the data cannot tell {' and '.join(group)} apart; hold one fixed" for group in entangled
    ]
    notes += [f"{keys[i]} has no effect on the data" for i in spread.without_effect]

    def finite(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    from_seeds = np.zeros(len(keys))
    if isinstance(trials, SeededTrials):
        by_seed = [*map(search.misfits, trials.values_by_seed(search.changes(best.x)))]
        from_seeds = seed_errors(best.jacobian, np.array(by_seed))
    records, deviations = {}, np.hypot(spread.deviations, from_seeds)
    for parameter, x, deviation, part in zip(
        parameters, best.x, deviations, from_seeds, strict=True
    ):
        at_bound = bool(np.abs(np.array(parameter.range()) - x).min() < 1e-2)
        notes += [f"{parameter.key} has ended at a bound"] * at_bound
        records[parameter.key] = {
            "value": parameter.value(x),
            "uncertainty": finite(deviation * parameter.slope(x)),
            "unit": parameter.unit,
            "start": parameter.start,
            "bounds": [finite(parameter.low), finite(parameter.high)],
            "at_bound": at_bound,
        }
        if from_seeds.any():
            records[parameter.key]["seed_uncertainty"] = finite(part * parameter.slope(x))
    pairs = zip(best.outcomes, data.curves, strict=True)
    misses = np.vstack([outcome.values - curve.values for outcome, curve in pairs])
    rms = np.sqrt(ratio(np.nansum(misses**2, axis=0), np.isfinite(misses).sum(axis=0))).tolist()
    return {
        "format_version": RESULT_FORMAT,
        "status": "done" if search.converged else "not converged",
        "units": "SI" if has_units else "those of the case",
        "parameters": records,
        "correlation": spread.correlations.tolist(),
        "indistinguishable": entangled,
        "rms": dict(zip(data.matched, rms, strict=True)),
        "warnings": [
            *data.warnings,
            *notes,
            *dict.fromkeys(note for o in best.outcomes for note in o.warnings),
        ],
        "iterations": len(search.points) - 1,
        "runs": trials.count,
        "failed_runs": trials.failed,
        "inputs": trials.inputs,
        "versions": provenance.versions(),
    }


def _fitted_case(
    tables: dict[str, Any], parameters: list[Parameter], best: Point, case_folder: Path, out: Path
) -> dict[str, Any]:
    changes: dict[str, Any] = {
        p.key: p.entry(x, 8) for p, x in zip(parameters, best.x, strict=True)
    }
    version = {} if value_at(tables, "format_version") else {"format_version": 1}
    return version | moved(with_changes(tables, changes), case_folder, out)


def _write(
    folder: Path, result: dict[str, Any], fitted: dict[str, Any], data: Measurements, best: Point
) -> None:
    from fe_ibc.fitting.page import fit_page
    from fe_ibc.fitting.picture import fit_picture
    from fe_ibc.output.drawing.pictures import as_png, save

    rows = [
        {**curve.conditions, data.along: place}
        | {name: "" if np.isnan(v) else v for name, v in zip(data.matched, measured, strict=True)}
        | {f"fitted_{name}": value for name, value in zip(data.matched, found, strict=True)}
        for curve, outcome in zip(data.curves, best.outcomes, strict=True)
        for place, measured, found in zip(
            curve.places.tolist(), curve.values.tolist(), outcome.values, strict=True
        )
    ]
    write_csv(folder / "fit.csv", rows)
    title = str(value_at(fitted, "title") or "")
    picture = as_png(fit_picture(data, best.outcomes, result["units"] == "SI", title))
    save(picture, folder / "fit.png")
    write_text(folder / "fit.html", fit_page(title, result, picture))
    # As for a run, only a fit that has converged gets the usual names.
    done = result["status"] == "done"
    if done:
        write_text(folder / "fitted.toml", FITTED_CASE_MARK + toml_text(fitted))
    write_json(folder / ("fit.json" if done else "unfinished.json"), result)
    for name in ["unfinished.json"] if done else ["fit.json", "fitted.toml"]:
        (folder / name).unlink(missing_ok=True)
