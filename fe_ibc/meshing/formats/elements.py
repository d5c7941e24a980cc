"""Nodes and elements as a file lists them, and the mesh that they make."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, find, members_by_value
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import grain_tags
from fe_ibc.meshing.formats.faults import unreadable, whole_numbers
from fe_ibc.meshing.formats.grain_tags import GEOMETRICAL, PHYSICAL, Tags
from fe_ibc.meshing.microstructure import MAX_CELLS, VTK_CELLS, Microstructure
from fe_ibc.meshing.periodicity import coinciding
from fe_ibc.meshing.simplices import SIMPLEX_CELLS, orient_simplices, split_cells, sweep_order

# For each shape, its dimension and the order that turns the files' corners into this package's.
_SHAPES = {
    **{
        name: (d, VTK_CELLS[name][1]) for name, d in zip(VTK_CELLS, (0, 1, 2, 2, 3, 3), strict=True)
    },
    "wedge": (3, (0, 1, 2, 3, 4, 5)),
    "pyramid": (3, (0, 1, 3, 2, 4)),
}
SHAPES = tuple(_SHAPES)
POINT, INTERVAL, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, WEDGE, PYRAMID = range(8)
DIMENSIONS = np.array([dim for dim, _ in _SHAPES.values()])
CORNER_COUNTS = np.array([len(order) for _, order in _SHAPES.values()])


def corners_at(values: Ints, starts: Ints, shapes: Ints) -> Ints:
    """(elements, 8) from a flat list of nodes. A shape's last corner fills its row."""
    return values[starts[:, None] + np.minimum(np.arange(8), CORNER_COUNTS[shapes, None] - 1)]


def corners_of(nodes: Ints, shape: int) -> Ints:
    """The same from a table of one shape."""
    return nodes[:, np.minimum(np.arange(8), CORNER_COUNTS[shape] - 1)]


