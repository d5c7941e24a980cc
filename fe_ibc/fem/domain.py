"""A distributed mesh with its grains."""

from dataclasses import dataclass, field

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.exchange import Exchange, home_ranks
from fe_ibc.base.parallel import Comm, largest, owners_of
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings
from fe_ibc.meshing.cell_table import BY_CELL, CellTable, stretch_starts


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
    """By name, the `cell_vertices` of a face's facets, or at least of this rank's."""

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

    def cells_by_grain(self, count: int) -> Ints:
        """The first `count` cells, grain after grain. Grains that are near in that order touch."""
        _, firsts, places = np.unique(
            self.cell_grains[:count], return_index=True, return_inverse=True
        )
        return np.argsort(firsts[places], kind="stable")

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


def distribute(comm: Comm, stretch: CellTable) -> Domain:
    """From each rank's stretch of the cells, to the parts that DOLFINx's partitioner finds."""
    if stretch.cell_count < comm.size:
        raise InputError(_too_few(stretch.cell_count, comm.size))
    dim = stretch.corners.shape[2]
    element = basix.ufl.element("Lagrange", stretch.cell_type, 1, shape=(dim,))
    partitioner = bindings.ghosting_partitioner() if comm.size > 1 else None
    # Periodic images are one vertex, so the places come later, with each cell.
    nowhere = np.zeros((np.diff(stretch_starts(stretch.vertex_count, comm.size))[comm.rank], dim))
    cells = stretch.vertices.astype(np.int64)
    wrapped = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), nowhere, partitioner)
    own_cells = wrapped.topology.index_map(dim).size_local
    if largest(comm, own_cells == 0):
        raise InputError(_too_few(stretch.cell_count, comm.size))

    starts = stretch_starts(stretch.cell_count, comm.size)
    wanted = np.array(wrapped.topology.original_cell_index)
    asking = Exchange(comm, owners_of(starts, wanted))
    rows = asking.send(wanted) - starts[comm.rank]
    vertices, corners, grains = (asking.reply(getattr(stretch, name)[rows]) for name in BY_CELL)
    faces = {name: f[np.isin(f, vertices).all(axis=1)] for name, f in stretch.faces.items()}
    mesh, owners = bindings.with_cell_corners(wrapped, corners), _owners(comm, vertices, own_cells)
    return Domain(mesh, comm, stretch.grain_ids, grains, vertices, owners, stretch.endless, faces)


def _owners(comm: Comm, vertices: Ints, own_cells: int) -> Ints:
    """For each cell corner, any one of the ranks that own a cell at its vertex.

    DOLFINx gives all vertices between two ranks to one of them, and with them their points' work.
    """
    known, places = np.unique(vertices, return_inverse=True)
    bids = np.random.default_rng(comm.rank).integers(2**30, size=len(known)) * comm.size + comm.rank
    to_homes = Exchange(comm, home_ranks(comm, known))
    rows = np.unique(to_homes.send(known), return_inverse=True)[1]
    best = np.full(len(rows), -1)
    np.maximum.at(
        best, rows, to_homes.send(np.where(np.isin(known, vertices[:own_cells]), bids, -1))
    )
    return (to_homes.reply(best[rows]) % comm.size)[places].reshape(vertices.shape)


def _too_few(cells: int, ranks: int) -> str:
    return f"the mesh has {cells} cells, too few for {ranks} ranks: use fewer ranks"
