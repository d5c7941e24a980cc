"""The microstructure with its fields: 2D meshes as they are, 3D meshes from outside."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.meshing.microstructure import FACETS
from fe_ibc.output.pictures import Arrays, labelled, new_figure

_EYE = unit([1.0, -1.5, 0.9])
_RIGHT = unit(np.cross([0.0, 0.0, 1.0], _EYE))
_SCREEN = np.array([_RIGHT, np.cross(_EYE, _RIGHT)]).T


def microstructure_picture(
    fields: Arrays, interface_fields: Arrays, dim: int, title: str, si: bool
) -> Figure:
    panels = [
        ("grains", None),
        (labelled("von Mises stress", "Pa", si), fields["von_mises_stress"]),
        ("slip Σ|γ|", np.abs(fields["slip"]).sum(axis=1)),
    ]
    if "net_density" in fields:
        net = np.hypot(fields["net_density"], fields["net_screw_density"]).sum(axis=1)
        panels.append((labelled("net density Σ|g|", "m⁻²", si), net))
    if "rotation_deg" in fields:
        panels.append(("lattice rotation (°)", fields["rotation_deg"]))
        fields, interface_fields = _deformed(fields), _deformed(interface_fields)
    on_boundaries = []
    if len(interface_fields.get("cells", ())):
        on_boundaries = [
            (labelled("density in the boundaries", "m⁻²", si), interface_fields["density"]),
            (labelled("sliding", "m", si), interface_fields["sliding"]),
        ]
    count = len(panels) + len(on_boundaries)
    rows = 2 if count > 3 + ("net_density" in fields) else 1
    figure, grid = new_figure(rows, -(-count // rows), title, 3.6)

    positions = fields["position"]
    polygons = _polygons(fields["cells"], fields.get("start", positions), positions, dim)
    screen = positions[:, :2] if dim == 2 else positions @ _SCREEN
    for axes, (label, values) in zip(grid.flat, panels, strict=False):
        if values is None:
            colours = colormaps["tab20"](fields["grain"][polygons[:, 0]] * 7 % 20)
            if dim == 3:
                light = np.abs(_normals(polygons, positions) @ unit([0.3, -0.6, 1.0]))
                colours[:, :3] *= 0.7 + 0.3 * light[:, None]
            shapes = PolyCollection(screen[polygons], facecolors=colours, edgecolors="face", lw=0.3)
            _show(axes, shapes, label, False)
        else:
            means = values[polygons].mean(axis=1)
            shapes = PolyCollection(screen[polygons], array=means, edgecolors="face", lw=0.3)
            _show(axes, shapes, label, True)
        if dim == 2 and on_boundaries:
            lines = interface_fields["position"][interface_fields["cells"], :2]
            axes.add_collection(LineCollection(lines, colors="k", lw=0.6))

    for axes, (label, values) in zip(grid.flat[len(panels) :], on_boundaries, strict=False):
        cells, corners = interface_fields["cells"], interface_fields["position"]
        if dim == 2:
            drawn: Any = LineCollection(corners[cells, :2], array=values[cells].mean(axis=1), lw=3)
        else:
            cells = _far_to_near(_around(cells), corners)
            drawn = PolyCollection(
                (corners @ _SCREEN)[cells],
                array=values[cells].mean(axis=1),
                edgecolors="face",
                lw=0.3,
            )
        drawn.set_cmap("plasma")
        _show(axes, drawn, label, True)
    for axes in grid.flat:
        axes.set_axis_off()
    return figure


def _deformed(fields: Arrays) -> Arrays:
    return {
        **fields,
        "position": fields["position"] + fields["displacement"],
        "start": fields["position"],
    }


def _show(axes: Any, shapes: Any, label: str, scale: bool) -> None:
    axes.add_collection(shapes)
    axes.autoscale()
    axes.set(aspect="equal", title=label)
    if scale:
        axes.figure.colorbar(shapes, ax=axes, shrink=0.8)


def _around(polygons: Ints) -> Ints:
    return polygons[:, [0, 1, 3, 2]] if polygons.shape[1] == 4 else polygons


def _normals(polygons: Ints, positions: Floats) -> Floats:
    first, second, third = (positions[polygons[:, i]] for i in range(3))
    return unit(np.cross(second - first, third - first))


def _far_to_near(polygons: Ints, positions: Floats) -> Ints:
    return polygons[np.argsort(positions[polygons].mean(axis=1) @ _EYE)]


def _polygons(cells: Ints, start: Floats, positions: Floats, dim: int) -> Ints:
    if dim == 2:
        return _around(cells)
    table = FACETS["tetrahedron" if cells.shape[1] == 4 else "hexahedron"]
    facets = cells[:, table].reshape(len(cells) * len(table), -1)
    places = np.unique(start, axis=0, return_inverse=True)[1].ravel()
    keys = np.sort(places[facets], axis=1)
    _, first, repeats = np.unique(keys, axis=0, return_index=True, return_counts=True)
    outer = first[repeats == 1]
    polygons = _around(facets[outer])
    outward = positions[polygons].mean(axis=1) - positions[cells[outer // len(table)]].mean(axis=1)
    normals = _normals(polygons, positions)
    facing = np.sum(normals * outward, axis=1) * (normals @ _EYE) > 0
    return _far_to_near(polygons[facing], positions)
