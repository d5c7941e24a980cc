"""What the pictures and the viewer show of a 2D or 3D result."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.analysis.surfaces import Shapes, Sheet, Surfaces
from fe_ibc.base.arrays import Floats
from fe_ibc.crystal.colours import direction_colours
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.output.drawing.shown_units import Unit, shown_unit
from fe_ibc.output.reading.curves import load_axis, load_curve
from fe_ibc.output.reading.frame import Fields, mesh_of, periodic_gradient
from fe_ibc.output.reading.tables import (
    BOUNDARY_INDICATORS,
    GRAIN_INDICATORS,
    INDICATOR_LABELS,
    grain_rows_of,
)

type Arrays = dict[str, np.ndarray]

_IN_GRAINS = {
    "von_mises_stress": "von Mises stress",
    "slip": "slip Σ|γ|",
    "twin_fraction": "twin fraction",
    "gnd_density": "GND density",
    "forest_density": "forest density",
    "rotation_deg": "lattice rotation",
    **{name: INDICATOR_LABELS[name] for name in GRAIN_INDICATORS},
}
_ON_BOUNDARIES = {
    "density": "density in the boundaries",
    "sliding": "sliding",
    "residual": "residual content",
    **{name: INDICATOR_LABELS[name] for name in BOUNDARY_INDICATORS},
}


class Scene:
    def __init__(self, result: Fields) -> None:
        self.result, self.summary = result, result.summary
        self.mesh = mesh_of(result.summary, result.fields)
        self.surfaces, self.si = Surfaces(self.mesh), result.summary["units"] == "SI"
        self.length = shown_unit("position", self.si)
        self.axis = load_axis(result.history)
        """That of the load, whose direction in each crystal gives its colour."""
        size = self.mesh.high - self.mesh.low
        is_thin = size.min() < 0.5 * np.median(size)
        self.normal = 2 if self.mesh.dim == 2 else int(size.argmin() if is_thin else self.axis != 1)
        """Of the section."""

    @cached_property
    def section(self) -> Sheet:
        return self.surfaces.plane() if self.mesh.dim == 2 else self.surfaces.section(self.normal)

    @cached_property
    def boundaries(self) -> Shapes:
        fields = self.result.interface_fields
        return self.surfaces.in_box(fields["position"], fields["cells"])

    def places(self, shapes: Shapes, frame: Fields, on_boundaries: bool = False) -> Floats:
        """(shapes, corners, 3) in the shown unit; at finite strain, of the deformed body."""
        places = np.pad(shapes.corners, [(0, 0), (0, 0), (0, 3 - self.mesh.dim)])
        if "gradient" in self.summary:
            fields = frame.interface_fields if on_boundaries else frame.fields
            apart = shapes.shifts @ periodic_gradient(self.mesh, frame.history).T
            places += shapes.values(fields["displacement"]) + apart[:, None]
        return places / self.length.size

    def colours(self, frame: Fields) -> Floats:
        """At each vertex."""
        grains, rows = self.summary["grains"], grain_rows_of(self.summary, frame.fields["grain"])
        angles = frame.fields.get("euler_deg", np.array([g["euler_deg"] for g in grains])[rows])
        directions = orientation_matrix("euler_deg", angles)[:, :, self.axis]
        colours, phases = np.zeros(directions.shape), np.array([g["phase"] for g in grains])[rows]
        for phase, lattice in self.lattices.items():
            colours[phases == phase] = direction_colours(directions[phases == phase], lattice)
        return colours

    @property
    def lattices(self) -> dict[str, str]:
        """Of the phases that have grains."""
        phases = self.summary["case"]["phases"]
        return {g["phase"]: phases[g["phase"]]["lattice"] for g in self.summary["grains"]}

    def in_grains(self, more: bool = False) -> dict[str, Callable[[Arrays], Floats]]:
        """By label, how to get each scalar that is worth showing from a frame's fields."""
        final = dict(self.result.fields)
        if np.ptp(final["slip"], axis=0).max() <= 1e-6 * np.abs(final["slip"]).max():
            final.pop("gnd_density", None)  # of a uniform slip, it is the solver's noise
        found = self._scalars(_IN_GRAINS, final)
        if more:
            name = load_curve(self.result.history)[1][-2:]
            for kind in ("stress", "strain", "plastic_strain"):
                found |= self._component(kind, name)
        return found

    def on_boundaries(self) -> dict[str, Callable[[Arrays], Floats]]:
        return self._scalars(_ON_BOUNDARIES, self.result.interface_fields)

    def _scalars(
        self, names: dict[str, str], final: Arrays
    ) -> dict[str, Callable[[Arrays], Floats]]:
        def getter(name: str) -> Callable[[Arrays], Floats]:
            size = self._unit(name).size
            over_systems: Any = np.max if name == "fatemi_socie" else np.sum
            return lambda f: over_systems(np.abs(f[name]).reshape(len(f[name]), -1), axis=1) / size

        return {
            self._unit(name).label(text): getter(name)
            for name, text in names.items()
            if np.any(final.get(name, 0))
        }

    def _unit(self, name: str) -> Unit:
        return shown_unit(name, self.si, self.summary.get("variables"))

    def _component(self, kind: str, name: str) -> dict[str, Callable[[Arrays], Floats]]:
        unit, (i, j) = shown_unit(kind, self.si), map("xyz".index, name)
        return {
            unit.label(f"{kind.replace('_', ' ')} {name}"): lambda f: f[kind][:, i, j] / unit.size
        }
