"""Meshes from files."""

import contextlib
import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing import damask
from fe_ibc.meshing.hdf5 import load_h5py
from fe_ibc.meshing.microstructure import VTK_CELLS, Microstructure
from fe_ibc.meshing.neper import NeperSections
from fe_ibc.meshing.periodicity import lowest_linked

_READERS = {
    ".msh": "gmsh", ".msh2": "gmsh", ".msh4": "gmsh", ".inp": "abaqus",
    ".xdmf": "xdmf", ".xmf": "xdmf", ".vtu": "vtu",
}  # fmt: skip
_TAG_NAMES = ("gmsh:physical", "grain", "grains", "grain_id", "grain_ids", "material")
_CELL_TYPES = {vtk: name for name, (vtk, _) in VTK_CELLS.items()}


def read_mesh(
    path: Path, grain_tags: str | None = None, material: Path | None = None
) -> Microstructure:
    """Higher-order cells keep their vertices only."""
    suffix = path.suffix.lower()
    if suffix not in (*_READERS, ".vti"):
        raise InputError(
            f"mesh.file: {path.name} is not one of {', '.join(_READERS)}, .vti, .ang, .ctf"
        )
    if not path.is_file():
        raise InputError(f"mesh.file: there is no file {path}; names are relative to the case")
    try:
        if suffix == ".vti":
            return damask.read_grid(path, material)
        return _read_with_meshio(path, _READERS[suffix], grain_tags)
    except InputError:
        raise
    except Exception as error:  # a damaged file can make a parser fail in any way
        raise InputError(
            f"mesh.file: cannot read {path} ({type(error).__name__}: {error}); "
            "it may be cut short or of another format, so export it again"
        ) from error


def _read_with_meshio(path: Path, reader: str, grain_tags: str | None) -> Microstructure:
    import meshio

    if reader == "xdmf":
        load_h5py()
    with contextlib.redirect_stderr(io.StringIO()):
        source = getattr(meshio, reader).read(str(path))
    dim = max(block.dim for block in source.cells)
    blocks = [number for number, block in enumerate(source.cells) if block.dim == dim]
    kinds = sorted({source.cells[number].type.rstrip("0123456789") for number in blocks})
    if len(kinds) > 1 or kinds[0] not in _CELL_TYPES or dim == 0:
        raise InputError(
            f"{path} has cells of type {' and '.join(kinds)}; remesh with only lines, triangles, "
            "quadrilaterals, tetrahedra or hexahedra"
        )
    cell_type = _CELL_TYPES[kinds[0]]
    nodes = np.vstack([source.cells[number].data[:, VTK_CELLS[cell_type][1]] for number in blocks])
    used, cells = np.unique(nodes, return_inverse=True)
    points = np.asarray(source.points[used], float)
    if np.ptp(points[:, dim:], axis=0).max(initial=0) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(
            f"{path}: its {dim}D cells must lie {('along x', 'in the xy plane')[dim - 1]}; "
            "turn the mesh, or save its volume cells too"
        )
    grain_ids = _grain_ids(source, blocks, grain_tags, path)
    mesh = Microstructure(points[:, :dim], cells.reshape(nodes.shape), cell_type, grain_ids)
    for name, members in _node_sets(source, dim).items():
        mesh.vertex_sets[name] = np.searchsorted(used, np.intersect1d(used, members))
    if reader == "gmsh":
        sections = NeperSections(path)
        mesh.orientations, mesh.phases = sections.orientations(), sections.phases()
        pairs = sections.periodic_pairs()
        if pairs is not None:
            pairs = pairs[np.isin(pairs, used).all(axis=1)]
            mesh.images = lowest_linked(len(used), np.searchsorted(used, pairs))
    if (untagged := np.flatnonzero(grain_ids < 0)).size:
        raise InputError(f"{path}: {mesh.name_cell(untagged[0])} is in no grain; tag every cell")
    return mesh


