"""One run, from a case to its result."""

import os
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_ibc.case import build
from fe_ibc.case.meshes import MeshFacts, build_mesh
from fe_ibc.case.reading import CaseSource, LoadedCase, load_case
from fe_ibc.errors import ModelWarning
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.domain import distribute
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.output import cautions
from fe_ibc.output.files import RESULT_FORMAT, claim_folder
from fe_ibc.output.measures import Measures
from fe_ibc.output.progress import progress_bar
from fe_ibc.output.recorder import RUN_FILES, Recorder
from fe_ibc.parallel import Comm, from_root, on_root, together
from fe_ibc.result import Result
from fe_ibc.solver.problem import CoupledProblem, coupled_problem
from fe_ibc.solver.stepping import Integrator
from fe_ibc.user_laws import Laws


@dataclass(frozen=True)
class Specimen:
    """A discretised mesh, which many problems can share."""

    space: Discretisation
    facts: MeshFacts


def discretise(loaded: LoadedCase, comm: Comm) -> Specimen:
    mesh = on_root(comm, lambda: build_mesh(loaded))
    facts = from_root(comm, lambda: MeshFacts.of(mesh) if mesh else None)
    assert facts is not None
    kind = QuadratureDiscretisation if loaded.case.is_local else Discretisation
    space = kind(distribute(comm, mesh), loaded.case.solver.displacement_degree)
    return Specimen(space, facts)


def pose(loaded: LoadedCase, specimen: Specimen, laws: Laws) -> CoupledProblem:
    model = together(specimen.space.comm, lambda: build.build_model(loaded, specimen.facts, laws))
    return coupled_problem(specimen.space, model, build.build_settings(loaded.case))


def summarise(loaded: LoadedCase, integrator: Integrator, notes: list[str]) -> dict[str, Any]:
    domain = integrator.problem.space.domain
    return {
        "format_version": RESULT_FORMAT,
        "status": "done",
        "title": loaded.case.title,
        "units": loaded.units,
        "warnings": notes,
        "mesh": {
            "kind": loaded.case.mesh.kind,
            "dim": domain.dim,
            "cells": domain.comm.allreduce(domain.own_cells),
        },
        **Measures(integrator).summary(),
    }


def _warn(comm: Comm, notes: list[str]) -> list[str]:
    for note in notes if comm.rank == 0 else ():
        warnings.warn(note, ModelWarning, stacklevel=3)
    return notes


def run(
    case: CaseSource,
    out: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    laws: Laws | None = None,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> Result:
    """Solve a case, given as a TOML file or as a dictionary of the same tables.

    `out` is the folder for result files; without it nothing is written. `changes` sets dotted
    keys, as in `{"interface.kappa": 0}`. All ranks of `comm` (by default, all) must call this.
    Raises `InputError` for bad input and `SolveError` if the solve fails.
    """
    began, comm = time.perf_counter(), comm or MPI.COMM_WORLD
    loaded = together(comm, lambda: load_case(case, changes))
    problem = pose(loaded, discretise(loaded, comm), laws or Laws())
    notes = _warn(comm, cautions.before_run(loaded.case, problem))
    integrator = Integrator(problem, build.build_schedule(loaded.case))
    folder = None if out is None else Path(out)
    if folder:
        on_root(comm, lambda: claim_folder(folder, RUN_FILES, overwrite))
    recorder = Recorder(loaded, integrator, folder)
    recorder.record()
    with progress_bar(integrator.schedule.end, progress and comm.rank == 0) as show:
        for _ in integrator.steps():
            recorder.record()
            show(integrator.time, f"time {integrator.time:.4g}, step {integrator.progress.steps}")
    notes += _warn(comm, cautions.after_run(integrator))
    summary = summarise(loaded, integrator, notes)
    summary["solver"]["seconds"] = comm.bcast(time.perf_counter() - began)
    return recorder.finish(summary)
