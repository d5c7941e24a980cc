"""The grains and their fields: a 2D mesh as it is, and a 3D one from outside and in section."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fe_ibc.analysis.surfaces import Shapes, Sheet, welded
from fe_ibc.base.arrays import Floats, Ints, length, ratio, unit
from fe_ibc.output.drawing.colour_key import draw_key
from fe_ibc.output.drawing.scene import Scene

_EYE = unit([1.0, -1.5, 0.9])
_RIGHT = unit(np.cross([0.0, 0.0, 1.0], _EYE))
_OBLIQUE = np.array([_RIGHT, np.cross(_EYE, _RIGHT), _EYE]).T
_PANEL_INCHES, _MOST_IDS = (3.3, 3.7), 150
_HALO = [patheffects.withStroke(linewidth=2, foreground="w")]


def microstructure_picture(scene: Scene) -> Figure:
    result, solid = scene.result, scene.mesh.dim == 3
    fields = {label: get(result.fields) for label, get in scene.in_grains().items()}
    on_boundaries = {k: get(result.interface_fields) for k, get in scene.on_boundaries().items()}
    flat = np.eye(3)[:, [*np.delete(range(3), scene.normal), scene.normal]]
    views = [(scene.surfaces.outside(_EYE), _OBLIQUE, "")] if solid else []
    views.append((scene.section, flat, f", at mid-{'xyz'[scene.normal]}" * solid))
    count = len(views) * (1 + len(fields)) + 1 + len(on_boundaries)
    columns = count if count <= 4 else -(-count // 2)
    key_place, (width, height) = count - 1, (scene.mesh.high - scene.mesh.low)[:2]
    stretch = 1.0 if solid else np.clip(width / height, 1, 2)
    if stretch * columns > 5:
        columns = int(5 / stretch)
    if solid:  # a row for each view; alone in a third one, the key would waste it
        columns = 1 + len(fields) + (not on_boundaries)
        key_place = count - 1 if on_boundaries else columns - 1
    figure, panels = _panels(count, columns, stretch, scene.summary["title"])
    draw_key(panels.pop(key_place), scene)

    colours = scene.colours(result)
    for sheet, screen, where in views:
        _grain_map(panels.pop(0), scene, sheet, screen, colours, where)
        for label, values in fields.items():
            _field(panels.pop(0), scene, sheet, screen, values, label)
    for label, values in on_boundaries.items():
        _boundary_field(panels.pop(0), scene, *views[0][:2], values, label)
    return figure


def _panels(count: int, columns: int, stretch: float, title: str) -> tuple[Figure, list[Any]]:
    """With fixed margins: fitting them would take as long as the drawing."""
    rows, (width, height) = -(-count // columns), _PANEL_INCHES
    figure = Figure(figsize=(stretch * width * columns, height * rows + 0.4))
    figure.suptitle(title[:120], y=1 - 0.1 / figure.get_figheight(), parse_math=False)
    share, panels = height / figure.get_figheight(), []
    for row, column in (divmod(number, columns) for number in range(count)):
        place = (column + 0.06) / columns, (rows - row - 0.84) * share, 0.88 / columns, 0.75 * share
        panels.append(figure.add_axes(place, aspect="equal", adjustable="datalim"))
        panels[-1].set_axis_off()
    return figure, panels


def _projected(
    scene: Scene, faces: Shapes, screen: Floats, on_boundaries: bool = False
) -> tuple[Shapes, Floats]:
    """The triangles in the order to paint them, with their corners on the screen and their depth.

    Smooth shading draws a sliver with a long spike. So slivers go first, or are left out.
    """
    places = scene.places(faces, scene.result, on_boundaries) @ screen
    sides = (places - np.roll(places, 1, axis=1)) * [1, 1, 0]
    longest = length(sides).max(axis=1)
    heights = ratio(length(np.cross(sides[:, 0], sides[:, 1])), longest)
    order = np.argsort(places[..., 2].mean(axis=1) if screen is _OBLIQUE else heights)
    least = np.minimum(0.05 * longest, 4e-4 * np.ptp(places, axis=(0, 1)).max())
    order = order[(heights > least)[order]]
    return faces.only(order), places[order]


def _lines(axes: Any, scene: Scene, lines: Shapes, screen: Floats, **style: Any) -> None:
    ends = (scene.places(lines, scene.result) @ screen)[..., :2]
    axes.plot(*np.hstack([ends, np.full((len(ends), 1, 2), np.nan)]).reshape(-1, 2).T, **style)


def _outline(axes: Any, scene: Scene, sheet: Sheet, screen: Floats, title: str) -> None:
    if screen is _OBLIQUE:
        edges = scene.surfaces.box_edges(sheet.faces, _EYE)
        _lines(axes, scene, edges, screen, color="w", lw=0.6, alpha=0.6)
    _lines(axes, scene, sheet.outlines, screen, color="k", lw=0.6)
    axes.margins(0.01)
    axes.set_title(title, fontsize="medium", y=1.0)


def _grain_map(
    axes: Any, scene: Scene, sheet: Sheet, screen: Floats, colours: Floats, where: str
) -> None:
    faces, places = _projected(scene, sheet.faces, screen)
    normals = np.cross(places[:, 1] - places[:, 0], places[:, 2] - places[:, 0])
    shown = np.clip(faces.values(colours).mean(axis=1), 0, 1)
    if screen is _OBLIQUE:
        shown *= 0.7 + 0.3 * np.abs(unit(normals) @ unit([-0.3, 0.8, 0.6]))[:, None]
    seamless = {"lw": 0, "antialiased": False, "snap": False}
    axes.add_collection(PolyCollection(places[..., :2], color=shown, **seamless))
    _outline(axes, scene, sheet, screen, "grains" + where)
    _scale(axes, scene, places, screen)
    if screen is not _OBLIQUE:
        outlines = (scene.places(sheet.outlines, scene.result) @ screen)[..., :2]
        grains = faces.labels(scene.mesh.vertex_grains)
        _ids(axes, grains, places[..., :2], length(normals), outlines)


def _ids(axes: Any, grains: Ints, corners: Floats, areas: Floats, outlines: Floats) -> None:
    """Far from the outlines, on each grain's largest piece and on other large ones."""
    vertices, triangles = welded(corners, grains)
    sides = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    links = coo_array((np.ones(triangles.size), sides), (len(vertices),) * 2)
    pieces = connected_components(links, directed=False)[1][triangles[:, 0]]
    centres = corners.mean(axis=1)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    room = np.minimum(centres - low, high - centres).min(axis=1)
    along = np.linspace(outlines[:, 0], outlines[:, 1], 5).reshape(-1, 2)
    room = np.minimum(room, KDTree(along).query(centres)[0])
    shares, named = np.bincount(pieces, areas) / areas.sum(), set()
    style = {"ha": "center", "va": "center", "size": 8 if len(shares) < 60 else 5}
    for piece in np.argsort(-shares)[:_MOST_IDS]:
        best = np.argmax(np.where(pieces == piece, room, -1))
        if shares[piece] >= (0.01 if grains[best] in named else 5e-4):
            named.add(grains[best])
            axes.text(*centres[best], str(grains[best]), path_effects=_HALO, **style)


