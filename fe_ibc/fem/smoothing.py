"""Spreading a field over a length ℓ, by w − ℓ² Δw = f with no flux out."""

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.fem.sparse import Sparse

# With slivers, relaxation or no fill takes four times the iterations, and ILU is indefinite.
_ON_EACH_RANK = {"pc_type": "icc", "pc_factor_levels": 1}


class Smoother:
    """Collective. `masses` are the volumes or areas of this rank's rows."""

    def __init__(self, laplacian: Sparse, masses: Floats) -> None:
        comm, self.masses = laplacian.comm, masses
        matrix = laplacian + Sparse.from_blocks(comm, masses[:, None, None])
        self._scale = matrix.diagonal() ** -0.5
        scale = Sparse.from_blocks(comm, self._scale[:, None, None])
        scaled = (scale @ matrix @ scale).matrix
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setType("cg")
        self._ksp.setTolerances(rtol=1e-10, atol=0.0)
        self._ksp.getPC().setType("bjacobi")
        self._ksp.setOperators(scaled)
        self._ksp.setOptionsPrefix("smoothing_")
        for key, value in _ON_EACH_RANK.items():
            PETSc.Options()[f"smoothing_sub_{key}"] = value
        self._ksp.setFromOptions()
        self._ksp.setUp()
        self._solution, self._right = scaled.createVecs()

    def spread(self, moments: Floats) -> Floats:
        """w, from the (rows, components) ∫ f φ. It is NaN if the solve fails."""
        found = np.empty(moments.shape)
        for column, values in enumerate(moments.T):
            self._right.array[:] = self._scale * values
            self._ksp.solve(self._right, self._solution)
            failed = self._ksp.getConvergedReason() < 0
            found[:, column] = np.nan if failed else self._scale * self._solution.array_r
        return found


def within_grains(space: Discretisation, lengths: Floats) -> Smoother:
    """At the grain-wise vertices, with a length for each grain."""
    # With no normal, the back stress's form is the Laplacian's. A local model would leave it out.
    normals = np.zeros((len(lengths), 1, 3))
    laplacian = Discretisation.back_stress_matrix(space, lengths[:, None] ** 2, normals)
    return Smoother(laplacian, space.mass @ np.ones(space.mass.shape[1]))


def along_boundaries(points: InterfacePoints, length: float) -> Smoother:
    """Each pair of grains on its own."""
    gradient = points.difference_operators()[0]
    areas = (points.to_corners @ points.surface) * points.corner_weights.ravel()
    weights = Sparse.from_blocks(points.comm, np.repeat(length**2 * areas, 3)[:, None, None])
    return Smoother(gradient.T @ (weights @ gradient), points.surface)
