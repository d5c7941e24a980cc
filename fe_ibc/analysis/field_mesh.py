"""The mesh of a result's fields, cut into simplices, on which those fields are linear."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.meshing.simplices import split_cells

CELL_TYPES = {
    (1, 2): "interval",
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 8): "hexahedron",
}
# How far outside a simplex, in its own coordinates, a point still counts as inside.
_SLACK = 1e-7
_BATCH = 10_000


class FieldMesh:
    """Each grain has its own vertices. `periods` are zero along axes that have ends."""

    def __init__(self, fields: Mapping[str, np.ndarray], periods: Sequence[float]) -> None:
        self.periods, self.dim = np.array(periods, float), len(periods)
        self.positions: Floats = fields["position"][:, : self.dim]
        self.cells: Ints = fields["cells"]
        self.vertex_grains: Ints = fields["grain"]
        self.cell_type = CELL_TYPES[self.dim, self.cells.shape[1]]
        self.simplices = split_cells(self.cells, self.cell_type, np.arange(len(self.positions)))[0]
        self.grains = self.vertex_grains[self.simplices[:, 0]]
        low, size = self.positions.min(axis=0), np.ptp(self.positions, axis=0)
        # A periodic tessellation has whole cells, which jut out of its box.
        self.low = np.where((self.periods > 0) & (size > self.periods * (1 + 1e-6)), 0.0, low)
        self.high = self.low + np.where(self.periods > 0, self.periods, size)

    @cached_property
    def volumes(self) -> Floats:
        return np.abs(np.linalg.det(self._edges())) / math.factorial(self.dim)

    @property
    def vertex_volumes(self) -> Floats:
        shares = np.repeat(self.volumes / (self.dim + 1), self.dim + 1)
        return np.bincount(self.simplices.ravel(), shares, len(self.positions))

    @property
    def shifts(self) -> Floats:
        """To the box itself, then to its periodic neighbours."""
        steps = [(0, -period, period) if period else (0,) for period in self.periods]
        return np.array([*itertools.product(*steps)], float)

    def into_box(self, points: Floats) -> Floats:
        """The points' images in the box, along its periodic axes."""
        turns = np.floor((points - self.low) / np.where(self.periods, self.periods, np.inf))
        return points - turns * self.periods

    def locate(self, points: Floats, grain: int | None = None) -> tuple[Ints, Floats]:
        """The vertices around each point or its periodic image, with weights: NaN outside."""
        vertices = np.zeros((len(points), self.dim + 1), int)
        weights = np.full(vertices.shape, np.nan)
        points = self.into_box(points)
        for shift in self.shifts:
            missing = np.flatnonzero(np.isnan(weights[:, 0]))
            for start in range(0, len(missing), _BATCH):
                some = missing[start : start + _BATCH]
                found, simplices, shares = self._search(points[some] + shift, grain)
                vertices[some[found]], weights[some[found]] = self.simplices[simplices], shares
        return vertices, weights

    def _search(self, points: Floats, grain: int | None) -> tuple[Ints, Ints, Floats]:
        bins = self._bins
        found, simplices = bins.candidates(points)
        if grain is not None:
            kept = self.grains[simplices] == grain
            found, simplices = found[kept], simplices[kept]
        offsets = points[found] - self.positions[self.simplices[simplices, 0]]
        shares = np.einsum("pi,pij->pj", offsets, self._inverse_edges[simplices])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        inside = np.flatnonzero(shares.min(axis=1) >= -_SLACK)
        # On a boundary the lower id wins, whatever the order of the cells.
        inside = inside[np.argsort(self.grains[simplices[inside]], kind="stable")]
        inside = inside[np.unique(found[inside], return_index=True)[1]]
        return found[inside], simplices[inside], shares[inside]

    def _edges(self) -> Floats:
        return self.positions[self.simplices[:, 1:]] - self.positions[self.simplices[:, :1]]

    @cached_property
    def _inverse_edges(self) -> Floats:
        return np.linalg.inv(self._edges())

    @cached_property
    def _bins(self) -> "_Bins":
        corners = self.positions[self.simplices]
        low, high = corners.min(axis=1), corners.max(axis=1)
        return _Bins(low - 4 * _SLACK * (high - low), high + 4 * _SLACK * (high - low))


class _Bins:
    """A regular grid that lists the boxes which touch each of its cells.

    The nearest centres would not do: a thin cell's may be further off than many others.
    """

    def __init__(self, low: Floats, high: Floats) -> None:
        self._origin, self._size = low.min(axis=0), (high - low).mean(axis=0) / 2
        while (spans := self._places(high) - self._places(low) + 1).prod(axis=1).mean() > 60:
            self._size *= 1.5
        self._shape = self._places(high.max(axis=0)) + 1
        boxes, within = _ranges(spans.prod(axis=1))
        keys = np.zeros(len(boxes), int)
        for first, span, count in zip(self._places(low).T, spans.T, self._shape, strict=True):
            within, step = np.divmod(within, span[boxes])
            keys = keys * count + first[boxes] + step
        order = np.argsort(keys)
        self._keys, self._boxes = keys[order], boxes[order]

    def candidates(self, points: Floats) -> tuple[Ints, Ints]:
        """Pairs of a point and a box that may hold it."""
        places = (points - self._origin) / self._size
        near = np.flatnonzero(np.all((places >= 0) & (places < self._shape), axis=1))
        keys = np.ravel_multi_index(tuple(places[near].astype(int).T), self._shape)
        firsts, ends = (np.searchsorted(self._keys, keys + step) for step in (0, 1))
        rows, within = _ranges(ends - firsts)
        return near[rows], self._boxes[firsts[rows] + within]

    def _places(self, points: Floats) -> Ints:
        return ((points - self._origin) / self._size).astype(int)


def _ranges(counts: Ints) -> tuple[Ints, Ints]:
    """Each row as often as its count, and the number of each repeat."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def interpolate(values: np.ndarray, vertices: Ints, weights: Floats) -> Floats:
    """Differences from the first vertex keep a constant exact, such as a grain's id."""
    first = values[vertices[:, 0]]
    return first + np.einsum("pv,pv...->p...", weights, values[vertices] - first[:, None])
