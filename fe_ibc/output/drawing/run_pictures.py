"""Pictures of a run's curves, profiles and solver health."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fe_ibc.base.arrays import Floats
from fe_ibc.output.drawing.cycle_pictures import fatigue_picture, loops_picture
from fe_ibc.output.drawing.microstructure_picture import microstructure_picture
from fe_ibc.output.drawing.pictures import Arrays, labelled, new_figure
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.output.drawing.shown_units import shown_unit
from fe_ibc.output.drawing.texture_picture import texture_picture
from fe_ibc.output.reading.curves import load_axis, load_curve
from fe_ibc.output.reading.result import Result
from fe_ibc.output.reading.tables import DISSIPATED, ENERGY_LABELS, STORED


def draw_all(result: Result, scene: Scene | None) -> dict[str, Figure]:
    """The pictures that suit a result, by name. Layers have profiles in place of a `scene`."""
    summary, fields, history = result.summary, result.fields, result.history
    title, si = summary["title"], summary["units"] == "SI"
    figures = {
        "stress_strain": stress_strain_picture(history, title, si, summary["steady"]),
        "solver": solver_picture(history),
    }
    if scene:
        figures["microstructure"] = microstructure_picture(scene)
    elif "pieces" not in summary:
        figures["profiles"] = profile_picture(fields, history, title, si, summary["steady"])
    if result.cycles:
        figures["cycles"] = loops_picture(result)
        figures |= {"fatigue": fatigue_picture(scene)} if scene else {}
    if result.texture:
        figures["texture"] = texture_picture(summary, result.texture, load_axis(history))
    if summary["status"] != "done":
        for figure in figures.values():
            figure.text(0.005, 0.995, "Unfinished run", color="r", va="top")
    return figures


def _fixed_figure(
    rows: int, columns: int, title: str = "", height: float = 3.2
) -> tuple[Figure, Any]:
    """Fixed margins: fitting them would double the time to draw, which short runs notice."""
    figure, axes = new_figure(rows, columns, title, height)
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        0.95 / width, 0.55 / height, 1 - 0.2 / width, 1 - 0.55 / height, 0.32, 0.27
    )
    return figure, axes


def solver_picture(history: Arrays) -> Figure:
    figure, ((sizes, counts),) = _fixed_figure(1, 2, height=2.6)
    steps = np.arange(1, len(history["time"]))
    sizes.plot(steps, np.log10(np.diff(history["time"])), ".-")
    sizes.set(xlabel="step", ylabel="log₁₀ of the step's length")
    for name in ("Newton", "linear"):
        counts.plot(steps, np.diff(history[f"{name.lower()}_iterations"]), ".-", label=name)
    counts.set(xlabel="step", ylabel="iterations")
    counts.legend(fontsize="small")
    return figure


def stress_strain_picture(history: Arrays, title: str, si: bool, steady: bool) -> Figure:
    figure, (panels,) = _fixed_figure(1, 3, title)
    first, second = load_curve(history)
    if steady:  # the steps grow without bound
        history = {name: values[1:] for name, values in history.items()}
    # A held stress is plain from the case, but that of a cycle or a ramp is not.
    other = (
        ("time", "slip")
        if first == "time" or np.all(np.diff(np.abs(history[first])) > 0)
        else ("time", second)
    )
    for axes, names in zip(panels, [(first, second), other], strict=False):
        units = [shown_unit(name, si) for name in names]
        x, y = (history[name] / unit.size for name, unit in zip(names, units, strict=True))
        axes.plot(x, y, ".-" if len(x) < 150 else "-", markersize=3, label="Cauchy")
        if (nominal := history.get(f"nominal_{names[1]}")) is not None:
            axes.plot(x, nominal / units[1].size, label="nominal")
            axes.legend(fontsize="small")
        texts = ("mean slip Σ|γ|" if name == "slip" else name.replace("_", " ") for name in names)
        xlabel, ylabel = (unit.label(text) for unit, text in zip(units, texts, strict=True))
        axes.locator_params(axis="x", nbins=5)
        axes.set(xlabel=xlabel, ylabel=ylabel)
        if steady and names[0] == "time":
            axes.set_xscale("log")
    draw_energy(panels[2], history, si)
    if steady:
        panels[2].set_xscale("log")
    return figure


def draw_energy(axes: Any, history: Arrays, si: bool) -> None:
    """Stored and dissipated energy, stacked, below the work that they must add up to."""
    known, unit = np.isfinite(history["work"]), 1e3 if si else 1
    time, work = history["time"][known], history["work"][known] / unit
    colours = ("#08519c", "#4292c6", "#9ecae1", "#74c476", "#fdd0a2", "#fd8d3c", "#a63603")
    terms = {
        ENERGY_LABELS[name]: (history[name][known] / unit, colour)
        for name, colour in zip((*STORED, *DISSIPATED), colours, strict=True)
        if name in history and history[name][known].any()
    }
    if terms:
        values, shown = zip(*terms.values(), strict=True)
        axes.stackplot(time, *values, labels=list(terms), colors=shown, lw=0)
    axes.plot(time, work, "k--", lw=1, label="work")
    axes.set(xlabel=labelled("time", "s", si), ylabel=labelled("energy per volume", "kJ/m³", si))
    axes.margins(x=0, y=0.3)
    axes.legend(fontsize="x-small", loc="upper left", ncols=2, framealpha=0.6)


def profile_picture(fields: Arrays, history: Arrays, title: str, si: bool, steady: bool) -> Figure:
    """Profiles across the layers above, and the history below."""
    figure, (profiles, histories) = _fixed_figure(2, 3, title)
    kinds = [k for k in ("total", "positive", "negative", "net") if f"{k}_density" in fields]
    metre, per_area, pascal = (shown_unit(name, si) for name in ("position", "density", "stress"))
    densities_by_kind = {k: fields[f"{k}_density"].sum(axis=1, keepdims=True) for k in kinds}
    panels: list[tuple[str, dict[str | None, Floats]]] = [
        ("slip γ", {None: fields["slip"]}),
        (
            per_area.label("dislocation density"),
            {kind: values / per_area.size for kind, values in densities_by_kind.items()},
        ),
        (pascal.label("resolved stress τ_el"), {None: fields["resolved_stress"] / pascal.size}),
    ]
    for axes, (label, curves) in zip(profiles, panels, strict=True):
        for number, grain in enumerate(np.unique(fields["grain"])):
            inside = fields["grain"] == grain
            x = fields["position"][inside, 0] / metre.size
            if number % 2:
                axes.axvspan(x.min(), x.max(), color="0.94", lw=0)
            columns = [(name, column) for name, values in curves.items() for column in values.T]
            for colour, (legend, values) in enumerate(columns):
                style = {"color": _colour(colour), "ls": "--" if legend == "net" else "-"}
                axes.plot(*_across(x, values[inside]), label=None if number else legend, **style)
        axes.set(xlabel=metre.label("x"), ylabel=label)
        axes.margins(x=0.01)
    _name_systems(profiles[0], fields["slip"])
    profiles[1].margins(y=0.25)
    profiles[1].legend(fontsize="small", ncols=2, loc="upper center")

    slips, densities = {"slip": "Σ|γ|"}, {"max_pile_up": "largest pile-up"}
    if "pile_up_1" in history:
        slips = {"mean_slip_1": "grain 1", "mean_slip_2": "grain 2"}
        densities = {"pile_up_1": "pile-up 1", "pile_up_2": "pile-up 2"}
    series = [
        ("mean slip", slips),
        (
            per_area.label("density at the interface"),
            densities | {"interface_density": "absorbed"},
        ),
        (metre.label("sliding"), {"sliding": ""}),
    ]
    shown, scale = (slice(1, None), "log") if steady else (slice(None), "linear")
    for axes, (label, names) in zip(histories, series, strict=True):
        for name, legend in names.items():
            values = history[name] / shown_unit(name, si).size
            axes.plot(history["time"][shown], values[shown], label=legend)
        axes.set(xlabel=labelled("time", "s", si), ylabel=label, xscale=scale)
        axes.ticklabel_format(axis="y", scilimits=(-3, 5))
        if len(names) > 1:
            axes.legend(fontsize="small")
    return figure


def _colour(number: int) -> Any:
    """The ten usual colours, and then their paler forms."""
    return colormaps["tab20"](2 * (number % 10) + number // 10 % 2)


def _name_systems(axes: Any, slip: Floats) -> None:
    sizes = np.abs(slip).max(axis=0)
    if len(sizes) > 1 and sizes.any():
        active = np.sort([n for n in np.argsort(-sizes)[:6] if sizes[n] > 0.2 * sizes.max()])
        marks = [Line2D([], [], color=_colour(n), label=str(n + 1)) for n in active]
        axes.margins(y=0.3)
        style = {"fontsize": "x-small", "title_fontsize": "x-small", "columnspacing": 0.8}
        axes.legend(
            handles=marks, title="system", ncols=6, loc="upper center", handlelength=1, **style
        )


def _across(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Means over the points that share an x."""
    places, inverse = np.unique(x, return_inverse=True)
    return places, np.bincount(inverse, values) / np.bincount(inverse)
