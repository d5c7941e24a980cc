"""A host's stress, as the model reads it: around the nodes and on the boundaries."""

from typing import Any, NamedTuple

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import largest
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings, forms
from fe_ibc.fem.compiler import compile_expression, compile_form
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import own_part

type Expr = Any


class Sampled(NamedTuple):
    """Mandel vectors."""

    moments: Floats
    """∫ σ w at the nodes."""
    traces: Floats
    """σ on both sides of each interface point."""


class StressSampler:
    def __init__(self, space: Discretisation) -> None:
        self._space, self._mesh = space, space.domain.mesh
        self._uniform = fem.Constant(self._mesh, np.zeros((3, 3)))
        self._zero = space.cell_coefficient((6,))
        """Ties an expression of constants to the mesh."""
        self._compiled: dict[Expr, tuple[fem.Form, fem.Expression, Floats]] = {}

    def __call__(self, stress: Expr) -> Sampled:
        """Collective."""
        points = self._space.points
        if isinstance(stress, np.ndarray | list | tuple) and np.shape(stress) == (3, 3):
            self._uniform.value, stress = np.asarray(stress, float), self._uniform
        if getattr(stress, "ufl_shape", None) != (3, 3):
            raise InputError("the stress must be a 3×3 UFL expression, Function, Constant or array")
        if stress not in self._compiled:
            self._compiled[stress] = self._compile(stress)
        form, expression, to_vertices = self._compiled[stress]
        values = expression.eval(self._mesh, points.facet_cells.ravel().astype(np.int32))
        corners = points.at_corners(to_vertices @ values.reshape(-1, 2, to_vertices.shape[1], 6))
        moments = own_part(form).reshape(-1, 6)
        if largest(self._space.comm, ~np.isfinite(moments)):
            raise InputError("the stress is not a finite number everywhere")
        return Sampled(moments, points.corner_means.map_field(corners.reshape(-1, 2, 6)))

    def _compile(self, stress: Expr) -> tuple[fem.Form, fem.Expression, Floats]:
        space, cell = self._space, self._mesh.basix_cell()
        places = basix.geometry(cell)
        dx, to_vertices = space.dx, np.eye(len(places))
        if rule := _quadrature_of(stress):
            places, weights = rule
            custom = {"quadrature_points": places, "quadrature_weights": weights}
            dx = ufl.dx(self._mesh, metadata=custom, scheme="custom")
            to_vertices = _extrapolation(cell, places)
        mandel = forms.mandel(stress) + self._zero
        test = ufl.TestFunction(bindings.numbered_space(self._mesh, space.nodes, (6,)))
        form = compile_form(ufl.inner(mandel, test) * dx)
        return form, compile_expression(space.comm, mandel, places), to_vertices


def _quadrature_of(stress: Expr) -> tuple[Floats, Floats] | None:
    """The places and weights of the quadrature functions in an expression, if it has any."""
    elements = [function.ufl_element() for function in extract_coefficients(stress)]
    rules = [element.custom_quadrature() for element in elements if element.is_quadrature]
    if any(not np.array_equal(places, rules[0][0]) for places, _ in rules):
        raise InputError("the stress mixes quadrature functions of two rules; give them one")
    return rules[0] if rules else None


def _extrapolation(cell: Any, places: Floats) -> Floats:
    """(vertices, places): by the closest linear polynomial; the mean, for too few places."""
    vertices = basix.geometry(cell)
    at_places, at_vertices = (
        basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, 1, np.ascontiguousarray(x))
        for x in (places, vertices)
    )
    if np.linalg.matrix_rank(at_places) < len(vertices):
        return np.full((len(vertices), len(places)), 1 / len(places))
    return at_vertices.T @ np.linalg.pinv(at_places.T)