@dataclass
class Elements:
    """Of any dimension, in the file's order. Nodes go by their labels."""

    path: Path
    labels: Ints
    points: Floats
    shapes: Ints
    corners: Ints
    tags: dict[str, Tags] = field(default_factory=dict)
    tags_on_request: dict[str, Tags] = field(default_factory=dict)
    element_sets: dict[str, Ints] = field(default_factory=dict)
    facet_sets: dict[str, Ints] = field(default_factory=dict)
    """(facets, 4) nodes, filled like `corners`."""
    node_sets: dict[str, Ints] = field(default_factory=dict)
    weld: bool = False
    """Whether nodes at one place are one."""
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not np.any(DIMENSIONS[self.shapes]):
            raise InputError(f"{self.path} has no cells; mesh the model before you save it")
        if len(self.shapes) > MAX_CELLS:
            raise InputError(f"{self.path} passes the limit of {MAX_CELLS:,} cells; coarsen it")

    @cached_property
    def dim(self) -> int:
        return int(DIMENSIONS[self.shapes].max())

    @cached_property
    def is_cell(self) -> Bools:
        return DIMENSIONS[self.shapes] == self.dim

    def add_array(self, name: str, values: Floats) -> None:
        """Cell data. One whole number an element makes tags; nothing else is used."""
        numbers = whole_numbers(values.ravel()) if values.size == len(self.shapes) else None
        if numbers is None:
            if re.search("euler|quat|orient|rodrigues|^phi", name.lower()):
                self.warnings.append(
                    f'{self.path.name}: the cell data "{name}" is not used; give each grain\'s '
                    "orientation in orientations.file"
                )
        elif name == GEOMETRICAL:
            self.tags_on_request[name] = numbers
        elif name != PHYSICAL:
            self.tags[name] = numbers
        elif numbers[self.is_cell].any():
            self.tags[name] = np.where(numbers != 0, np.abs(numbers), -1)

    def vertices_of(self, labels: Ints) -> Ints:
        """The mesh's vertex for each node; −1 for a node that is no cell's corner."""
        return np.append(self._vertex_of_node, -1)[find(labels, self.labels)]

    def microstructure(self, chosen: str | None) -> Microstructure:
        name = grain_tags.choose_tags(self.path, [*self.tags], [*self.tags_on_request], chosen)
        tags = (self.tags_on_request | self.tags)[name]
        if isinstance(tags, str):
            raise InputError(f"{self.path}: {tags}")
        mesh = self._cells(tags[self.is_cell])
        if (untagged := np.flatnonzero(mesh.grain_ids < 0)).size:
            cell = mesh.name_cell(untagged[0])
            raise InputError(f'{self.path}: by "{name}", {cell} is in no grain; tag every cell')
        mesh.warnings += self.warnings + grain_tags.phases_as_grains(self.path, name, chosen)
        others = [
            other
            for other in self.tags
            if other != name and not self._add_phases(mesh, tags, other)
        ]
        unused = f"; mesh.grain_tags could also name {', '.join(others[:10])}" if others else ""
        mesh.remarks.append(f'The grains are those of "{name}"{unused}.')
        self._add_faces(mesh, tags)
        return mesh

    @cached_property
    def _corner_nodes(self) -> Ints:
        if len(np.unique(self.labels)) < len(self.labels):
            raise unreadable(self.path, "two nodes have the same number")
        nodes = find(self.corners[self.is_cell], self.labels)
        if (nodes < 0).any():
            count = np.any(nodes < 0, axis=1).sum()
            raise unreadable(self.path, f"{count:,} cells use nodes that it does not define")
        if not np.all(np.abs(self.points[np.unique(nodes)]) < 1e30):
            raise unreadable(self.path, "some coordinates are not finite numbers")
        return nodes

    @cached_property
    def _vertex_of_node(self) -> Ints:
        used, vertices = np.unique(self._corner_nodes), np.full(len(self.labels), -1)
        vertices[used] = np.arange(len(used))
        if self.weld:
            firsts = coinciding(self.points[used], 1e-7 * np.ptp(self.points[used], axis=0).max())
            vertices[used] = np.unique(firsts, return_inverse=True)[1]
        return vertices

    def _cells(self, grain_ids: Ints) -> Microstructure:
        dim, shapes = self.dim, self.shapes[self.is_cell]
        corners = self._vertex_of_node[self._corner_nodes]
        vertices, nodes = np.unique(self._vertex_of_node, return_index=True)
        points = np.asarray(self.points[nodes[vertices >= 0]], float)
        if np.ptp(points[:, dim:], axis=0).max(initial=0) > 1e-9 * np.ptp(points, axis=0).max():
            raise InputError(
                f"{self.path}: its {dim}D cells must lie {('along x', 'in the xy plane')[dim - 1]}"
                "; turn the mesh, or save its volume cells too"
            )
        points, groups = points[:, :dim], members_by_value(shapes)
        blocks = {SHAPES[s]: corners[rows][:, _SHAPES[SHAPES[s]][1]] for s, rows in groups.items()}
        first = SHAPES[shapes[0]]
        is_usable = len(blocks) == 1 and first in VTK_CELLS
        if is_usable and (first in SIMPLEX_CELLS.values() or _all_differ(blocks[first]).all()):
            return Microstructure(points, blocks[first], first, grain_ids)

        priority = sweep_order(points)
        parts = [split_cells(cells, shape, priority) for shape, cells in blocks.items()]
        cells = np.vstack([simplices for simplices, _ in parts])
        parents = np.concatenate([r[of] for r, (_, of) in zip(groups.values(), parts, strict=True)])
        kept = _all_differ(cells)  # a collapsed box has parts with no volume
        if len(np.unique(parents[kept])) < len(shapes):
            raise unreadable(self.path, "some cells are flat, for they use one node many times")
        mesh = Microstructure(points, cells[kept], SIMPLEX_CELLS[dim], grain_ids[parents[kept]])
        orient_simplices(mesh)
        counts = ", ".join(f"{len(cells):,} {shape}" for shape, cells in blocks.items())
        mesh.remarks.append(f"The cells ({counts}) are split into simplices.")
        return mesh

    def _add_phases(self, mesh: Microstructure, grains: Ints, name: str) -> bool:
        """Whether the tags of this name give the phases. Warns if they seem to, and cannot."""
        tags, is_phase = self.tags[name], grain_tags.is_phase_name(name)
        if isinstance(tags, str) or (count := len(np.unique(tags[self.is_cell]))) < 2:
            return False
        grains, tags = grains[self.is_cell], tags[self.is_cell]
        if is_phase and (phases := grain_tags.by_grain(grains, tags)):
            mesh.phases = dict(phases)
            return True
        why = ""
        if is_phase:
            pairs = np.unique(np.column_stack([grains, tags]), axis=0)[:, 0]
            why = f"it varies within grain {pairs[1:][np.diff(pairs) == 0][0]}"
        elif grain_tags.is_material_name(name) and count < len(np.unique(grains)):
            why = 'only a name like "phase" gives them'
        if why:
            mesh.warnings.append(
                f'{self.path.name}: "{name}" is not used for the phases, since {why}. Give each '
                "grain's phase in orientations.file or under [[grains]]"
            )
        return False

    def _add_faces(self, mesh: Microstructure, tags: Ints) -> None:
        """Facets that carry the grains' kind of tag are faces, named by their number."""
        is_facet = DIMENSIONS[self.shapes] == self.dim - 1
        tagged = np.flatnonzero(is_facet & (tags >= 0))
        sets = {str(tag): tagged[rows] for tag, rows in members_by_value(tags[tagged]).items()}
        facets = {
            name: self.corners[members[is_facet[members]], :4]
            for name, members in (sets | self.element_sets).items()
            if is_facet[members].any()
        }
        mesh.facet_sets = self._as_vertices(facets | self.facet_sets)
        mesh.vertex_sets = {n: v[v >= 0] for n, v in self._as_vertices(self.node_sets).items()}

    def _as_vertices(self, sets: dict[str, Ints]) -> dict[str, Ints]:
        """All at once, since a file may have a set for each node."""
        if not sets:
            return {}
        ends = np.cumsum([len(nodes) for nodes in sets.values()])
        vertices = self.vertices_of(np.concatenate(list(sets.values())))
        return dict(zip(sets, np.split(vertices, ends[:-1]), strict=True))


def _all_differ(cells: Ints) -> Bools:
    return np.all(np.diff(np.sort(cells, axis=1), axis=1) != 0, axis=1)
