"""An approximate inverse of a stiffness matrix: a factorisation, or multigrid where that pays."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_ibc.base.allocator import return_freed_memory
from fe_ibc.base.arrays import Bools, Floats
from fe_ibc.base.parallel import total
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.ksp import Options, has_options, make_ksp, solve_array
from fe_ibc.fem.sparse import INDEX, Sparse, free_garbage, index_range, upper_triangle
from fe_ibc.solver.linear import cholesky
from fe_ibc.solver.linear.cycle import Cycle, Solve
from fe_ibc.solver.mechanics.rigid_motion import rigid_motions
from fe_ibc.solver.model import Settings

# The most unknowns that are factorised, by dimension: as a whole, and as multigrid's coarse level.
_FACTORISED = {1: np.inf, 2: 1_500_000, 3: 30_000}
_FACTORISED_COARSE = {1: np.inf, 2: 1_500_000, 3: 6_000}
# The shares of the nodes that patches solve for: among quadratic elements, and among linear ones.
_PATCHED, _PATCHED_LINEAR = 0.05, 0.12
_CHOLESKY = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_AGGREGATION = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 600,
    "mg_levels_ksp_max_it": 3,
}
# PETSc would move small levels to fewer ranks, which then take every rank's share of the product.
_SPREAD = {
    "pc_gamg_process_eq_limit": 1,
    "pc_gamg_parallel_coarse_grid_solver": True,
    "mg_coarse_pc_type": "none",
}
_LOWEST = {"pc_type": "redundant", "redundant_pc_factor_shift_type": "inblocks"}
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
        self.multigrid = uses_multigrid(space, settings, plastic)
        self._uses_petsc = has_options("elastic_", settings.petsc)
        # About how many solves a new matrix costs.
        self.cost_in_solves = 15.0 if self.multigrid else 30.0
        self.set_matrix(stiffness)

    def set_matrix(self, matrix: Any) -> None:
        """Takes over a PETSc matrix with 3×3 blocks, and changes it."""
        self._unit = matrix.getDiagonal().sum() / matrix.getSize()[0]
        matrix.scale(1 / self._unit)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.zeroRowsColumns(self._held, 1.0)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if not self.multigrid:
            self._solve = self._factorised(matrix)
        elif self._space.degree == 1:
            self._solve = self._aggregated(matrix, self._space.displacement_space)
        else:
            self._solve = self._cycle(matrix)

    def solve(self, force: Floats, factor: float = 1.0) -> Floats:
        """The displacement, times a factor."""
        size = np.sqrt(total(self._space.comm, force @ force)) or 1.0  # for single precision
        solution = self._solve(force / size)
        solution *= factor * size / self._unit
        return solution

    @cached_property
    def _own_factor(self) -> cholesky.Cholesky:
        return cholesky.Cholesky(self._space.comm)

    @cached_property
    def _petsc_factor(self) -> Any:
        return self._make(_CHOLESKY)

    def _factorised(self, matrix: Any) -> Solve:
        if not self._uses_petsc and cholesky.suits(self._space.comm, matrix.getSize()[0]):
            self._own_factor.factorise(matrix)
            return self._own_factor.solve
        self._petsc_factor.setOperators(matrix)
        return partial(solve_array, self._petsc_factor, matrix.createVecs())

    def _aggregated(self, matrix: Any, space: fem.FunctionSpace) -> Solve:
        matrix.setNearNullSpace(_rigid_basis(space, matrix))
        defaults = _AGGREGATION if self._uses_petsc else _AGGREGATION | _SPREAD
        ksp = self._make(defaults, lambda ksp: ksp.setOperators(matrix))
        if self._uses_petsc:
            return partial(solve_array, ksp, matrix.createVecs())
        # PETSc finds the levels. Its sweeps on them take five times as long as `Cycle`'s.
        ksp.setUp()
        levels, top = ksp.getPC(), ksp.getPC().getMGLevels() - 1
        lowest = self._make(_LOWEST)
        lowest.setOperators(levels.getMGCoarseSolve().getOperators()[0])
        solve: Solve = partial(solve_array, lowest, lowest.getOperators()[0].createVecs())
        for level in range(1, top + 1):
            operator, up = (
                levels.getMGSmoother(level).getOperators()[0],
                levels.getMGInterpolation(level),
            )
            solve = Cycle(operator, Sparse(up), solve, _PATCHED_LINEAR * (level == top)).solve
        return solve

    def _make(self, defaults: Options, prepare: Any = None) -> Any:
        defaults = {"ksp_type": "preonly", **defaults}
        return make_ksp(self._space.comm, "elastic_", defaults, self._options, prepare)

    @cached_property
    def _coarse_space(self) -> tuple[fem.FunctionSpace, Sparse, bool]:
        """Linear elements, their prolongation, and whether they are few enough to be factorised."""
        linear, prolongation = linear_fields(self._space)
        size, dim = prolongation.matrix.getSize()[1], self._space.domain.dim
        # In 3D, MUMPS would send more than all the rest of an iteration.
        is_cheap = dim < 3 or cholesky.suits(self._space.comm, size)
        return linear, prolongation, is_cheap and size <= _FACTORISED_COARSE[dim]

    def _cycle(self, matrix: Any) -> Solve:
        linear, prolongation, small = self._coarse_space
        coarse = Sparse(matrix.ptap(prolongation.matrix)).in_blocks()
        coarse.setOption(PETSc.Mat.Option.SPD, True)
        if not self._uses_petsc:
            solve = self._factorised(coarse) if small else self._aggregated(coarse, linear)
            if not small:
                solve = partial(_twice, Sparse(coarse), solve)
            free_garbage(self._space.comm)
            return_freed_memory()
            return Cycle(matrix, prolongation, solve, _PATCHED).solve
        coarse.setNearNullSpace(_rigid_basis(linear, coarse))
        below = {"ksp_type": "preonly", **(_CHOLESKY if small else _AGGREGATION)}

        def prepare(ksp: Any) -> None:
            ksp.setOperators(upper_triangle(matrix), matrix)
            cycle = ksp.getPC()
            cycle.setType("mg")
            cycle.setMGLevels(2)
            cycle.setMGInterpolation(1, prolongation.matrix)
            cycle.getMGCoarseSolve().setOperators(coarse)

        ksp = self._make(_SMOOTHER | {f"mg_coarse_{k}": v for k, v in below.items()}, prepare)
        return partial(solve_array, ksp, matrix.createVecs())


def linear_fields(space: Discretisation) -> tuple[fem.FunctionSpace, Sparse]:
    """The space of linear elements, and the prolongation from it."""
    linear = fem.functionspace(space.domain.mesh, ("Lagrange", 1, (3,)))
    interpolation = petsc.interpolation_matrix(linear, space.displacement_space)
    return linear, Sparse.from_dolfinx(space.comm, interpolation)


def _twice(matrix: Sparse, solve: Solve, force: Floats) -> Floats:
    """Chebyshev's two steps, for a cycle that removes at least 0.3 of any error.

    Plastic flow magnifies the error of long waves, so one cycle costs a third more iterations.
    """
    first = 2.48 * solve(force)
    return first + 1.11 * solve(force - matrix @ first)


def _rigid_basis(space: fem.FunctionSpace, matrix: Any) -> Any:
    motions = rigid_motions(space, np.zeros(3, bool))
    values, axes = np.linalg.eigh(space.mesh.comm.allreduce(motions.T @ motions))
    kept = values > 1e-12 * values.max()
    vectors = []
    for motion in (motions @ axes[:, kept] / np.sqrt(values[kept])).T:
        vectors.append(matrix.createVecRight())
        vectors[-1].array[:] = motion
    return PETSc.NullSpace().create(vectors=vectors, comm=matrix.getComm())
