"""The files of one run."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.files import RESULT_FORMAT, replacing, write_csv, write_json, write_text
from fe_ibc.base.parallel import from_root
from fe_ibc.case.schema import Case
from fe_ibc.output import checkpoint, paraview, tables
from fe_ibc.output.deformed import Deformed
from fe_ibc.output.fields import FieldSampler
from fe_ibc.output.measures import Measures
from fe_ibc.output.piece import Piece, joined
from fe_ibc.output.report import report_page
from fe_ibc.output.result import Result
from fe_ibc.output.texture_files import write_orientations
from fe_ibc.solver.stepping.integrator import Integrator

RUN_FILES = (
    "report.html", "summary.json", "unfinished.json", "earlier_summary.json", "history.csv",
    "grains.csv", "boundaries.csv", "grains.pvd", "interfaces.pvd", "fields.npz", "profiles.png",
    "microstructure.png", "stress_strain.png", "texture.png", "orientations.csv",
    "orientations.ang", paraview.FRAME_FOLDER, checkpoint.FOLDER,
)  # fmt: skip


class Recorder:
    """Follows a run step by step. With no folder it writes nothing."""

    def __init__(
        self, case: Case, integrator: Integrator, folder: Path | None, record: checkpoint.Record
    ) -> None:
        self._case, self._integrator, self._folder, self._record = case, integrator, folder, record
        self._comm = integrator.problem.comm
        self._sampler = FieldSampler(integrator.problem)
        if not record.history:
            self.note_step()
        elif "work" not in record.history[-1]:  # from a checkpoint of format 1
            record.history[-1] = Measures(integrator).history_row()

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
        if self._folder and self._frame_is_due():
            self._write_frame(self._folder, *self._pieces())

    def save_checkpoint(self) -> None:
        if self._folder:
            integrator = self._integrator
            checkpoint.save(self._folder, integrator.problem, integrator.progress, self._record)

    def finish(self, summary: dict[str, Any]) -> Result:
        pieces, folder, rows = self._pieces(), self._folder, self._record.history
        self.save_checkpoint()
        if folder and self._integrator.time not in self._record.frame_times:
            self._write_frame(folder, *pieces)
        grains, interfaces = (self._gathered(piece) for piece in pieces)
        history = {name: np.array([row.get(name, np.nan) for row in rows]) for name in rows[-1]}
        problem, state = self._integrator.problem, self._integrator.state
        texture = Deformed(problem, state).cell_orientations() if problem.model.finite else {}
        result = Result(
            summary, history, grains, interfaces, [], texture, folder and folder.resolve()
        )
        if folder:
            result.files.extend(from_root(self._comm, lambda: self._write(folder, result)))
        return result

    def _gathered(self, piece: Piece) -> dict[str, np.ndarray]:
        """Empty on all ranks but 0."""
        pieces = self._comm.gather(piece)
        return joined(pieces).arrays() if pieces else {}

    def _pieces(self) -> tuple[Piece, Piece]:
        state = self._integrator.state
        return self._sampler.grains(state), self._sampler.interfaces(state)

    def _frame_is_due(self) -> bool:
        output, time, written = self._case.output, self._integrator.time, self._record.frame_times
        if time in output.times or not output.frames:
            return time in output.times
        spacing = self._integrator.schedule.end / output.frames * (1 - 1e-12)
        return not written or time // spacing > written[-1] // spacing

    def _write_frame(self, folder: Path, grains: Piece, interfaces: Piece) -> None:
        times = self._record.frame_times
        times.append(float(self._integrator.time))
        paraview.write_frame(self._comm, folder, "grains", times, grains)
        if len(self._integrator.problem.space.points.pairs):
            paraview.write_frame(self._comm, folder, "interfaces", times, interfaces)

    def _write(self, folder: Path, result: Result) -> list[Path]:
        summary, images = result.summary, {}
        write_csv(folder / "history.csv", self._record.history)
        write_csv(folder / "grains.csv", tables.grain_rows(summary))
        if summary["interfaces"]:
            write_csv(folder / "boundaries.csv", tables.boundary_rows(summary))
        if result.texture:
            write_orientations(folder, summary, result.texture)
        parts = {
            "grains": result.fields,
            "interfaces": result.interface_fields,
            "texture": result.texture,
        }
        arrays = {f"{part}/{k}": values for part in parts for k, values in parts[part].items()}
        with replacing(folder / "fields.npz") as scratch:
            np.savez(scratch, allow_pickle=False, format_version=RESULT_FORMAT, **arrays)
        if self._case.output.pictures:
            from fe_ibc.output import pictures, run_pictures

            for name, figure in run_pictures.draw_all(result).items():
                images[name] = pictures.as_png(figure)
                if f"{name}.png" in RUN_FILES:
                    pictures.save(images[name], folder / f"{name}.png")
        write_text(folder / "report.html", report_page(summary, images))
        # Last, so that summary.json stands for a complete set of files.
        done = summary["status"] == "done"
        write_json(folder / ("summary.json" if done else "unfinished.json"), summary)
        if done:
            (folder / "unfinished.json").unlink(missing_ok=True)
        return [folder / name for name in RUN_FILES if (folder / name).is_file()]
