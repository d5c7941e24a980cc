"""VTK's unstructured grids."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import elements as shape
from fe_ibc.meshing.formats.elements import CORNER_COUNTS, Elements, corners_at
from fe_ibc.meshing.formats.faults import unreadable
from fe_ibc.meshing.formats.xml_files import VtkFile
from fe_ibc.meshing.microstructure import Microstructure

_POLYGON, _PIXEL, _VOXEL = 7, 8, 11
# Linear, quadratic and Lagrange types.
_TYPES = {
    shape.POINT: (1, 2),
    shape.INTERVAL: (3, 21, 35, 68),
    shape.TRIANGLE: (5, 22, 34, 69),
    shape.QUADRILATERAL: (9, 23, 28, 30, 70, _PIXEL),
    shape.TETRAHEDRON: (10, 24, 71),
    shape.HEXAHEDRON: (12, 25, 29, 33, 72, _VOXEL),
    shape.WEDGE: (13, 26, 31, 32, 73),
    shape.PYRAMID: (14, 27, 37, 74),
}


def read(path: Path, chosen: str | None) -> Microstructure:
    file = VtkFile(path)
    pieces = [
        p for p in file.root.findall("UnstructuredGrid/Piece") if int(p.get("NumberOfCells", 0))
    ]
    if not pieces:
        raise InputError(f"{path} has no cells; save an unstructured grid")
    points, shapes, corners = map(list, zip(*(_cells(file, p) for p in pieces), strict=True))
    starts = np.cumsum([0, *map(len, points)])
    corners = [rows + start for rows, start in zip(corners, starts, strict=False)]
    data = [cell_data(file, p, len(s)) for p, s in zip(pieces, shapes, strict=True)]
    arrays = {n: np.vstack([d[n] for d in data]) for n in data[0] if all(n in d for d in data)}
    own = arrays.pop("vtkGhostType", np.zeros((sum(map(len, shapes)), 1)))[:, 0] == 0
    elements = Elements(
        path,
        np.arange(starts[-1]),
        np.vstack(points),
        np.concatenate(shapes)[own],
        np.vstack(corners)[own],
        weld=len(pieces) > 1,
    )
    for name, values in arrays.items():
        if not name.startswith("vtk"):  # its own numbers of cells and processes
            elements.add_array(name, values[own])
    return elements.microstructure(chosen)


def cell_data(file: VtkFile, piece: Element, count: int) -> dict[str, Floats]:
    arrays = piece.findall("CellData/DataArray")
    numeric = (array for array in arrays if array.get("type") not in ("String", "Bit"))
    return {array.get("Name", ""): file.array(array, count) for array in numeric}


def _cells(file: VtkFile, piece: Element) -> tuple[Floats, Ints, Ints]:
    def table(name: str, rows: int) -> Ints:
        return file.array(piece.find(f"Cells/DataArray[@Name='{name}']"), rows).ravel().astype(int)

    points = file.array(piece.find("Points/DataArray"), int(piece.get("NumberOfPoints", 0)))
    count = int(piece.get("NumberOfCells", 0))
    types, ends = table("types", count), table("offsets", count)
    nodes, sizes = table("connectivity", int(ends[-1])), np.diff(ends, prepend=0)
    shapes = np.full(count, -1)
    for kind, numbers in _TYPES.items():
        shapes[np.isin(types, numbers)] = kind
    shapes[(types == _POLYGON) & (sizes == 3)] = shape.TRIANGLE
    shapes[(types == _POLYGON) & (sizes == 4)] = shape.QUADRILATERAL
    for kind in types[shapes < 0][:1]:
        raise InputError(
            f"{file.path} has cells of VTK's type {kind}, such as polygons or polyhedra; "
            "cut them into triangles or tetrahedra"
        )
    if np.any(sizes < CORNER_COUNTS[shapes]) or not np.all((nodes >= 0) & (nodes < len(points))):
        raise unreadable(file.path, "its connectivity does not fit its points and cell types")
    corners = corners_at(nodes, ends - sizes, shapes)
    corners[types == _PIXEL] = corners[types == _PIXEL][:, [0, 1, 3, 2, 2, 2, 2, 2]]
    corners[types == _VOXEL] = corners[types == _VOXEL][:, [0, 1, 3, 2, 4, 5, 7, 6]]
    return points.astype(float), shapes, corners
