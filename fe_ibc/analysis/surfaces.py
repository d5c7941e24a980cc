"""Faces, sections and outlines of a `FieldMesh`, inside its box, for drawing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from fe_ibc.analysis.boundaries import grain_surfaces
from fe_ibc.analysis.field_mesh import FieldMesh
from fe_ibc.base.arrays import Bools, Floats, Ints, dot, find_rows, unit
from fe_ibc.meshing.simplices import split_cells

# By the corners of a simplex and how many lie below a plane, those first: the parts that are in the
# plane, and those below it. Their corners lie on these edges, or on a corner that is named twice.
_CUTS = {
    (3, 1): [["01", "02"]],
    (3, 2): [["02", "12"]],
    (4, 1): [["01", "02", "03"]],
    (4, 2): [["02", "03", "12"], ["03", "13", "12"]],
    (4, 3): [["03", "13", "23"]],
}
_BELOW = {
    (2, 1): [["00", "01"]],
    (2, 2): [["00", "11"]],
    (3, 1): [["00", "01", "02"]],
    (3, 2): [["00", "11", "12"], ["00", "12", "02"]],
    (3, 3): [["00", "11", "22"]],
}
# Of the box. It keeps planes off the faces of a regular grid.
_NUDGE = 1e-6


@dataclass(frozen=True)
class Shapes:
    """Segments, triangles or tetrahedra, each in one simplex of a mesh or its periodic image."""

    positions: Floats
    """Of that mesh's vertices."""
    vertices: Ints
    weights: Floats
    """(shapes, corners, vertices)."""
    shifts: Floats

    def values(self, field: np.ndarray) -> Floats:
        """(shapes, corners, ...)."""
        return np.einsum("scv,sv...->sc...", self.weights, field[self.vertices])

    def labels(self, field: np.ndarray) -> np.ndarray:
        """Of a field that is constant in each simplex."""
        return field[self.vertices[:, 0]]

    @cached_property
    def corners(self) -> Floats:
        return self.values(self.positions) + self.shifts[:, None]

    def only(self, rows: Ints | Bools) -> "Shapes":
        return Shapes(self.positions, self.vertices[rows], self.weights[rows], self.shifts[rows])

    def cut(self, axis: int, level: float) -> "Shapes":
        """Where a plane meets them."""
        return self._parts(self.corners[..., axis] - level, _CUTS)

    def between(self, axis: int, low: float, high: float) -> "Shapes":
        below = self._parts(self.corners[..., axis] - high, _BELOW)
        return below._parts(low - below.corners[..., axis], _BELOW)

    def _parts(self, heights: Floats, table: dict[tuple[int, int], list[list[str]]]) -> "Shapes":
        order, below, parts = np.argsort(heights, axis=1), np.sum(heights < 0, axis=1), []
        for (corners, count), patterns in table.items():
            if corners != heights.shape[1]:
                continue
            rows = np.flatnonzero(below == count)
            some, at = self.only(rows), (rows[:, None], order[rows])
            for pattern in patterns:
                first, second = np.array([[*map(int, edge)] for edge in pattern]).T
                start, end = heights[at][:, first], heights[at][:, second]
                share = (start / np.where(first == second, np.inf, start - end))[..., None]
                ends = self.weights[at][:, first], self.weights[at][:, second]
                parts.append(replace(some, weights=ends[0] + share * (ends[1] - ends[0])))
        return joined(parts)


def joined(parts: list[Shapes]) -> Shapes:
    width = max(part.vertices.shape[1] for part in parts)
    return Shapes(
        parts[0].positions,
        np.concatenate([_widened(part.vertices, width, "edge") for part in parts]),
        np.concatenate([_widened(part.weights, width, "constant") for part in parts]),
        np.concatenate([part.shifts for part in parts]),
    )


def welded(corners: Floats, labels: Ints) -> tuple[Ints, Ints]:
    """Of triangles' corners, one for each place and label; and the triangles that join those."""
    places = corners.reshape(-1, corners.shape[-1])
    keys = np.column_stack(
        [np.repeat(labels, 3), np.rint(1e6 * places / np.ptp(places)).astype(int)]
    )
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, inverse.reshape(-1, 3)


def _widened(values: np.ndarray, width: int, mode: Literal["edge", "constant"]) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, width - values.shape[-1])], mode)


