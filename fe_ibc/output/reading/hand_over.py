"""Results as the objects of libraries that need not be installed."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fe_ibc.analysis.field_mesh import CELL_TYPES
from fe_ibc.meshing.microstructure import VTK_CELLS
from fe_ibc.output.reading.piece import as_columns

_VTK_NUMBERS = {"vertex": 1, "line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}


def unstructured_grid(fields: Mapping[str, np.ndarray], dim: int) -> Any:
    cells = fields["cells"]
    name, order = VTK_CELLS[CELL_TYPES[dim, cells.shape[1]] if dim else "point"]
    by_type = {_VTK_NUMBERS[name]: cells[:, order]}
    grid = _library("pyvista").UnstructuredGrid(by_type, fields["position"].copy())
    for key, values in fields.items():
        if key not in ("position", "cells"):
            grid.point_data[key] = (as_columns(values) if values.ndim > 1 else values).copy()
    return grid


def data_frame(table: Any, unit: Callable[[str], str]) -> Any:
    frame = _library("pandas").DataFrame(table)
    frame.attrs["units"] = {name: unit(name) for name in frame.columns}
    return frame


def field_columns(fields: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A column for each component, such as `stress_xy`, and each system, such as `slip_1`."""
    columns = {}
    for name, values in fields.items():
        by_axis = values.ndim == 3 or name in ("position", "displacement", "normal", "jump")
        for index in np.ndindex(values.shape[1:]) if name != "cells" else ():
            label = "".join("xyz"[i] if by_axis else str(i + 1) for i in index)
            columns[f"{name}_{label}" if label else name] = values[:, *index]
    return columns


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"this needs {name}: pip install {name}", name=name) from error
