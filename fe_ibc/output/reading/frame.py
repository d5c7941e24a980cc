"""The fields at one time, and the ways to look at them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.analysis import diffraction
from fe_ibc.analysis.boundaries import means_by_distance
from fe_ibc.analysis.field_mesh import FieldMesh, interpolate
from fe_ibc.analysis.regions import Cloud
from fe_ibc.analysis.units import column_unit
from fe_ibc.base.arrays import Floats
from fe_ibc.case.table import nearest
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError
from fe_ibc.output.reading import hand_over
from fe_ibc.output.reading.region_tables import Grouping, region_table
from fe_ibc.output.reading.tables import axial_ratio, grain_rows_of

type Field = str | np.ndarray


class Fields:
    """What `Result` and `Frame` share.

    A `field` is a name in `fields`, or your own array with one row for each of their vertices.
    Places are those of the shape at time 0, in the result's units: metres, if the case has units.
    """

    summary: dict[str, Any]
    history: dict[str, np.ndarray]
    fields: dict[str, np.ndarray]
    interface_fields: dict[str, np.ndarray]

    def unit(self, name: str) -> str:
        """The unit of a column or field, such as "Pa", and "" for a pure number.

        For a case without units it is a dimension, such as "stress" or "length^-2".
        """
        dim, si = self.summary["mesh"]["dim"], self.summary["units"] == "SI"
        return column_unit(name, dim, si, self.summary.get("variables"))

    def sample(self, field: Field, points: ArrayLike, grain: int | None = None) -> Floats:
        """A field's values at (..., dim) or (..., 3) points, and NaN outside the body.

        A periodic body has no outside. On a boundary, the value is that of the grain with the
        lower id; `grain` takes values from that grain alone.
        """
        mesh, values, points = self._mesh, self._values(field), np.asarray(points, float)
        if mesh.dim == 1 and points.ndim < 2:
            points = points[..., None]
        if not (points.ndim and mesh.dim <= points.shape[-1] <= 3 and np.isfinite(points).all()):
            raise InputError(f"points: give {mesh.dim} finite coordinates each, on the last axis")
        if grain is not None and grain not in mesh.grains:
            raise InputError(f"grain: there is no grain {grain}; grains.csv lists the ids")
        flat = points.reshape(-1, points.shape[-1])[:, : mesh.dim]
        vertices, weights = mesh.locate(flat, grain)
        name = field if isinstance(field, str) else ""
        if name == "euler_deg":  # angles wrap around, so the nearest vertex stands for its cell
            closest = np.take_along_axis(vertices, weights.argmax(axis=1)[:, None], axis=1)
            vertices = np.broadcast_to(closest, vertices.shape)
        found = interpolate(values, vertices, weights)
        if name == "displacement":
            shift = flat - interpolate(mesh.positions, vertices, weights)
            found += shift @ periodic_gradient(mesh, self.history).T
        return found.reshape(points.shape[:-1] + values.shape[1:])[()]

    def profile(
        self, field: Field, start: ArrayLike, end: ArrayLike, count: int = 200
    ) -> tuple[Floats, Floats]:
        """The distance from `start` along a straight line to `end`, and the field there."""
        points = np.linspace(np.atleast_1d(start), np.atleast_1d(end), count)
        return np.linalg.norm(points - points[0], axis=1), self.sample(field, points)

    def boundary_profile(
        self, field: Field, grains: tuple[int, int] | None = None, bins: int | ArrayLike = 20
    ) -> tuple[Floats, Floats]:
        """The mean distance from the nearest grain boundary, and the field's mean, in each bin.

        With two `grains`, only they and their own boundary count, and distances in the first are
        negative. `bins` is a count for each side, or the bins' edges. Empty bins are left out.
        """
        if grains is not None and (len(grains) != 2 or grains[0] == grains[1]):
            raise InputError("grains: give the ids of two different grains")
        return means_by_distance(self._mesh, self._values(field), grains, _checked(bins))

    def depth_profile(
        self, field: Field, axis: str = "x", bins: int | ArrayLike = 20
    ) -> tuple[Floats, Floats]:
        """The depth below the body's lowest face along an axis, and the field's mean, in each slab.

        `bins` is a count of slabs, or the depths of their faces. Empty ones are left out.
        """
        mesh, edges = self._mesh, _checked(bins)
        if axis not in list("xyz"[: mesh.dim]):
            raise InputError(f"axis: choose from {', '.join('xyz'[: mesh.dim])}")
        along, cloud = "xyz".index(axis), Cloud(mesh)
        if not np.ndim(edges):
            edges = np.linspace(0, (mesh.high - mesh.low)[along], edges + 1)
        slabs = cloud.regions(np.searchsorted(edges, cloud.places[:, along] - mesh.low[along]))
        kept = (slabs.labels > 0) & (slabs.labels < len(edges))
        middles = (edges[:-1] + edges[1:]) / 2
        return middles[slabs.labels[kept] - 1], slabs.means(self._values(field))[kept]

    def regions(self, by: Grouping = "layer", bins: int | ArrayLike = 4) -> dict[str, np.ndarray]:
        """Columns with each `region`, its `share` of the volume, and its mean stress, strains,
        slip and densities.

        `by` is "layer", "population", "parent", "phase" or "id"; or "size", for `bins` classes of
        grain size or the sizes that part them, each named by its mean; or a mask or labels, as an
        array with one for each vertex or a function of the arrays x, y and, in 3D, z.
        """
        return region_table(self._mesh, self.summary, self.fields, by, _checked(bins))

    def grid(
        self,
        field: Field,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """A field on a plane: its two axes, and values with a row for each place on the second.

        So `pcolormesh(*result.grid("von_mises_stress"))` draws it. One of `x`, `y` and `z` is a
        number, by default z in the middle. The others list places, by default 200 across the body.
        """
        mesh, given = self._mesh, [x, y, z]
        low, high = (np.append(e, [e[0]] * (3 - mesh.dim)) for e in (mesh.low, mesh.high))
        if z is None and not any(axis is not None and np.ndim(axis) == 0 for axis in given):
            given[2] = (low[2] + high[2]) / 2
        centres = low + (np.arange(200)[:, None] + 0.5) / 200 * (high - low)
        axes = [centres[:, i] if a is None else np.asarray(a, float) for i, a in enumerate(given)]
        if sorted(axis.ndim for axis in axes) != [0, 1, 1]:
            raise InputError("of x, y and z, one must be a number and the others lists of places")
        first, second = (axis for axis in axes if axis.ndim)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        points = points.reshape(len(first), len(second), 3).swapaxes(0, 1)
        return first, second, self.sample(field, points)

    def lattice_strain(
        self,
        reflection: str | Sequence[int],
        direction: str | ArrayLike,
        tolerance_deg: float = 7.5,
        phase: str | None = None,
    ) -> float:
        """The mean elastic strain across the planes of a reflection, such as "311" or "10-11".

        Planes count if their normals lie within `tolerance_deg` of the scattering `direction`:
        "x", "y", "z" or a vector. With none, it is NaN. Name the `phase` if there are several.
        """
        mesh, grains, strains = self._mesh, self.summary["grains"], self._values("elastic_strain")
        phases = sorted({grain["phase"] for grain in grains})
        if (phase := phase or phases[0] * (len(phases) == 1)) not in phases:
            raise InputError(f"phase: choose from {', '.join(phases)}")
        axes = dict(zip("xyz", np.eye(3), strict=True))
        vector = np.ravel(axes.get(direction, 0) if isinstance(direction, str) else direction)
        if len(vector) != 3 or not vector.any():
            raise InputError('direction: give "x", "y", "z" or a vector of three numbers')
        table = self.summary["case"]["phases"][phase]
        ratio = axial_ratio(self.summary, phase)
        normals = diffraction.plane_normals(reflection, table["lattice"], ratio)
        rows = grain_rows_of(self.summary, mesh.vertex_grains)
        angles = self.fields.get("euler_deg", np.array([g["euler_deg"] for g in grains])[rows])
        inside = np.array([grain["phase"] == phase for grain in grains])[rows]
        orientations, volumes = orientation_matrix("euler_deg", angles[inside]), mesh.vertex_volumes
        return diffraction.lattice_strain(
            strains[inside], orientations, volumes[inside], normals, vector, tolerance_deg
        )

    def to_pyvista(self, interfaces: bool = False) -> Any:
        """The grains' fields, or the interfaces', as a `pyvista.UnstructuredGrid`."""
        dim, fields = self._mesh.dim, self.interface_fields if interfaces else self.fields
        if not len(fields["cells"]):
            raise InputError("no interface has fields: the model is local, or there is one grain")
        return hand_over.unstructured_grid(fields, dim - interfaces)

    @cached_property
    def _mesh(self) -> FieldMesh:
        return mesh_of(self.summary, self._own_fields())

    def _own_fields(self) -> dict[str, np.ndarray]:
        if not self.fields:
            raise InputError("only rank 0 has the fields; ask there, or use fe_ibc.load_result")
        return self.fields

    def _values(self, field: Field) -> np.ndarray:
        count = len(self._mesh.positions)
        if isinstance(field, str):
            names = [name for name in self.fields if name != "cells"]
            if field not in names:
                raise InputError(f'this result has no field "{field}"; {nearest(field, names)}')
            return self.fields[field]
        if np.shape(field)[:1] != (count,):
            raise InputError(f"field: give a name, or an array with {count} rows, one a vertex")
        return np.asarray(field, float)


@dataclass(frozen=True)
class Frame(Fields):
    """The fields at an earlier time, from `Result.frame`."""

    time: float
    summary: dict[str, Any]
    """That of the whole run, with its final state."""
    history: dict[str, np.ndarray]
    """Up to this time."""
    fields: dict[str, np.ndarray]
    interface_fields: dict[str, np.ndarray]


def _checked(bins: Any) -> Any:
    edges: Any = bins if np.ndim(bins) == 0 else np.asarray(bins, float)
    if np.any(np.diff(edges) <= 0) if np.ndim(edges) else edges < 1:
        raise InputError("bins: give a positive count, or edges that increase")
    return edges


def mesh_of(summary: dict[str, Any], fields: dict[str, np.ndarray]) -> FieldMesh:
    """Older results do not state their periods, and so have ends."""
    return FieldMesh(fields, summary["mesh"].get("periods", [0.0] * summary["mesh"]["dim"]))


def periodic_gradient(mesh: FieldMesh, history: dict[str, np.ndarray]) -> Floats:
    """(3, dim): the part of the mean F − I by which periodic images move apart."""
    periodic = np.append(mesh.periods > 0, [True] * (3 - mesh.dim))
    gradient = np.zeros((3, mesh.dim))
    for i, j in np.ndindex(gradient.shape):
        name = "xyz"[i] + "xyz"[j]
        strain = history[f"strain_{''.join(sorted(name))}"]
        gradient[i, j] = periodic[i] * history.get(f"gradient_{name}", strain)[-1]
    return gradient