@dataclass(frozen=True)
class Sheet:
    """Triangles, and the segments in which grain boundaries meet them."""

    faces: Shapes
    outlines: Shapes


class Surfaces:
    """Of a 2D or 3D mesh. A periodic one fills its box, whatever shape its cells make."""

    def __init__(self, mesh: FieldMesh) -> None:
        self.mesh = mesh
        facets, beyond = grain_surfaces(mesh)
        own = mesh.vertex_grains[facets[:, 0]]
        self._outer, self._inner = facets[own == beyond], facets[own < beyond]
        self._body = self._tiled(mesh.positions, mesh.simplices)
        self._boundaries = self._tiled(mesh.positions, self._inner)

    def in_box(self, positions: Floats, cells: Ints) -> Shapes:
        """Facets on other vertices, such as those of the interface fields."""
        if cells.shape[1] == 4:
            cells = split_cells(cells, "quadrilateral", np.arange(len(positions)))[0]
        return self._clipped(self._tiled(positions[:, : self.mesh.dim], cells))

    def plane(self) -> Sheet:
        """A 2D mesh itself."""
        return Sheet(self._clipped(self._body), self._clipped(self._boundaries))

    def section(self, axis: int, share: float = 0.5) -> Sheet:
        """Of a 3D mesh, at a share of the way across its box."""
        low, high = self.mesh.low[axis], self.mesh.high[axis]
        level = low + np.clip(share + _NUDGE, _NUDGE, 1 - _NUDGE) * (high - low)
        return Sheet(*(self._clipped(s.cut(axis, level)) for s in (self._body, self._boundaries)))

    def outside(self, eye: Floats | None = None) -> Sheet:
        """Of a 3D mesh. With an `eye`, outlines at the back of a convex body are left out."""
        mesh, facing = self.mesh, self._outer
        if eye is not None:
            corners = mesh.positions[facing]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            outward = dot(normals, corners[:, 0] - (mesh.low + mesh.high) / 2)
            facing = facing[outward * (unit(normals) @ eye) > 0]
        edges, seen = (f[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2) for f in (self._inner, facing))
        edges = edges[find_rows(edges, seen) >= 0]
        sheets = [
            Sheet(self.in_box(mesh.positions, self._outer), self.in_box(mesh.positions, edges))
        ]
        for axis in np.flatnonzero(mesh.periods):
            ends = (0, 1) if eye is None else (int(eye[axis] > 0),)
            sheets += [self.section(int(axis), end) for end in ends]
        return Sheet(joined([s.faces for s in sheets]), joined([s.outlines for s in sheets]))

    def box_edges(self, faces: Shapes, eye: Floats) -> Shapes:
        """The sides of triangles that lie on an edge between two of the box's front faces."""
        mesh, sides = self.mesh, []
        front, slack = np.where(eye > 0, mesh.high, mesh.low), 4 * _NUDGE * (mesh.high - mesh.low)
        at_front = np.abs(faces.corners - front) < slack
        for ends in ([0, 1], [1, 2], [2, 0]):
            some = faces.only(at_front[:, ends].all(axis=1).sum(axis=1) > 1)
            sides.append(replace(some, weights=some.weights[:, ends]))
        return joined(sides)

    def _tiled(self, positions: Floats, simplices: Ints) -> Shapes:
        """With each periodic image that reaches into the box."""
        mesh, corners, count = self.mesh, positions[simplices], simplices.shape[1]
        slack = np.where(mesh.periods, 2 * _NUDGE * mesh.periods, np.inf)
        low, high = corners.min(axis=1) - slack, corners.max(axis=1) + slack
        reaches = [
            np.all((low + s < mesh.high) & (high + s > mesh.low), axis=1) for s in mesh.shifts
        ]
        images, rows = np.argwhere(reaches).T
        weights = np.broadcast_to(np.eye(count), (len(rows), count, count))
        return Shapes(positions, simplices[rows], weights, mesh.shifts[images])

    def _clipped(self, shapes: Shapes) -> Shapes:
        mesh = self.mesh
        for axis in np.flatnonzero(mesh.periods):
            slack = _NUDGE / 2 * mesh.periods[axis]
            shapes = shapes.between(int(axis), mesh.low[axis] - slack, mesh.high[axis] + slack)
        return shapes
