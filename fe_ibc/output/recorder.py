"""The files of one run."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.case.reading import LoadedCase
from fe_ibc.output import paraview, tables
from fe_ibc.output.fields import FieldSampler, Piece
from fe_ibc.output.files import write_csv, write_json
from fe_ibc.output.measures import Measures
from fe_ibc.parallel import from_root
from fe_ibc.result import Result
from fe_ibc.solver.stepping import Integrator

RUN_FILES = (
    "summary.json", "history.csv", "grains.csv", "boundaries.csv", "grains.pvd", "interfaces.pvd",
    "profiles.png", "microstructure.png", "stress_strain.png",
    paraview.FRAME_FOLDER,
)  # fmt: skip


class Recorder:
    """Follows a run step by step. With no folder it writes nothing."""

    def __init__(self, loaded: LoadedCase, integrator: Integrator, folder: Path | None) -> None:
        self._loaded, self._integrator, self._folder = loaded, integrator, folder
        self._comm = integrator.problem.comm
        self._sampler = FieldSampler(integrator.problem)
        self.rows: list[dict[str, float]] = []
        self.frame_times: list[float] = []

    def record(self) -> None:
        self.rows.append(Measures(self._integrator).history_row())
        if self._folder and self._frame_is_due():
            self._write_frame(*self._pieces())

    def finish(self, summary: dict[str, Any]) -> Result:
        pieces = self._pieces()
        if self._folder and self._integrator.time not in self.frame_times:
            self._write_frame(*pieces)
        grains, interfaces = (_arrays(piece.gathered(self._comm)) for piece in pieces)
        history = {name: np.array([row[name] for row in self.rows]) for name in self.rows[0]}
        result = Result(summary, history, grains, interfaces)
        if self._folder:
            result.files.extend(from_root(self._comm, lambda: self._write(result)))
        return result

    def _pieces(self) -> tuple[Piece, Piece]:
        state = self._integrator.state
        return self._sampler.grains(state), self._sampler.interfaces(state)

    def _frame_is_due(self) -> bool:
        output, time = self._loaded.case.output, self._integrator.time
        if time in output.times or not output.frames:
            return time in output.times
        spacing = self._integrator.schedule.end / output.frames
        return not self.frame_times or time // spacing > self.frame_times[-1] // spacing

    def _write_frame(self, grains: Piece, interfaces: Piece) -> None:
        assert self._folder is not None
        self.frame_times.append(float(self._integrator.time))
        paraview.write_frame(self._comm, self._folder, "grains", self.frame_times, grains)
        if len(self._integrator.problem.space.points.pairs):
            paraview.write_frame(
                self._comm, self._folder, "interfaces", self.frame_times, interfaces
            )

    def _write(self, result: Result) -> list[Path]:
        folder, case = self._folder, self._loaded.case
        assert folder is not None
        write_csv(folder / "history.csv", self.rows)
        write_json(folder / "summary.json", result.summary)
        write_csv(folder / "grains.csv", tables.grain_rows(result.summary))
        if result.summary["interfaces"]:
            write_csv(folder / "boundaries.csv", tables.boundary_rows(result.summary))
        if case.output.pictures:
            from fe_ibc.output import pictures

            for name, figure in pictures.draw_all(result, case.time.end == "steady").items():
                pictures.save(figure, folder / name)
        return [folder / name for name in RUN_FILES if (folder / name).is_file()]


def _arrays(piece: Piece | None) -> dict[str, np.ndarray]:
    return (
        {} if piece is None else {"position": piece.positions, "cells": piece.cells, **piece.data}
    )
