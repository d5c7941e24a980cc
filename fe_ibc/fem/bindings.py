"""Every use of `dolfinx.cpp`, whose interface is less stable than the rest of DOLFINx."""

from collections.abc import Callable
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import cpp, fem

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.fem.numbering import Numbering


def ghosting_partitioner() -> Callable[..., Any]:
    """DOLFINx's own, with the ghost cells that `dS` needs."""
    return cpp.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)


def with_cell_corners(mesh: dolfinx.mesh.Mesh, corners: Floats) -> dolfinx.mesh.Mesh:
    """The topology of `mesh` with (cells, vertices, dim) coordinates of each cell's own.

    On a periodic topology this keeps cells at the seam from stretching across the mesh.
    """
    count, vertices, dim = corners.shape
    index_map = dolfinx.common.IndexMap(mesh.comm, count * vertices)
    geometry = dolfinx.mesh.create_geometry(
        index_map,
        np.arange(count * vertices, dtype=np.int32).reshape(count, vertices),
        fem.coordinate_element(mesh.topology.cell_type, 1),
        np.ascontiguousarray(corners.reshape(-1, dim)),
        np.arange(*index_map.local_range, dtype=np.int64),
    )
    joined = cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    element = basix.ufl.element("Lagrange", mesh.basix_cell(), 1, shape=(dim,))
    return dolfinx.mesh.Mesh(joined, ufl.Mesh(element))


def numbered_space(
    mesh: dolfinx.mesh.Mesh, nodes: Numbering, shape: tuple[int, ...] = ()
) -> fem.FunctionSpace:
    """Linear elements in which the cell corners that `nodes` numbers alike share a value."""
    return renumbered(fem.functionspace(mesh, ("DG", 1, shape)), nodes, nodes.local)


def renumbered(space: fem.FunctionSpace, nodes: Numbering, cell_nodes: Ints) -> fem.FunctionSpace:
    """The elements of `space`, joined as the (cells, dofs) local numbers of `nodes` say."""
    return with_nodes(space, len(nodes.keys), nodes.ghosts, nodes.ghost_owners, cell_nodes)


def with_nodes(
    space: fem.FunctionSpace, owned: int, ghosts: Ints, ghost_owners: Ints, cell_nodes: Ints
) -> fem.FunctionSpace:
    """The same, where this rank has `owned` nodes, and then `ghosts` with these global numbers."""
    mesh, size = space.mesh, space.dofmap.bs
    index_map = dolfinx.common.IndexMap(mesh.comm, owned, ghosts, ghost_owners, 7101)
    cells = cpp.graph.AdjacencyList_int32(
        cell_nodes.astype(np.int32).reshape(space.dofmap.list.shape)
    )
    dofmap = cpp.fem.DofMap(space.dofmap.dof_layout, index_map, size, cells, size)
    joined = cpp.fem.FunctionSpace_float64(mesh._cpp_object, space.element._cpp_object, dofmap)
    return fem.FunctionSpace(mesh, space.ufl_element(), joined)


def set_own(function: fem.Function, values: Floats) -> None:
    """Collective. Set this rank's own values, and the other ranks' copies of them."""
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()


def own_values(function: fem.Function) -> Floats:
    """A (nodes, components) view of this rank's own values."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.bs)[: dofmap.index_map.size_local]
