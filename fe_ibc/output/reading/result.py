"""What a run returns, and reading it back."""

import csv
import json
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.errors import InputError, ModelWarning
from fe_ibc.output.reading import curves, frame_files, hand_over, in_pieces, loops, tables
from fe_ibc.output.reading.frame import Fields, Frame


@dataclass(frozen=True)
class Result(Fields):
    """The outcome of a run, with its final fields. docs/outputs.md lists the keys."""

    summary: dict[str, Any]
    """The final state, as in summary.json."""
    history: dict[str, np.ndarray]
    """One value a time step, as in history.csv."""
    fields: dict[str, np.ndarray]
    """The final fields in the grains, by point. Empty on all ranks but 0."""
    interface_fields: dict[str, np.ndarray]
    """The final fields on the interfaces, by point. Empty on all ranks but 0."""
    files: list[Path] = field(default_factory=list)
    """What the run wrote."""
    texture: dict[str, np.ndarray] = field(default_factory=dict)
    """At finite strain, each cell's final orientation, volume and grain. Only on rank 0."""
    folder: Path | None = None
    """Where the run's files are, if it wrote any."""
    cycles: dict[str, np.ndarray] = field(default_factory=dict)
    """One value a cycle, as in cycles.csv."""

    @property
    def frame_times(self) -> list[float]:
        """The times of the frames in `folder`. `output.frames` and `output.times` choose them."""
        return [time for time, _ in self._frames("grains")]

    def frame(self, index: int) -> Frame:
        """The fields at `frame_times[index]`."""
        (time, file), interfaces = self._frame(index), self.interface_fields
        fields = frame_files.read_frame(file, self._own_fields())
        if len(interfaces["cells"]):
            interfaces = frame_files.read_frame(self._frames("interfaces")[index][1], interfaces)
        return Frame(time, self.summary, self._history_until(time), fields, interfaces)

    def pieces(self, index: int = -1) -> Iterator[Frame]:
        """The same frame in the parts that the ranks wrote, one at a time, for a large result.

        Each cell is in one part. A vertex between two parts is in both.
        """
        (time, file), sides = self._frame(index), {}
        in_grains, on_sides = map(in_pieces.shapes_of, (self._own_fields(), self.interface_fields))
        if self.folder and frame_files.has_frames(self.folder, "interfaces"):
            sides = frame_files.piece_files(self._frames("interfaces")[index][1])
        for rank, path in frame_files.piece_files(file).items():
            interfaces = frame_files.no_fields(on_sides)
            if rank in sides:
                interfaces = frame_files.read_piece(sides[rank], on_sides).arrays()
            fields = frame_files.read_piece(path, in_grains).arrays()
            yield Frame(time, self.summary, self._history_until(time), fields, interfaces)

    def yield_stress(self, offset: float = 0.002) -> float:
        """The size of the loaded stress component when its plastic strain first reaches `offset`.

        As in a test, the modulus is the curve's first slope.
        """
        for note in curves.slope_warnings(self.history, offset):
            warnings.warn(note, ModelWarning, stacklevel=2)
        return curves.yield_stress(self.history, offset)

    def unloadings(self, offset: float = 1e-4) -> list[dict[str, float]]:
        """At each turn of the flow: its `time`, `strain`, `peak_stress`, and the
        `reverse_yield_stress` at a plastic strain of `offset` back. Their middle is the
        `back_stress`, and half their distance the `friction_stress`.
        """
        return loops.unloadings(self.history, offset)

    def to_pandas(self, table: str = "history") -> Any:
        """The "history", "cycles", "grains", "boundaries", "fields" or "interface_fields".

        The `DataFrame`'s `attrs["units"]` has the unit of each column.
        """
        makers = {
            "history": lambda: self.history,
            "cycles": lambda: self.cycles,
            "grains": lambda: tables.grain_rows(self.summary),
            "boundaries": lambda: tables.boundary_rows(self.summary),
            "fields": lambda: hand_over.field_columns(self._own_fields()),
            "interface_fields": lambda: hand_over.field_columns(self.interface_fields),
        }
        if table not in makers:
            raise InputError(f'there is no table "{table}"; choose from {", ".join(makers)}')
        return hand_over.data_frame(makers[table](), self.unit)

    def _frame(self, index: int) -> tuple[float, Path]:
        frames = self._frames("grains")
        if not -len(frames) <= index < len(frames):
            raise InputError(f"there is no frame {index}; they count from 0 to {len(frames) - 1}")
        return frames[index]

    def _history_until(self, time: float) -> dict[str, np.ndarray]:
        earlier = self.history["time"] <= time
        return {name: values[earlier] for name, values in self.history.items()}

    def _frames(self, name: str) -> list[tuple[float, Path]]:
        if self.folder is None:
            raise InputError("frames are read from files; give the run a folder `out`")
        return frame_files.frame_list(self.folder, name)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a finished run wrote to a folder. Needs no MPI."""
    folder = Path(folder)
    if not (folder / "summary.json").exists():
        raise InputError(
            f"{folder} holds no finished run; if it has a checkpoint, finish it with --resume"
        )
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if summary["format_version"] > in_pieces.PIECES_FORMAT:
        raise InputError(
            f"{folder} has the newer format {summary['format_version']}; upgrade fe_ibc"
        )
    history = _columns(folder / "history.csv")
    cycles = _columns(folder / "cycles.csv") if "cycles" in summary else {}
    texture: dict[str, np.ndarray] = {}
    if "pieces" in summary:
        summary, fields, interface_fields = in_pieces.opened(folder.resolve(), summary)
    else:
        with np.load(folder / "fields.npz") as stored:
            fields, interface_fields, texture = (
                {key.removeprefix(part): stored[key] for key in stored if key.startswith(part)}
                for part in ("grains/", "interfaces/", "texture/")
            )
    files = sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")
    return Result(
        summary, history, fields, interface_fields, files, texture, folder.resolve(), cycles
    )


def _columns(path: Path) -> dict[str, np.ndarray]:
    names, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return {
        name: np.array(cells if name == "component" else [float(x or "nan") for x in cells])
        for name, *cells in zip(names, *rows, strict=True)
        if name != "format_version"
    }
