"""The nodes, elements and periodic links of Gmsh's versions 2.2, 4.0 and 4.1."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, members_by_value
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import elements as shape
from fe_ibc.meshing.formats.elements import DIMENSIONS, corners_at, corners_of
from fe_ibc.meshing.formats.faults import unreadable
from fe_ibc.meshing.formats.gmsh_sections import Numbers, Sections

# For each shape, Gmsh's types and their numbers of nodes.
_NODE_COUNTS = {
    shape.POINT: {15: 1},
    shape.INTERVAL: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    shape.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    shape.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    shape.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    shape.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32},
    shape.WEDGE: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24},
    shape.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21},
}
_TYPES = {kind: (s, nodes) for s, kinds in _NODE_COUNTS.items() for kind, nodes in kinds.items()}


@dataclass(frozen=True)
class ElementTable:
    numbers: Ints
    shapes: Ints
    corners: Ints
    entities: Ints
    groups: dict[tuple[int, int], Ints]
    """The elements of each physical group, by its dimension and tag."""


def read_nodes(file: Sections) -> tuple[Ints, Floats]:
    blocks: list[tuple[Floats, ...]] = [(np.empty((0, 1), int), np.empty((0, 3)))]
    for body in _needed(file, "Nodes"):
        if file.version < 4:
            count, numbers = _counted(file, "Nodes", body)
            blocks.append(tuple(numbers.rows(count, ("int", 1), ("float", 3))))
        else:
            numbers = file.numbers("Nodes", body)
            block_count, left = numbers.few("size", 4 if file.version > 4 else 2)[:2]
            for _ in range(block_count):
                dim, _, parametric, count = _block_header(file, numbers)
                places = "float", 3 + dim * bool(parametric)
                if file.version > 4:
                    columns = numbers.rows(count, ("size", 1)) + numbers.rows(count, places)
                else:
                    columns = numbers.rows(count, ("int", 1), places)
                blocks.append((columns[0], columns[1][:, :3]))
                left -= count
            if left:
                raise numbers.miscounted
        numbers.finish()
    labels, points = (np.vstack(column) for column in zip(*blocks, strict=True))
    return labels.ravel(), points


def read_elements(file: Sections) -> ElementTable:
    return _elements_by_entity(file) if file.version >= 4 else _tagged_elements(file)


def read_links(file: Sections) -> list[Ints]:
    """For each periodic entity, the pairs of a node and its master."""
    links = []
    for body in file.bodies.get("Periodic", ()):
        if file.version > 4:
            numbers = file.numbers("Periodic", body)
        else:
            numbers = file.numbers("Periodic", re.sub(rb"Affine.*", b"", body), as_text=True)
        for _ in range(numbers.one("size")):
            numbers.take("int", 3)
            if file.version > 4:
                numbers.listed("float")
            links.append(numbers.rows(numbers.one("size"), ("size", 2))[0])
        numbers.finish()
    return links


def _needed(file: Sections, name: str) -> list[bytes]:
    if name not in file.bodies:
        raise InputError(
            f"{file.path} has no ${name}; mesh the model, and save it without Mesh.SaveParametric"
        )
    return file.bodies[name]


def _counted(file: Sections, name: str, body: bytes) -> tuple[int, Numbers]:
    """In version 2 the count is a line of text, even in a binary file."""
    first, _, rest = body.lstrip().partition(b"\n")
    return file.numbers(name, first, as_text=True).one("size"), file.numbers(name, rest)


def _block_header(file: Sections, numbers: Numbers) -> tuple[int, int, int, int]:
    dim, entity, kind = numbers.few("int", 3)
    if file.version == 4:
        dim, entity = entity, dim
    if not 0 <= dim <= 3:
        raise numbers.miscounted
    return dim, entity, kind, numbers.one("size")


def _element_type(file: Sections, kind: int) -> tuple[int, int]:
    if kind not in _TYPES:
        raise unreadable(file.path, f"$Elements has the type {kind}, which is no Lagrange element")
    return _TYPES[kind]


def _tagged_elements(file: Sections) -> ElementTable:
    parts = [_tagged_section(file, body) for body in _needed(file, "Elements")]
    numbers, shapes, corners, groups, entities = map(np.concatenate, zip(*parts, strict=True))
    members = members_by_value(4 * np.abs(groups) + DIMENSIONS[shapes])
    by_group = {(key % 4, key // 4): rows for key, rows in members.items() if key >= 4}
    return ElementTable(numbers, shapes, corners, entities, by_group)


def _tagged_section(file: Sections, body: bytes) -> tuple[Ints, ...]:
    count, numbers = _counted(file, "Elements", body)
    values = numbers.remaining_ints()
    words, at, runs = memoryview(values), 0, []
    while at + 3 <= len(words):
        if file.binary:
            kind, repeats, tag_count = words[at : at + 3]
            at, before_tags = at + 3, 1
        else:
            kind, tag_count, repeats, before_tags = words[at + 1], words[at + 2], 1, 3
        cell_shape, nodes = _element_type(file, kind)
        width = before_tags + tag_count + nodes
        if min(repeats, tag_count) < 0 or at + repeats * width > len(words):
            raise numbers.miscounted
        runs.append((repeats, at, width, cell_shape, before_tags, tag_count))
        at += repeats * width
    table = np.array(runs, int).reshape(-1, 6)
    if at != len(words) or table[:, 0].sum() != count:
        raise numbers.miscounted
    _, starts, widths, shapes, before, tag_counts = np.repeat(table, table[:, 0], axis=0).T
    firsts = np.repeat(np.cumsum(table[:, 0]) - table[:, 0], table[:, 0])
    starts = starts + widths * (np.arange(count) - firsts)
    tags = [
        np.where(tag_counts > i, values[starts + before + i * (tag_counts > i)], 0) for i in (0, 1)
    ]
    return values[starts], shapes, corners_at(values, starts + before + tag_counts, shapes), *tags


def _elements_by_entity(file: Sections) -> ElementTable:
    entities, groups, start = _entities(file), defaultdict(list), 0
    blocks = [(np.empty(0, int), np.empty(0, int), np.empty((0, 8), int), np.empty(0, int))]
    for body in _needed(file, "Elements"):
        numbers = file.numbers("Elements", body)
        block_count, left = numbers.few("size", 4 if file.version > 4 else 2)[:2]
        for _ in range(block_count):
            dim, entity, kind, count = _block_header(file, numbers)
            cell_shape, nodes = _element_type(file, kind)
            (rows,) = numbers.rows(count, ("size" if file.version > 4 else "int", 1 + nodes))
            entity, tags = entities.get((dim, entity), (entity, []))
            shapes, corners = np.full(count, cell_shape), corners_of(rows[:, 1:], cell_shape)
            blocks.append((rows[:, 0], shapes, corners, np.full(count, entity)))
            members = start + np.arange(count)
            for tag in {abs(tag) for tag in tags}:  # the sign is an orientation
                groups[dim, tag].append(members)
            start, left = start + count, left - count
        if left:
            raise numbers.miscounted
        numbers.finish()
    if sum(len(rows) for parts in groups.values() for rows in parts) > 100 * start + 10**6:
        raise unreadable(file.path, "its elements are each in over 100 physical groups")
    labels, shapes, corners, owners = map(np.concatenate, zip(*blocks, strict=True))
    by_group = {key: np.concatenate(parts) for key, parts in groups.items()}
    return ElementTable(labels, shapes, corners, owners, by_group)


def _entities(file: Sections) -> dict[tuple[int, int], tuple[int, list[int]]]:
    """By dimension and tag: the model's entity, and its physical groups."""
    entities = {}
    for name in ("Entities", "PartitionedEntities"):
        for body in file.bodies.get(name, ()):
            numbers, partitions, seen = file.numbers(name, body), 0, defaultdict(set)
            if name != "Entities":
                partitions = numbers.one("size")
                numbers.take("int", 2 * numbers.one("size"))
            for dim, count in enumerate(numbers.few("size", 4)):
                for _ in range(count):
                    parent_dim, parent = dim, (tag := numbers.one("int"))
                    if name != "Entities":
                        parent_dim, parent = numbers.few("int", 2)
                        seen[dim].update(numbers.listed("int"))
                    numbers.take("float", 3 if dim == 0 and file.version > 4 else 6)
                    tags = numbers.listed("int")
                    if dim:
                        numbers.listed("int")
                    entities[dim, tag] = parent, tags if parent_dim == dim else []
            numbers.finish()
            if seen and (held := len(seen[max(seen)])) < partitions:
                raise InputError(
                    f"{file.path} holds {held} of {partitions} partitions; save them in one file "
                    "(Mesh.PartitionSplitMeshFiles = 0)"
                )
    return entities
