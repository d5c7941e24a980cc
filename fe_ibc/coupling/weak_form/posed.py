"""A residual with its conditions, and the choice of how it is solved."""

import hashlib
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

from fe_ibc.coupling.weak_form.changes import Changes
from fe_ibc.coupling.weak_form.givens import Givens, Supported, snapshot
from fe_ibc.coupling.weak_form.newton import Linearisation, block_jacobian
from fe_ibc.coupling.weak_form.stepping import ChangedProblem, WholeProblem
from fe_ibc.coupling.weak_form.terms import Terms
from fe_ibc.fem.compiler import compile_form
from fe_ibc.solver.mechanics.rigid_motion import free_motions
from fe_ibc.solver.model import Settings

SOLVER_OPTIONS = {
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-9,
    "snes_atol": 1e-7,
    "snes_stol": 0,
    "snes_divergence_tolerance": 1e30,
    "snes_max_it": 30,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}


class Stated:
    """A residual as it was handed over."""

    def __init__(self, terms: Terms, residual: ufl.Form) -> None:
        self.equations = terms.fields.equations(residual)
        self.changes, self.stress = Changes(terms, residual), terms.stress_in(residual)
        self.first_values = snapshot(self.changes.inputs)


class WeakProblem:
    """What `WeakForm.problem` gives. `assembled` says why all terms are assembled, if they are."""

    def __init__(
        self,
        terms: Terms,
        stated: Stated,
        bcs: Sequence[fem.DirichletBC],
        update: Callable[[float], None] | None,
        settings: Settings,
        nonlinear: NonlinearProblem | None = None,
    ) -> None:
        self._terms, self._stated, self._settings, self._bcs = terms, stated, settings, bcs
        # The model keeps this object for as long as the user keeps the NonlinearProblem.
        self._users = nonlinear and weakref.proxy(nonlinear)
        self._loading = loading = Supported(terms, bcs)
        self.givens = Givens(stated.changes.inputs, stated.first_values, bcs, update)
        fields, self._obstacles = terms.fields, list(stated.changes.obstacles)
        if not loading.takes_all:
            self._obstacles.append("a condition on another unknown than the displacement")
        held = loading.held[fields.mechanics.layout.displacement]
        if free_motions(fields.space, held).shape[1]:
            self._obstacles.append("a body that its displacement conditions do not hold")
        if settings.linear == "direct":
            self._obstacles.append('solver.linear = "direct"')

    @property
    def assembled(self) -> str:
        own_options = self._users is not None and not _has_usual_options(self._users.solver)
        return ", and ".join(self._obstacles + ["PETSc options of your own"] * own_options)

    def stepper(self) -> ChangedProblem:
        return self._whole if self.assembled else self._changed

    def report_iterations(self, count: int) -> None:
        """A user's SNES gives those of the last step, whichever solver took it."""
        if self._users is not None:
            self._users.solver.setIterationNumber(count)

    def stamp(self) -> str:
        """Collective. A checksum of the user's terms and of their values at time 0."""
        values = b"".join(self._terms.fields.space.comm.allgather(self.givens.checksum()))
        has_fields = any(isinstance(value, fem.Function) for value in self._stated.changes.inputs)
        # Constants are the same on all ranks, so a run with no more may go on with another count.
        values = values if has_fields or self._bcs else values[:32]
        return hashlib.sha256(self._stated.changes.signature.encode() + values).hexdigest()[:16]

    @cached_property
    def _changed(self) -> ChangedProblem:
        return ChangedProblem(*self._arguments())

    @cached_property
    def _whole(self) -> WholeProblem:
        terms, equations = self._terms, self._stated.equations
        problem = self._users or self._own_nonlinear_problem()
        linearisation = Linearisation(problem, equations, terms.fields, terms.laws)
        return WholeProblem(*self._arguments()).solved_by(problem, linearisation)

    def _arguments(self) -> tuple[Any, ...]:
        stated, given = self._stated, (self._loading, self.givens, self._settings)
        return self._terms, stated.changes, stated.stress, *given

    def _own_nonlinear_problem(self) -> NonlinearProblem:
        fields, equations = self._terms.fields, self._stated.equations
        unknowns, maps = (
            [field.function for field in fields.all.values()],
            fields.points.entity_maps,
        )
        blocks = block_jacobian(equations, unknowns)
        return NonlinearProblem(
            [compile_form(form, maps) for form in equations],
            unknowns,
            J=[[form and compile_form(form, maps) for form in row] for row in blocks],
            bcs=[*fields.conditions, *self._bcs],
            petsc_options=SOLVER_OPTIONS,
            petsc_options_prefix="fe_ibc_weak_form_",
        )


def _has_usual_options(snes: Any) -> bool:
    ksp = snes.getKSP()
    found = (*snes.getTolerances(), ksp.getType(), ksp.getPC().getType())
    keys = ("snes_rtol", "snes_atol", "snes_stol", "snes_max_it", "ksp_type", "pc_type")
    return found == tuple(SOLVER_OPTIONS[key] for key in keys)
