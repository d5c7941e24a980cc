"""The report's interactive part: its data, for viewer.js and the plotly.js that draws it."""

import base64
import importlib.util
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.analysis.surfaces import Shapes, Sheet, welded
from fe_ibc.base.arrays import Floats, find_rows, unit
from fe_ibc.case.schema import Case
from fe_ibc.errors import InputError
from fe_ibc.output.drawing import page
from fe_ibc.output.drawing.colour_key import key_picture
from fe_ibc.output.drawing.pictures import as_png
from fe_ibc.output.drawing.report import without_rounding
from fe_ibc.output.drawing.scene import Arrays, Scene
from fe_ibc.output.reading.frame import Fields
from fe_ibc.output.reading.result import Result
from fe_ibc.physics.interface.conservation import FLOWS

# Frames are left out beyond these, so that a browser can open the page.
_MOST_FRAMES, _MOST_VERTICES = 8, 600_000
_FLOW_TEXT = """<p>Dislocations that reach a boundary pile up against it, or react there. A reaction
keeps their total Burgers vector, and so can only pass it on:</p>
<dl><dt class="transmitted">transmitted</dt><dd>to slip systems of the other grain;</dd>
<dt class="reflected">reflected</dt><dd>to other systems of the same grain;</dd>
<dt class="absorbed">absorbed</dt><dd>to the boundary itself, where it can glide and so make the
grains slide.</dd></dl>
<p>Amounts are slips: the Burgers content that has reacted since time 0, per area of boundary.
The diagram shares these totals among the systems; pale bands add up the small ones. A system on the
left has a pile-up that the reactions relieve, and feeds those whose Burgers vectors best continue
its own. Where both grains push, each feeds the other. A band to the boundary is the residual that
a system leaves there, whether it enters or is sent out.</p>"""


def viewer_section(result: Result, scene: Scene | None) -> str:
    """Empty where there is nothing to turn and no boundary has reacted."""
    boundaries = [_boundary(row) for row in result.summary["interfaces"]]
    reacted = any(row["feeds"] for row in boundaries)
    if not (scene or reacted):
        return ""
    found = importlib.util.find_spec("plotly")
    library = (
        Path(found.origin).parent / "package_data/plotly.min.js" if found and found.origin else None
    )
    if not (library and library.is_file()):
        return "<p>The model that you can turn needs plotly: <code>pip install plotly</code>.</p>"
    data = {
        "boundaries": boundaries,
        "systems": _system_labels(result.summary),
        "phases": {grain["id"]: grain["phase"] for grain in result.summary["grains"]},
        "model": scene and _model(result, scene),
    }
    parts = []
    if scene:
        menus = (
            f'<label>{n} <select id="{n.lower()}"></select></label>'
            for n in ("View", "Field", "Frame", "Grain")
        )
        hint = "Drag to turn it, and scroll to zoom."
        if reacted:
            hint += " Click a boundary to mark it, and to see below what it does."
        hint += " In the view of the boundaries, choose a grain to see its own alone."
        key = page.image("the colours of crystal directions", as_png(key_picture(scene)), "key")
        parts += [
            f'<h2>Model</h2><p>{hint}</p><p class="menus">{" ".join(menus)}</p>'
            f'<div class="beside"><div id="model"></div>{key}</div>'
        ]
    if reacted:
        parts += [
            '<h2>What a boundary does</h2><p class="menus"><label>Boundary <select id="boundary">'
            f'</select></label></p><p id="totals"></p><div id="feeds"></div>{_FLOW_TEXT}'
        ]
    parts += [page.script_data(data), f"<script>{library.read_text(encoding='utf-8')}</script>"]
    return "\n".join([*parts, *map(page.script, ("flows.js", "picking.js", "viewer.js"))])


def _boundary(row: dict[str, Any]) -> dict[str, Any]:
    keys = ("grains", "misorientation_deg", "coincidence", "area", "feeds", *FLOWS)
    return without_rounding({key: row[key] for key in keys})


def _system_labels(summary: dict[str, Any]) -> dict[str, Sequence[str]]:
    phases = Case.model_validate(summary["case"]).phases
    return {name: phase.slip_systems().labels for name, phase in phases.items()}


