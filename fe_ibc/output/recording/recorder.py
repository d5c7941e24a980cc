"""The history, frames and checkpoints of a run, as it goes."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.files import RESULT_FORMAT
from fe_ibc.base.parallel import from_root, on_root, together
from fe_ibc.case.schema import Case
from fe_ibc.errors import InputError
from fe_ibc.output.reading import in_pieces
from fe_ibc.output.reading.frame_files import frame_list
from fe_ibc.output.reading.loops import MOST_UNLOADINGS, as_columns, unloadings
from fe_ibc.output.reading.piece import Piece, joined
from fe_ibc.output.reading.result import Result
from fe_ibc.output.recording import checkpoint, cycle_tables, paraview
from fe_ibc.output.recording.cycles import Cycles, Tallied
from fe_ibc.output.recording.deformed import Deformed
from fe_ibc.output.recording.fields import FieldSampler
from fe_ibc.output.recording.measures import Measures
from fe_ibc.output.recording.shared_file import write_together
from fe_ibc.solver.stepping.integrator import Integrator

# Beyond these, a run leaves its fields and boundaries in the files that the ranks write.
_MOST_CELLS, _MOST_BOUNDARIES = 1_000_000, 20_000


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
        if folder and record.history:
            self._keep_last_frame(folder)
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
            grains, led = cycles.peaks()
            peaks = grains, self._integrator.problem.space.points.here.gathered(led)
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
        """From the ranks' parts of the summary. Only rank 0 gets the grains and boundaries."""
        pieces, folder, rows = self._pieces(), self._folder, self._record.history
        if folder and self._integrator.time not in self._record.frame_times:
            self._write_frame(folder, *pieces)
        history = {name: np.array([row.get(name, np.nan) for row in rows]) for name in rows[-1]}
        problem, state = self._integrator.problem, self._integrator.state
        if self._cycles:
            self._cycles.add_to(summary)
        summary["unloadings"] = unloadings(history, self._case.fatigue.offset)[:MOST_UNLOADINGS]
        cycles, folder = as_columns(self._record.cycles), folder and folder.resolve()
        if folder and not self._gathers(summary):
            summary, grains, interfaces = self._left_in_pieces(folder, summary, pieces)
            return Result(summary, history, grains, interfaces, [], {}, folder, cycles)
        summary["interfaces"] = problem.space.boundaries.here.gathered(summary["interfaces"])
        grains, interfaces = (self._gathered(piece) for piece in pieces)
        texture = Deformed(problem, state).cell_orientations() if problem.model.finite else {}
        return Result(summary, history, grains, interfaces, [], texture, folder, cycles)

    def _gathers(self, summary: dict[str, Any]) -> bool:
        pairs, chosen = self._integrator.problem.space.boundaries.pairs, self._case.output.gather
        is_small = summary["mesh"]["cells"] <= _MOST_CELLS and len(pairs) <= _MOST_BOUNDARIES
        return is_small if chosen is None else chosen

    def _left_in_pieces(
        self, folder: Path, summary: dict[str, Any], pieces: tuple[Piece, Piece]
    ) -> tuple[dict[str, Any], Any, Any]:
        rows = summary.pop("interfaces")
        lines = [{"format_version": RESULT_FORMAT}] * (self._comm.rank == 0) + rows
        text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
        write_together(self._comm, folder / in_pieces.INTERFACE_FILE, text)
        shapes = (in_pieces.shapes_of(piece.arrays()) for piece in pieces)
        summary["format_version"] = in_pieces.PIECES_FORMAT
        summary["pieces"] = {
            "interfaces": self._comm.allreduce(len(rows)),
            "shapes": dict(zip(("grains", "interfaces"), shapes, strict=True)),
        }
        return together(self._comm, lambda: in_pieces.opened(folder, summary))

    def _keep_last_frame(self, folder: Path) -> None:
        """A run writes its last frame after its last checkpoint, which so does not list it."""
        times, time = self._record.frame_times, self._integrator.time

        def was_written() -> bool:
            with contextlib.suppress(InputError):
                return [then for then, _ in frame_list(folder, "grains")] == [*times, time]
            return False

        if from_root(self._comm, was_written) and not self._integrator.finished:
            times.append(float(time))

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
