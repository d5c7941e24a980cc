"""Pictures of a run's curves, profiles and solver health."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.base.arrays import Floats
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.output.microstructure_picture import microstructure_picture
from fe_ibc.output.pictures import Arrays, labelled, new_figure
from fe_ibc.output.result import Result
from fe_ibc.output.tables import DISSIPATED, ENERGY_LABELS, STORED
from fe_ibc.output.texture_picture import texture_picture


def draw_all(result: Result) -> dict[str, Figure]:
    """The pictures that suit a result, by name."""
    summary, fields, history = result.summary, result.fields, result.history
    title, si, dim = summary["title"], summary["units"] == "SI", summary["mesh"]["dim"]
    figures = {
        "stress_strain": stress_strain_picture(history, title, si),
        "solver": solver_picture(history),
    }
    if dim == 1 or summary["case"]["mesh"]["kind"] == "bicrystal":
        figures["profiles"] = profile_picture(fields, history, title, si, summary["steady"])
    else:
        figures["microstructure"] = microstructure_picture(
            fields, result.interface_fields, dim, title, si
        )
    if result.texture:
        figures["texture"] = texture_picture(summary, result.texture)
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


def loaded_component(history: Arrays) -> str:
    """The tensor component that takes up most of the work."""
    return max(
        COMPONENTS, key=lambda c: np.abs(history[f"stress_{c}"] * history[f"strain_{c}"]).max()
    )


def stress_strain_picture(history: Arrays, title: str, si: bool) -> Figure:
    figure, ((curve, growth, energy),) = _fixed_figure(1, 3, title)
    component = loaded_component(history)
    stress = history[f"stress_{component}"] / (1e6 if si else 1)
    curve.plot(history[f"strain_{component}"], stress, ".-", markersize=3, label="Cauchy")
    if (nominal := history.get(f"nominal_stress_{component}")) is not None:
        curve.plot(history[f"strain_{component}"], nominal / (1e6 if si else 1), label="nominal")
        curve.legend(fontsize="small")
    curve.set(xlabel=f"strain {component}", ylabel=labelled(f"stress {component}", "MPa", si))
    if np.ptp(stress) < 1e-6 * np.abs(stress).max():  # a constant load, not its rounding noise
        curve.set_ylim(sorted((0, 1.2 * stress[-1])))
    curve.locator_params(axis="x", nbins=5)
    growth.plot(history["time"], history["slip"])
    growth.set(xlabel=labelled("time", "s", si), ylabel="mean slip Σ|γ|")
    draw_energy(energy, history, si)
    return figure


def draw_energy(axes: Any, history: Arrays, si: bool) -> None:
    """Stored and dissipated energy, stacked, below the work that they must add up to."""
    known, unit = np.isfinite(history["work"]), 1e3 if si else 1
    time, work = history["time"][known], history["work"][known] / unit
    colours = ("#08519c", "#4292c6", "#9ecae1", "#fdd0a2", "#fd8d3c", "#a63603")
    terms = {
        ENERGY_LABELS[name]: (history[name][known] / unit, colour)
        for name, colour in zip((*STORED, *DISSIPATED), colours, strict=True)
        if history[name][known].any()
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
    panels: list[tuple[str, dict[str | None, Floats]]] = [
        ("slip γ", {None: fields["slip"]}),
        (
            labelled("dislocation density", "m⁻²", si),
            {kind: fields[f"{kind}_density"].sum(axis=1, keepdims=True) for kind in kinds},
        ),
        (labelled("resolved stress τ_el", "Pa", si), {None: fields["resolved_stress"]}),
    ]
    for axes, (label, curves) in zip(profiles, panels, strict=True):
        for number, grain in enumerate(np.unique(fields["grain"])):
            inside = fields["grain"] == grain
            x = fields["position"][inside, 0]
            if number % 2:
                axes.axvspan(x.min(), x.max(), color="0.94", lw=0)
            columns = [(name, column) for name, values in curves.items() for column in values.T]
            for colour, (legend, values) in enumerate(columns):
                style = {"color": f"C{colour % 10}", "ls": "--" if legend == "net" else "-"}
                axes.plot(*_across(x, values[inside]), label=None if number else legend, **style)
        axes.set(xlabel=labelled("x", "m", si), ylabel=label)
        axes.margins(x=0.01)
    profiles[1].legend(fontsize="small", ncols=2)

    slips, densities = {"slip": "Σ|γ|"}, {"max_pile_up": "largest pile-up"}
    if "pile_up_1" in history:
        slips = {"mean_slip_1": "grain 1", "mean_slip_2": "grain 2"}
        densities = {"pile_up_1": "pile-up 1", "pile_up_2": "pile-up 2"}
    series = [
        ("mean slip", slips),
        (
            labelled("density at the interface", "m⁻²", si),
            densities | {"interface_density": "absorbed"},
        ),
        (labelled("sliding", "m", si), {"sliding": ""}),
    ]
    shown, scale = (slice(1, None), "log") if steady else (slice(None), "linear")
    for axes, (label, names) in zip(histories, series, strict=True):
        for name, legend in names.items():
            axes.plot(history["time"][shown], history[name][shown], label=legend)
        axes.set(xlabel=labelled("time", "s", si), ylabel=label, xscale=scale)
        if len(names) > 1:
            axes.legend(fontsize="small")
    return figure


def _across(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Means over the points that share an x."""
    places, inverse = np.unique(x, return_inverse=True)
    return places, np.bincount(inverse, values) / np.bincount(inverse)
