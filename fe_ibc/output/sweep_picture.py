"""A sweep as lines, or as a map over two keys."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.output.pictures import new_figure

_MAX_LINES = 6


def sweep_picture(rows: list[dict[str, Any]], keys: list[str], column: str) -> Figure:
    """Failed points leave gaps."""
    figure, ((axes,),) = new_figure(1, 1, height=4.0)
    figure.set_figwidth(6)
    values = {key: list(dict.fromkeys(_label(row.get(key)) for row in rows)) for key in keys}
    keys = sorted(keys, key=lambda key: len(values[key])) or ["point"]
    results = [row.get(column, np.nan) for row in rows]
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
    if 1 < len(lines) <= 12:
        axes.legend(fontsize="small")
    return figure


def _label(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else str(value).replace("$", r"\$")
