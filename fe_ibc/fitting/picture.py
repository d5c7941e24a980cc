"""The fitted curves beside the measurements."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.fitting.measurements import UNITS, Measurements
from fe_ibc.fitting.trials import Outcome
from fe_ibc.output.drawing.pictures import new_figure

_MAX_PANELS, _MAX_LABELS = 3, 12


def fit_picture(data: Measurements, outcomes: Sequence[Outcome], si: bool, title: str) -> Figure:
    """The columns that were measured largest against their scales, each above its misfits."""
    sizes = np.nansum(np.vstack([(c.values / c.scales) ** 2 for c in data.curves]), axis=0)
    shown = [i for i in np.argsort(-sizes, kind="stable") if sizes[i] > 1e-2 * sizes.max()]
    figure, panels = new_figure(2, len(shown := shown[:_MAX_PANELS]), title, 2.6)
    figure.set_figwidth(figure.get_figwidth() + 2.5)

    def axis(name: str) -> tuple[float, str]:
        unit = UNITS[name] * si
        return (
            (1e-6, f"{name} (MPa)") if unit == "Pa" else (1.0, f"{name} ({unit})" if unit else name)
        )

    for column, (top, bottom) in zip(shown, panels.T, strict=True):
        (per_x, x_label), (per_y, y_label) = axis(data.along), axis(name := data.matched[column])
        for curve, outcome in zip(data.curves, outcomes, strict=True):
            label = ", ".join(f"{k.rpartition('.')[2]} = {v}" for k, v in curve.conditions.items())
            x, y = (np.array(outcome.history[key]) for key in (data.along, name))
            (line,) = top.plot(per_x * x, per_y * y, label=label.replace("$", "") or "fit")
            marks = {"marker": "o", "ls": "", "ms": 3.5, "color": line.get_color()}
            measured = curve.values[:, column]
            top.plot(per_x * curve.places, per_y * measured, **marks)
            misfits = np.array(outcome.values)[:, column] - measured
            bottom.plot(per_x * curve.places, per_y * misfits, **marks)
        bottom.axhline(0, color="0.6", lw=0.8)
        bottom.sharex(top)
        top.set(ylabel=y_label)
        bottom.set(xlabel=x_label, ylabel="fit − measured")
    if len(data.curves) <= _MAX_LABELS:
        lines, labels = panels[0, 0].get_legend_handles_labels()
        figure.legend(lines, labels, loc="outside right center", fontsize="small")
    return figure
