"""The spaces of a domain and the operators that depend on no material value."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.exchange import Exchange
from fe_ibc.base.parallel import sum_by_group
from fe_ibc.fem import bindings, forms
from fe_ibc.fem.cell_maps import CellNodes
from fe_ibc.fem.compiler import compile_expression, compile_form
from fe_ibc.fem.domain import Domain
from fe_ibc.fem.facets import facet_corners
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.fem.numbering import Numbering, number_keys
from fe_ibc.fem.sparse import Sparse, own_part


def number_nodes(domain: Domain) -> Numbering:
    """One node for each vertex and each grain that touches it."""
    keys = domain.cell_vertices * len(domain.grain_ids) + domain.cell_grains[:, None]
    return number_keys(domain.comm, keys, domain.vertex_owners)


def global_dofs(space: fem.FunctionSpace, cells: Ints) -> Ints:
    """(cells, dofs) global indices of a space's scalar unknowns."""
    local, size = space.dofmap.list[cells], space.dofmap.bs
    blocks = space.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
    return (size * blocks[..., None] + np.arange(size)).reshape(len(cells), local.shape[1] * size)


def in_grain_order(domain: Domain, space: fem.FunctionSpace) -> fem.FunctionSpace:
    """Collective. The same space, whose nodes each rank numbers as its cells meet them by grain.

    A grain's values then stay in the cache. DOLFINx numbers by fronts that cross many grains.
    """
    dofs, known = space.dofmap.list, space.dofmap.index_map
    met = dofs[domain.cells_by_grain(len(dofs))]
    first_met = np.unique(met, return_index=True)[1][: known.size_local]
    start, places = known.local_range[0], np.argsort(np.argsort(first_met))
    asking = Exchange(domain.comm, known.owners)
    ghosts = asking.reply(start + places[asking.send(known.ghosts) - start])
    local = np.append(places, known.size_local + np.arange(len(ghosts)))[dofs]
    return bindings.with_nodes(space, known.size_local, ghosts, known.owners, local)


