"""Meshes from files: which reader takes which."""

from pathlib import Path

from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import abaqus, damask, dream3d, gmsh, vtk, xdmf
from fe_ibc.meshing.formats.faults import blaming
from fe_ibc.meshing.maps import reading as maps
from fe_ibc.meshing.microstructure import Microstructure

_READERS = {
    ".msh": gmsh.read, ".msh2": gmsh.read, ".msh4": gmsh.read, ".inp": abaqus.read,
    ".xdmf": xdmf.read, ".xmf": xdmf.read, ".vtu": vtk.read,
}  # fmt: skip


def read_mesh(
    path: Path,
    grain_tags: str | None = None,
    material: Path | None = None,
    choices: maps.MapChoices | None = None,
) -> Microstructure:
    """Higher-order cells keep their vertices only."""
    suffix, known = path.suffix.lower(), (*_READERS, ".vti", *maps.SUFFIXES)
    if suffix not in known:
        raise InputError(f"mesh.file: {path.name} is not one of {', '.join(known)}")
    if not path.is_file():
        raise InputError(f"mesh.file: there is no file {path}; names are relative to the case")
    with blaming(path):
        if suffix in _READERS:
            return _READERS[suffix](path, grain_tags)
        if suffix == ".vti":
            return damask.read_grid(path, grain_tags, material)
        if suffix == ".dream3d" and (mesh := dream3d.read_features(path, grain_tags)):
            return mesh
    return maps.read_map(path, choices).mesh()
