"""The elastic strain, and the work that a stress does, at small and at finite strain."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.nodal_laws import SlipsAndMean
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.fem import forms
from fe_ibc.fem.material_points import quadrature_rule
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.state import State

type Expr = Any

_IDENTITY = ufl.Identity(3)


class SmallKinematics:
    """ε = Ē + sym ∇u − Σ γ sym(s⊗n)."""

    def __init__(self, fields: Fields) -> None:
        self._fields, schmid = fields, fields.grains.schmid
        self.law = SlipsAndMean(fields, schmid.mT, -np.eye(6))
        self.elastic_strain = forms.from_mandel(
            forms.strain(fields["displacement"]) - self.law.values
        )
        self._schmid = fields.by_grain(schmid)

    def start_from(self, latest: State) -> None:
        """Collective. Small strain has no history."""

    def work(self, stress: Expr, dx: ufl.Measure) -> ufl.Form:
        """∫ σ : δε dx, with the mean strain's part."""
        fields, stress = self._fields, forms.mandel(stress)
        form = forms.equilibrium(stress, fields.test("displacement"), dx)
        if "mean_strain" in fields.all:
            form += ufl.inner(stress, fields.test("mean_strain")) * dx
        return form

    def resolved(self, stress: Expr) -> Expr:
        """τ_el of each system."""
        return self._schmid * forms.mandel(stress)


class FiniteKinematics:
    """F = Fe Fp. A stress is the S that belongs to Green's strain of Fe.

    That strain is the last one plus the step's change. From the whole F and Fp it would be a
    small difference of large numbers, which the boundaries see only by extrapolation.
    """

    def __init__(self, fields: Fields) -> None:
        self._fields, space, dyads = fields, fields.space, fields.grains.dyads
        by_slip = np.pad(dyads.mT, ((0, 0), (0, 9), (0, 0)))
        self.law = SlipsAndMean(fields, by_slip, np.eye(18, 9, -9))
        self._dyads = fields.by_grain(dyads)

        # The polynomial through each cell's material points.
        degree = 1 if fields.mesh.ufl_cell().is_simplex else space.degree
        broken = fem.functionspace(fields.mesh, ("DG", degree, (27,)))
        at_points = broken.element.basix_element.tabulate(0, quadrature_rule(space)[0])[0, :, :, 0]
        self._history, self._to_nodes = fem.Function(broken), np.linalg.inv(at_points)

        last_gradient, last_unslipped, last_strain = _tensors(self._history)
        slip, mean = _tensors(self.law.values)
        gradient = mean + _gradient(fields["displacement"])
        step = slip * slip * (_IDENTITY / 2 - slip / 6) - slip
        before, further = _IDENTITY + last_unslipped, _IDENTITY + step
        trial = last_strain + before.T * (_green(gradient) - _green(last_gradient)) * before
        self.elastic_strain = further.T * trial * further + _green(step)
        self._unslipped = before * further
        self._elastic = (_IDENTITY + gradient) * self._unslipped

    def start_from(self, latest: State) -> None:
        """Collective. Takes the shape, the slips and Fp from which the step goes on."""
        mechanics, space = self._fields.mechanics, self._fields.space
        response = mechanics.respond(latest.unknowns, latest)
        assert isinstance(response, PointResponse)
        self.law.origin = latest.unknowns[mechanics.layout.slip].reshape(space.node_count, -1)
        parts = response.motion.gradient, latest.plastic, from_mandel(response.forces.strain)
        at_points: Floats = np.stack(parts, axis=1).reshape(-1, len(self._to_nodes), 27)
        dofs = self._history.function_space.dofmap.list[: space.domain.own_cells]
        self._history.x.array.reshape(-1, 27)[dofs] = self._to_nodes @ at_points
        self._history.x.scatter_forward()

    def nominal(self, stress: Expr) -> Expr:
        """P = Fe S Fp⁻ᵀ."""
        return self._elastic * stress * self._unslipped.T

    def mandel(self, stress: Expr) -> Expr:
        """FeᵀFe S."""
        return stress + 2 * self.elastic_strain * stress

    def work(self, stress: Expr, dx: ufl.Measure) -> ufl.Form:
        """∫ P : δF dx, with the mean gradient's part."""
        fields, nominal = self._fields, self.nominal(stress)
        form = ufl.inner(nominal, _gradient(fields.test("displacement"))) * dx
        if "mean_strain" in fields.all:
            form += ufl.inner(flat(nominal), fields.test("mean_strain")) * dx
        return form

    def resolved(self, stress: Expr) -> Expr:
        return self._dyads * flat(self.mandel(stress))


def flat(tensor: Expr) -> Expr:
    return ufl.as_vector([tensor[i, j] for i, j in np.ndindex(3, 3)])


def _tensors(vector: Expr) -> list[Expr]:
    places = np.arange(vector.ufl_shape[0]).reshape(-1, 3, 3).tolist()
    return [ufl.as_matrix([[vector[k] for k in row] for row in rows]) for rows in places]


def _gradient(displacement: Expr) -> Expr:
    return ufl.as_tensor([forms.gradient(displacement[i]) for i in range(3)])


def _green(distortion: Expr) -> Expr:
    return (distortion + distortion.T + distortion.T * distortion) / 2