def _grain_ids(source: Any, blocks: list[int], chosen: str | None, path: Path) -> Ints:
    """From an array of cell data, or else from cell sets with numbered names. −1 is no grain."""
    arrays = {
        name: np.concatenate([np.ravel(values[number]) for number in blocks])
        for name, values in source.cell_data.items()
        if name != "gmsh:geometrical" or name == chosen
    }
    count = sum(len(source.cells[number]) for number in blocks)
    arrays = {n: a.astype(int) for n, a in arrays.items() if len(a) == count and np.all(a % 1 == 0)}
    if "gmsh:physical" in arrays:
        _check_physical_groups(source, blocks, path)
        physical = arrays.pop("gmsh:physical")
        if physical.any():
            arrays["gmsh:physical"] = np.where(physical > 0, physical, -1)
    else:
        arrays |= _numbered_sets(source, blocks)
    usual = [name for name in arrays if name.lower() in _TAG_NAMES]
    names = [chosen] if chosen else usual[:1] or list(arrays)
    if len(names) == 1 and names[0] in arrays:
        return arrays[names[0]]
    if arrays:
        raise InputError(f"mesh.grain_tags: name the grains of {path.name}: {', '.join(arrays)}")
    raise InputError(
        f"{path} has no grain tags, so cell 1 and all others are in no grain. Give each grain a "
        "physical group (Gmsh), a numbered element set (Abaqus) or a value in integer cell data"
    )


def _set_members(source: Any, name: str, blocks: list[int]) -> Ints:
    starts = np.cumsum([0] + [len(source.cells[number]) for number in blocks])
    members = source.cell_sets[name]
    parts = [
        start + np.asarray(members[number], int)
        for start, number in zip(starts, blocks, strict=False)
        if number < len(members) and members[number] is not None
    ]
    return np.concatenate([np.empty(0, int), *parts])


def _check_physical_groups(source: Any, blocks: list[int], path: Path) -> None:
    """Gmsh 4 lists an entity's groups once, and meshio would silently take the first."""
    content = path.read_bytes()
    found = re.search(rb"^4\.1 0 .*?^\$Entities\s(.*?)^\$EndEntities", content, re.S | re.M)
    if not found:
        return
    header, *lines = found[1].decode().strip().splitlines()
    ends, dim = np.cumsum([int(word) for word in header.split()]), source.cells[blocks[0]].dim
    for words in map(str.split, lines[ends[dim - 1] : ends[dim]]):
        if int(words[7]) > 1:
            groups = " and ".join(words[8 : 8 + int(words[7])])
            raise InputError(
                f"{path}: entity {words[0]} is in the physical groups {groups}; "
                "put each entity in one group, its grain"
            )


def _numbered_sets(source: Any, blocks: list[int]) -> dict[str, Ints]:
    """Sets such as poly1, poly2, … by their common stem, if they do not overlap."""
    count = sum(len(source.cells[number]) for number in blocks)
    families: dict[str, list[tuple[int, Ints]]] = defaultdict(list)
    for name in source.cell_sets:
        parts, members = re.fullmatch(r"(.*?)[-_]?(\d+)", name), _set_members(source, name, blocks)
        if parts and len(members):
            families[parts[1]].append((int(parts[2]), members))
    tags = {}
    for stem, sets in families.items():
        cells = np.concatenate([members for _, members in sets])
        if len(cells) > count / 2 and len(np.unique(cells)) == len(cells):
            tags[stem] = np.full(count, -1)
            tags[stem][cells] = np.concatenate([np.full(len(m), number) for number, m in sets])
    return tags


def _node_sets(source: Any, dim: int) -> dict[str, Ints]:
    """Abaqus node sets, and Gmsh physical groups of facets by name and by number."""
    sets = {name: np.asarray(nodes) for name, nodes in source.point_sets.items()}
    parts = defaultdict(list)
    for block, tags in zip(source.cells, source.cell_data.get("gmsh:physical", []), strict=False):
        if block.dim == dim - 1:
            for tag in np.unique(tags).tolist():
                parts[tag].append(block.data[tags == tag].ravel())
    names = {
        int(value[0]): name
        for name, value in source.field_data.items()
        if parts and value[1] == dim - 1
    }
    for tag, nodes in parts.items():
        sets[str(tag)] = sets[names.get(tag, str(tag))] = np.concatenate(nodes)
    return sets
