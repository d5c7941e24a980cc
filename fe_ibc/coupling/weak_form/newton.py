"""What a NonlinearProblem needs besides its forms: the nodal laws, and equations of one scale."""

from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients

from fe_ibc.base.arrays import ratio
from fe_ibc.base.parallel import first_index, largest
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.nodal_laws import NodalLaw
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.sparse import Sparse, free_garbage


def derivative(form: ufl.Form, function: Any) -> ufl.Form | None:
    parts = [part for part in form.integrals() if function in extract_coefficients(part)]
    trial = ufl.TrialFunction(function.function_space)
    return ufl.derivative(ufl.Form(parts), function, trial) if parts else None


def block_jacobian(equations: list[ufl.Form], unknowns: list[Any]) -> list[list[ufl.Form | None]]:
    return [[derivative(form, unknown) for unknown in unknowns] for form in equations]


class Linearisation:
    """Stands between a problem's SNES and DOLFINx's assembly.

    For each law's values y, the Jacobian gains (∂F/∂y)(dy/dx), with ∂F/∂y from the user's own
    forms. Each equation is then divided by the most that a typical unknown adds to it, so that
    the residual's norm means the same in any units. An unknown that is at its least value has
    that for its equation.
    """

    def __init__(
        self, problem: Any, equations: list[ufl.Form], fields: Fields, laws: list[NodalLaw]
    ) -> None:
        # The SNES keeps this object, so a reference to its problem would keep both for ever.
        self._fields, self._comm, self._laws = fields, fields.space.comm, laws
        self._unknowns, self._assembled = problem.u, problem.A
        _, (self._assemble_residual, _, self._residual_context) = problem.solver.getFunction()
        *_, (self._assemble_jacobian, _, self._context) = problem.solver.getJacobian()
        self._by_values = [[self._derivative(form, law) for form in equations] for law in laws]
        self._size = problem.b.getLocalSize()
        self._misfit = np.zeros(self._size)
        empty = Sparse.zeros(self._comm, self._size).matrix
        problem.solver.setFunction(self._residual, problem.b)
        problem.solver.setJacobian(self._jacobian, empty, empty)

    def worst_equation(self) -> str:
        """Collective. That which the last iterate missed most."""
        ends = np.cumsum([field.held.size for field in self._fields.all.values()])
        parts = np.split(np.nan_to_num(self._misfit, nan=np.inf), ends[:-1])
        sizes = [largest(self._comm, part) for part in parts]
        return f"the equation for `{list(self._fields.all)[np.argmax(sizes)]}`"

    def _derivative(self, form: ufl.Form, law: NodalLaw) -> Any:
        by_values = derivative(form, law.values)
        return by_values and compile_form(by_values, self._fields.points.entity_maps)

    def _residual(self, snes: Any, x: Any, residual: Any) -> None:
        free_garbage(self._comm)
        x.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        petsc.assign(x, self._unknowns)
        for law in self._laws:
            law.refresh()
        self._assemble_residual(snes, x, residual, **self._residual_context)
        self._rows = None
        if snes.getFunctionEvaluations() == 0:
            self._rows = self._whole_jacobian(snes, x)
            self._sizes = self._fields.sizes()
            sizes = Sparse.from_blocks(self._comm, self._sizes[:, None, None])
            effects = (Sparse.from_rows(self._comm, self._rows, self._size) @ sizes).rows()
            self._scales = ratio(1.0, abs(effects).max(axis=1).toarray().ravel())
        misfit, margins = residual.array * self._scales, self._fields.margins() / self._sizes
        self._at_least = margins < misfit
        self._misfit = residual.array[:] = np.where(self._at_least, margins, misfit)

    def _jacobian(self, snes: Any, x: Any, matrix: Any, _: Any) -> None:
        rows = self._whole_jacobian(snes, x) if self._rows is None else self._rows
        first = first_index(self._comm, self._size)
        bounds = scipy.sparse.diags_array(
            self._at_least / self._sizes, offsets=first, shape=rows.shape
        )
        rows = scipy.sparse.diags_array(~self._at_least * self._scales) @ rows + bounds
        # Most of DOLFINx's blocks are zeros, which would make a factorisation several times slower.
        rows.eliminate_zeros()
        # The pattern changes, and a parallel matrix cannot be given another.
        self._replaced, fresh = matrix, Sparse.from_rows(self._comm, rows, self._size).matrix
        snes.setJacobian(self._jacobian, fresh, fresh)

    def _whole_jacobian(self, snes: Any, x: Any) -> scipy.sparse.csr_array:
        self._assemble_jacobian(snes, x, self._assembled, self._assembled, **self._context)
        rows = Sparse(self._assembled).rows()
        rows.eliminate_zeros()
        for law, forms in zip(self._laws, self._by_values, strict=True):
            if any(forms):
                rows = rows + self._through(law, forms)
        return rows

    def _through(self, law: NodalLaw, forms: list[Any]) -> scipy.sparse.csr_array:
        tangent = law.tangent(self._size)
        blocks = []
        for form, field in zip(forms, self._fields.all.values(), strict=True):
            if form is None:
                blocks.append(Sparse.zeros(self._comm, field.held.size, tangent.shape[0]))
            else:
                matrix = petsc.assemble_matrix(form, bcs=self._context["bcs"])
                blocks.append(Sparse.from_dolfinx(self._comm, matrix))
        stacked = scipy.sparse.vstack([block.rows() for block in blocks], format="csr")
        return (Sparse.from_rows(self._comm, stacked, tangent.shape[0]) @ tangent).rows()