class Discretisation:
    """Continuous displacement, and grain-wise linear fields whose values sit at nodes.

    Sliding enters as a second, grain-wise displacement (the lift) that carries the jump.
    """

    def __init__(self, domain: Domain, degree: int = 2) -> None:
        self.domain, self.comm, mesh = domain, domain.comm, domain.mesh
        self.degree = degree
        self.displacement_space = in_grain_order(
            domain, fem.functionspace(mesh, ("Lagrange", degree, (3,)))
        )
        self.displacement_count = 3 * self.displacement_space.dofmap.index_map.size_local
        self.nodes = number_nodes(domain)
        self.node_grains = self.nodes.keys % len(domain.grain_ids)
        self.node_count = len(self.node_grains)
        self.node_keys = self.nodes.keys
        """Names of the nodes that do not depend on the partition."""
        self.slip_space = bindings.numbered_space(mesh, self.nodes)
        self.lift_space = bindings.numbered_space(mesh, self.nodes, (3,))
        self.boundaries = InterfacePoints(domain, self.nodes, domain.interface_facets())
        self.points = self.boundaries
        """Where the interface law acts."""
        self.exterior = domain.exterior_facets()
        self.surface = facet_corners(domain, self.exterior)

        simplex = mesh.ufl_cell().is_simplex
        self.dx = ufl.dx(mesh, degree=2 if simplex else 2 * degree)
        self.dx_vertices = ufl.dx(mesh, scheme="vertex", degree=1)
        trial, test = ufl.TrialFunction(self.slip_space), ufl.TestFunction(self.slip_space)
        self.mass = Sparse.from_form(self.comm, compile_form(trial * test * self.dx))
        self.volumes = self.mass @ np.ones(self.node_count)
        self.grain_volumes = self.grain_sums(self.volumes)

        self._stiffness = self.cell_coefficient((6, 6))
        self._modulus, self._normal = self.cell_coefficient(), self.cell_coefficient((3,))
        self._elastic_forms: dict[tuple[bool, ...], fem.Form] = {}
        self._shared: dict[Any, Any] = {}

    def shared[T](self, make: Callable[["Discretisation"], T]) -> T:
        """`make(self)`, made once for all problems on this discretisation."""
        if make not in self._shared:
            self._shared[make] = make(self)
        return self._shared[make]

    def cell_coefficient(self, shape: tuple[int, ...] = ()) -> fem.Function:
        return fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0, shape)))

    def node_position(self, node: int) -> Floats:
        return self.slip_space.tabulate_dof_coordinates()[node]

    def vertex_field(self, values: Floats) -> Floats:
        """A field of the solver's nodes at the grain-wise vertices, which here are those nodes."""
        return values

    def vertex_moments(self, means: Floats) -> Floats:
        """∫ f w at the grain-wise vertices, from the means of f around the solver's nodes."""
        return means * self.volumes[:, None]

    def grain_sums(self, values: Floats) -> Floats:
        return sum_by_group(self.comm, self.node_grains, values, len(self.domain.grain_ids))

    def grain_means(self, values: Floats) -> Floats:
        """Means of a (nodes, components) field."""
        return self.grain_sums(self.volumes[:, None] * values) / self.grain_volumes[:, None]

    def elastic_matrix(self, stiffness: Floats, *lifted: bool) -> Sparse:
        """∫ ε(v)·C ε(u), where each of v and u is a displacement, or a lift."""
        self.domain.set_by_grain(self._stiffness, stiffness)
        if lifted not in self._elastic_forms:
            test, trial = (self.lift_space if one else self.displacement_space for one in lifted)
            stress = self._stiffness * forms.strain(ufl.TrialFunction(trial))
            form = forms.equilibrium(stress, ufl.TestFunction(test), self.dx)
            self._elastic_forms[lifted] = compile_form(form)
        assemble = Sparse.from_form if any(lifted) else Sparse.from_blocked_form
        return assemble(self.comm, self._elastic_forms[lifted])

    def back_stress_matrix(self, modulus: Floats, normals: Floats) -> Sparse:
        """The back stress of all systems, for moduli (grains, systems) and their normals."""
        systems = normals.shape[1]
        start = self.nodes.start
        trial, test = ufl.TrialFunction(self.slip_space), ufl.TestFunction(self.slip_space)
        form = compile_form(
            forms.back_stress_term(trial, test, self._normal, self._modulus, self.dx)
        )
        parts = []
        for system in range(systems):
            self.domain.set_by_grain(self._modulus, modulus[:, system])
            self.domain.set_by_grain(self._normal, normals[:, system])
            rows, columns, values = Sparse.from_form(self.comm, form).entries()
            parts.append(((start + rows) * systems + system, columns * systems + system, values))
        size = len(self.nodes.keys) * systems
        entries = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Sparse.from_entries(self.comm, (size, size), *entries)

    @cached_property
    def cell_displacements(self) -> CellNodes:
        """Collective. The displacement's nodes in this rank's cells."""
        cells = np.arange(self.domain.own_cells, dtype=np.int32)
        numbers = global_dofs(self.displacement_space, cells)[:, ::3] // 3
        return CellNodes(self.comm, numbers, self.displacement_count // 3)

    @cached_property
    def cell_vertices(self) -> CellNodes:
        """Collective. The grain-wise vertices in them."""
        nodes = self.nodes
        return CellNodes(self.comm, nodes.numbers[: self.domain.own_cells], len(nodes.keys))

    @cached_property
    def strain_moments(self) -> Sparse:
        """Displacement → ∫ ε w, six values a node."""
        return self._moments(forms.strain(ufl.TrialFunction(self.displacement_space)))

    @cached_property
    def lift_strain_moments(self) -> Sparse:
        return self._moments(forms.strain(ufl.TrialFunction(self.lift_space)))

    @cached_property
    def nodal_gradient(self) -> Sparse:
        """A grain-wise field → the mean of its gradient around each node."""
        moments = self._moments(forms.gradient(ufl.TrialFunction(self.slip_space)))
        return moments.scale_rows(np.repeat(1 / self.volumes, 3))

    @cached_property
    def tensor_mass(self) -> Sparse:
        return self.mass.for_each_component(6)

    @cached_property
    def strain_traces(self) -> Sparse:
        """Displacement → the strain on either side of each interface point, 12 values a point."""
        return self._traces(self.displacement_space)

    @cached_property
    def lift_strain_traces(self) -> Sparse:
        return self._traces(self.lift_space)

    @cached_property
    def interface_differences(self) -> tuple[Sparse, Sparse]:
        return self.points.difference_operators()

    def surface_load(self, facets: Ints, stress: Floats, traction: Floats) -> list[Floats]:
        """The forces of the traction PN + t on some exterior facets: on u, and on the lift."""
        mesh = self.domain.mesh
        ds = ufl.ds(1, domain=mesh, subdomain_data=[(1, facets.astype(np.int32).ravel())])
        load = fem.Constant(mesh, stress), fem.Constant(mesh, traction)
        tests = map(ufl.TestFunction, (self.displacement_space, self.lift_space))
        return [own_part(compile_form(forms.surface_work(*load, test, ds))) for test in tests]

    def _moments(self, field: Any) -> Sparse:
        space = bindings.numbered_space(self.domain.mesh, self.nodes, field.ufl_shape)
        return Sparse.from_form(
            self.comm, compile_form(ufl.inner(field, ufl.TestFunction(space)) * self.dx)
        )

    def _traces(self, space: fem.FunctionSpace) -> Sparse:
        points, mesh = self.points, self.domain.mesh
        at_vertices = compile_expression(
            self.comm, forms.strain(ufl.TrialFunction(space)), basix.geometry(mesh.basix_cell())
        )
        cells = points.facet_cells.ravel()
        dofs = global_dofs(space, cells).reshape(-1, 2, space.dofmap.list.shape[1] * 3)
        values = at_vertices.eval(mesh, cells.astype(np.int32))
        values = values.reshape(len(dofs), 2, self.domain.cell_vertices.shape[1], 6, dofs.shape[2])
        values = points.at_corners(values)
        rows = 12 * points.numbering.numbers[..., None, None] + np.arange(12).reshape(2, 6)
        return Sparse.from_entries(
            self.comm,
            (12 * points.count, 3 * space.dofmap.index_map.size_local),
            rows[..., None],
            dofs[:, None, :, None, :],
            values * points.corner_weights[..., None, None, None],
        )
