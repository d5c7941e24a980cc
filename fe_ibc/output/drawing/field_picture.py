"""One field on one pair of axes, with the true boundaries, a colour bar and a scale."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from fe_ibc.analysis.surfaces import Shapes, Sheet
from fe_ibc.base.arrays import Floats, length, ratio, unit
from fe_ibc.output.drawing.scene import Scene

EYE = unit([1.0, -1.5, 0.9])
_RIGHT = unit(np.cross([0.0, 0.0, 1.0], EYE))
OBLIQUE = np.array([_RIGHT, np.cross(EYE, _RIGHT), EYE]).T
HALO = [patheffects.withStroke(linewidth=2, foreground="w")]


def flat_screen(normal: int) -> Floats:
    """The view along an axis."""
    return np.eye(3)[:, [*np.delete(range(3), normal), normal]]


def projected(
    scene: Scene, faces: Shapes, screen: Floats, on_boundaries: bool = False
) -> tuple[Shapes, Floats]:
    """The triangles in the order to paint them, with their corners on the screen and their depth.

    Smooth shading draws a sliver with a long spike. So slivers go first, or are left out.
    """
    places = scene.places(faces, scene.result, on_boundaries) @ screen
    sides = (places - np.roll(places, 1, axis=1)) * [1, 1, 0]
    longest = length(sides).max(axis=1)
    heights = ratio(length(np.cross(sides[:, 0], sides[:, 1])), longest)
    order = np.argsort(places[..., 2].mean(axis=1) if screen is OBLIQUE else heights)
    least = np.minimum(0.05 * longest, 4e-4 * np.ptp(places, axis=(0, 1)).max())
    order = order[(heights > least)[order]]
    return faces.only(order), places[order]


def _lines(axes: Any, scene: Scene, lines: Shapes, screen: Floats, **style: Any) -> None:
    ends = (scene.places(lines, scene.result) @ screen)[..., :2]
    axes.plot(*np.hstack([ends, np.full((len(ends), 1, 2), np.nan)]).reshape(-1, 2).T, **style)


def outline(axes: Any, scene: Scene, sheet: Sheet, screen: Floats, title: str) -> None:
    if screen is OBLIQUE:
        edges = scene.surfaces.box_edges(sheet.faces, EYE)
        _lines(axes, scene, edges, screen, color="w", lw=0.6, alpha=0.6)
    _lines(axes, scene, sheet.outlines, screen, color="k", lw=0.6)
    axes.margins(0.01)
    axes.set_title(title, fontsize="medium", y=1.0)


def scale_bar(axes: Any, scene: Scene, places: Floats, screen: Floats) -> None:
    """A bar and the sample's axes, below the body."""
    low, high = places[..., :2].min(axis=(0, 1)), places[..., :2].max(axis=(0, 1))
    size = (high - low).max()
    bar = np.diff(MaxNLocator(4, steps=[1, 2, 5]).tick_values(0, size))[0] / 2
    y = low[1] - 0.07 * size
    loose = {"clip_on": False, "color": "k"}
    axes.add_artist(LineCollection([[(high[0] - bar, y), (high[0], y)]], lw=2.5, **loose))
    text = f"{bar:g} {scene.length.name}"
    axes.text(high[0] - bar / 2, y - 0.02 * size, text, ha="center", va="top", size=9)
    origin = np.array([min(low[0] - 0.02 * size, high[0] - 0.5 * size), low[1] - 0.17 * size])
    for name, arm in zip("xyz", 0.09 * size * screen[:, :2], strict=True):
        if arm.any():
            axes.add_artist(LineCollection([[origin, origin + arm]], lw=0.8, **loose))
            axes.text(*(origin + 1.35 * arm), name, ha="center", va="center", size=8)


def paint_field(
    axes: Any,
    scene: Scene,
    sheet: Sheet,
    screen: Floats,
    values: Floats,
    label: str,
    colours: str = "viridis",
) -> None:
    _shade(axes, *projected(scene, sheet.faces, screen), values, colours)
    outline(axes, scene, sheet, screen, label)


def _shade(axes: Any, faces: Shapes, places: Floats, values: Floats, colours: str) -> None:
    shown, (x, y) = faces.values(values).ravel(), places.reshape(-1, 3).T[:2]
    triangles, style = np.arange(len(x)).reshape(-1, 3), {"cmap": colours, "norm": _range(shown)}
    _colour_bar(axes, axes.tripcolor(x, y, triangles, shown, shading="gouraud", **style), shown)


def paint_boundary_field(
    axes: Any, scene: Scene, sheet: Sheet, screen: Floats, values: Floats, label: str
) -> None:
    """In 3D, as if the grains were clear, with the rims that reach the front."""
    if scene.mesh.dim == 3:
        _shade(axes, *projected(scene, scene.boundaries, screen, True), values, "plasma")
        _lines(axes, scene, sheet.outlines, screen, color="w", lw=0.8)
    else:
        ends = scene.places(scene.boundaries, scene.result, True)
        shown = scene.boundaries.values(values)
        style = {"cmap": "plasma", "norm": _range(shown), "lw": 2.5, "capstyle": "round"}
        lines = LineCollection(ends[..., :2], array=shown.mean(axis=1), **style)
        _colour_bar(axes, axes.add_collection(lines), shown)
        axes.update_datalim(scene.places(sheet.faces, scene.result).reshape(-1, 3)[:, :2])
    axes.margins(0.01)
    axes.set_title(label, fontsize="medium", y=1.0)


def _range(values: Floats) -> Normalize:
    """A few extreme vertices would wash out the rest, and a uniform field would show its noise."""
    if not values.size:
        return Normalize(0, 1)
    low, high = np.percentile(values, [0.5, 99.5])
    if high - low <= 1e-4 * high:
        low, high = 0.0, values.max() or 1.0
    return Normalize(low, high)


def _colour_bar(axes: Any, drawn: Any, values: Floats) -> None:
    below, above = np.any(values < drawn.norm.vmin), np.any(values > drawn.norm.vmax)
    ends = ["neither", "min", "max", "both"][int(below) + 2 * int(above)]
    place = axes.inset_axes((0.1, -0.07, 0.8, 0.04))
    bar = axes.figure.colorbar(drawn, place, orientation="horizontal", extend=ends)
    bar.locator = MaxNLocator(4)
    bar.formatter.set_powerlimits((-5, 5))
    place.tick_params(labelsize=8)
    place.xaxis.get_offset_text().set_fontsize(8)
