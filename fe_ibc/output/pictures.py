"""Pictures of a run's history and profiles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.arrays import Floats
from fe_ibc.output.files import RESULT_FORMAT, replacing

type Arrays = Mapping[str, np.ndarray]


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        metadata = {"Comment": f"fe_ibc format_version {RESULT_FORMAT}"}
        figure.savefig(scratch, format="png", dpi=110, metadata=metadata)


def new_figure(rows: int, columns: int, title: str = "", height: float = 3.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.2 * columns, height * rows + 0.3), layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False)


def labelled(name: str, unit: str, si: bool) -> str:
    return f"{name} ({unit})" if si else name


def bicrystal_picture(
    fields: Arrays, history: Arrays, title: str, si: bool, steady: bool
) -> Figure:
    """Profiles across the layers above, and the history at the interface below."""
    figure, (profiles, histories) = new_figure(2, 3, title)
    panels: list[tuple[str, list[tuple[str, str | None]]]] = [
        ("slip γ", [("slip", None)]),
        (
            labelled("dislocation density", "m⁻²", si),
            [
                ("total_density", "total"),
                ("positive_density", "positive"),
                ("negative_density", "negative"),
                ("net_density", "net"),
            ],
        ),
        (labelled("resolved stress τ_el", "Pa", si), [("resolved_stress", None)]),
    ]
    for axes, (label, curves) in zip(profiles, panels, strict=True):
        for number, grain in enumerate(np.unique(fields["grain"])):
            inside = fields["grain"] == grain
            x = fields["position"][inside, 0]
            if number % 2:
                axes.axvspan(x.min(), x.max(), color="0.94", lw=0)
            for colour, (name, legend) in enumerate(curves):
                profile = _across(x, fields[name][inside, 0])
                style = "--" if name == "net_density" else "-"
                axes.plot(*profile, style, color=f"C{colour}", label=None if number else legend)
        axes.set(xlabel=labelled("x", "m", si), ylabel=label)
        axes.margins(x=0.01)
    profiles[1].legend(fontsize="small", ncols=2)

    series = [
        ("mean slip", {"mean_slip_1": "grain 1", "mean_slip_2": "grain 2"}),
        (
            labelled("density at the interface", "m⁻²", si),
            {"pile_up_1": "pile-up 1", "pile_up_2": "pile-up 2", "interface_density": "absorbed"},
        ),
        (labelled("sliding |[u]|", "m", si), {"sliding": ""}),
    ]
    shown = slice(1 if steady else 0, None)
    for axes, (label, names) in zip(histories, series, strict=True):
        for name, legend in names.items():
            axes.plot(history["time"][shown], history[name][shown], label=legend)
        axes.set(
            xlabel=labelled("time", "s", si), ylabel=label, xscale="log" if steady else "linear"
        )
        if len(names) > 1:
            axes.legend(fontsize="small")
    return figure


def _across(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Means over the points that share an x."""
    places, inverse = np.unique(x, return_inverse=True)
    return places, np.bincount(inverse, values) / np.bincount(inverse)
