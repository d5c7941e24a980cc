"""Reading the frames that `paraview` wrote, with no MPI."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import VTK_CELLS
from fe_ibc.output.reading.piece import Piece, joined

type Shapes = Mapping[str, Sequence[int]]
"""Of each field at one vertex."""


def frame_list(folder: Path, name: str) -> list[tuple[float, Path]]:
    """The time and the index file of each frame of "grains" or "interfaces"."""
    entries = _entries(folder / f"{name}.pvd", "DataSet")
    return [(float(entry["timestep"]), folder / entry["file"]) for entry in entries]


def has_frames(folder: Path, name: str) -> bool:
    return (folder / f"{name}.pvd").exists()


def read_frame(index: Path, final: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With the shapes and the order of vertices that the `final` fields have."""
    fields = joined_frame(index, {name: values.shape[1:] for name, values in final.items()})
    if not np.array_equal(fields.get("position", ()), final["position"]):
        raise _damaged(index, "it is not of this run's mesh")
    return fields | {"cells": final["cells"]}


def joined_frame(index: Path, shapes: Shapes) -> dict[str, np.ndarray]:
    pieces = [read_piece(path, shapes) for path in piece_files(index).values()]
    return joined(pieces).arrays() if pieces else {}


def piece_files(index: Path) -> dict[str, Path]:
    """By the rank that wrote them."""
    paths = (index.with_name(entry["Source"]) for entry in _entries(index, "Piece"))
    return {path.stem.rpartition("_")[2]: path for path in paths}


def no_fields(shapes: Shapes) -> dict[str, np.ndarray]:
    """Of a mesh with no cells."""
    return {name: np.zeros((0, *shape), int) for name, shape in shapes.items()}


def read_piece(path: Path, shapes: Shapes) -> Piece:
    import meshio

    try:
        mesh = meshio.vtu.read(path)
        data = {
            name: values.reshape(len(mesh.points), *shapes[name])
            for name, values in mesh.point_data.items()
            if name in shapes
        }
        labels = data["grain"] if "grain" in data else data["grains"]
    except Exception as error:  # meshio's parser raises errors of many unrelated types
        raise _damaged(path, str(error)) from None
    kind = next(name for name, (known, _) in VTK_CELLS.items() if known == mesh.cells[0].type)
    return Piece(kind, mesh.cells[0].data[:, VTK_CELLS[kind][1]], mesh.points, data, labels)


def _entries(path: Path, tag: str) -> list[dict[str, str]]:
    try:
        return [element.attrib for element in ElementTree.parse(path).iter(tag)]
    except (OSError, ElementTree.ParseError) as error:
        raise _damaged(path, str(error)) from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"cannot read {path}: {cause}. Copy the run's whole folder, with fields/")
