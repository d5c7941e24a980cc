"""One run, from a case to its result."""

import gc
import os
import signal
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_ibc.base.allocator import return_freed_memory
from fe_ibc.base.files import RESULT_FORMAT
from fe_ibc.base.interruption import Interrupted, deferred_signals
from fe_ibc.base.locking import locked
from fe_ibc.base.ownership import claim_folder, own_files, refuse_to_replace
from fe_ibc.base.parallel import (
    Comm,
    ending_all_ranks,
    from_root,
    held_by_root,
    largest,
    on_root,
    together,
)
from fe_ibc.case import build
from fe_ibc.case.reading import CaseSource, LoadedCase, load_case
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fem.sparse import free_garbage
from fe_ibc.output.reading.result import Result
from fe_ibc.output.recording import cautions, checkpoint, provenance
from fe_ibc.output.recording.cycles import Tallied
from fe_ibc.output.recording.measures import Measures
from fe_ibc.output.recording.progress import progress_bar
from fe_ibc.output.recording.recorder import Recorder
from fe_ibc.output.recording.result_files import RUN_FILES, write_result
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.newton.loaded import CoupledProblem, coupled_problem
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Progress, Schedule
from fe_ibc.studies.specimens import Specimen, discretise


def pose(loaded: LoadedCase, specimen: Specimen, laws: Laws) -> CoupledProblem:
    model = together(specimen.space.comm, lambda: build.build_model(loaded, specimen.facts, laws))
    settings = build.build_settings(loaded.case, specimen.space, model.load)
    return coupled_problem(specimen.space, model, settings)


class Job:
    """How a run gets from its case to its integrator. The weak form has its own way."""

    def __init__(self, loaded: LoadedCase, laws: Laws, comm: Comm) -> None:
        self.loaded, self._laws, self.comm = loaded, laws, comm
        self.stamps: dict[str, Any] = {}
        """What a resumed run must share with this one, besides the case."""

    def specimen(self) -> Specimen:
        return discretise(self.loaded, self.comm)

    def problem(self, specimen: Specimen) -> CoupledProblem:
        return pose(self.loaded, specimen, self._laws)

    def integrator(
        self, problem: CoupledProblem, schedule: Schedule, progress: Progress | None
    ) -> Integrator:
        return Integrator(problem, schedule, progress)


def summarise(
    loaded: LoadedCase, specimen: Specimen, integrator: Integrator, notes: list[str]
) -> dict[str, Any]:
    """Only rank 0 lists the grains, and each rank the boundaries that it leads."""
    domain, facts = specimen.space.domain, specimen.facts
    origin = integrator.problem.model.origin
    cells, measured = domain.comm.allreduce(domain.own_cells), Measures(integrator).summary()
    for name, numbers in facts.groups.items() if domain.comm.rank == 0 else ():
        for grain, number in zip(measured["grains"], numbers.tolist(), strict=True):
            grain[name] = number
    return {
        "format_version": RESULT_FORMAT,
        "status": "done",
        "title": loaded.case.title,
        "units": loaded.units,
        "warnings": notes,
        **measured,
        "mesh": {
            "dim": domain.dim,
            "cells": cells,
            "periods": facts.periods,
            "checksum": facts.checksum,
            "remarks": facts.remarks,
        },
        "inputs": provenance.inputs(specimen.inputs | origin.inputs, loaded.folder),
        "c_over_a": origin.c_over_a,
        "versions": provenance.versions(),
        "case": provenance.resolved_case(loaded.case, integrator.problem),
    }


def run(
    case: CaseSource,
    out: str | os.PathLike[str] | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    laws: Laws | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
) -> Result:
    """Solve a case, given as a TOML file or as a dictionary of the same tables.

    `out` is the folder for result files; without it nothing is written. `changes` sets dotted
    keys, as in `{"interface.kappa": 0}`. `resume` goes on from the checkpoint in `out`, if there
    is one. All ranks of `comm` (by default, all) must call this. Raises `InputError` for bad input,
    and `SolveError` if the solve fails or is stopped; its last good state is then in `out`.
    """
    job = job_of(case, changes, laws, comm or MPI.COMM_WORLD)
    return carry_out(job, out, resume, overwrite, progress)


def job_of(
    case: CaseSource, changes: Mapping[str, Any] | None, laws: Laws | None, comm: Comm
) -> Job:
    with ending_all_ranks(comm):
        return Job(together(comm, lambda: load_case(case, changes)), laws or Laws(), comm)


