"""The interface law as UFL terms for a user's own residual."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, members_by_value, ratio, unit
from fe_ibc.base.parallel import together
from fe_ibc.coupling.tagged_mesh import domain_of
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings, forms
from fe_ibc.fem.discretisation import number_nodes
from fe_ibc.fem.facet_fields import BoundaryMesh
from fe_ibc.fem.facets import facet_corners
from fe_ibc.physics.interface import conservation
from fe_ibc.physics.interface.content import absorbed_content, piled_up_content
from fe_ibc.physics.interface.forces import FORCES, Site, force_named
from fe_ibc.physics.interface.kinetics import KINETICS, Kinetics
from fe_ibc.solver.interface.geometry import reaction_geometry
from fe_ibc.solver.model import Boundary

type Expr = Any

# Added to stresses and sizes under a root, whose derivative at zero is not a number.
_TINY = 1e-100
# Enough to solve a power law's return map to rounding, for exponents up to 200.
_ROOT_STEPS = 8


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
        thickness: float,
        kappa: float | None = None,
        reaction: Mapping[str, float] | Sequence[float] | None = None,
        width: float | None = None,
        force: str = "paper",
        alignment_deg: float | None = None,
        residual_cost: float | None = None,
    ) -> "Reactions":
        """The law for (grains, systems, 3) slip systems. The last six are keys of [interface].

        Boundaries with a `width` are general, and the others bonded. `thickness` is that of the
        layer that gives the pile-ups: 0.1 h²/d for cells of size h.
        """
        force_named(force)
        if (kappa is None) == (reaction is None):
            raise InputError("give either kappa or reaction")
        law = Boundary(
            kappa=kappa,
            kinetics=None if reaction is None else Kinetics.of("reaction", reaction),
            force=force,
            width=width or 1.0,
            burgers=burgers,
            initial_density=0.0,
            speed=0.0,
            resistance=1.0,
            exponent=1.0,
            directions=None if width else np.empty((0, 3)),
            alignment_deg=alignment_deg,
            residual_cost=residual_cost,
        )
        systems = unit(directions), unit(normals)
        mobility, reach = together(self._domain.comm, lambda: self._at_facets(law, *systems))
        drag = np.linalg.pinv(mobility, 1e-12, hermitian=True)
        element = "DG", min(1, self._domain.dim - 1), mobility.shape[2:]
        constants = (burgers, back_stress_modulus, law.width, thickness)
        return Reactions(
            self.dS,
            fem.functionspace(self._boundaries.mesh, element),
            law,
            [self.by_grain(table) for table in systems],
            [self._by_facet(values) for values in (mobility, drag, reach, ratio(1.0, reach))],
            [fem.Constant(self._domain.mesh, float(value)) for value in constants],
        )

    def _at_facets(self, law: Boundary, directions: Floats, normals: Floats) -> list[Floats]:
        """L and |PN|, with each facet's own normal."""
        grains = self._domain.cell_grains[self._facets[:, ::2]]
        outward = unit(facet_corners(self._domain, self._facets[:, :2]).areas.sum(axis=1))
        lattice = 2 * normals.shape[1]
        size = lattice + 2 * law.own_systems
        mobility = np.zeros((len(grains), size, size))
        for rows in members_by_value(grains @ [len(normals), 1]).values():
            pair = grains[rows[0]]
            factors = reaction_geometry(law, directions[pair], normals[pair], outward[rows]).factors
            mobility[rows] = factors @ factors.mT
        return [mobility, conservation.incidence(normals[grains].reshape(-1, lattice, 3), outward)]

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
    '-' grain's, and the four density components of a general boundary.
    """

    def __init__(
        self,
        dS: ufl.Measure,
        space: fem.FunctionSpace,
        law: Boundary,
        systems: Sequence[Expr],
        facet_values: Sequence[Expr],
        constants: Sequence[Expr],
    ) -> None:
        self._dS, self.space, self._law = dS, space, law
        self._directions, self._normals = systems
        self._mobility, self._drag, self._reach, self._per_reach = facet_values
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
        """q = L f or the steep law, for the extent's `rate` and `test`, and a 3×3 `stress`."""
        force = ufl.as_vector([*FORCES[self._law.force].value(self._site(slip, extent, stress))])
        flux, kinetics = self._mobility("+") * force, self._law.kinetics
        if kinetics is not None and kinetics.linear_rate:
            trial = flux + rate("+")
            square = abs(ufl.inner(trial, self._drag("+") * trial)) / float(kinetics.linear_rate)
            flux = _reacting_share(kinetics, ufl.sqrt(square + _TINY)) * trial
        return ufl.inner(rate("+") - flux, test("+")) * self._dS

    def _site(self, slip: Expr, extent: Expr, stress: Expr) -> Site:
        own, lattice = self._law.own_systems, len(self._columns)
        resolved = (
            ufl.dot(self._directions[system, :], stress * self._normals[system, :])(side) + _TINY
            for side, system in self._columns
        )
        normal = forms.in_3d(ufl.FacetNormal(self._dS.ufl_domain()))("+")
        shear = forms.in_plane(ufl.avg(stress) * normal, normal)
        # A general pair obeys one law as a vector, so it may point along the traction.
        traction = [ufl.sqrt(ufl.dot(shear, shear) + _TINY), 0.0][:own]
        content = [self._burgers * p for p in self.pile_ups(slip, extent)]
        content += [absorbed_content(0, x("+"), self._width) for x in [*extent][lattice:]]
        return Site(
            _objects(resolved),
            _objects(traction),
            _objects(content),
            np.ones((own, own)),
            _objects(self._reach("+")),
            np.ones(len(content)),
        )


def _reacting_share(kinetics: Kinetics, trial: Expr) -> Expr:
    """q over L f + q, where that sum is the linear law's flux under the force `trial`.

    This return map has the law's own solutions, and Newton's method finds them from far away. The
    |f| with |f| (1 + speed-up) = `trial` comes from some steps of that method on its logarithm.
    """
    constants = {key: float(value) for key, value in kinetics.constants.items()}
    resistance, linear_rate = constants["resistance"], float(kinetics.linear_rate)
    steepness = float(kinetics.steepness(np.array(resistance)))
    size = ufl.min_value(trial, resistance * (trial / resistance) ** (1 / steepness))
    for _ in range(_ROOT_STEPS):
        reacted = KINETICS[kinetics.name](size, **constants) / linear_rate
        size *= (trial / (size + reacted)) ** ((size + reacted) / (size + steepness * reacted))
    return 1 - size / trial


def _objects(scalars: Iterable[Expr]) -> Any:
    return np.fromiter(scalars, object)
