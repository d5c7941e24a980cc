"""The law of each pair of grains that has points on this rank."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.base.parallel import together
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.solver.model import Boundary, Model


class PairLaws:
    """In the order of `points.here`. Making one is collective."""

    def __init__(self, points: InterfacePoints, model: Model) -> None:
        self._points = points
        self.normals, flat = _mean_normals(points)
        self.grains = points.pairs[points.here.numbers]
        pairs = zip(self.grains.tolist(), self.normals, flat.tolist(), strict=True)
        self.boundaries = together(
            points.comm, lambda: [model.boundary(a, b, n, f) for (a, b), n, f in pairs]
        )

    def anywhere(self, test: Callable[[Boundary], object]) -> bool:
        """Collective. Whether it holds for a boundary on any rank."""
        return bool(self._points.comm.allreduce(any(map(test, self.boundaries)), MPI.LOR))

    def by_point(self, name: str) -> Floats:
        """(points, 1): an attribute of each one's boundary."""
        values = np.array([getattr(boundary, name) for boundary in self.boundaries], float)
        return values[self._points.here.rows, None]

    def where(self, test: Callable[[Boundary], object]) -> Bools:
        """The points for whose boundary it holds."""
        return np.array([bool(test(b)) for b in self.boundaries], bool)[self._points.here.rows]

    def own_counts(self) -> tuple[int, int]:
        """Collective. How many interface slips, and absorbed extents, are unknowns at a point."""
        comm, has_neighbours = self._points.comm, self._points.corners.adjacent.size > 0
        own = comm.allreduce(max((b.own_systems for b in self.boundaries), default=0), MPI.MAX)
        return own, 2 * own * (has_neighbours and self.anywhere(lambda b: b.feels_back_stress))


def _mean_normals(points: InterfacePoints) -> tuple[Floats, Bools]:
    """Each pair's principal normal, which also serves the two faces of a periodic layer."""
    values, vectors = np.linalg.eigh(
        points.here.means(points.normal[:, :, None] * points.normal[:, None, :])
    )
    normals = vectors[:, :, -1]
    # Where the mean is zero, a fixed skew direction settles the sign on any partition.
    toward = points.here.means(points.normal) + 1e-6 * np.array([1.0, 0.37, 0.11])
    return normals * np.sign(np.sum(normals * toward, axis=1))[:, None], values[:, -1] > 1 - 1e-6
