"""PETSc solvers whose defaults the user can override."""

import re
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from petsc4py import PETSc

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import Comm
from fe_ibc.errors import InputError
from fe_ibc.solver.model import PetscOptions

type Options = Mapping[str, Any]


class NotConverged(Exception):  # noqa: N818
    """One attempt at a time step failed. A shorter step may succeed."""


def has_options(prefix: str, user: Options) -> bool:
    return bool(_given(prefix, user))


def _given(prefix: str, user: Options) -> dict[str, Any]:
    options = {**_ENVIRONMENT, **user}
    return {key.removeprefix(prefix): options[key] for key in options if key.startswith(prefix)}


def make_ksp(
    comm: Comm,
    prefix: str,
    defaults: Options,
    user: Options,
    prepare: Callable[[Any], None] | None = None,
) -> Any:
    """A KSP set from `defaults`, then PETSC_OPTIONS, then the user's options with this prefix."""
    chosen = {**defaults, **_given(prefix, user)}
    if isinstance(user, PetscOptions):
        user.prefixes_in_use.add(prefix)
    # PETSc's options are global, so each distinct set of them gets a prefix of its own.
    own = f"{prefix}{_option_sets.setdefault(repr(chosen), len(_option_sets))}_"
    database = PETSc.Options()
    for key, value in chosen.items():
        if value is False and re.search("monitor|view|converged_r", key):
            continue  # these take a file's name, and are off unless they are there
        database[own + key] = None if value is True else value
        if key in defaults:
            database.hasName(own + key)  # PETSc then warns only of the user's unused options
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(own)
    try:
        if prepare:
            prepare(ksp)
        ksp.setFromOptions()
    except PETSc.Error as error:
        given = {key: value for key, value in user.items() if key.startswith(prefix)}
        raise InputError(f"solver.petsc: PETSc rejects one of {given}; check the names") from error
    return ksp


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
        self._given = _given("step_", user)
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


def solve_array(ksp: Any, vectors: tuple[Any, Any], right_side: Floats) -> Floats:
    solution, right = vectors
    right.array[:] = right_side
    ksp.solve(right, solution)
    return solution.array_r.copy()


_option_sets: dict[str, int] = {}
_ENVIRONMENT = {key: value or True for key, value in PETSc.Options().getAll().items()}
