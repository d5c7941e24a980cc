"""A distributed mesh with its grains."""

from dataclasses import dataclass, field

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import Comm, on_root
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.partition import destinations, vertex_owners


@dataclass(frozen=True)
class Domain:
    """Cell arrays cover this rank's own cells, then its ghosts."""

    mesh: dolfinx.mesh.Mesh
    comm: Comm
    """The caller's. PETSc objects on the mesh's own copy could not be freed after the mesh."""
    grain_ids: Ints
    """The sorted ids of all grains. Inside the package a grain is an index into these."""
    cell_grains: Ints
    cell_vertices: Ints
    """Vertex numbers that do not depend on the partition and are equal for periodic images."""
    vertex_owners: Ints
    """The rank that owns the nodes and interface points of each of `cell_vertices`."""
    endless: Bools
    """The axes along which the body has no ends: periodic ones, and those the mesh lacks."""
    faces: dict[str, Ints] = field(default_factory=dict)
    """By name, the `cell_vertices` of a face's facets."""

    @property
    def dim(self) -> int:
        return self.mesh.topology.dim

    @property
    def own_cells(self) -> int:
        return self.mesh.topology.index_map(self.dim).size_local

    @property
    def corners(self) -> Floats:
        """(cells, vertices, 3) coordinates."""
        return self.mesh.geometry.x[self.mesh.geometry.dofmaps[0][:, : self.cell_vertices.shape[1]]]

    def set_by_grain(self, coefficient: dolfinx.fem.Function, table: Floats) -> None:
        """Give each cell of a DG0 function the row of `table` that belongs to its grain."""
        rows = coefficient.x.array.reshape(-1, coefficient.function_space.value_size)
        dofs = coefficient.function_space.dofmap.list[:, 0]
        rows[dofs] = table.reshape(len(table), -1)[self.cell_grains]

    def interface_facets(self) -> Ints:
        """(cell, local facet, cell, local facet) of each facet between two grains, on one rank.

        The grain with the lower id comes first, whatever the partition.
        """
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        own_facets = topology.index_map(self.dim - 1).size_local
        facet_cells = topology.connectivity(self.dim - 1, self.dim)
        starts = facet_cells.offsets[: own_facets + 1]
        facets = np.flatnonzero(np.diff(starts) == 2)
        cells = facet_cells.array[starts[facets, None] + np.arange(2)]
        grains = self.cell_grains[cells]
        cells = np.where((grains[:, 0] > grains[:, 1])[:, None], cells[:, ::-1], cells)
        between = grains[:, 0] != grains[:, 1]
        sides = [self._with_local_facet(side, facets[between]) for side in cells[between].T]
        return np.hstack(sides)

    def exterior_facets(self) -> Ints:
        """(cell, local facet) of this rank's facets on the outer surface."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        facet_cells = topology.connectivity(self.dim - 1, self.dim)
        return self._with_local_facet(facet_cells.array[facet_cells.offsets[facets]], facets)

    def _with_local_facet(self, cells: Ints, facets: Ints) -> Ints:
        self.mesh.topology.create_connectivity(self.dim, self.dim - 1)
        table = self.mesh.topology.connectivity(self.dim, self.dim - 1)
        cell_facets = table.array.reshape(-1, self.mesh.ufl_cell().num_facets)[cells]
        return np.stack([cells, (cell_facets == facets[:, None]).argmax(axis=1)], axis=1)


def distribute(comm: Comm, source: Microstructure | None) -> Domain:
    """Spread a mesh, which only rank 0 needs to have, over the ranks."""
    routes = on_root(comm, lambda: _routes(source, comm.size))
    header = None
    if comm.rank == 0:
        assert source is not None
        grain_ids, cell_grains = np.unique(source.grain_ids, return_inverse=True)
        used, cells = np.unique(source.representatives[source.cells], return_inverse=True)
        cells, points = cells.reshape(source.cells.shape), source.points[used]
        sets = {
            name: np.searchsorted(used, source.representatives[facets])
            for name, facets in source.faces.items()
        }
        header = (
            source.cell_type,
            source.dim,
            len(cells[0]),
            grain_ids,
            source.endless_axes(),
            sets,
        )
    cell_type, dim, vertices, grain_ids, endless, sets = comm.bcast(header)
    if comm.rank != 0:
        cells, points = np.empty((0, vertices), np.int64), np.empty((0, dim))
    routes = routes or (np.empty(0, np.int32), np.zeros(1, np.int32))

    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(dim,))
    partitioner = bindings.fixed_partitioner(*routes) if comm.size > 1 else None
    wrapped = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)

    requests = comm.gather(np.array(wrapped.topology.original_cell_index))
    replies = None
    if source is not None and requests is not None:
        owners = vertex_owners(cells, routes[0][routes[1][:-1]] if comm.size > 1 else None)
        replies = [
            (source.points[source.cells[i]], cell_grains[i], cells[i], owners[i]) for i in requests
        ]
    corners, own_grains, cell_vertices, own_owners = comm.scatter(replies)
    mesh = bindings.with_cell_corners(wrapped, corners)
    return Domain(mesh, comm, grain_ids, own_grains, cell_vertices, own_owners, endless, sets)


def _routes(source: Microstructure | None, ranks: int) -> tuple[Ints, Ints] | None:
    assert source is not None
    if len(source.cells) < ranks:
        raise InputError(
            f"the mesh has {len(source.cells)} cells, too few for {ranks} ranks: use fewer ranks"
        )
    return destinations(source, ranks) if ranks > 1 else None
