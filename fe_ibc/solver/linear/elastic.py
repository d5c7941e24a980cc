"""An approximate inverse of a stiffness matrix: a factorisation, or multigrid where that pays."""

from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import INDEX, Sparse, index_range, upper_triangle
from fe_ibc.solver.linear import cholesky
from fe_ibc.solver.linear.krylov import Options, has_options, make_ksp, solve_array
from fe_ibc.solver.mechanics.rigid_motion import rigid_motions
from fe_ibc.solver.model import Settings

# The most unknowns that are factorised, by dimension: as a whole, and as multigrid's coarse level.
_FACTORISED = {1: np.inf, 2: 1_500_000, 3: 30_000}
_FACTORISED_COARSE = {1: np.inf, 2: 1_500_000, 3: 150_000}
_CHOLESKY = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_AGGREGATION = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 1500,
    "mg_levels_ksp_max_it": 3,
}
_SMOOTHER = {
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.1",
    "mg_levels_pc_type": "pbjacobi",
}


def uses_multigrid(space: Discretisation, settings: Settings, plastic: bool) -> bool:
    size = 3 * space.displacement_space.dofmap.index_map.size_global
    # A plastic tangent is nearly incompressible, which linear coarse elements capture badly.
    limit = _FACTORISED[space.domain.dim] * (10 if plastic and space.domain.dim == 3 else 1)
    return settings.elastic == "multigrid" or (settings.elastic == "auto" and size > limit)


class ElasticSolver:
    """Multigrid goes from quadratic to linear elements, and from there by aggregation."""

    def __init__(
        self,
        space: Discretisation,
        stiffness: Any,
        held: Bools,
        settings: Settings,
        plastic: bool = False,
    ) -> None:
        self._space, self._options = space, settings.petsc
        self._held = index_range(space.comm, len(held))[held].astype(INDEX)
        self._multigrid = uses_multigrid(space, settings, plastic)
        self._ksp: Any = None
        own = not has_options("elastic_", settings.petsc) and cholesky.suits(
            space.comm, stiffness.getSize()[0]
        )
        self._factor = cholesky.Cholesky(space.comm) if own and not self._multigrid else None
        # About how many solves a new matrix costs.
        self.cost_in_solves = 15.0 if self._multigrid else 30.0
        self.set_matrix(stiffness)

    def set_matrix(self, matrix: Any) -> None:
        """Takes over a PETSc matrix with 3×3 blocks, and changes it."""
        self._unit = matrix.getDiagonal().sum() / matrix.getSize()[0]
        matrix.scale(1 / self._unit)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.zeroRowsColumns(self._held, 1.0)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self._factor:
            self._factor.factorise(matrix)
        elif self._multigrid:
            self._ksp = self._cycle(matrix)
        else:
            self._ksp = self._ksp or self._make(_CHOLESKY)
            self._ksp.setOperators(matrix)
        self._vectors = matrix.createVecs()

    def solve(self, force: Floats) -> Floats:
        if self._factor:
            return self._factor.solve(force) / self._unit
        return solve_array(self._ksp, self._vectors, force) / self._unit

    def _make(self, defaults: Options, prepare: Any = None) -> Any:
        defaults = {"ksp_type": "preonly", **defaults}
        return make_ksp(self._space.comm, "elastic_", defaults, self._options, prepare)

    def _cycle(self, matrix: Any) -> Any:
        space = self._space
        if space.degree == 1:
            matrix.setNearNullSpace(_rigid_basis(space.displacement_space, matrix))
            return self._make(_AGGREGATION, lambda ksp: ksp.setOperators(matrix))
        linear = fem.functionspace(space.domain.mesh, ("Lagrange", 1, (3,)))
        interpolation = petsc.interpolation_matrix(linear, space.displacement_space)
        prolongation = Sparse.from_dolfinx(space.comm, interpolation).matrix
        coarse = Sparse(matrix.ptap(prolongation)).in_blocks()
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        coarse.setNearNullSpace(_rigid_basis(linear, coarse))
        small = coarse.getSize()[0] <= _FACTORISED_COARSE[space.domain.dim]
        below = {"ksp_type": "preonly", **(_CHOLESKY if small else _AGGREGATION)}

        def prepare(ksp: Any) -> None:
            ksp.setOperators(upper_triangle(matrix), matrix)
            cycle = ksp.getPC()
            cycle.setType("mg")
            cycle.setMGLevels(2)
            cycle.setMGInterpolation(1, prolongation)
            cycle.getMGCoarseSolve().setOperators(coarse)

        return self._make(_SMOOTHER | {f"mg_coarse_{k}": v for k, v in below.items()}, prepare)


def _rigid_basis(space: fem.FunctionSpace, matrix: Any) -> Any:
    motions = rigid_motions(space, np.zeros(3, bool))
    values, axes = np.linalg.eigh(space.mesh.comm.allreduce(motions.T @ motions))
    kept = values > 1e-12 * values.max()
    vectors = []
    for motion in (motions @ axes[:, kept] / np.sqrt(values[kept])).T:
        vectors.append(matrix.createVecRight())
        vectors[-1].array[:] = motion
    return PETSc.NullSpace().create(vectors=vectors, comm=matrix.getComm())