def _model(result: Result, scene: Scene) -> dict[str, Any]:
    sheets = {"grains": scene.section}
    if scene.mesh.dim == 3:
        sheets = {"outside": scene.surfaces.outside(), "section": scene.section}
    has_boundaries = len(result.interface_fields["cells"]) > 0
    size = sum(len(sheet.faces.vertices) for sheet in sheets.values())
    size += len(scene.boundaries.vertices) if has_boundaries else 0
    frames = _frames(result, int(np.clip(_MOST_VERTICES // size, 1, _MOST_FRAMES)))
    views = {name: _sheet(scene, sheet, frames) for name, sheet in sheets.items()}
    if has_boundaries:
        views["boundaries"] = _boundaries(scene, frames)
    return {
        "views": views,
        "times": [f"time {frame.history['time'][-1]:.4g}{' s' * scene.si}" for frame in frames],
        "axes": [scene.length.label(name) for name in "xyz"],
        "flat": scene.mesh.dim == 2,
    }


def _frames(result: Result, count: int) -> list[Fields]:
    """The last is the result itself. An earlier release's lack fields, and are left out."""
    frames: list[Fields] = []
    earlier = len(result.frame_times) - 1
    for index in np.unique(np.linspace(0, earlier, count, dtype=int))[:-1]:
        try:
            frame = result.frame(index)
        except InputError:  # the user has made room on the disk
            continue
        if frame.fields.keys() == result.fields.keys():
            frames.append(frame)
    return [*frames, result]


def _sheet(scene: Scene, sheet: Sheet, frames: list[Fields]) -> dict[str, Any]:
    faces, moving = sheet.faces, frames if "gradient" in scene.summary else frames[-1:]
    grains = faces.labels(scene.mesh.vertex_grains)
    first, triangles = welded(faces.corners, grains)
    colours = (faces.values(scene.colours(frame)).reshape(-1, 3)[first] for frame in moving)
    return {
        "triangles": _packed(triangles, "u4"),
        "places": [_packed(scene.places(faces, f).reshape(-1, 3)[first], "f4") for f in moving],
        "outlines": [_packed(scene.places(sheet.outlines, frame), "f4") for frame in moving],
        "grains": grains[first // 3].tolist(),
        "colours": [_packed(np.rint(255 * np.clip(some, 0, 1)), "u1") for some in colours],
        "fields": _fields(scene.in_grains(more=True), [f.fields for f in frames], faces, first),
    }


def _boundaries(scene: Scene, frames: list[Fields]) -> dict[str, Any]:
    shapes, moving = scene.boundaries, frames if "gradient" in scene.summary else frames[-1:]
    pairs = np.array([row["grains"] for row in scene.summary["interfaces"]])
    rows = find_rows(shapes.labels(scene.result.interface_fields["grains"]), pairs)
    places = [scene.places(shapes, frame, True) for frame in moving]
    if scene.mesh.dim == 2:  # a ribbon along each segment, since a line is too thin to click
        width = 0.006 * (scene.mesh.high - scene.mesh.low).max() / scene.length.size
        across = [width * unit(np.cross(p[:, 1] - p[:, 0], [0, 0, 1]))[:, None] for p in places]
        places = [np.hstack([p - a, p + a]) for p, a in zip(places, across, strict=True)]
        corners = np.arange(2 * len(rows)).reshape(-1, 2)
        first = np.hstack([corners, corners]).ravel()
        triangles = 4 * np.arange(len(rows))[:, None] + [0, 1, 2, 1, 3, 2]
    else:
        first, triangles = welded(shapes.corners, rows)
        places = [some.reshape(-1, 3)[first] for some in places]
    fields = [frame.interface_fields for frame in frames]
    return {
        "triangles": _packed(triangles, "u4"),
        "places": [_packed(some, "f4") for some in places],
        "boundaries": rows[first // scene.mesh.dim].tolist(),
        "fields": _fields(scene.on_boundaries(), fields, shapes, first),
    }


def _fields(
    getters: dict[str, Callable[[Arrays], Floats]], frames: list[Arrays], shapes: Shapes, kept: Any
) -> dict[str, Any]:
    """In 256 levels, on one scale for all frames."""
    found = {}
    for name, get in getters.items():
        values = np.array([shapes.values(get(frame)).ravel()[kept] for frame in frames])
        low, high = values.min(), values.max()
        levels = np.rint(255 * (values - low) / (high - low or 1.0))
        found[name] = {"low": low, "high": high, "levels": [_packed(row, "u1") for row in levels]}
    return found


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<" + kind).tobytes()).decode()
