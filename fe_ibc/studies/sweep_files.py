"""The tables and pictures of a finished sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fe_ibc.base.files import write_csv, write_json
from fe_ibc.errors import InputError
from fe_ibc.output.drawing.pictures import save
from fe_ibc.output.drawing.shown_units import shown_unit
from fe_ibc.output.drawing.sweep_picture import curves_picture, sweep_picture
from fe_ibc.studies import ensembles
from fe_ibc.studies.sweep_folder import Point, Summary


def write_sweep(folder: Path, summaries: list[Summary], plot: str | None, has_seeds: bool) -> None:
    rows = [
        {**s["point"], "status": s["status"], **_outcome(s), "error": s.get("error", "")}
        for s in summaries
    ]
    write_json(folder / "sweep.json", [{k: s[k] for k in s if k != "history"} for s in summaries])
    write_csv(folder / "sweep.csv", rows)
    keys, solved = list(summaries[0]["point"]), [s for s in summaries if "history" in s]
    # A resumed sweep may have other seeds, or none.
    for name in ("ensemble.csv", "ensemble_curves.csv", "hall_petch.csv"):
        (folder / name).unlink(missing_ok=True)
    if has_seeds:
        groups = ensembles.ensembles_of(summaries)
        keys = [key for key in keys if key not in ensembles.SEED_KEYS]
        rows = [ensembles.ensemble_row(some[0]["point"], [*map(_outcome, some)]) for some in groups]
        write_csv(folder / "ensemble.csv", rows)
        if slopes := ensembles.hall_petch_rows(summaries):
            write_csv(folder / "hall_petch.csv", slopes)
    if not solved:
        return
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
    save(curves_picture(curves, solved[0]), folder / "curves.png")
    columns = list(dict.fromkeys(name for summary in solved for name in _outcome(summary)))
    plot = plot or ("pile_up_1" if "pile_up_1" in columns else "von_mises_stress")
    if plot not in columns:
        raise InputError(
            f'--plot: there is no column "{plot}". The results are kept; run again with '
            f"--resume and one of {', '.join(columns)}"
        )
    declared = {name: unit for s in solved for name, unit in s.get("variables", {}).items()}
    unit = shown_unit(plot, solved[0]["units"] == "SI", declared)
    save(sweep_picture(rows, keys, plot, unit), folder / "sweep.png")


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
