"""A sweep's results as lines or as a map over two keys, and its points' curves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fe_ibc.base.arrays import Floats
from fe_ibc.case.units import in_one_unit
from fe_ibc.output.drawing.pictures import new_figure
from fe_ibc.output.drawing.shown_units import Unit, shown_unit
from fe_ibc.output.reading.curves import load_curve

_MAX_LINES, _MAX_LABELS, _MAX_CURVES = 6, 12, 200
_FAILED = {"marker": "x", "color": "r", "ls": "", "clip_on": False, "label": "failed"}

type Row = Mapping[str, Any]


def sweep_picture(rows: Sequence[Row], keys: list[str], column: str, unit: Unit) -> Figure:
    """The rows are those of sweep.csv, or of ensemble.csv for means with bands."""
    figure, ((axes,),) = new_figure(1, 1, height=4.0)
    figure.set_figwidth(6)
    places = dict(_axis(key, [row.get(key) for row in rows]) for key in keys or ["point"])
    keys = sorted(places, key=lambda key: len(set(places[key])))
    means, deviations = np.transpose([_with_scatter(row, column) for row in rows]) / unit.size
    failed = np.array([row.get("status") == "failed" or row.get("failed", 0) > 0 for row in rows])
    xs, label = (
        np.array(places[keys[-1]]),
        unit.label(column.replace("_", " ").replace("mises", "Mises")),
    )
    is_numeric = xs.dtype.kind != "U"
    if len(keys) == 2 and len(set(places[keys[0]])) > _MAX_LINES:
        _map(axes, xs, ys := np.array(places[keys[0]]), means, label)
        axes.plot(xs[failed], ys[failed], **_FAILED)
        axes.set(xlabel=keys[1], ylabel=keys[0])
        return figure

    lines = defaultdict(list)
    for row in np.argsort(xs, kind="stable") if is_numeric else range(len(rows)):
        lines[", ".join(f"{key} = {places[key][row]}" for key in keys[:-1])].append(row)
    for name, own in lines.items():
        (line,) = axes.plot(xs[own], means[own], ".-", label=name)
        if deviations.any() and is_numeric and len(own) > 1:
            _band(axes, xs[own], means[own], deviations[own], line.get_color())
        elif deviations.any():
            axes.errorbar(xs[own], means[own], deviations[own], ls="", color=line.get_color())
    if failed.any():
        axes.plot(xs[failed], 0 * failed[failed], transform=axes.get_xaxis_transform(), **_FAILED)
    if is_numeric and xs.min() > 0 and xs.max() >= 100 * xs.min():
        axes.set_xscale("log")
    axes.set(xlabel=keys[-1], ylabel=label)
    if (len(lines) > 1 or failed.any()) and len(lines) <= _MAX_LABELS:
        axes.legend(fontsize="small")
    return figure


def curves_picture(curves: Sequence[tuple[Row, Row]], first: Row) -> Figure:
    """Each point's history, or its means, coloured in order. Of many, some are drawn."""
    figure, ((axes,),) = new_figure(1, 1, height=4.0)
    figure.set_figwidth(7.5)
    drawn = curves[:: -(-len(curves) // _MAX_CURVES)]
    names = load_curve({name: np.array(values) for name, values in first["history"].items()})
    units = [shown_unit(name, first["units"] == "SI") for name in names]
    named = np.linspace(0, len(drawn) - 1, _MAX_LABELS).round()
    for number, (point, history) in enumerate(drawn):
        (x, _), (y, deviations) = (
            _with_scatter(history, name) / unit.size
            for name, unit in zip(names, units, strict=True)
        )
        label = ", ".join(str(_label(value)) for value in point.values())
        colour = colormaps["viridis"](0.9 * number / max(len(drawn) - 1, 1))
        axes.plot(x, y, color=colour, label=label[:40] if number in named else None)
        if deviations.any():
            _band(axes, x, y, deviations, colour)
    xlabel, ylabel = (u.label(n.replace("_", " ")) for n, u in zip(names, units, strict=True))
    scale = "log" if first["steady"] and names[0] == "time" else "linear"
    axes.set(xlabel=xlabel, ylabel=ylabel, xscale=scale)
    if title := ",\n".join(curves[0][0]):
        figure.legend(title=title, loc="outside right upper", fontsize="small")
    return figure


def _with_scatter(row: Row, name: str) -> Floats:
    """A value or a list of them, and its deviation over seeds if there is one."""
    means = row.get(f"{name}_mean", row.get(name, np.nan))
    return np.array(np.broadcast_arrays(means, row.get(f"{name}_std") or 0.0), float)


def _band(axes: Any, x: Floats, means: Floats, deviations: Floats, colour: Any) -> None:
    axes.fill_between(x, means - deviations, means + deviations, color=colour, alpha=0.2, lw=0)


def _map(axes: Any, xs: np.ndarray, ys: np.ndarray, results: Floats, label: str) -> None:
    (xs, columns), (ys, rows) = (np.unique(values, return_inverse=True) for values in (xs, ys))
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[rows, columns] = results
    limit, signed = np.nanmax(np.abs(grid)), np.nanmin(grid) < 0 < np.nanmax(grid)
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {}
    axes.figure.colorbar(axes.pcolormesh(xs, ys, grid, shading="nearest", **colours), label=label)


def _axis(key: str, values: list[Any]) -> tuple[str, list[Any]]:
    """Its label, and numbers if all the values are quantities of one kind."""
    try:
        numbers, unit = in_one_unit(values)
    except ValueError:
        return key, ["" if value is None else str(_label(value)) for value in values]
    return Unit(unit).label(key), [
        int(x) if x.is_integer() and abs(x) < 1e6 else x for x in numbers
    ]


def _label(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else str(value).replace("$", r"\$")
