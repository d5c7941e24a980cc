"""DAMASK grids: a VTK image of material numbers, and the material file with their orientations."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.input_files import note_input, read_bytes
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.faults import parse_numbers, unreadable, whole_numbers
from fe_ibc.meshing.formats.grain_tags import choose_tags, phases_as_grains
from fe_ibc.meshing.formats.vtk import cell_data
from fe_ibc.meshing.formats.xml_files import VtkFile
from fe_ibc.meshing.grids import voxel_grid
from fe_ibc.meshing.microstructure import CUBIC, HEXAGONAL, MAX_CELLS, Microstructure, StatedPhase

_LATTICES = {
    "cF": (CUBIC, "fcc"), "cI": (CUBIC, "bcc"), "hP": (HEXAGONAL, "hcp"), "tI": ("4/mmm", None)
}  # fmt: skip


def read_grid(path: Path, chosen: str | None, material: Path | None) -> Microstructure:
    """With material numbers as its grain ids it is periodic, as DAMASK solves it."""
    file = VtkFile(path)
    image, pieces = file.root.find("ImageData"), file.root.findall("ImageData/Piece")
    if image is None or len(pieces) != 1:
        raise unreadable(path, "it must hold an image in one piece")

    def stated(name: str, default: str) -> Any:
        values = parse_numbers(image.get(name, default))
        if values is None or len(values) != len(default.split()) or not np.all(abs(values) < 1e30):
            raise unreadable(path, f"its {name} is not {len(default.split())} numbers")
        return values

    if np.abs(stated("Direction", "1 0 0 0 1 0 0 0 1") - np.eye(3).ravel()).max() > 1e-9:
        raise InputError(f"{path}: its Direction turns the grid; save it along x, y and z")
    extent = stated("WholeExtent", "0 0 0 0 0 0")
    counts = [max(int(count), 1) for count in extent[1::2] - extent[::2]]
    if math.prod(counts) > MAX_CELLS:
        raise InputError(f"{path} passes the limit of {MAX_CELLS:,} cells; coarsen the grid")
    data = cell_data(file, pieces[0], math.prod(counts))
    whole = {name: whole_numbers(values) for name, values in data.items() if values.shape[1] == 1}
    tags = {name: values for name, values in whole.items() if values is not None}
    name = choose_tags(path, [*tags], [], chosen or ("material" if "material" in tags else None))
    if tags[name].min() < 0:
        raise InputError(f'{path}: "{name}" is negative in some cells; give each a grain')
    place = stated("Origin", "0 0 0"), stated("Spacing", "1 1 1")
    mesh = voxel_grid(tags[name].reshape(counts[::-1]).T, *place, periodic="material" in tags)
    mesh.warnings += phases_as_grains(path, name, chosen)
    if others := [other for other in data if other != name]:
        mesh.warnings.append(f"{path.name}: this cell data is not used: {', '.join(others[:10])}")
    note_input(beside := material or path.with_name("material.yaml"))
    if material or (name == "material" and beside.exists()):
        _read_materials(beside, mesh)
    return mesh


def _read_materials(path: Path, mesh: Microstructure) -> None:
    import yaml

    try:
        content = yaml.safe_load(read_bytes(path))
        for number, entry in enumerate(content["material"]):
            (constituent,) = entry["constituents"]
            quaternion, phase = [float(x) for x in constituent["O"]], constituent["phase"]
            mesh.orientations[number] = orientation_matrix("quaternion", quaternion)
            mesh.phases[number] = (
                phase if isinstance(phase, str) else str(float(phase)).removesuffix(".0")
            )
            if "V_e" in constituent and not mesh.warnings:
                mesh.warnings.append(f"{path.name}: V_e is not used; the grains start unstrained")
        for name, phase in (content.get("phase") or {}).items():
            if isinstance(phase, dict) and phase.get("lattice") in _LATTICES:
                laue, lattice = _LATTICES[phase["lattice"]]
                ratio = float(phase["c/a"]) if lattice == "hcp" and "c/a" in phase else None
                mesh.stated_phases[str(name)] = StatedPhase((), laue, lattice, ratio)
    except InputError:
        raise
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: each material needs one constituent with a phase and a quaternion O ({error})"
        ) from None
