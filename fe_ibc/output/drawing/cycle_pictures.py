"""Pictures of a run with cycles: its loops, and the map of its fatigue indicators."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.output.drawing.field_picture import (
    EYE,
    OBLIQUE,
    flat_screen,
    paint_boundary_field,
    paint_field,
)
from fe_ibc.output.drawing.microstructure_picture import bare_panels
from fe_ibc.output.drawing.pictures import new_figure
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.output.drawing.shown_units import shown_unit
from fe_ibc.output.reading.result import Result
from fe_ibc.output.reading.tables import BOUNDARY_INDICATORS, INDICATOR_LABELS, ranked

_LOOPS, _MARKED = 6, 3


def loops_picture(result: Result) -> Figure:
    summary, history, cycles = result.summary, result.history, result.cycles
    figure, ((loops, peaks, widths),) = new_figure(1, 3, summary["title"])
    stress, name = shown_unit("stress", summary["units"] == "SI"), cycles["component"][-1]
    computed = np.flatnonzero(cycles["jumped"] == 0)
    picks = computed[np.unique(np.rint(np.geomspace(1, len(computed), _LOOPS)).astype(int)) - 1]
    for shade, row in zip(np.linspace(0.85, 0, len(picks)), picks, strict=True):
        rows = (history["time"] >= cycles["began"][row]) & (history["time"] <= cycles["time"][row])
        x, y = 100 * history[f"strain_{name}"][rows], history[f"stress_{name}"][rows] / stress.size
        loops.plot(x, y, color=colormaps["viridis"](shade), label=f"{cycles['cycle'][row]:.0f}")
    loops.set(xlabel=f"strain {name} (%)", ylabel=stress.label(f"stress {name}"))
    loops.legend(title="cycle", fontsize="small", title_fontsize="small", loc="lower right")
    style: dict[str, Any] = {"marker": ".", "markevery": computed.tolist()}
    for column, label in (
        ("max_stress", "largest"),
        ("mean_stress", "mean"),
        ("min_stress", "least"),
    ):
        peaks.plot(cycles["cycle"], cycles[column] / stress.size, label=label, **style)
    peaks.set(ylabel=stress.label("stress"))
    peaks.legend(fontsize="small")
    widths.plot(cycles["cycle"], 100 * cycles["plastic_strain_range"], **style)
    widths.set(
        ylabel="plastic strain range (%)", ylim=(0, 110 * cycles["plastic_strain_range"].max() or 1)
    )
    for axes in (peaks, widths):
        axes.set(xlabel="cycle", xscale="log" if len(cycles["cycle"]) > 100 else "linear")
        if axes.get_xscale() == "linear":
            axes.locator_params(axis="x", integer=True)
    return figure


def fatigue_picture(scene: Scene) -> Figure:
    """The first indicator of the grains, and those of the boundaries, with their first ranks.

    A solid is cut through the place of the largest.
    """
    result, mesh, flat = scene.result, scene.mesh, flat_screen(scene.normal)
    names = [name for name in BOUNDARY_INDICATORS if np.any(result.interface_fields.get(name, 0))]
    figure, panels = bare_panels(1 + len(names), 1 + len(names), 1.2, result.summary["title"])
    values, sheet = result.fields["fatemi_socie"].max(axis=1), scene.section
    if mesh.dim == 3:
        share = ((mesh.positions[values.argmax()] - mesh.low) / (mesh.high - mesh.low))[
            scene.normal
        ]
        sheet = scene.surfaces.section(
            scene.normal, share % 1 if mesh.periods[scene.normal] else share
        )
    paint_field(panels[0], scene, sheet, flat, values, INDICATOR_LABELS["fatemi_socie"], "YlOrRd")
    places = scene.places(sheet.faces, result) @ flat
    grains, shown = sheet.faces.labels(mesh.vertex_grains), sheet.faces.values(values)
    for rank, row in enumerate(ranked(result.summary["grains"], "fatemi_socie")[:_MARKED], 1):
        _mark(panels[0], places, shown, grains == row["id"], rank, f"grain {row['id']}")

    view = (scene.surfaces.outside(EYE), OBLIQUE) if mesh.dim == 3 else (sheet, flat)
    for axes, name in zip(panels[1:], names, strict=True):
        values, shapes = result.interface_fields[name], scene.boundaries
        paint_boundary_field(axes, scene, *view, values, INDICATOR_LABELS[name])
        places, pairs = (
            scene.places(shapes, result, True) @ view[1],
            shapes.labels(result.interface_fields["grains"]),
        )
        for rank, row in enumerate(ranked(result.summary["interfaces"], name)[:_MARKED], 1):
            own = np.all(pairs == row["grains"], axis=1)
            _mark(
                axes, places, shapes.values(values), own, rank, "{} and {}".format(*row["grains"])
            )
    return figure


def _mark(axes: Any, places: Floats, values: Floats, own: Bools, rank: int, text: str) -> None:
    """Where some of the shapes have their largest value."""
    if own.any():
        x, y, _ = places[own][values[own].mean(axis=1).argmax()].mean(axis=0)
        circle = {"boxstyle": "circle,pad=0.15", "facecolor": "w", "lw": 0.6}
        axes.text(x, y, str(rank), ha="center", va="center", size=8, bbox=circle, zorder=10 - rank)
    axes.text(0.1 + 0.3 * (rank - 1), -0.21, f"{rank}: {text}", transform=axes.transAxes, size=8)
