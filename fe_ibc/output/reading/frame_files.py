"""Reading the frames that `paraview` wrote, with no MPI."""

from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import VTK_CELLS
from fe_ibc.output.reading.piece import Piece, joined


def frame_list(folder: Path, name: str) -> list[tuple[float, Path]]:
    """The time and the index file of each frame of "grains" or "interfaces"."""
    entries = _entries(folder / f"{name}.pvd", "DataSet")
    return [(float(entry["timestep"]), folder / entry["file"]) for entry in entries]


def read_frame(index: Path, final: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With the shapes and the order of vertices that the `final` fields have."""
    pieces = [_piece(index.with_name(entry["Source"]), final) for entry in _entries(index, "Piece")]
    fields = joined(pieces).arrays() if pieces else {}
    if not np.array_equal(fields.get("position", ()), final["position"]):
        raise _damaged(index, "it is not of this run's mesh")
    return fields | {"cells": final["cells"]}


def _piece(path: Path, final: Mapping[str, np.ndarray]) -> Piece:
    import meshio

    try:
        mesh = meshio.vtu.read(path)
        data = {
            name: values.reshape(len(mesh.points), *final[name].shape[1:])
            for name, values in mesh.point_data.items()
            if name in final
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
