"""XDMF files, as meshio and DOLFINx write them. DOLFINx gives each set of tags a grid."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, find_rows, members_by_value
from fe_ibc.base.input_files import read_bytes
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import elements as shape
from fe_ibc.meshing.formats import hdf5
from fe_ibc.meshing.formats.elements import CORNER_COUNTS, DIMENSIONS, Elements, corners_at
from fe_ibc.meshing.formats.faults import parse_numbers, unreadable, whole_numbers
from fe_ibc.meshing.formats.xml_files import parse_xml
from fe_ibc.meshing.microstructure import Microstructure

_NAMES = {
    "polyvertex": shape.POINT, "polyline": shape.INTERVAL, "edge": shape.INTERVAL,
    "tri": shape.TRIANGLE, "quad": shape.QUADRILATERAL, "tet": shape.TETRAHEDRON,
    "hex": shape.HEXAHEDRON, "wedge": shape.WEDGE, "pyramid": shape.PYRAMID,
}  # fmt: skip
# In a mixed topology: each type's shape and its nodes, where it does not count them itself.
_MIXED = {
    1: (shape.POINT, 0), 2: (shape.INTERVAL, 0), 4: (shape.TRIANGLE, 3),
    5: (shape.QUADRILATERAL, 4), 6: (shape.TETRAHEDRON, 4), 7: (shape.PYRAMID, 5),
    8: (shape.WEDGE, 6), 9: (shape.HEXAHEDRON, 8), 34: (shape.INTERVAL, 3),
    35: (shape.QUADRILATERAL, 9), 36: (shape.TRIANGLE, 6), 37: (shape.QUADRILATERAL, 8),
    38: (shape.TETRAHEDRON, 10), 39: (shape.PYRAMID, 13), 40: (shape.WEDGE, 15),
    41: (shape.WEDGE, 18), 48: (shape.HEXAHEDRON, 20), 49: (shape.HEXAHEDRON, 24),
    50: (shape.HEXAHEDRON, 27),
}  # fmt: skip


def read(path: Path, chosen: str | None) -> Microstructure:
    file = _File(path)
    grids = [grid for domain in file.root.findall("Domain") for grid in _uniform_grids(domain)]
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    sources = {"".join(grid.findall("Geometry")[0].itertext()).strip() for grid in meshes}
    if len(sources) != 1:
        raise InputError(f"{path} holds {len(sources)} meshes; write one, together with its tags")
    shapes, corners = file.cells(meshes[0])
    points = file.points(meshes[0])
    elements = Elements(path, np.arange(len(points)), points, shapes, corners)
    for grid in grids:
        rows, own = np.arange(len(shapes)), (shapes, corners)
        if grid is not meshes[0] and grid.find("Topology") is not None:
            own = file.cells(grid)
            rows = find_rows(_distinct(*own), _distinct(shapes, corners))
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center", "Node") == "Cell":
                _add_tags(elements, attribute.get("Name", ""), file.data(attribute), rows, *own)
    return elements.microstructure(chosen)


def _uniform_grids(parent: Element) -> Iterator[Element]:
    """Of a series in time, the first."""
    grids = parent.findall("Grid")
    for grid in grids[:1] if parent.get("CollectionType") == "Temporal" else grids:
        yield from _uniform_grids(grid) if grid.find("Grid") is not None else [grid]


def _distinct(shapes: Ints, corners: Ints) -> Ints:
    return np.where(np.arange(8) < CORNER_COUNTS[shapes, None], corners, -1)


def _add_tags(
    elements: Elements, name: str, values: Floats, rows: Ints, shapes: Ints, corners: Ints
) -> None:
    """`rows` is where the grid's own cells stand in the mesh."""
    if not len(rows) or values.size % len(rows):
        raise unreadable(elements.path, f'"{name[:40]}" does not have a value for each cell')
    values = values.reshape(len(rows), -1)
    if np.all(DIMENSIONS[shapes] < elements.dim):
        tags = whole_numbers(values[:, 0])
        if tags is not None and DIMENSIONS[shapes[0]] == elements.dim - 1:
            for tag, members in members_by_value(tags).items():
                elements.facet_sets.setdefault(str(tag), corners[members, :4])
                elements.facet_sets[f"{name}_{tag}"] = corners[members, :4]
    elif np.any(rows < 0):
        raise unreadable(elements.path, f'"{name[:40]}" tags cells that are not in the mesh')
    else:
        spread = np.full((len(elements.shapes), values.shape[1]), -1.0)
        spread[rows] = values
        elements.add_array(name, spread)


