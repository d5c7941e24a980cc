"""Spreading a field over a length ℓ, by w − ℓ² Δw = f with no flux out."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.fem.ksp import make_ksp, solve_array
from fe_ibc.fem.sparse import Sparse

# With slivers, ILU is indefinite. No fill, or no overlap of the ranks, is four times slower.
_SOLVER = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_atol": 0.0,
    "pc_type": "asm",
    "pc_asm_type": "basic",
    "sub_pc_type": "icc",
    "sub_pc_factor_levels": 2,
}


class Smoother:
    """Collective. `masses` are the volumes or areas of this rank's rows."""

    def __init__(self, laplacian: Sparse, masses: Floats) -> None:
        comm, self.masses = laplacian.comm, masses
        matrix = laplacian + Sparse.from_blocks(comm, masses[:, None, None])
        self._scale = matrix.diagonal() ** -0.5
        scale = Sparse.from_blocks(comm, self._scale[:, None, None])
        scaled = (scale @ matrix @ scale).matrix
        self._ksp = make_ksp(comm, "smoothing_", _SOLVER, {}, lambda ksp: ksp.setOperators(scaled))
        self._vectors = scaled.createVecs()

    def spread(self, moments: Floats) -> Floats:
        """w, from the (rows, components) ∫ f φ. It is NaN if the solve fails."""
        found = np.empty(moments.shape)
        for column, values in enumerate(moments.T):
            solved = solve_array(self._ksp, self._vectors, self._scale * values)
            failed = self._ksp.getConvergedReason() < 0
            found[:, column] = np.nan if failed else self._scale * solved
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
