"""A result that no rank has gathered. Its fields and boundaries are read when first asked for."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.errors import InputError
from fe_ibc.output.reading import frame_files

PIECES_FORMAT = 2
"""Of a summary that leaves its boundaries to `INTERFACE_FILE`."""
INTERFACE_FILE = "interfaces.jsonl"


class StoredInterfaces(Sequence[dict[str, Any]]):
    """The summary's list of boundaries."""

    def __init__(self, folder: Path, count: int) -> None:
        self._path, self._count = folder / INTERFACE_FILE, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        try:
            with self._path.open(encoding="utf-8") as lines:
                rows = [json.loads(line) for line in lines][1:]
            if len(rows) != self._count:
                raise ValueError(f"it has {len(rows)} of the {self._count} boundaries")
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {self._path}: {error}. Copy the whole folder") from None
        return sorted(rows, key=lambda row: row["grains"])


class StoredFields(Mapping[str, np.ndarray]):
    """The last frame of "grains" or "interfaces", with its pieces joined."""

    def __init__(self, folder: Path, name: str, shapes: frame_files.Shapes) -> None:
        self.shapes = shapes
        self._index = frame_files.frame_list(folder, name)[-1][1]

    def __len__(self) -> int:
        return len(self.shapes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.shapes)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.shapes:
            raise KeyError(name)
        return self._arrays[name]

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        return frame_files.joined_frame(self._index, self.shapes)


def opened(folder: Path, summary: dict[str, Any]) -> tuple[dict[str, Any], Any, Any]:
    """From summary.json: the whole summary, and the fields in the grains and on the interfaces."""
    count, shapes = summary["pieces"]["interfaces"], summary["pieces"]["shapes"]
    on_interfaces: Any = frame_files.no_fields(shapes["interfaces"])
    if count and frame_files.has_frames(folder, "interfaces"):
        on_interfaces = StoredFields(folder, "interfaces", shapes["interfaces"])
    whole = summary | {"interfaces": StoredInterfaces(folder, count)}
    return whole, StoredFields(folder, "grains", shapes["grains"]), on_interfaces


def shapes_of(fields: Mapping[str, np.ndarray]) -> frame_files.Shapes:
    """Without reading any that are stored."""
    if isinstance(fields, StoredFields):
        return fields.shapes
    return {name: values.shape[1:] for name, values in fields.items()}
