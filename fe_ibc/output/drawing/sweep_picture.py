"""A sweep's results as lines or as a map over two keys, and its points' curves."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fe_ibc.output.drawing.pictures import new_figure
from fe_ibc.output.drawing.shown_units import Unit, shown_unit
from fe_ibc.output.reading.curves import load_curve

_MAX_LINES, _MAX_LABELS, _MAX_CURVES = 6, 12, 200


def sweep_picture(rows: list[dict[str, Any]], keys: list[str], column: str, unit: Unit) -> Figure:
    """Failed points leave gaps."""
    figure, ((axes,),) = new_figure(1, 1, height=4.0)
    figure.set_figwidth(6)
    values = {key: list(dict.fromkeys(_label(row.get(key)) for row in rows)) for key in keys}
    keys = sorted(keys, key=lambda key: len(values[key])) or ["point"]
    results, column = [row.get(column, np.nan) / unit.size for row in rows], unit.label(column)
    places = {key: [_label(row.get(key)) for row in rows] for key in keys}
    if len(keys) == 2 and len(values[keys[0]]) > _MAX_LINES:
        ys, xs = (values[key] for key in keys)
        grid = np.full((len(ys), len(xs)), np.nan)
        for y, x, result in zip(*places.values(), results, strict=True):
            grid[ys.index(y), xs.index(x)] = result
        limit, signed = np.nanmax(np.abs(grid)), np.nanmin(grid) < 0 < np.nanmax(grid)
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if signed else {}
        figure.colorbar(axes.pcolormesh(xs, ys, grid, shading="nearest", **colours), label=column)
        axes.set(xlabel=keys[1], ylabel=keys[0])
        return figure

    lines: dict[str, list[tuple[Any, float]]] = defaultdict(list)
    for *others, x, result in zip(*places.values(), results, strict=True):
        lines[", ".join(f"{k} = {v}" for k, v in zip(keys, others, strict=False))].append(
            (x, result)
        )
    for name, line in lines.items():
        axes.plot(*zip(*line, strict=True), ".-", label=name)
    xs = places[keys[-1]]
    if not any(isinstance(x, str) for x in xs) and min(xs) > 0 and max(xs) >= 100 * min(xs):
        axes.set_xscale("log")
    axes.set(xlabel=keys[-1], ylabel=column)
    if 1 < len(lines) <= _MAX_LABELS:
        axes.legend(fontsize="small")
    return figure


def curves_picture(summaries: list[dict[str, Any]]) -> Figure:
    """Coloured in the points' order. Of many, some are drawn, and fewer named."""
    figure, ((axes,),) = new_figure(1, 1, height=4.0)
    figure.set_figwidth(7.5)
    drawn, first = summaries[:: -(-len(summaries) // _MAX_CURVES)], summaries[0]
    names = load_curve({name: np.array(values) for name, values in first["history"].items()})
    units = [shown_unit(name, first["units"] == "SI") for name in names]
    named = np.linspace(0, len(drawn) - 1, _MAX_LABELS).round()
    for number, summary in enumerate(drawn):
        x, y = (np.divide(summary["history"][n], u.size) for n, u in zip(names, units, strict=True))
        label = ", ".join(str(_label(value)) for value in summary["point"].values())
        colour = colormaps["viridis"](0.9 * number / max(len(drawn) - 1, 1))
        axes.plot(x, y, color=colour, label=label[:40] if number in named else None)
    xlabel, ylabel = (u.label(n.replace("_", " ")) for n, u in zip(names, units, strict=True))
    scale = "log" if first["steady"] and names[0] == "time" else "linear"
    axes.set(xlabel=xlabel, ylabel=ylabel, xscale=scale)
    if title := ",\n".join(first["point"]):
        figure.legend(title=title, loc="outside right upper", fontsize="small")
    return figure


def _label(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else str(value).replace("$", r"\$")