def carry_out(
    job: Job,
    out: str | os.PathLike[str] | None,
    resume: bool,
    overwrite: bool,
    progress: bool,
    for_all: bool = True,
) -> Result:
    """As `run`. Unless it is `for_all` ranks, only rank 0's summary lists grains and boundaries."""
    comm, folder = job.comm, None if out is None else Path(out)
    if folder is None and job.loaded.case.output.gather is False:
        raise InputError("output.gather: a result that is not gathered needs the folder `out`")
    with (
        ending_all_ranks(comm),
        # Ctrl-C ends the set-up at once, and SIGTERM after its present stage.
        deferred_signals(comm, [signal.SIGTERM]) as poll,
        held_by_root(comm, locked(folder)),
    ):
        continues = from_root(comm, lambda: _continues(folder, resume, overwrite))
        result = _solve(job, poll, folder, continues, progress)
    if comm.size > 1:
        gc.collect()
    free_garbage(comm)
    summary = result.summary
    if summary["status"] == "done":
        if for_all and comm.size > 1:
            lists = ("grains",) if "pieces" in summary else ("grains", "interfaces")
            summary |= comm.bcast({key: summary[key] for key in lists})
        return result
    kept = (
        f". The state at time {summary['time']:.6g} is kept in {folder}; --resume goes on from it"
    )
    raise SolveError(summary["error"] + kept * (folder is not None))


def _solve(
    job: Job, poll_setup: Callable[[], None], folder: Path | None, continues: bool, progress: bool
) -> Result:
    """A solve that fails gives its last good state, with the error in the summary."""
    loaded, comm = job.loaded, job.comm
    began, specimen = time.perf_counter(), job.specimen()
    poll_setup()
    problem = job.problem(specimen)
    poll_setup()
    notes = cautions.warn(comm, cautions.before_run(loaded.case, problem.space, problem.model))
    free_garbage(comm)
    integrator, recorder = _start(job, specimen, problem, folder, continues)
    notes += cautions.warn(comm, recorder.gaps())

    stepping, failure = time.perf_counter(), {}
    with deferred_signals(comm) as problem.poll:
        try:
            poll_setup()
            _advance(integrator, recorder, notes, loaded.case.output.checkpoint_seconds, progress)
        except SolveError as error:
            status = "stopped" if isinstance(error, Interrupted) else "failed"
            failure = {"status": status, "error": str(error)}
        recorder.save_checkpoint()  # before the results, which need more memory than a step
        problem.drop_solver()
        free_garbage(comm)
        return_freed_memory()
        notes += cautions.warn(comm, cautions.after_run(loaded.case, integrator, recorder.history))
        summary = summarise(loaded, specimen, integrator, notes) | failure
        seconds = {"setup_seconds": stepping - began, "seconds": time.perf_counter() - began}
        summary["solver"] |= comm.bcast(seconds)
        result, history = recorder.finish(summary), recorder.history
        if folder:
            del specimen, problem, integrator, recorder  # the pictures then reuse their memory
            gc.collect()
            free_garbage(comm)
            return_freed_memory()
            result.files.extend(from_root(comm, lambda: write_result(folder, result, history)))
    return result


def _continues(folder: Path | None, resume: bool, overwrite: bool) -> bool:
    """Whether there is a checkpoint to go on from. Refuses, before any work, to lose a result."""
    if resume and folder is None:
        raise InputError("resume needs the folder `out` of the earlier run")
    if folder is None:
        return False
    own_files(folder, RUN_FILES)
    if overwrite:
        return False
    if resume and checkpoint.exists(folder):
        return True
    # A run that was killed before its first checkpoint has left nothing of worth.
    refuse_to_replace(folder, ["summary.json", "unfinished.json"] if resume else RUN_FILES)
    return False


def _start(
    job: Job, specimen: Specimen, problem: CoupledProblem, folder: Path | None, continues: bool
) -> tuple[Integrator, Recorder]:
    loaded = job.loaded
    schedule = build.build_schedule(loaded.case, problem.model.load)
    identity = provenance.identity(loaded.case, specimen.facts, problem.model)
    identity |= provenance.element(problem) | job.stamps
    progress, record = None, checkpoint.Record(identity, [], [], [])
    tallied: Tallied = {}
    if folder and continues:
        progress, record, tallied = checkpoint.load(folder, problem, identity)
        if progress.times[-1] > schedule.end:
            raise InputError(f"time.end: the checkpoint is already at {progress.times[-1]:.6g}")
    build.refuse_too_many_steps(schedule, problem.model.load, progress.times[-1] if progress else 0)
    integrator = job.integrator(problem, schedule, progress)

    def prepare(folder: Path) -> None:
        own_files(folder, RUN_FILES, specimen.inputs | problem.model.origin.inputs)
        if not continues:
            claim_folder(folder, RUN_FILES, overwrite=True)
        elif not integrator.finished and (folder / "summary.json").exists():
            (folder / "summary.json").replace(folder / "earlier_summary.json")

    if folder:
        on_root(problem.comm, lambda: prepare(folder))
    return integrator, Recorder(loaded.case, integrator, folder, record, tallied)


def _advance(
    integrator: Integrator, recorder: Recorder, notes: list[str], interval: float, progress: bool
) -> None:
    comm, saved = integrator.problem.comm, time.monotonic()
    whole = np.inf if integrator.schedule.seeks_steady_state else 1.0
    with progress_bar(whole, progress and comm.rank == 0) as show:
        for _ in cautions.watched_steps(integrator, notes):
            recorder.note_step()
            note = f"time {integrator.time:.4g}, step {integrator.progress.steps}"
            show(integrator.navigator.share_done, note)
            if largest(comm, time.monotonic() - saved) >= interval:
                recorder.save_checkpoint()
                saved = time.monotonic()
