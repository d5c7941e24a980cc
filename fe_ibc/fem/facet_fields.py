"""The grain boundaries as UFL sees them: a measure, and fields with one value at each point."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.fem import bindings
from fe_ibc.fem.numbering import Numbering


class BoundaryMesh:
    """The facets between grains, as a measure of their mesh and as a mesh of their own."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, facets: Ints) -> None:
        """`facets` are the rows of `Domain.interface_facets`."""
        dim, rows = mesh.topology.dim, [(1, facets.astype(np.int32).ravel())]
        scheme = "vertex" if dim > 1 else "default"
        self.dS = ufl.dS(1, domain=mesh, subdomain_data=rows, scheme=scheme, degree=1)
        table = mesh.topology.connectivity(dim, dim - 1)
        indices = table.array[table.offsets[facets[:, 0]] + facets[:, 1]].astype(np.int32)
        self.mesh, facet_map, vertex_map, _ = dolfinx.mesh.create_submesh(
            mesh, dim - 1, np.sort(indices)
        )
        self.entity_maps = [facet_map]
        self.cells: Ints = facet_map.sub_topology_to_topology(indices, True)
        """Of each of `facets`, in `mesh`."""
        self._parent, self._vertex_map, self._first_cells = mesh, vertex_map, facets[:, :1]

    def in_own_order(self, values: Ints, cell_vertices: Ints) -> Ints:
        """Values at (facets, corners), rearranged by the cells of `mesh` and their vertices.

        `cell_vertices` gives each corner's place in the cell on the facet's first side.
        """
        topology, own = self._parent.topology, self.mesh.topology
        table, count = topology.connectivity(topology.dim, 0), values.shape[1]
        given = table.array[table.offsets[self._first_cells] + cell_vertices]
        wanted = own.connectivity(own.dim, 0).array.reshape(-1, count)[self.cells]
        wanted = self._vertex_map.sub_topology_to_topology(wanted.ravel(), False)
        order = (wanted.reshape(-1, count, 1) == given[:, None]).argmax(axis=2)
        arranged = np.empty(values.shape, values.dtype)
        arranged[self.cells] = np.take_along_axis(values, order, axis=1)
        return arranged


class PointFields:
    """Fields on the boundaries that are linear between their points. Restrict them with '+'."""

    def __init__(self, boundaries: BoundaryMesh, numbering: Numbering, cell_vertices: Ints) -> None:
        self.dS = boundaries.dS
        self.entity_maps = boundaries.entity_maps
        self._mesh = boundaries.mesh
        self._numbering = numbering
        self._dofs = boundaries.in_own_order(numbering.local, cell_vertices)

    def space(self, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        broken = fem.functionspace(self._mesh, ("DG", min(1, self._mesh.topology.dim), shape))
        return bindings.renumbered(broken, self._numbering, self._dofs)

    def coefficient(self, values: Floats) -> fem.Function:
        """Collective. From the values at this rank's points."""
        function = fem.Function(self.space(values.shape[1:]))
        bindings.set_own(function, values)
        return function
