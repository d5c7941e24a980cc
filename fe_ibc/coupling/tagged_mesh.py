"""A domain from a user's DOLFINx mesh, and a case's crystals and boundaries on it."""

import hashlib
from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np

from fe_ibc.base.parallel import Comm, largest, together
from fe_ibc.case import build
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.reading import CaseSource, LoadedCase, read_tables, validate, with_changes
from fe_ibc.errors import InputError
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.domain import Domain
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.model import Model


def refuse_local_model(loaded: LoadedCase) -> None:
    if loaded.case.is_local:
        raise InputError("phases: give each a positive plane_spacing, which pile-ups need")


def hosted(
    mesh: dolfinx.mesh.Mesh,
    grain_tags: dolfinx.mesh.MeshTags,
    case: CaseSource,
    changes: Mapping[str, Any] | None,
    laws: Laws | None,
    degree: int | None = None,
) -> tuple[LoadedCase, Discretisation, Model]:
    """The case's own mesh, load and time are not read."""
    domain = domain_of(mesh, grain_tags)
    loaded = hosted_case(mesh.comm, case, changes, time={"end": "steady"}, output={})
    refuse_local_model(loaded)
    facts = facts_of(domain)
    model = together(mesh.comm, lambda: build.build_model(loaded, facts, laws or Laws()))
    degree = degree or build.displacement_degree(loaded.case, domain)
    return loaded, Discretisation(domain, degree), model


def hosted_case(
    comm: Comm, case: CaseSource, changes: Mapping[str, Any] | None, **unread: Any
) -> LoadedCase:
    """With no mesh and no load, and with these tables in place of its own."""
    tables, folder = together(comm, lambda: read_tables(case))
    hosts_part = {"mesh": {"file": "host"}, "load": {}, **unread}
    return validate(with_changes(tables, changes or {}) | hosts_part, folder)


def facts_of(domain: Domain) -> MeshFacts:
    """Collective. A host's vertex numbers depend on its partition, so the checksum does too."""
    own = hashlib.sha256(domain.corners.tobytes() + domain.cell_grains.tobytes()).digest()
    checksum = hashlib.sha256(b"".join(domain.comm.allgather(own))).hexdigest()[:16]
    return MeshFacts(
        domain.grain_ids,
        np.ones(domain.dim),
        domain.endless,
        checksum=checksum,
        periods=[0.0] * domain.dim,
    )


def domain_of(mesh: dolfinx.mesh.Mesh, grain_tags: dolfinx.mesh.MeshTags) -> Domain:
    topology, comm, dim = mesh.topology, mesh.comm, mesh.topology.dim
    cells = topology.index_map(dim)
    if mesh.geometry.dim != dim or mesh.ufl_domain().ufl_coordinate_element().degree != 1:
        raise InputError("the mesh must have straight-sided cells, and as many coordinates as axes")
    if comm.allreduce(int(cells.size_local > 0)) > 1 and not largest(comm, cells.num_ghosts):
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
    shape = (-1, mesh.ufl_cell().num_vertices)
    owners = np.append(np.full(vertices.size_local, comm.rank), vertices.owners)
    return Domain(
        mesh,
        comm,
        grain_ids,
        np.searchsorted(grain_ids, tags.array),
        vertices.local_to_global(corners).reshape(shape),
        owners[corners].reshape(shape),
        endless=np.arange(3) >= dim,
    )
