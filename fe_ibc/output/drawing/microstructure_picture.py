"""The grains and their fields: a 2D mesh as it is, and a 3D one from outside and in section."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fe_ibc.analysis.surfaces import Sheet, welded
from fe_ibc.base.arrays import Floats, Ints, length, unit
from fe_ibc.output.drawing.colour_key import draw_key
from fe_ibc.output.drawing.field_picture import (
    EYE,
    HALO,
    OBLIQUE,
    flat_screen,
    outline,
    paint_boundary_field,
    paint_field,
    projected,
    scale_bar,
)
from fe_ibc.output.drawing.scene import Scene

_PANEL_INCHES, _MOST_IDS = (3.3, 3.7), 150


def microstructure_picture(scene: Scene) -> Figure:
    result, solid = scene.result, scene.mesh.dim == 3
    fields = {label: get(result.fields) for label, get in scene.in_grains().items()}
    on_boundaries = {k: get(result.interface_fields) for k, get in scene.on_boundaries().items()}
    flat = flat_screen(scene.normal)
    views = [(scene.surfaces.outside(EYE), OBLIQUE, "")] if solid else []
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
    figure, panels = bare_panels(count, columns, stretch, scene.summary["title"])
    draw_key(panels.pop(key_place), scene)

    colours = scene.colours(result)
    for sheet, screen, where in views:
        grain_map(panels.pop(0), scene, sheet, screen, colours, where)
        for label, values in fields.items():
            paint_field(panels.pop(0), scene, sheet, screen, values, label)
    for label, values in on_boundaries.items():
        paint_boundary_field(panels.pop(0), scene, *views[0][:2], values, label)
    return figure


def bare_panels(count: int, columns: int, stretch: float, title: str) -> tuple[Figure, list[Any]]:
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


def grain_map(
    axes: Any,
    scene: Scene,
    sheet: Sheet,
    screen: Floats,
    colours: Floats,
    where: str,
    with_ids: bool = True,
) -> None:
    faces, places = projected(scene, sheet.faces, screen)
    normals = np.cross(places[:, 1] - places[:, 0], places[:, 2] - places[:, 0])
    shown = np.clip(faces.values(colours).mean(axis=1), 0, 1)
    if screen is OBLIQUE:
        shown *= 0.7 + 0.3 * np.abs(unit(normals) @ unit([-0.3, 0.8, 0.6]))[:, None]
    seamless = {"lw": 0, "antialiased": False, "snap": False}
    axes.add_collection(PolyCollection(places[..., :2], color=shown, **seamless))
    outline(axes, scene, sheet, screen, "grains" + where)
    scale_bar(axes, scene, places, screen)
    if with_ids and screen is not OBLIQUE:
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
            axes.text(*centres[best], str(grains[best]), path_effects=HALO, **style)
