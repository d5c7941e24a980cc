"""Parts of a `FieldMesh`, as weights that take the mean of a field over each."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fe_ibc.analysis.field_mesh import FieldMesh, interpolate
from fe_ibc.base.arrays import Floats, Ints, by_weight

_SAMPLES = 60_000


@dataclass(frozen=True)
class Regions:
    labels: np.ndarray
    volumes: csr_array
    """(regions, vertices): what each vertex stands for in each."""

    @classmethod
    def of(cls, labels: np.ndarray, vertices: Ints, volumes: Floats, count: int) -> "Regions":
        """From labelled pieces, each with its volumes by vertex."""
        names, rows = np.unique(labels, return_inverse=True)
        places = np.repeat(rows, vertices.shape[1]), vertices.ravel()
        return cls(names, csr_array((volumes.ravel(), places), (len(names), count)))

    @property
    def shares(self) -> Floats:
        return self.volumes.sum(axis=1) / self.volumes.sum()

    def means(self, values: np.ndarray) -> Floats:
        sums = self.volumes @ values.reshape(len(values), -1)
        return (sums / self.volumes.sum(axis=1)[:, None]).reshape(-1, *values.shape[1:])


def by_vertex(mesh: FieldMesh, labels: np.ndarray) -> Regions:
    return Regions.of(labels, np.arange(len(labels))[:, None], mesh.vertex_volumes, len(labels))


def spread_points(mesh: FieldMesh, volumes: Floats) -> tuple[Ints, Floats]:
    """Points that stand for equal parts of the simplices' volumes, by vertices and weights."""
    vertices = mesh.simplices[by_weight(volumes, _SAMPLES)]
    return vertices, np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), _SAMPLES)


class Cloud:
    """For regions that cut through cells. Its places lie in the box, if that is periodic."""

    def __init__(self, mesh: FieldMesh) -> None:
        self._count = len(mesh.positions)
        self._vertices, self._weights = spread_points(mesh, mesh.volumes)
        self.places = mesh.into_box(interpolate(mesh.positions, self._vertices, self._weights))

    def regions(self, labels: np.ndarray) -> Regions:
        return Regions.of(labels, self._vertices, self._weights, self._count)
