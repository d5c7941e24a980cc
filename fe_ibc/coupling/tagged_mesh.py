"""A domain from a user's DOLFINx mesh."""

import dolfinx
import numpy as np

from fe_ibc.base.parallel import largest
from fe_ibc.errors import InputError
from fe_ibc.fem.domain import Domain


def domain_of(mesh: dolfinx.mesh.Mesh, grain_tags: dolfinx.mesh.MeshTags) -> Domain:
    topology, comm, dim = mesh.topology, mesh.comm, mesh.topology.dim
    cells = topology.index_map(dim)
    if mesh.geometry.dim != dim or mesh.ufl_domain().ufl_coordinate_element().degree != 1:
        raise InputError("the mesh must have straight-sided cells, and as many coordinates as axes")
    if comm.size > 1 and not largest(comm, cells.num_ghosts):
        raise InputError(
            "the mesh has no ghost cells, so boundaries between ranks would vanish; "
            "create it with GhostMode.shared_facet"
        )
    own = grain_tags.indices < cells.size_local
    if grain_tags.dim != dim or largest(comm, cells.size_local - own.sum()):
        raise InputError("the grain tags must be cell tags, with a value for every cell")
    tags = dolfinx.la.vector(cells, dtype=np.int64)
    tags.array[grain_tags.indices[own]] = grain_tags.values[own]
    tags.scatter_forward()
    grain_ids = np.unique(np.concatenate(comm.allgather(np.unique(tags.array))))
    vertices, corners = topology.index_map(0), topology.connectivity(dim, 0).array
    owners = np.append(np.full(vertices.size_local, comm.rank), vertices.owners)
    return Domain(
        mesh,
        comm,
        grain_ids,
        np.searchsorted(grain_ids, tags.array),
        vertices.local_to_global(corners).reshape(len(tags.array), -1),
        owners[corners].reshape(len(tags.array), -1),
        endless=np.arange(3) >= dim,
    )
