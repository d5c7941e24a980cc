"""The points at which the interface law acts: one for each vertex and pair of grains.

A point has one normal, the direction of its summed facet areas. With a normal for each facet, the
one slip value at a vertex of a curved boundary would have to meet several conservation laws at
once, and would lock.
"""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.base.parallel import total
from fe_ibc.fem import forms
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.domain import Domain
from fe_ibc.fem.facet_fields import BoundaryMesh, PointFields
from fe_ibc.fem.facets import facet_corners
from fe_ibc.fem.numbering import Numbering, number_keys
from fe_ibc.fem.pairs import PairsHere
from fe_ibc.fem.sparse import Sparse, index_range, own_part


class InterfacePoints:
    """This rank's points. The rank that owns a vertex owns its points and its grain-wise nodes."""

    def __init__(self, domain: Domain, nodes: Numbering, facets: Ints) -> None:
        comm, grain_count = domain.comm, len(domain.grain_ids)
        self.comm, self._domain, self._facets = comm, domain, facets
        self.corners = first = facet_corners(domain, facets[:, :2])
        second = facet_corners(domain, facets[:, 2:])
        vertices = domain.cell_vertices[first.cells, first.vertices]
        self.facet_cells = facets[:, ::2]
        # For each corner, the local vertex of the cell on either side.
        behind = domain.cell_vertices[second.cells] == vertices[..., None]
        self._cell_vertices = np.stack([first.vertices, behind.argmax(axis=-1)], axis=-1)

        facet_keys = domain.cell_grains[self.facet_cells] @ [grain_count, 1]
        pair_keys = np.unique(np.concatenate(comm.allgather(np.unique(facet_keys))))
        self.pairs = np.stack(np.divmod(pair_keys, grain_count), axis=1)
        """(pairs, 2): all pairs of grains that touch, on every rank."""
        pair_count = max(len(pair_keys), 1)
        self.facet_pairs = np.searchsorted(pair_keys, facet_keys)
        self.numbering = number_keys(
            comm,
            vertices * pair_count + self.facet_pairs[:, None],
            domain.vertex_owners[first.cells, first.vertices],
        )
        vertex, self.pair = np.divmod(self.numbering.keys, pair_count)
        self.count = len(vertex)
        self.grains = self.pairs[self.pair]
        self.nodes = np.searchsorted(nodes.keys, vertex[:, None] * grain_count + self.grains)
        """(points, 2): the grain-wise node on either side."""
        _, inverse, repeats = np.unique(vertex, return_inverse=True, return_counts=True)
        self.at_junction = repeats[inverse] > 1

        self.to_corners = to_corners = Sparse.selection(comm, self.numbering.numbers, self.count)
        summed = to_corners.T
        self._corner_areas = np.linalg.norm(first.areas, axis=-1)
        self.surface = summed @ self._corner_areas
        """The area that each point stands for."""
        self.spacing = self.surface ** (1 / max(domain.dim - 1, 1))
        """About the distance to the next point."""
        self.here = PairsHere(comm, self.pair, self.surface)
        self.total_surface = float(total(comm, self.surface.sum()))
        vector = summed.map_field(first.areas.reshape(-1, 3))
        # Facets can cancel, as where voxels of two grains meet like a chequerboard.
        cancelled = np.linalg.norm(vector, axis=1) < 1e-6 * self.surface
        vector[cancelled] = 1e-6 * self.surface[cancelled, None] * np.eye(3)[0]
        self.at_junction |= cancelled
        self.area = np.linalg.norm(vector, axis=1)
        """That area projected on `normal`, which carries the fluxes and tractions."""
        self.normal = unit(vector)
        """From the first grain of the pair to the second."""
        self.corner_weights = self._corner_areas / (to_corners @ self.surface).reshape(
            vertices.shape
        )
        self.corner_means = summed @ Sparse.from_blocks(comm, self.corner_weights.reshape(-1, 1, 1))
        """Values at the facets' corners → their mean at each point, by area."""
        depths = [first.depths, np.broadcast_to(second.depths[:, :1], vertices.shape)]
        self.depth = np.stack([self.corner_means @ d for d in depths], axis=1)
        """(points, 2): the mean extent of the cells normal to the interface."""

    @cached_property
    def fields(self) -> PointFields:
        boundaries = BoundaryMesh(self._domain.mesh, self._facets)
        return PointFields(boundaries, self.numbering, self.corners.vertices)

    @cached_property
    def mean_normal(self) -> fem.Function:
        """The facets' unit normals, averaged at each point. It is shorter where they differ."""
        return self.fields.coefficient(self.normal * (self.area / self.surface)[:, None])

    def robin_weights(self, normals: Floats, moduli: Floats, burgers: Floats) -> Floats:
        """`forms.robin_term` for a unit pile-up and a unit test function, (points, 2 × systems).

        The arguments have a row for each grain, and all but `moduli` one for each system.
        """
        systems = burgers.shape[1]
        weights = np.zeros((self.count, 2, systems))
        for system in range(systems if len(self.pairs) else 0):
            form, constants = self._robin_form
            table = np.column_stack([normals[:, system], moduli, burgers[:, system]])
            self._domain.set_by_grain(constants, table)
            weights[:, :, system] = own_part(form).reshape(-1, 2)
        return weights.reshape(-1, 2 * systems)

    @cached_property
    def _robin_form(self) -> tuple[fem.Form, fem.Function]:
        """For one system on each side, whose n, A and b are in the Function."""
        constants = fem.Function(fem.functionspace(self._domain.mesh, ("DG", 0, (5,))))
        *normal, modulus, burgers = constants
        fields, outward = self.fields, self.mean_normal("+")
        pile_ups = ufl.TestFunction(fields.space((2,)))("+")
        form = sum(
            forms.robin_term(
                p, 1, ufl.as_vector(normal), modulus, burgers, side, fields.dS, outward
            )
            for p, side in zip(pile_ups, "+-", strict=True)
        )
        return compile_form(form, fields.entity_maps), constants

    def at_corners(self, values: Floats) -> Floats:
        """From (facets, 2, cell vertices, ...) in `facet_cells` to (facets, corners, 2, ...)."""
        return values[np.arange(len(values))[:, None, None], np.arange(2), self._cell_vertices]

    def trace_map(self, weights: Floats) -> Sparse:
        """From some values in each cell to both sides of each point.

        `weights` are (cell vertices, values), and give a field at the vertices.
        """
        domain, sides, count = self._domain, self.facet_cells, weights.shape[1]
        known = domain.mesh.topology.index_map(domain.dim)
        cells = known.local_to_global(sides.ravel().astype(np.int32))
        at_corners = self.at_corners(np.broadcast_to(weights, (*sides.shape, *weights.shape)))
        return Sparse.from_entries(
            self.comm,
            (2 * self.count, domain.own_cells * count),
            2 * self.numbering.numbers[..., None, None] + np.arange(2)[:, None],
            cells.reshape(-1, 1, 2, 1) * count + np.arange(count),
            at_corners * self.corner_weights[..., None, None],
        )

    def difference_operators(self) -> tuple[Sparse, Sparse]:
        """The in-plane gradient (3 rows a facet corner), and the viscosity at each point.

        The viscosity has the weights |c_ij| of the mean gradient Σ c_ij (γ_j − γ_i): the least
        with which γ̇ = v |∇γ| is monotone in any direction.
        """
        own = self.numbering.numbers[..., None]
        other = self.numbering.numbers[:, self.corners.adjacent]
        weights, corners = self.corners.gradients, index_range(self.comm, own.size)
        rows = 3 * corners.reshape(*own.shape, 1) + np.arange(3)
        shape = (3 * own.size, self.count)
        toward = Sparse.from_entries(self.comm, shape, rows, other[..., None], weights)
        gradient = toward - Sparse.from_entries(self.comm, shape, rows, own[..., None], weights)

        components = (self.corner_means.for_each_component(3) @ toward).rows().power(2)
        lengths = (components[0::3] + components[1::3] + components[2::3]).sqrt().tocsr()
        outgoing: Floats = lengths.sum(axis=1)
        viscosity = Sparse.from_rows(self.comm, lengths, self.count) - Sparse.from_blocks(
            self.comm, outgoing[:, None, None]
        )
        return gradient, viscosity
