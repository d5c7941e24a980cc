"""The tables, pictures and pages of a finished sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import fe_ibc
from fe_ibc.base.files import write_csv, write_json, write_text
from fe_ibc.errors import InputError
from fe_ibc.output.drawing import sweep_page
from fe_ibc.output.drawing.page import Link
from fe_ibc.output.drawing.pictures import as_png, save
from fe_ibc.output.drawing.shown_units import Unit, shown_unit
from fe_ibc.output.drawing.sweep_picture import curves_picture, sweep_picture
from fe_ibc.output.reading.curves import load_curve
from fe_ibc.studies import ensembles
from fe_ibc.studies.sweep_folder import Point, Summary, point_file


def write_sweep(folder: Path, summaries: list[Summary], plot: str | None, has_seeds: bool) -> None:
    rows = [
        {**s["point"], "status": s["status"], **_outcome(s), "error": s.get("error", "")}
        for s in summaries
    ]
    write_json(folder / "sweep.json", [{k: s[k] for k in s if k != "history"} for s in summaries])
    write_csv(folder / "sweep.csv", rows)
    varied, solved = list(summaries[0]["point"]), [s for s in summaries if "history" in s]
    keys, means, slopes = varied, rows, []
    # A resumed sweep may have other seeds, or none.
    for name in ("ensemble.csv", "ensemble_curves.csv", "hall_petch.csv"):
        (folder / name).unlink(missing_ok=True)
    if has_seeds:
        groups = ensembles.ensembles_of(summaries)
        keys = [key for key in keys if key not in ensembles.SEED_KEYS]
        means = [
            ensembles.ensemble_row(some[0]["point"], [*map(_outcome, some)]) for some in groups
        ]
        write_csv(folder / "ensemble.csv", means)
        if slopes := ensembles.hall_petch_rows(summaries):
            write_csv(folder / "hall_petch.csv", slopes)

    outcomes: dict[str, Unit] = {}
    pictures, seeds, title = {}, [], ""
    if solved:
        title, si = solved[0]["title"], solved[0]["units"] == "SI"
        pictures["curves"] = _write_curves(folder, solved, has_seeds)
        outcomes = _shown_outcomes(solved, plot)
        pictures |= {n: as_png(sweep_picture(means, keys, n, u)) for n, u in outcomes.items()}
        save(pictures[next(iter(outcomes))], folder / "sweep.png")
        seeds = sweep_page.ensemble_parts(means, keys, outcomes, slopes, si) if has_seeds else []
    for number, (row, summary) in enumerate(zip(rows, summaries, strict=True), 1):
        row["warnings"] = len(summary.get("warnings", ())) or None
        if number <= sweep_page.MOST_LISTED:
            row["run"] = Link(str(number), _write_point_page(folder, summary))
    text = sweep_page.sweep_page(title, rows, varied, outcomes, pictures, seeds)
    write_text(folder / "sweep.html", text)


def _write_curves(folder: Path, solved: list[Summary], has_seeds: bool) -> bytes:
    curves = [(summary["point"], summary["history"]) for summary in solved]
    write_csv(folder / "curves.csv", _steps(curves))
    if has_seeds:
        curves = [
            (
                ensembles.without_seeds(some[0]["point"]),
                ensembles.mean_history([summary["history"] for summary in some]),
            )
            for some in ensembles.ensembles_of(solved)
        ]
        write_csv(folder / "ensemble_curves.csv", _steps(curves))
    picture = as_png(curves_picture(curves, solved[0]))
    save(picture, folder / "curves.png")
    return picture


def _shown_outcomes(solved: list[Summary], plot: str | None) -> dict[str, Unit]:
    """That of sweep.png, then the yield stress or else the end of the curves."""
    columns = list(dict.fromkeys(name for summary in solved for name in _outcome(summary)))
    plot = plot or ("pile_up_1" if "pile_up_1" in columns else "von_mises_stress")
    if plot not in columns:
        raise InputError(
            f'--plot: there is no column "{plot}". The results are kept; run again with '
            f"--resume and one of {', '.join(columns)}"
        )
    along, last = load_curve({name: np.array(v) for name, v in solved[0]["history"].items()})
    other = "yield_stress" if "yield_stress" in columns and along != "time" else last
    declared = {name: unit for s in solved for name, unit in s.get("variables", {}).items()}
    return {name: shown_unit(name, solved[0]["units"] == "SI", declared) for name in (plot, other)}


def _write_point_page(folder: Path, summary: Summary) -> str:
    """Gives its address. A point that failed, or is an earlier release's, has only its JSON."""
    path = point_file(folder, summary["point"])
    if summary.get("versions", {}).get("fe_ibc") == fe_ibc.__version__:
        path = folder / "pages" / f"{path.stem}.html"
        path.parent.mkdir(exist_ok=True)
        write_text(path, sweep_page.point_page(summary))
    return path.relative_to(folder).as_posix()


def _steps(curves: Sequence[tuple[Point, Mapping[str, Any]]]) -> list[dict[str, Any]]:
    return [
        {**point, **dict(zip(history, values, strict=True))}
        for point, history in curves
        for values in zip(*history.values(), strict=True)
    ]


def _outcome(summary: Summary) -> dict[str, float]:
    stress = summary.get("yield_stress")
    last = summary.get("cycles", {}).get("last", {})
    cycle = {
        name: value for name, value in last.items() if isinstance(value, float) and name != "began"
    }
    return cycle | summary.get("final", {}) | ({} if stress is None else {"yield_stress": stress})
