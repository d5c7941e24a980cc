"""An approximate inverse of the elastic stiffness matrix."""

from typing import Any

from fe_ibc.arrays import Bools, Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import INDEX, Sparse, index_range
from fe_ibc.solver.krylov import Options, make_ksp, solve_array


class ElasticSolver:
    def __init__(
        self, space: Discretisation, stiffness: Sparse, held: Bools, options: Options
    ) -> None:
        self._held = index_range(space.comm, len(held))[held].astype(INDEX)
        defaults = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
        self._ksp = make_ksp(space.comm, "elastic_", defaults, options)
        self.cost_in_solves = 30.0
        self.set_matrix(stiffness.matrix.copy())

    def set_matrix(self, matrix: Any) -> None:
        """Takes over the PETSc matrix, and changes it."""
        self._unit = matrix.getDiagonal().sum() / matrix.getSize()[0]
        matrix.scale(1 / self._unit)
        matrix.zeroRowsColumns(self._held, 1.0)
        self._ksp.setOperators(matrix)
        self._vectors = matrix.createVecs()

    def solve(self, force: Floats) -> Floats:
        return solve_array(self._ksp, self._vectors, force) / self._unit
