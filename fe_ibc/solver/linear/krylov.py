"""Krylov iterations on operators that are not assembled."""

import weakref
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import Comm
from fe_ibc.fem.ksp import Options, given_options, make_ksp, solve_array


class NotConverged(Exception):  # noqa: N818
    """One attempt at a time step failed. A shorter step may succeed."""


type Product = Callable[[Floats, Floats], None]
"""From a vector, into another."""


class _Shell:
    """A function of arrays as the context of a PETSc matrix or preconditioner."""

    def __init__(self, function: Product) -> None:
        # PETSc hides its references from Python's collector, so a strong one would leak the owner.
        self._function = weakref.WeakMethod(function)

    def mult(self, _: Any, given: Any, result: Any) -> None:
        function = self._function()
        assert function is not None
        function(given.array_r, result.array_w)

    apply = mult


class ShellSolver:
    """A Krylov solver for an operator and a preconditioner that are methods on arrays."""

    def __init__(
        self,
        comm: Comm,
        size: int,
        multiply: Product,
        precondition: Product,
        defaults: Options,
        user: Options,
    ) -> None:
        operator = PETSc.Mat().createPython(((size, None), (size, None)), _Shell(multiply), comm)
        operator.setUp()

        def prepare(ksp: Any) -> None:
            ksp.setOperators(operator)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(_Shell(precondition))

        self._ksp = make_ksp(comm, "step_", defaults, user, prepare)
        self._vectors = operator.createVecs()
        self._given = given_options("step_", user)
        self.iterations = 0

    def restart_after(self, iterations: int) -> None:
        """For GMRES, unless the user has chosen."""
        if "ksp_gmres_restart" not in self._given:
            self._ksp.setGMRESRestart(iterations)

    def solve(self, right_side: Floats, tolerance: float) -> Floats:
        """`tolerance` is relative, and gives way to the user's own."""
        self._ksp.setTolerances(
            rtol=None if "ksp_rtol" in self._given else tolerance,
            atol=None if "ksp_atol" in self._given else 1e-300,
        )
        solution = solve_array(self._ksp, self._vectors, right_side)
        self.iterations += self._ksp.getIterationNumber()
        reason = self._ksp.getConvergedReason()
        # Newton's method judges a solution that has only run out of iterations.
        if reason < 0 and reason != PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT:
            raise NotConverged(f"the linear solver failed with PETSc's reason {reason}")
        return solution
