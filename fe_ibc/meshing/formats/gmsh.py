"""Gmsh files: grains and faces from their physical groups, and periodicity."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Ints, find, find_rows
from fe_ibc.crystal.orientation import bunge_angles
from fe_ibc.errors import InputError
from fe_ibc.meshing.faces import box_names, outer_facets
from fe_ibc.meshing.formats import gmsh_tables, neper
from fe_ibc.meshing.formats.elements import Elements
from fe_ibc.meshing.formats.gmsh_sections import Sections
from fe_ibc.meshing.formats.gmsh_tables import ElementTable
from fe_ibc.meshing.formats.grain_tags import GEOMETRICAL, PHYSICAL, Tags, numbered_sets
from fe_ibc.meshing.microstructure import VTK_CELLS, Microstructure, StatedPhase
from fe_ibc.meshing.periodicity import lowest_linked

# Format 1 has no phases and no faces.
MESH_FORMAT = 2
_KNOWN_SECTIONS = {
    "MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "Elements",
    "Periodic", "ElementData", "FeIbcFormat", "FeIbcPhases", *neper.SECTIONS,
    # These cannot change a result.
    "Comments", "GhostElements", "Parametrizations", "InterpolationScheme", "NodeData",
    "ElementNodeData",
}  # fmt: skip
_LINEAR_TYPES = {
    "point": 15, "interval": 1, "triangle": 2, "quadrilateral": 3, "tetrahedron": 4, "hexahedron": 5
}  # fmt: skip
_FIRST_FACE_TAG = 1_000_001


def read(path: Path, chosen: str | None) -> Microstructure:
    file = Sections(path)
    if (version := int((file.words("FeIbcFormat") or ["0"])[0])) > MESH_FORMAT:
        raise InputError(f"{path} has the newer format {version}; upgrade fe_ibc")
    table = gmsh_tables.read_elements(file)
    if chosen and file.version < 4:
        table = _without_repeats(table)
    elements = Elements(path, *gmsh_tables.read_nodes(file), table.shapes, table.corners)
    for body in file.bodies.get("ElementData", ()):
        _add_element_data(file, body, table.numbers, elements)
    _add_groups(file, table, elements)
    elements.node_sets = neper.node_sets(file)
    mesh = elements.microstructure(chosen)
    if not chosen:
        mesh.warnings += _misleading_names(elements)
    neper.add_crystals(file, mesh)
    if text := file.text("FeIbcPhases"):
        stored = json.loads(text)
        mesh.phases = {int(grain): phase for grain, phase in stored["grains"]}
        mesh.stated_phases = {label: StatedPhase(**values) for label, values in stored["phases"]}
    _join_images(file, elements, mesh)
    if unknown := [f"${name}" for name in file.bodies if name not in _KNOWN_SECTIONS]:
        mesh.warnings.append(f"{path.name}: these sections are not used: {', '.join(unknown[:10])}")
    return mesh


def _without_repeats(table: ElementTable) -> ElementTable:
    """Version 2 writes an element once for each of its groups."""
    kept, rows = np.unique(find_rows(table.corners, table.corners), return_inverse=True)
    arrays = {n: getattr(table, n)[kept] for n in ("numbers", "shapes", "corners", "entities")}
    return replace(table, **arrays, groups={key: rows[old] for key, old in table.groups.items()})


def _add_element_data(file: Sections, body: bytes, numbers: Ints, elements: Elements) -> None:
    lists = []
    for _ in ("strings", "reals", "integers"):
        count, _, body = body.lstrip().partition(b"\n")
        *lines, body = body.split(b"\n", int(count))
        lists.append(lines)
    name, (_, width, size) = lists[0][0].decode("latin-1").strip('" \r'), map(int, lists[2][:3])
    long_labels = file.binary and len(body) >= 8 * size * (1 + width)
    data = file.numbers("ElementData", body)
    labels, values = data.rows(size, ("size" if long_labels else "int", 1), ("float", width))
    data.finish()
    rows = find(numbers, labels.ravel())
    elements.add_array(name, np.vstack([values, np.full(width, -1.0)])[rows])


def _add_groups(file: Sections, table: ElementTable, elements: Elements) -> None:
    rows = re.findall(r'^[ \t]*(\d+) +-?(\d+) +"?([^"\r\n]*)', file.text("PhysicalNames"), re.M)
    names = {(int(dim), int(tag)): name.strip() for dim, tag, name in rows}
    parts: dict[str, list[Ints]] = {}
    for key, members in table.groups.items():
        if key[0] == elements.dim - 1:
            elements.element_sets[str(key[1])] = members
        if key in names:
            parts.setdefault(names[key], []).append(members)
    named = {name: np.concatenate(members) for name, members in parts.items()}
    elements.element_sets |= named
    elements.tags_on_request = numbered_sets(named, elements.is_cell)
    elements.tags_on_request[GEOMETRICAL] = table.entities
    if (physical := _physical_tags(file, table, elements)) is not None:
        elements.tags[PHYSICAL] = physical


def _physical_tags(file: Sections, table: ElementTable, elements: Elements) -> Tags | None:
    groups = {tag: rows for (dim, tag), rows in table.groups.items() if dim == elements.dim}
    # To Gmsh, tag 0 is no group. In this package's own files it is DAMASK's first grain.
    has_zero = "FeIbcFormat" in file.bodies and bool(groups or "ElsetOrientations" in file.bodies)
    tags = np.where(elements.is_cell & has_zero, 0, -1)
    for tag, members in groups.items():
        for cell in members[tags[members] > 0][:1]:
            return (
                f"entity {table.entities[cell]} is in the physical groups {tags[cell]} and {tag}; "
                "put each entity in one group, its grain, or name the grains by mesh.grain_tags "
                f"({', '.join(elements.tags_on_request)})"
            )
        tags[members] = tag
    return tags if groups or has_zero else None


def _misleading_names(elements: Elements) -> list[str]:
    tags = elements.tags.get(PHYSICAL, "")
    for stem, numbers in elements.tags_on_request.items():
        if stem == GEOMETRICAL or isinstance(tags, str) or isinstance(numbers, str):
            continue
        for cell in np.flatnonzero((numbers >= 0) & (numbers != tags))[:1]:
            return [
                f'{elements.path.name}: grain ids are the physical groups\' tags, so the "{stem}" '
                f"group with {numbers[cell]} in its name is grain {tags[cell]}. To go by the "
                f'names, set mesh.grain_tags = "{stem}"; to keep the tags, "{PHYSICAL}"'
            ]
    return []


def _join_images(file: Sections, elements: Elements, mesh: Microstructure) -> None:
    if (pairs := neper.periodic_pairs(file)) is not None:
        pairs = elements.vertices_of(pairs)
        mesh.images = lowest_linked(len(mesh.points), pairs[np.all(pairs >= 0, axis=1)])
        return
    links = [np.empty((0, 2), int), *gmsh_tables.read_links(file)]
    pairs = elements.vertices_of(np.vstack(links))
    entities = np.repeat(np.arange(len(links)), [len(link) for link in links])
    pairs, entities = pairs[kept := np.all(pairs >= 0, axis=1)], entities[kept]
    if not len(pairs):
        return
    shifts = np.diff(mesh.points[pairs], axis=1)[:, 0]
    unlike = np.abs(shifts - shifts[find(entities, entities)]).max()
    if (
        unlike < 1e-6 * np.ptp(mesh.points, axis=0).max()
        and np.isin(pairs, outer_facets(mesh)).all()
    ):
        mesh.images = lowest_linked(len(mesh.points), pairs)
    else:
        mesh.warnings.append(
            f"{file.path.name}: $Periodic is not used, for it does not only shift outer faces "
            "onto each other; mesh.periodic can pair the faces of a box"
        )


def mesh_text(mesh: Microstructure) -> str:
    """A Gmsh 2.2 file with Neper's sections."""
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim)))
    faces = {name: rows for name, rows in mesh.faces.items() if name not in box_names(mesh)}
    blocks = [(mesh.cell_type, mesh.grain_ids, mesh.cells)]
    for tag, rows in enumerate(faces.values(), _FIRST_FACE_TAG):
        blocks.append((list(VTK_CELLS)[rows.shape[1] - 1], np.full(len(rows), tag), rows))
    elements = [
        [_LINEAR_TYPES[shape], 2, tag, tag, *nodes]
        for shape, tags, rows in blocks
        for tag, nodes in zip(
            tags.tolist(), (rows[:, VTK_CELLS[shape][1]] + 1).tolist(), strict=True
        )
    ]
    copies = np.flatnonzero(mesh.representatives != np.arange(len(points)))
    images = mesh.representatives[copies]
    shifts = np.sign(np.round((points[copies] - points[images]) / np.ptp(points), 6)).astype(int)
    tables: dict[str, list[list[object]]] = {
        "PhysicalNames": [
            [mesh.dim - 1, i, f'"{n}"'] for i, n in enumerate(faces, _FIRST_FACE_TAG)
        ],
        "Nodes": [[i, *x] for i, x in enumerate(points.tolist(), 1)],
        "Elements": [[i, *row] for i, row in enumerate(elements, 1)],
        "Periodicity": np.column_stack([copies + 1, images + 1, shifts]).tolist(),
        "ElsetOrientations": [[i, *bunge_angles(g).tolist()] for i, g in mesh.orientations.items()],
    }
    sections = {"MeshFormat": "2.2 0 8", "MeshVersion": "2.3", "FeIbcFormat": str(MESH_FORMAT)}
    for name, lines in tables.items():
        if lines:
            header = f"{len(lines)}{' euler-bunge:passive' * (name == 'ElsetOrientations')}"
            sections[name] = "\n".join([header, *(" ".join(map(str, line)) for line in lines)])
    if mesh.phases or mesh.stated_phases:
        stated = [(label, asdict(phase)) for label, phase in mesh.stated_phases.items()]
        sections["FeIbcPhases"] = json.dumps({"grains": [*mesh.phases.items()], "phases": stated})
    return "".join(f"${name}\n{text}\n$End{name}\n" for name, text in sections.items())
