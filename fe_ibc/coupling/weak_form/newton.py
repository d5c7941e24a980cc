"""What a NonlinearProblem needs besides its forms: the nodal laws, and equations of one scale."""

from typing import Any

import scipy.sparse
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl.algorithms import extract_coefficients

from fe_ibc.base.arrays import ratio
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.nodal_laws import NodalLaw
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.sparse import Sparse, free_garbage


def derivative(form: ufl.Form, function: Any) -> ufl.Form | None:
    parts = [part for part in form.integrals() if function in extract_coefficients(part)]
    trial = ufl.TrialFunction(function.function_space)
    return ufl.derivative(ufl.Form(parts), function, trial) if parts else None


class Linearisation:
    """Stands between a problem's SNES and DOLFINx's assembly.

    For each law's values y, the Jacobian gains (∂F/∂y)(dy/dx), with ∂F/∂y from the user's own
    forms. Each equation is then divided by the most that a typical unknown adds to it, so that
    the residual's norm means the same in any units.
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
        empty = Sparse.zeros(self._comm, self._size).matrix
        problem.solver.setFunction(self._residual, problem.b)
        problem.solver.setJacobian(self._jacobian, empty, empty)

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
            sizes = Sparse.from_blocks(self._comm, self._fields.sizes()[:, None, None])
            effects = (Sparse.from_rows(self._comm, self._rows, self._size) @ sizes).rows()
            self._scales = ratio(1.0, abs(effects).max(axis=1).toarray().ravel())
        residual.array[:] *= self._scales

    def _jacobian(self, snes: Any, x: Any, matrix: Any, _: Any) -> None:
        rows = self._whole_jacobian(snes, x) if self._rows is None else self._rows
        rows = scipy.sparse.diags_array(self._scales) @ rows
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
