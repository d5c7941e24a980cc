"""The history, frames and checkpoints of a run, as it goes."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.parallel import on_root
from fe_ibc.case.schema import Case
from fe_ibc.output.reading.loops import MOST_UNLOADINGS, as_columns, unloadings
from fe_ibc.output.reading.piece import Piece, joined
from fe_ibc.output.reading.result import Result
from fe_ibc.output.recording import checkpoint, cycle_tables, paraview
from fe_ibc.output.recording.cycles import Cycles, Tallied
from fe_ibc.output.recording.deformed import Deformed
from fe_ibc.output.recording.fields import FieldSampler
from fe_ibc.output.recording.measures import Measures
from fe_ibc.solver.stepping.integrator import Integrator


class Recorder:
    """Follows a run step by step. With no folder it writes nothing."""

    def __init__(
        self,
        case: Case,
        integrator: Integrator,
        folder: Path | None,
        record: checkpoint.Record,
        tallied: Tallied,
    ) -> None:
        self._case, self._integrator, self._folder, self._record = case, integrator, folder, record
        self._comm = integrator.problem.comm
        self._sampler = FieldSampler(integrator.problem)
        self._frames_due = int(integrator.navigator.share_done * case.output.frames)
        self._cycles = None
        if integrator.problem.model.load.has_cycles:
            self._cycles = Cycles(case.fatigue, integrator, record.cycles, tallied)
            if folder:
                on_root(self._comm, lambda: cycle_tables.cut_back(folder, len(record.cycles)))
        if not record.history:
            self.note_step()
        elif "work" not in record.history[-1]:  # from a checkpoint of format 1
            record.history[-1] = Measures(integrator).history_row()

    @property
    def history(self) -> list[dict[str, Any]]:
        return self._record.history

    def gaps(self) -> list[str]:
        """What the history cannot show, as warnings."""
        rows = self._record.history
        if "work" in rows[0]:
            return []
        start = next(row["time"] for row in rows if "work" in row)
        return [
            "the run went on from a checkpoint that holds no energies, so the balance starts at "
            f"time {start:.6g}, where the stored energy counts as the work done"
        ]

    def note_step(self) -> None:
        self._record.history.append(Measures(self._integrator).history_row())
        folder, cycles = self._folder, self._cycles
        if cycles and cycles.note(self._record.history) and folder:
            peaks = cycles.peaks()
            on_root(
                self._comm, lambda: cycle_tables.append(folder, cycles.rows[-1]["cycle"], peaks)
            )
        if folder and self._frame_is_due():
            self._write_frame(folder, *self._pieces())

    def save_checkpoint(self) -> None:
        if self._folder:
            problem, progress = self._integrator.problem, self._integrator.progress
            tallied = self._cycles.tallied if self._cycles else {}
            checkpoint.save(self._folder, problem, progress, self._record, tallied)

    def finish(self, summary: dict[str, Any]) -> Result:
        pieces, folder, rows = self._pieces(), self._folder, self._record.history
        if folder and self._integrator.time not in self._record.frame_times:
            self._write_frame(folder, *pieces)
        grains, interfaces = (self._gathered(piece) for piece in pieces)
        history = {name: np.array([row.get(name, np.nan) for row in rows]) for name in rows[-1]}
        problem, state = self._integrator.problem, self._integrator.state
        texture = Deformed(problem, state).cell_orientations() if problem.model.finite else {}
        if self._cycles:
            self._cycles.add_to(summary)
        summary["unloadings"] = unloadings(history, self._case.fatigue.offset)[:MOST_UNLOADINGS]
        cycles = as_columns(self._record.cycles)
        return Result(
            summary, history, grains, interfaces, [], texture, folder and folder.resolve(), cycles
        )

    def _gathered(self, piece: Piece) -> dict[str, np.ndarray]:
        """Empty on all ranks but 0."""
        pieces = self._comm.gather(piece)
        return joined(pieces).arrays() if pieces else {}

    def _pieces(self) -> tuple[Piece, Piece]:
        state = self._integrator.state
        in_grains, on_boundaries = self._cycles.fields() if self._cycles else ({}, {})
        return self._sampler.grains(state, in_grains), self._sampler.interfaces(
            state, on_boundaries
        )

    def _frame_is_due(self) -> bool:
        output, time, written = self._case.output, self._integrator.time, self._record.frame_times
        if time in output.times or not output.frames:
            return time in output.times
        if self._integrator.schedule.open_ended:
            due = int(self._integrator.navigator.share_done * output.frames * (1 + 1e-12))
            is_due, self._frames_due = due > self._frames_due, due
            return is_due or not written
        spacing = self._integrator.schedule.end / output.frames * (1 - 1e-12)
        return not written or time // spacing > written[-1] // spacing

    def _write_frame(self, folder: Path, grains: Piece, interfaces: Piece) -> None:
        times = self._record.frame_times
        times.append(float(self._integrator.time))
        paraview.write_frame(self._comm, folder, "grains", times, grains)
        if len(self._integrator.problem.space.points.pairs):
            paraview.write_frame(self._comm, folder, "interfaces", times, interfaces)