def _scale(axes: Any, scene: Scene, places: Floats, screen: Floats) -> None:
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


def _field(
    axes: Any, scene: Scene, sheet: Sheet, screen: Floats, values: Floats, label: str
) -> None:
    _shade(axes, *_projected(scene, sheet.faces, screen), values, "viridis")
    _outline(axes, scene, sheet, screen, label)


def _shade(axes: Any, faces: Shapes, places: Floats, values: Floats, colours: str) -> None:
    shown, (x, y) = faces.values(values).ravel(), places.reshape(-1, 3).T[:2]
    triangles, style = np.arange(len(x)).reshape(-1, 3), {"cmap": colours, "norm": _range(shown)}
    _colour_bar(axes, axes.tripcolor(x, y, triangles, shown, shading="gouraud", **style), shown)


def _boundary_field(
    axes: Any, scene: Scene, sheet: Sheet, screen: Floats, values: Floats, label: str
) -> None:
    """In 3D, as if the grains were clear, with the rims that reach the front."""
    if scene.mesh.dim == 3:
        _shade(axes, *_projected(scene, scene.boundaries, screen, True), values, "plasma")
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
    bar.formatter.set_powerlimits((-3, 5))
    place.tick_params(labelsize=8)
    place.xaxis.get_offset_text().set_fontsize(8)
