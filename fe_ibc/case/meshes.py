"""From a [mesh] table to a checked mesh."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.case.mesh_table import MeshTable
from fe_ibc.case.reading import LoadedCase
from fe_ibc.case.schema import Case
from fe_ibc.case.table import nearest
from fe_ibc.crystal.orientation import random_orientation
from fe_ibc.errors import InputError
from fe_ibc.meshing.bicrystal import layered_mesh
from fe_ibc.meshing.faces import box_names, face_names, find_faces
from fe_ibc.meshing.layers import Layers, add_layers
from fe_ibc.meshing.microstructure import MAX_CELLS, Microstructure, StatedPhase
from fe_ibc.meshing.slab import slab

_MOST_REFINEMENTS = 10


@dataclass(frozen=True)
class MeshFacts:
    """What all ranks need to know of the whole mesh."""

    grain_ids: Ints
    extent: Floats
    endless: Bools
    orientations: dict[int, Floats] = field(default_factory=dict)
    phases: dict[int, int | str] = field(default_factory=dict)
    stated_phases: dict[int | str | None, StatedPhase] = field(default_factory=dict)
    checksum: str = ""
    face_checksums: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    periods: list[float] = field(default_factory=list)
    face_areas: dict[str, float] = field(default_factory=dict)
    """In 3D."""
    groups: dict[str, Ints] = field(default_factory=dict)

    @classmethod
    def of(cls, mesh: Microstructure) -> "MeshFacts":
        return cls(
            np.unique(mesh.grain_ids),
            np.ptp(mesh.points, axis=0),
            mesh.endless_axes(),
            mesh.orientations,
            mesh.phases,
            mesh.stated_phases,
            mesh.checksum(),
            {
                name: hashlib.sha256(facets.astype("<i8").tobytes()).hexdigest()[:16]
                for name, facets in mesh.faces.items()
            },
            mesh.remarks,
            mesh.warnings,
            mesh.periods().tolist(),
            {name: mesh.area(facets) for name, facets in mesh.faces.items() if mesh.dim == 3},
            mesh.groups,
        )


def build_mesh(loaded: LoadedCase) -> Microstructure:
    table = loaded.case.mesh
    if table.widths:
        if len(table.widths) * table.cells < 3:
            raise InputError("mesh.cells: a periodic mesh needs 3 cells or more")
        mesh = layered_mesh(
            table.dim,
            table.widths,
            table.cells,
            grading=table.grading,
            simplices=table.simplices,
            lateral_cells=table.lateral_cells,
            height=table.height,
            seed=table.seed if table.unstructured else None,
        )
    else:
        from fe_ibc.meshing.checks import check_mesh

        _refuse_too_many_cells(table, layers_of(loaded.case))
        mesh = _from_file(loaded) if table.file else _tessellate(loaded)
        check_mesh(mesh)
    if loaded.case.orientations.is_textured and not table.is_designed:
        from fe_ibc.case.textures import give_texture

        give_texture(loaded, mesh)
    faces = loaded.case.load.face_names
    flat_faces = [name for name in faces if not (table.thickness and name in ("zmin", "zmax"))]
    _keep_loaded_faces(mesh, flat_faces)
    if layers := layers_of(loaded.case):
        add_layers(mesh, layers)
    if table.thickness:
        mesh = _drawn_out(mesh, table)
        _keep_loaded_faces(mesh, faces)
    if len(mesh.cells) > MAX_CELLS:
        raise InputError(f"mesh: it passes the limit of {MAX_CELLS:,} cells; coarsen it")
    return mesh


def mesh_key(case: Case) -> tuple[Any, ...]:
    """All that `build_mesh` reads of a case."""
    crystals = [(name, phase.lattice, phase.c_over_a) for name, phase in case.phases.items()]
    drawn = (case.orientations, crystals) if case.is_designed else ()
    return case.mesh, layers_of(case), case.load.face_names, *drawn


def layers_of(case: Case) -> Layers | None:
    """A local model has no pile-ups, so "auto" gives it none."""
    count = case.mesh.boundary_layers
    if isinstance(count, int):
        return Layers(count, 0.0) if count else None
    spacing = min(phase.plane_spacing or 0.0 for phase in case.phases.values())
    return Layers(None, spacing) if spacing else None


def _refuse_too_many_cells(table: MeshTable, layers: Layers | None) -> None:
    """Before a generated mesh is made, by a count that errs on the low side."""
    if not (table.box and table.kind == "voronoi"):
        return
    dim, across = len(table.box), table.mean_grain_size / table.spacing
    # A grain's facets, and the simplices that a layer adds to each.
    facets = max(5, 3.5 * across) if dim == 2 else max(30, 8 * across**2)
    levels = layers.depths(np.array([0.7 * table.spacing])).shape[1] if layers else 0
    count = table.grain_count * facets * (table.simplices + dim * levels * (table.grain_count > 1))
    if twins := table.twins:
        count += (
            table.grain_count
            * twins.share
            * 4
            * (table.mean_grain_size / twins.spacing) ** (dim - 1)
        )
    if count > MAX_CELLS:
        raise InputError(
            f"mesh: about {count:.1e} cells would pass the limit of {MAX_CELLS:,}; take fewer "
            "grains or boundary_layers, or a larger cell_size"
        )


def _drawn_out(mesh: Microstructure, table: MeshTable) -> Microstructure:
    assert table.thickness is not None
    if mesh.dim != 2:
        raise InputError("mesh.thickness: only a 2D mesh can be drawn out to a slab; remove it")
    width = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1).mean()
    levels = table.thickness_cells or max(1, round(table.thickness / width))
    if 3 * levels * len(mesh.cells) > MAX_CELLS:
        raise InputError(f"mesh.thickness: the slab would pass the limit of {MAX_CELLS:,} cells")
    return slab(mesh, table.thickness, levels)


def _from_file(loaded: LoadedCase) -> Microstructure:
    from fe_ibc.case.textures import map_choices
    from fe_ibc.meshing.outlines import smoothed
    from fe_ibc.meshing.periodicity import pair_box_faces
    from fe_ibc.meshing.reading import read_mesh

    table = loaded.case.mesh
    assert table.file is not None
    if loaded.has_units and table.scale is None:
        raise InputError('mesh.scale: missing; give the length of one mesh unit, such as "1 um"')
    material = loaded.folder / table.material if table.material else None
    mesh = read_mesh(
        loaded.folder / table.file, table.grain_tags, material, map_choices(loaded.case)
    )
    stated = table.model_dump(exclude_defaults=True)
    stated |= {f"ebsd.{key}": value for key, value in stated.get("ebsd", {}).items()}
    mesh.warnings += [
        f"mesh.{key} has no effect on a file like {table.file}; remove it"
        for key in mesh.unused_choices
        if stated.get(key)
    ]
    mesh.points = mesh.points * (table.scale or 1.0)
    if table.cell_size:
        if table.periodic or (mesh.images is not None and table.periodic is None):
            raise InputError("mesh.cell_size: smoothed pixels do not repeat; set periodic = false")
        mesh = smoothed(mesh, table.cell_size)
    if table.periodic is False:
        mesh.images = None
    elif isinstance(table.periodic, str):
        pair_box_faces(mesh, [i for i in range(mesh.dim) if "xyz"[i] in table.periodic])
    elif table.periodic and not mesh.endless_axes().all():
        try:
            pair_box_faces(mesh, range(mesh.dim))
        except InputError:
            if mesh.images is None:  # else it is no box, and the file's own pairs hold
                raise
    if axes := [
        a for a, endless in zip("xyz"[: mesh.dim], mesh.endless_axes(), strict=False) if endless
    ]:
        mesh.remarks.append(f"The mesh is periodic along {', '.join(axes)}.")
    return mesh


def _tessellate(loaded: LoadedCase) -> Microstructure:
    from fe_ibc.meshing import voronoi
    from fe_ibc.meshing.checks import cell_against_periodicity

    if (table := loaded.case.mesh).is_designed:
        from fe_ibc.case.designs import designed_mesh

        return designed_mesh(loaded)
    size, cell, periodic = np.array(table.box), table.spacing, table.periodic_axes
    pillar = "xyz".index(table.pillar) if table.pillar else None
    if table.inclination_deg is not None:
        angle = np.radians(table.inclination_deg)
        offset = size.min() / 4 * np.array([np.cos(angle), np.sin(angle), 0])[: len(size)]
        return voronoi.conforming_mesh(size / 2 + [-offset, offset], size, cell, False, pillar)
    assert table.grains is not None
    seeds = voronoi.scatter_seeds(size, table.grains, table.seed, periodic, pillar)
    if table.voxels or not table.simplices:
        grain_at = voronoi.nearest_seed(seeds, size, periodic)
        mesh = voronoi.voxel_mesh(grain_at, size, cell, periodic, table.simplices)
    else:
        mesh = voronoi.conforming_mesh(seeds, size, cell, periodic, pillar)
        for _ in range(_MOST_REFINEMENTS):
            if mesh.images is None or cell_against_periodicity(mesh) is None:
                break
            cell = 0.85 * min(cell, size[periodic].min() / 2)
            mesh = voronoi.conforming_mesh(seeds, size, cell, periodic, pillar)
            mesh.remarks.append(f"mesh.cell_size is lowered to {cell:.3g}, to span the period.")
    mesh.orientations = {i: random_orientation(table.seed, i) for i in range(1, table.grains + 1)}
    return mesh


def _keep_loaded_faces(mesh: Microstructure, names: list[str]) -> None:
    """Name the faces of the bounding box, and drop the mesh's own sets that no load uses."""
    known, found = face_names(mesh), {name: name for name in box_names(mesh)}
    for name in names:
        alike = [other for other in known if other.casefold() == name.casefold()]
        if not alike:
            raise InputError(f"load.faces.{name}: no such face; {nearest(name, known[:40])}")
        found[name] = name if name in alike else alike[0]
    mesh.faces = dict(zip(found, find_faces(mesh, [*found.values()]), strict=True))
