"""One field on the user's own axes."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from fe_ibc.base.arrays import Floats
from fe_ibc.case.table import nearest
from fe_ibc.errors import InputError
from fe_ibc.output.drawing import field_picture
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.output.drawing.shown_units import shown_unit
from fe_ibc.output.reading.frame import Field, Fields


def plot_field(
    result: Fields,
    field: Field,
    axes: Any = None,
    *,
    section: str | None = None,
    colorbar: bool = True,
    **style: Any,
) -> Any:
    """Draw a field with the grain boundaries and a scale bar, and return Matplotlib's artist.

    `field` is "orientation"; a field's name, with a component or a system if it has them, as in
    "stress_xx" or "slip_3"; or your own number for each vertex. Without a number, systems are
    summed in size. In 2D, a field of the boundaries may be named too. A 3D body is cut in the
    middle of the axis `section`. Units are those of the report, so the axes are in µm. `style`
    goes to Matplotlib: `cmap`, `vmin`, `vmax` or `norm`.
    """
    if result.summary["mesh"]["dim"] == 1:
        raise InputError("a 1D result has no map; plot its `profile`")
    scene = Scene(result)
    if section is not None:
        if section not in ("x", "y", "z") or (scene.mesh.dim == 2 and section != "z"):
            raise InputError('section: give "x", "y" or "z", for a 3D result')
        scene.normal = "xyz".index(section)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.gca()
    screen = field_picture.flat_screen(scene.normal)
    faces, places = field_picture.projected(scene, scene.section.faces, screen)
    field_picture.outline(axes, scene, scene.section, screen, axes.get_title())
    if isinstance(field, str) and field == "orientation":
        colours = np.clip(faces.values(scene.colours(result)).mean(axis=1), 0, 1)
        drawn = PolyCollection(places[..., :2], color=colours, lw=0, antialiased=False, **style)
        axes.add_collection(drawn)
    else:
        values, label, on_boundaries = _values(result, field)
        if on_boundaries:
            ends = scene.places(scene.boundaries, result, True)[..., :2]
            limits = style.pop("vmin", None), style.pop("vmax", None)
            shown = scene.boundaries.values(values).mean(axis=1)
            drawn = LineCollection(ends, array=shown, **({"lw": 2.5, "zorder": 3} | style))
            axes.add_collection(drawn).set_clim(*limits)
            axes.update_datalim(places.reshape(-1, 3)[:, :2])
        else:
            x, y, _ = places.reshape(-1, 3).T
            shown, triangles = faces.values(values).ravel(), np.arange(len(x)).reshape(-1, 3)
            drawn = axes.tripcolor(x, y, triangles, shown, shading="gouraud", **style)
        if colorbar:
            axes.figure.colorbar(drawn, ax=axes, label=label, shrink=0.8)
    field_picture.scale_bar(axes, scene, places, screen)
    low, high = places[..., :2].min(axis=(0, 1)), places[..., :2].max(axis=(0, 1))
    axes.update_datalim([low - np.array([0.04, 0.2]) * (high - low).max()])  # room for the scale
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
    return drawn


def _values(result: Fields, field: Field) -> tuple[Floats, str, bool]:
    """In the shown unit, with their label, and whether they lie on the boundaries."""
    if not isinstance(field, str):
        if np.shape(field) != result.fields["grain"].shape:
            raise InputError(f"field: give {len(result.fields['grain'])} numbers, one a vertex")
        return np.asarray(field, float), "", False
    is_flat = result.summary["mesh"]["dim"] == 2 and len(result.interface_fields["cells"])
    known = (result.interface_fields if is_flat else {}) | result.fields
    stem, _, part = (field, "", "") if field in known else field.rpartition("_")
    if stem not in known or stem == "cells":
        raise InputError(f'this result has no field "{field}"; {nearest(field, list(known))}')
    values = known[stem]
    if part:
        index = [int(part) - 1] if part.isdigit() else ["xyz".find(axis) for axis in part]
        if len(index) != values.ndim - 1 or min(index) < 0 or max(index) >= values.shape[-1]:
            raise InputError(f'field: "{stem}" has no part "{part}"')
        values = np.moveaxis(values, 0, -1)[tuple(index)]
    elif values.ndim > 2 or stem in ("displacement", "position", "jump", "normal"):
        raise InputError(f'field: name a component, as in "{field}_{"x" * (values.ndim - 1)}"')
    elif values.ndim == 2:
        values = np.abs(values).sum(axis=1)
    unit = shown_unit(stem, result.summary["units"] == "SI", result.summary.get("variables"))
    return values / unit.size, unit.label(field.replace("_", " ")), stem not in result.fields
