"""Finished meshes on disk, of which each rank reads its own stretch of cells."""

import hashlib
import json
import uuid
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

import fe_ibc
from fe_ibc.base.input_files import Checksums, checksum
from fe_ibc.base.installation import load_h5py
from fe_ibc.case.meshes import MeshFacts, mesh_key
from fe_ibc.case.reading import LoadedCase
from fe_ibc.errors import InputError
from fe_ibc.meshing.cell_table import BY_CELL, CellTable
from fe_ibc.meshing.microstructure import StatedPhase

CACHE_FORMAT = 1


def cached_path(loaded: LoadedCase) -> Path:
    """Its name stands for all that makes the mesh, but for the content of input files."""
    assert loaded.case.mesh.cache is not None
    case = loaded.case.model_copy(
        update={"mesh": loaded.case.mesh.model_copy(update={"cache": None})}
    )
    made_by = CACHE_FORMAT, fe_ibc.__version__, loaded.units, mesh_key(case)
    name = hashlib.sha256(repr(made_by).encode()).hexdigest()[:20]
    return loaded.folder / loaded.case.mesh.cache / f"mesh_{name}.h5"


def is_current(path: Path, case_folder: Path) -> bool:
    """Whether it is there, and the files that it was made from are as they were."""
    if not path.exists():
        return False
    return all(checksum(file) == then for file, then in read_about(path, case_folder)[1].items())


def save(
    path: Path, case_folder: Path, table: CellTable, facts: MeshFacts, inputs: Checksums
) -> None:
    about = asdict(facts)
    about |= {name: [*about[name].items()] for name in ("orientations", "phases", "stated_phases")}
    names = {
        str(file.relative_to(case_folder) if file.is_relative_to(case_folder) else file): content
        for file, content in inputs.items()
    }
    # The points of a sweep may make the same mesh at once.
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _opened(scratch, "w") as file:
            file.attrs["format_version"], file.attrs["cell_type"] = CACHE_FORMAT, table.cell_type
            file.attrs["vertex_count"] = table.vertex_count
            file["about"] = json.dumps([about, names], default=lambda x: x.tolist())
            for name in BY_CELL:
                file[name] = getattr(table, name)
            for number, facets in enumerate(table.faces.values()):
                file[f"face_{number}"] = facets
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"mesh.cache: cannot write {path} ({error}); choose another") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def read_about(path: Path, case_folder: Path) -> tuple[MeshFacts, Checksums]:
    try:
        with _opened(path, "r") as file:
            about, inputs = json.loads(file["about"][()])
    except (OSError, KeyError, ValueError) as error:
        raise _damaged(path, error) from None
    about |= {name: np.array(about[name]) for name in ("grain_ids", "extent", "endless")}
    about["orientations"] = {grain: np.array(matrix) for grain, matrix in about["orientations"]}
    about["phases"] = dict(about["phases"])
    about["stated_phases"] = {key: StatedPhase(**said) for key, said in about["stated_phases"]}
    about["groups"] = {name: np.array(numbers) for name, numbers in about["groups"].items()}
    return MeshFacts(**about), {case_folder / name: content for name, content in inputs.items()}


def read_stretch(path: Path, facts: MeshFacts, rank: int, ranks: int) -> CellTable:
    try:
        with _opened(path, "r") as file:
            sizes = len(file["grains"]), int(file.attrs["vertex_count"])
            by_cell = (file[name] for name in BY_CELL)
            kind = file.attrs["cell_type"]
            table = CellTable(kind, *sizes, facts.grain_ids, facts.endless, {}, *by_cell)
            faces = {name: file[f"face_{n}"][()] for n, name in enumerate(facts.face_checksums)}
            return replace(table.stretch(rank, ranks), faces=faces)
    except (OSError, KeyError, ValueError) as error:
        raise _damaged(path, error) from None


def _opened(path: Path, mode: str) -> Any:
    load_h5py()
    import h5py

    return h5py.File(path, mode, locking=False)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"mesh.cache: cannot read {path} ({error}); delete it, and it is made anew")
