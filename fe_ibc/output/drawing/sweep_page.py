"""The page of a sweep, and one for each of its points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_ibc.output.drawing import page
from fe_ibc.output.drawing.line_plot import line_plot
from fe_ibc.output.drawing.page import Row, counted, paragraph
from fe_ibc.output.drawing.report import report_page
from fe_ibc.output.drawing.shown_units import HALL_PETCH_SLOPE, Unit, shown_unit
from fe_ibc.output.reading.curves import load_curve

MOST_LISTED = 2000
_BANDS = "Lines are means over the seeds. Bands and bars span one standard deviation either way."
_HALL_PETCH = {"slope": HALL_PETCH_SLOPE, "intercept": shown_unit("stress", si=True)}


def sweep_page(
    title: str,
    rows: Sequence[Row],
    keys: Sequence[str],
    outcomes: Mapping[str, Unit],
    pictures: Mapping[str, bytes],
    ensembles: Sequence[str],
) -> str:
    """The rows are those of sweep.csv, each with a `run`. `ensembles` are parts about seeds."""
    failed = [row for row in rows if row["status"] != "done"]
    varied = ", ".join(keys) or "nothing"
    solved = f"Solved {len(rows) - len(failed):,} of {counted(len(rows), 'point')}"
    parts = [paragraph(f"{solved}. Varied: {varied}.")]
    for row in failed[:10]:
        where = ", ".join(f"{key} = {row.get(key)}" for key in keys)
        parts.append(paragraph(f"The point with {where} failed: {row['error']}", "failed"))
    if failed:
        text = "Red crosses mark the failed points, and --resume tries them again."
        parts.append(paragraph(text, "note"))
    parts += [paragraph(_BANDS, "note")] if ensembles else []
    if pictures:
        parts += ["<h2>Curves</h2>", page.image("curves", pictures["curves"]), "<h2>Outcomes</h2>"]
        parts += [page.image(name, png) for name, png in pictures.items() if name != "curves"]
    columns = ["run", *keys, "status", *outcomes, "warnings"]
    parts += [*ensembles, "<h2>Runs</h2>", page.table(rows[:MOST_LISTED], columns, outcomes, True)]
    rest = f"These are the first {MOST_LISTED:,}. " * (len(rows) > MOST_LISTED)
    parts.append(paragraph(f"{rest}Click a heading to sort. sweep.csv has all columns.", "note"))
    return page.document(
        f"Sweep: {title}" if title else "Sweep", [*parts, page.script("sorting.js")]
    )


def ensemble_parts(
    rows: Sequence[Row],
    keys: Sequence[str],
    outcomes: Mapping[str, Unit],
    slopes: Sequence[Row],
    si: bool,
) -> list[str]:
    """From the rows of ensemble.csv and of hall_petch.csv."""
    units = {f"{name}_{end}": unit for name, unit in outcomes.items() for end in ("mean", "std")}
    columns = [*keys, "seeds", "failed", *units]
    parts = ["<h2>Means over the seeds</h2>", page.table(rows[:MOST_LISTED], columns, units, True)]
    if slopes:
        units = {name + end: u for name, u in _HALL_PETCH.items() for end in ("", "_error") if si}
        units["misfit"] = shown_unit("stress", si)
        text = "yield stress = intercept + slope / √(grain size), with standard errors."
        parts += ["<h2>Hall–Petch</h2>", paragraph(text), page.table(slopes, [*slopes[0]], units)]
    return parts


def point_page(summary: dict[str, Any]) -> str:
    """A run's report, with a plain curve and no fields."""
    history = {name: np.array(values) for name, values in summary["history"].items()}
    names = load_curve(history)
    units = {name: shown_unit(name, summary["units"] == "SI") for name in names}
    x, y = (history[name] / units[name].size for name in names)
    x_label, y_label = (units[name].label(page.heading(name)) for name in names)
    if summary["steady"] and names[0] == "time":  # the steps grow without bound
        x, y, x_label = np.log10(x[1:]), y[1:], f"log₁₀ of {x_label}"
    where = ", ".join(f"{key} = {value}" for key, value in summary["point"].items())
    text = "A sweep keeps no fields. To see them, give these values to fe-ibc run with --set."
    parts = [
        f'<p><a href="../sweep.html">Back to the sweep</a></p>{paragraph(text, "note")}',
        line_plot(x, y, x_label, y_label),
    ]
    return report_page(summary | {"title": where}, history, {}, "\n".join(parts), False)
