"""A user's terms as forces in the built-in solver's equations. All is collective."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.base.parallel import largest
from fe_ibc.coupling.weak_form.kinematics import FiniteKinematics, flat
from fe_ibc.coupling.weak_form.terms import Terms
from fe_ibc.fem import bindings, forms
from fe_ibc.fem.compiler import compile_expression, compile_form
from fe_ibc.fem.material_points import quadrature_rule
from fe_ibc.fem.sparse import Sparse, own_part
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.mechanics.response import Response

type Expr = Any


class AddedForces:
    """Assembles `Changes.forces` and their derivative, at the values that the Functions have."""

    def __init__(self, terms: Terms, forces: dict[str, ufl.Form]) -> None:
        self._terms, self._fields = terms, terms.fields
        fields, law = terms.fields, terms.kinematics.law
        self._along = {name: fem.Function(fields[name].function_space) for name in terms.moved}
        self._law_along = fem.Function(law.values.function_space)
        pairs = [(fields[name], along) for name, along in self._along.items()]
        pairs.append((law.values, self._law_along))
        slopes = {name: _derivative(form, pairs) for name, form in forces.items()}
        self._forms, self._slopes = (
            {n: compile_form(form, fields.points.entity_maps) for n, form in some.items() if form}
            for some in (forces, slopes)
        )
        self.are_constant = not self._slopes
        """Whether they do not depend on the unknowns."""
        self._compliance = np.linalg.inv(fields.grains.stiffness)[fields.space.points.grains]

    def value(self) -> tuple[Floats, Floats]:
        """The force on the solver's unknowns, and the interface inputs."""
        force, inputs = self._assembled(self._forms)
        if largest(self._fields.space.comm, ~np.isfinite(force)):
            raise NotConverged("a term of your own is not a finite number")
        return force, inputs

    def change(self, change: Floats) -> tuple[Floats, Floats]:
        terms = self._terms
        terms.transfer.show_unknowns(change, self._along)
        bindings.set_own(self._law_along, terms.kinematics.law.of(self._along))
        return self._assembled(self._slopes)

    def _assembled(self, compiled: dict[str, fem.Form]) -> tuple[Floats, Floats]:
        mechanics, points = self._fields.mechanics, self._fields.space.points
        force, strain = np.zeros(mechanics.layout.size), np.zeros((points.count, 2, 6))
        for name, form in compiled.items():
            if name == "traces":
                moments = own_part(form).reshape(self._fields.own(name).shape)[:, :12]
                stress = -moments / points.surface[:, None]
                strain = apply(self._compliance, stress.reshape(-1, 2, 6))
            else:
                force += self._terms.transfer.maps[name].transposed_times(own_part(form))
        return force, mechanics.inputs_from(strain, force, np.zeros(len(force)))


def _derivative(form: ufl.Form, pairs: list[tuple[fem.Function, fem.Function]]) -> ufl.Form | int:
    """Along the second Function of each pair, by the first. It is 0 if none of them counts."""
    slope = 0
    for function, along in pairs:
        if parts := [part for part in form.integrals() if function in extract_coefficients(part)]:
            slope += ufl.derivative(ufl.Form(parts), function, along)
    return slope


class ChangedResponse(Response):
    """The model's own, and the added forces. Its `change` needs the Functions to stay as they are.

    The preconditioner sees the model's own alone.
    """

    def __init__(self, own: Response, added: AddedForces) -> None:
        self._own, self._added, self._value = own, added, added.value()

    @property
    def unchanged(self) -> Response:
        return self._own

    @cached_property
    def force(self) -> Floats:
        return self._own.force + self._value[0]

    @cached_property
    def inputs(self) -> Floats:
        return self._own.inputs + self._value[1]

    @property
    def stress(self) -> Floats:
        return self._own.stress

    @property
    def elastic_energy(self) -> float:
        return self._own.elastic_energy

    @property
    def plastic(self) -> Floats:
        return self._own.plastic

    @property
    def matrices(self) -> tuple[Sparse, Sparse]:
        assert self._added.are_constant
        return self._own.matrices

    def change(self, change: Floats) -> tuple[Floats, Floats]:
        force, inputs = self._own.change(change)
        if self._added.are_constant:
            return force, inputs
        more_force, more_inputs = self._added.change(change)
        return force + more_force, inputs + more_inputs

    def driven(self, change: Floats) -> tuple[Floats, Floats]:
        return self._own.driven(change)

    def flaw(self) -> str:
        return self._own.flaw()


class ShownStress:
    """Puts a user's stress in the place of Hooke's, for the results."""

    def __init__(self, terms: Terms, stress: Expr) -> None:
        self._space, kinematics = terms.fields.space, terms.kinematics
        if isinstance(kinematics, FiniteKinematics):
            both = [*flat(kinematics.nominal(stress)), *flat(kinematics.mandel(stress))]
            places = quadrature_rule(self._space)[0]
            self._at_points = compile_expression(self._space.comm, ufl.as_vector(both), places)
        else:
            test = ufl.TestFunction(terms.fields.nodal_space(6))
            self._moments = compile_form(ufl.inner(forms.mandel(stress), test) * terms.dx)

    def put_in(self, own: Response) -> Response:
        """A copy that keeps the forces and the energy of the model's own."""
        shown, domain = copy.copy(own), self._space.domain
        vars(shown)["force"] = own.force
        if isinstance(shown, PointResponse):
            values = self._at_points.eval(domain.mesh, np.arange(domain.own_cells, dtype=np.int32))
            nominal, mandel = np.ascontiguousarray(values.reshape(-1, 2, 3, 3).swapaxes(0, 1))
            shown.forces = shown.forces._replace(nominal=nominal, mandel=mandel)
            vars(shown).pop("stress", None)
        else:
            moments = own_part(self._moments).reshape(-1, 6)
            vars(shown)["stress"] = moments / self._space.volumes[:, None]
        return shown
