"""Meshes from files: which reader takes which."""

from dataclasses import replace
from pathlib import Path

from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import abaqus, damask, dream3d, gmsh, vtk, xdmf
from fe_ibc.meshing.formats.faults import blaming
from fe_ibc.meshing.maps import reading as maps
from fe_ibc.meshing.maps.conventions import MapChoices
from fe_ibc.meshing.maps.features import feature_mesh
from fe_ibc.meshing.microstructure import Microstructure

_READERS = {
    ".msh": gmsh.read, ".msh2": gmsh.read, ".msh4": gmsh.read, ".inp": abaqus.read,
    ".xdmf": xdmf.read, ".xmf": xdmf.read, ".vtu": vtk.read,
}  # fmt: skip


def read_mesh(
    path: Path,
    grain_tags: str | None = None,
    material: Path | None = None,
    choices: MapChoices | None = None,
) -> Microstructure:
    """Higher-order cells keep their vertices only."""
    suffix, known = path.suffix.lower(), (*_READERS, ".vti", *maps.SUFFIXES)
    if suffix not in known:
        raise InputError(f"mesh.file: {path.name} is not one of {', '.join(known)}")
    if not path.is_file():
        raise InputError(f"mesh.file: there is no file {path}; names are relative to the case")
    if material and suffix != ".vti":
        raise InputError(
            "mesh.material: it serves DAMASK's .vti grids only; remove it, and give the grains' "
            "orientations and phases in orientations.file"
        )
    with blaming(path):
        if suffix in _READERS:
            return replace(_READERS[suffix](path, grain_tags), unused_choices=["ebsd"])
        if suffix == ".vti":
            return replace(damask.read_grid(path, grain_tags, material), unused_choices=["ebsd"])
        if suffix == ".dream3d" and (features := dream3d.read_features(path, grain_tags)):
            return feature_mesh(features, choices or MapChoices())
    return replace(maps.read_map(path, choices).mesh(), unused_choices=["grain_tags"])
