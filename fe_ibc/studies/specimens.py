"""From a case to its mesh on the ranks, with its spaces."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from fe_ibc.base.input_files import Checksums, recording_inputs
from fe_ibc.base.parallel import (
    Comm,
    on_root,
    together,
)
from fe_ibc.case import build
from fe_ibc.case.meshes import MeshFacts, build_mesh, mesh_key
from fe_ibc.case.reading import LoadedCase
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.domain import distribute
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.meshing.cell_table import CellTable
from fe_ibc.studies import mesh_cache


@dataclass(frozen=True)
class Specimen:
    """A discretised mesh, which many problems can share."""

    space: Discretisation
    facts: MeshFacts
    inputs: Checksums


def discretise(loaded: LoadedCase, comm: Comm) -> Specimen:
    stretch, facts, inputs = (_from_cache if loaded.case.mesh.cache else _from_root)(loaded, comm)
    kind = QuadratureDiscretisation if loaded.case.is_local else Discretisation
    domain = distribute(comm, stretch)
    return Specimen(kind(domain, build.displacement_degree(loaded.case, domain)), facts, inputs)


def _made(loaded: LoadedCase) -> tuple[CellTable, MeshFacts, Checksums]:
    with recording_inputs() as inputs:
        mesh = build_mesh(loaded)
    return CellTable.of(mesh), MeshFacts.of(mesh), inputs


def _from_root(loaded: LoadedCase, comm: Comm) -> tuple[CellTable, MeshFacts, Checksums]:
    made = on_root(comm, lambda: _made(loaded))
    facts, inputs = comm.bcast(made and made[1:])
    stretch = comm.scatter(made and [made[0].stretch(r, comm.size) for r in range(comm.size)])
    return stretch, facts, inputs


def _from_cache(loaded: LoadedCase, comm: Comm) -> tuple[CellTable, MeshFacts, Checksums]:
    path = mesh_cache.cached_path(loaded)

    def provide() -> None:
        if not mesh_cache.is_current(path, loaded.folder):
            mesh_cache.save(path, loaded.folder, *_made(loaded))

    on_root(comm, provide)
    facts, inputs = together(comm, lambda: mesh_cache.read_about(path, loaded.folder))
    stretch = together(comm, lambda: mesh_cache.read_stretch(path, facts, comm.rank, comm.size))
    return stretch, facts, inputs


class Specimens:
    """Keeps the last few meshes of one rank, with their compiled forms, for later cases."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._kept: list[tuple[Any, Specimen]] = []

    def of(self, loaded: LoadedCase) -> Specimen:
        case = loaded.case
        key = *mesh_key(case), case.solver.displacement_degree, case.kinematics, case.is_local
        found = next((specimen for known, specimen in self._kept if known == key), None)
        others = [entry for entry in self._kept if entry[0] != key]
        self._kept = others[: self._count - 1]
        self._kept.insert(0, (key, found or discretise(loaded, MPI.COMM_SELF)))
        return self._kept[0][1]