class _File:
    def __init__(self, path: Path) -> None:
        self._path, self.root = path, parse_xml(path, read_bytes(path))

    def points(self, grid: Element) -> Floats:
        geometry = grid.findall("Geometry")[0]
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        values = self.data(geometry)
        if kind not in ("X", "XY", "XYZ") or values.size % len(kind):
            raise unreadable(self._path, "its geometry must be a list of points, XY or XYZ")
        return np.pad(values.reshape(-1, len(kind)), ((0, 0), (0, 3 - len(kind)))).astype(float)

    def cells(self, grid: Element) -> tuple[Ints, Ints]:
        topology = grid.find("Topology")
        stated = {} if topology is None else topology.attrib
        name = stated.get("TopologyType", stated.get("Type", "")).lower()
        kind = next((kind for start, kind in _NAMES.items() if name.startswith(start)), None)
        if topology is None or (kind is None and name != "mixed"):
            raise InputError(
                f"{self._path} holds no unstructured mesh; for DREAM.3D, give the .dream3d file"
            )
        if (nodes := whole_numbers(self.data(topology))) is None:
            raise unreadable(self._path, "its topology does not hold whole numbers")
        if kind is None:
            shapes, starts = self._mixed(nodes.ravel().tolist())
        else:
            width = nodes.shape[1] if nodes.ndim == 2 else 0
            counted = re.findall(r"\d{1,4}", f"{name} {stated.get('NodesPerElement', '')}")
            width = width or int(counted[0] if counted else CORNER_COUNTS[kind])
            if width < CORNER_COUNTS[kind] or nodes.size % width:
                raise unreadable(self._path, "its topology does not fit its type of cell")
            starts = np.arange(0, nodes.size, width)
            shapes = np.full(len(starts), kind)
        if (count := stated.get("NumberOfElements", "").strip()) not in ("", str(len(shapes))):
            raise unreadable(self._path, f"it has {len(shapes):,} cells, but states {count[:20]}")
        return shapes, corners_at(nodes.ravel(), starts, shapes)

    def data(self, parent: Element) -> Floats:
        item = parent.find("DataItem")
        if item is not None and "Reference" in item.attrib:
            target = item.text if item.get("Reference") == "XML" else item.get("Reference")
            item = self.root.find((target or "").strip().replace("/Xdmf", ".", 1))
        if item is None:
            raise unreadable(self._path, f"its {parent.tag} has no data")
        text, kind = (item.text or "").strip(), item.get("Format", "XML")
        if kind == "HDF":
            name, _, place = text.rpartition(":")
            with hdf5.opened(self._path.parent / name) as file:
                values: Floats | None = hdf5.values(file, place)
        elif kind == "Binary" and (self._path.parent / text).is_file():
            letter = item.get("NumberType", item.get("DataType", "Float"))[0].lower()
            order = ">" if item.get("Endian") == "Big" else "<"
            content = read_bytes(self._path.parent / text)
            values = np.frombuffer(content, f"{order}{letter}{item.get('Precision', '4')}")
        else:
            values = parse_numbers(text)
        sizes = [int(word) for word in item.get("Dimensions", "").split()]
        if values is None or (sizes and values.size != math.prod(sizes)):
            raise unreadable(self._path, f"its {parent.tag} does not have the stated dimensions")
        return values.reshape(sizes or values.shape)

    def _mixed(self, words: list[int]) -> tuple[Ints, Ints]:
        at, rows = 0, []
        while at < len(words):
            kind, count = _MIXED.get(words[at], (shape.POINT, -1))
            if not count and at + 1 < len(words):
                at, count = at + 1, words[at + 1]
            if count < CORNER_COUNTS[kind] or at + count >= len(words):
                raise unreadable(self._path, "its mixed topology has an unknown or unfinished cell")
            rows.append((kind, at + 1))
            at += 1 + count
        shapes, starts = np.array(rows, int).reshape(-1, 2).T
        return shapes, starts
