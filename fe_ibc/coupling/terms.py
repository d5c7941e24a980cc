"""The interface law as UFL terms for a user's own residual."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, ratio, unit
from fe_ibc.coupling.tagged_mesh import domain_of
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings, forms
from fe_ibc.fem.discretisation import number_nodes
from fe_ibc.fem.facet_fields import BoundaryMesh
from fe_ibc.fem.facets import facet_corners
from fe_ibc.physics.interface import conservation
from fe_ibc.physics.interface.content import absorbed_content, piled_up_content
from fe_ibc.physics.interface.forces import absorbed_force, pile_up_force

type Expr = Any


class GrainBoundaries:
    """The measures and spaces that a tagged mesh needs. Tables have a row for each of `grain_ids`.

    Compile forms that use `Reactions` with `entity_maps=boundaries.entity_maps`.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, grain_tags: dolfinx.mesh.MeshTags) -> None:
        self._domain = domain = domain_of(mesh, grain_tags)
        self._nodes, self._facets = number_nodes(domain), domain.interface_facets()
        self.grain_ids = domain.grain_ids
        self._boundaries = BoundaryMesh(mesh, self._facets)
        self.dS = self._boundaries.dS
        """All grain boundaries, with the lower id on the '+' side, integrated at the vertices."""
        self.entity_maps = self._boundaries.entity_maps

    def grain_space(self, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        """Linear elements that are continuous within each grain and not between grains."""
        return bindings.numbered_space(self._domain.mesh, self._nodes, shape)

    def by_grain(self, table: ArrayLike) -> fem.Function:
        """A coefficient that has each grain's row of the table in that grain's cells."""
        table = np.asarray(table, float)
        if table.shape[:1] != self.grain_ids.shape:
            raise InputError(f"the table needs one row for each of {len(self.grain_ids)} grains")
        function = fem.Function(fem.functionspace(self._domain.mesh, ("DG", 0, table.shape[1:])))
        self._domain.set_by_grain(function, table)
        return function

    def reactions(
        self,
        directions: ArrayLike,
        normals: ArrayLike,
        *,
        burgers: float,
        back_stress_modulus: float,
        kappa: float,
        width: float,
        thickness: float,
    ) -> "Reactions":
        """The law for (grains, systems, 3) slip systems, with general boundaries of a `width`.

        `thickness` is that of the layer that gives the pile-ups: 0.1 h²/d for cells of size h.
        """
        directions, normals = unit(directions), unit(normals)
        grains = self._domain.cell_grains[self._facets[:, ::2]]
        outward = unit(facet_corners(self._domain, self._facets[:, :2]).areas.sum(axis=1))
        tangents = conservation.tangent_frame(outward)
        sides = [
            (directions[g], normals[g], sign * outward)
            for g, sign in zip(grains.T, (1, -1), strict=True)
        ]
        columns = [conservation.tensor_columns(*side) for side in sides]
        columns.append(conservation.interface_columns(tangents, outward))
        reach = np.hstack([conservation.incidence(n, outward) for _, n, _ in sides])
        reacting = np.hstack([s for s, _, _ in sides]) * (reach > 0)[..., None]
        mobility = conservation.projector_mobility(
            np.concatenate(columns, axis=-1), kappa, np.hstack([reacting, tangents])
        )
        constants = (burgers, back_stress_modulus, width, thickness)
        return Reactions(
            self.dS,
            fem.functionspace(
                self._boundaries.mesh, ("DG", min(1, self._domain.dim - 1), mobility.shape[2:])
            ),
            (self.by_grain(directions), self.by_grain(normals)),
            (self._by_facet(mobility), self._by_facet(ratio(1.0, reach))),
            *(fem.Constant(self._domain.mesh, float(value)) for value in constants),
        )

    def _by_facet(self, values: Floats) -> fem.Function:
        function = fem.Function(
            fem.functionspace(self._boundaries.mesh, ("DG", 0, values.shape[1:]))
        )
        dofs = function.function_space.dofmap.list[self._boundaries.cells, 0]
        function.x.array.reshape(-1, *values.shape[1:])[dofs] = values
        function.x.scatter_forward()
        return function


class Reactions:
    """Terms in the slips, a vector in `grain_space`, and in one more unknown from `space`.

    That unknown, the extent, is the flux q integrated over time: for the '+' grain's systems, the
    '-' grain's, and the four density components of the boundary.
    """

    def __init__(
        self,
        dS: ufl.Measure,
        space: fem.FunctionSpace,
        systems: tuple[Expr, Expr],
        facet_values: tuple[Expr, Expr],
        *constants: Expr,
    ) -> None:
        self._dS, self.space = dS, space
        self._directions, self._normals = systems
        self._mobility, self._per_reach = facet_values
        self._burgers, self._modulus, self._width, self._thickness = constants
        self._count = self._normals.ufl_shape[0]
        self._columns = [(side, system) for side in "+-" for system in range(self._count)]

    def pile_ups(self, slip: Expr, extent: Expr) -> list[Expr]:
        """p = (γ − Γ) / (b · thickness) for each system of both sides, already restricted."""
        return [
            piled_up_content(
                slip[system](side), (extent[column] * self._per_reach[column])("+"), self._thickness
            )
            / self._burgers
            for column, (side, system) in enumerate(self._columns)
        ]

    def robin_term(self, slip: Expr, extent: Expr, test: Expr) -> ufl.Form:
        """∫ A b p |PN| w dS, to add to `back_stress_term`. `test` is the slips' test function."""
        return sum(
            forms.robin_term(
                p,
                test[system],
                self._normals[system, :],
                self._modulus,
                self._burgers,
                side,
                self._dS,
            )
            for p, (side, system) in zip(self.pile_ups(slip, extent), self._columns, strict=True)
        )

    def reaction_term(
        self, slip: Expr, extent: Expr, rate: Expr, stress: Expr, test: Expr
    ) -> ufl.Form:
        """q = L f, for the extent's `rate` and `test` function and a 3×3 `stress`."""
        forces = []
        for p, (side, system) in zip(self.pile_ups(slip, extent), self._columns, strict=True):
            resolved = ufl.dot(self._directions[system, :], stress * self._normals[system, :])(side)
            forces.append(pile_up_force(resolved, self._burgers * p))
        normal = forms.in_3d(ufl.FacetNormal(self._dS.ufl_domain()))("+")
        shear = forms.in_plane(ufl.avg(stress) * normal, normal)
        size = ufl.sqrt(ufl.dot(shear, shear) + 1e-100)
        for column in range(2 * self._count, 2 * self._count + 4):
            content = absorbed_content(0, extent[column]("+"), self._width)
            forces.append(absorbed_force(size, content))
        flux = self._mobility("+") * ufl.as_vector(forces)
        return ufl.inner(rate("+") - flux, test("+")) * self._dS
