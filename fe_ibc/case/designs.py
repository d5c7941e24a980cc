"""From the keys of a designed polycrystal to its mesh, orientations and phases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from fe_ibc.analysis.field_mesh import FieldMesh
from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.case import textures
from fe_ibc.case.design_tables import KindTable, PopulationTable, TwinsTable
from fe_ibc.case.mesh_table import MeshTable
from fe_ibc.case.reading import LoadedCase
from fe_ibc.crystal import texture
from fe_ibc.crystal.twins import COMMON_TWINS, half_turns, twin_normals
from fe_ibc.errors import InputError
from fe_ibc.meshing import voronoi
from fe_ibc.meshing.checks import cell_against_periodicity
from fe_ibc.meshing.design.arrangement import Arrangement, Arranger, Kind
from fe_ibc.meshing.design.faces import Face, Grains
from fe_ibc.meshing.design.filling import filled
from fe_ibc.meshing.design.power import WALL, Box
from fe_ibc.meshing.maps.reading import read_map
from fe_ibc.meshing.maps.statistics import map_statistics
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.survey import summed_by_pair

# About that of the plain generator.
_SPREAD = 0.1
_MOST_REFINEMENTS = 12
# A map's twins set a share of the area. This share of their spacing leaves grains to spare for it.
_MAP_SPACING = 0.7


@dataclass
class _Pieces:
    """The grains of the mesh. Each lamella is one."""

    faces: list[Face]
    parents: Ints
    orientations: Floats


def designed_mesh(loaded: LoadedCase) -> Microstructure:
    return _Design(loaded).mesh()


class _Design:
    def __init__(self, loaded: LoadedCase) -> None:
        self._loaded, self._case, self._table = loaded, loaded.case, loaded.case.mesh
        self._said = Microstructure(np.empty((0, 0)), np.empty((0, 0), int), "", np.empty(0, int))
        self._twin_area_share = 1.0
        self._rng = np.random.default_rng([self._table.seed, 2])
        self._labels: list[int | str | None] = [kind.phase for kind in self._table.kinds]
        self._textures = [self._components(kind) for kind in self._table.kinds]
        if self._table.like:
            self._imitate(self._table.like)
        table = self._table
        self._unit = table.mean_grain_size
        # Rounded, so that a change of scale gives the same grains.
        self._box = Box(np.round(np.array(table.box) / self._unit, 9), table.periodic_axes)

    def mesh(self) -> Microstructure:
        table, said, grains = self._table, self._said, self._arranged()
        sizes = grains.volumes ** (1 / self._box.dim)
        cells = sizes * round(table.spacing / self._unit, 9)
        cells = np.minimum(cells, self._box.periods.min() / 3.5)
        pieces = self._twinned(grains, self._orientations(grains), cells)
        mesh = self._meshed(pieces.faces, cells[pieces.parents])
        ids = np.unique(mesh.grain_ids)
        parents, kinds = pieces.parents[ids - 1], grains.kinds[pieces.parents[ids - 1]]
        mesh.points = mesh.points * table.box / self._box.size
        mesh.orientations = dict(zip(ids.tolist(), pieces.orientations[ids - 1], strict=True))
        labelled = zip(ids.tolist(), (self._labels[kind] for kind in kinds), strict=True)
        mesh.phases = {i: label for i, label in labelled if label is not None}
        groups = {"twins": ("parent", parents), "layers": ("layer", kinds)}
        groups["populations"] = "population", kinds
        mesh.groups = {name: of + 1 for key, (name, of) in groups.items() if table.given(key)}
        mesh.asked_sizes = grains.asked_sizes * self._unit
        mesh.asked_textures, mesh.stated_phases = said.asked_textures, said.stated_phases
        mesh.remarks, mesh.warnings = said.remarks, said.warnings
        return mesh

    def _components(self, kind: KindTable) -> list[texture.Component]:
        tables = kind.texture or self._case.orientations.texture or ()
        phase = textures.phase_of(self._case, kind.phase)
        return textures.components(self._loaded, tables, phase, self._said.warnings)

    def _imitate(self, name: str) -> None:
        """The map's phases become populations. The case's own keys come first."""
        table, said = self._table, self._said
        if self._loaded.has_units and table.scale is None:
            raise InputError('mesh.scale: missing; give the length of one map unit, such as "1 um"')
        grain_map = read_map(self._loaded.folder / name, textures.map_choices(self._case))
        found, scale = map_statistics(grain_map, table.dim), table.scale or 1.0
        said.warnings, said.stated_phases = grain_map.warnings, grain_map.stated_phases
        self._labels, self._textures, populations = [*found.phases], [], []
        for label, phase in found.phases.items():
            size = table.grain_size or scale * phase.size
            spread = phase.spread if table.size_spread is None else table.size_spread
            populations.append(
                PopulationTable(share=phase.share, grain_size=size, size_spread=spread)
            )
            own = self._components(KindTable(phase=textures.phase_of(self._case, label)))
            self._textures.append(own or [texture.Component(1, 3, phase.orientations, phase.areas)])
            said.remarks.append(
                f"{name} gives {label} a share of {phase.share:.2f}, a grain size of "
                f"{scale * phase.size:.3g} and a spread of {phase.spread:.2f}."
            )
        twins = table.twins
        if not twins and found.twin_share > 0.05:
            twins = TwinsTable(spacing=_MAP_SPACING * scale * found.twin_spacing)
            self._twin_area_share = found.twin_share
            said.remarks.append(f"Twins have {found.twin_share:.2f} of its boundaries.")
        self._table = table.model_copy(update={"populations": populations, "twins": twins})

    def _arranged(self) -> Arrangement:
        table, dim = self._table, self._box.dim
        arranger = Arranger(self._box, np.array(table.aspect or [1.0] * dim), self._rng)
        spread = _SPREAD if table.size_spread is None else table.size_spread
        if table.seeds:
            weights = table.weights or [0.0] * len(table.seeds)
            return arranger.given(np.array(table.seeds), np.array(weights))
        if table.gradient:
            grid = np.round(table.size_grid / self._unit, 9)
            field = RegularGridInterpolator([np.linspace(0, 1, n) for n in grid.shape], grid)
            return arranger.graded(field, grid.min(), spread)
        amounts = [layer.thickness / self._unit for layer in table.layers or ()] or table.shares
        kinds = [
            Kind(
                round(amount, 9),
                round((kind.grain_size or table.grain_size or self._unit) / self._unit, 9),
                spread if kind.size_spread is None else kind.size_spread,
            )
            for amount, kind in zip(amounts, table.kinds, strict=True)
        ]
        axis = "xyz".index(table.axis or "x")
        return arranger.layered(kinds, axis) if table.layers else arranger.mixed(kinds)

    def _phases(self, kinds: Ints) -> list[str]:
        names = [textures.phase_of(self._case, label) for label in self._labels]
        return [names[kind] for kind in kinds]

    def _orientations(self, grains: Arrangement) -> Floats:
        rng, found = textures.generator(self._case), np.empty((len(grains.volumes), 3, 3))
        for kind, parts in enumerate(self._textures):
            volumes, phase = grains.volumes[grains.kinds == kind], self._phases(np.array([kind]))[0]
            found[grains.kinds == kind] = texture.drawn(parts, volumes, rng)
            self._said.asked_textures.append((phase, volumes.sum(), parts))
        if not self._case.orientations.given(*texture.SPECIAL):
            return found
        phases, boundaries = self._phases(grains.kinds), _boundaries(grains.faces)
        return textures.with_special_boundaries(
            self._case, found, phases, boundaries, rng, self._said.warnings
        )

    def _twinned(self, grains: Arrangement, orientations: Floats, cells: Floats) -> _Pieces:
        twins, count, dim = self._table.twins, len(grains.volumes), self._box.dim
        if not twins:
            return _Pieces(grains.faces, np.arange(count), orientations)
        cut, phases = Grains(grains.faces, count), self._phases(grains.kinds)
        parents, turned = list(range(count)), list(orientations)
        area, others = 0.0, _boundaries(grains.faces)[1].sum()
        for grain in self._rng.permutation(count)[: round(twins.share * count)].tolist():
            if area > self._twin_area_share * (area + others):
                break
            turned[grain], plane = self._twin_plane(orientations[grain], phases[grain], twins)
            normal, spacing = unit((plane @ turned[grain])[:dim]), twins.spacing / self._unit
            numbers, added = cut.slice(grain, normal, round(spacing, 9), cells[grain])
            both = turned[grain], half_turns(plane) @ turned[grain]
            turned += [both[k % 2] for k in range(1, len(numbers))]
            parents, area = parents + [grain] * (len(numbers) - 1), area + added
        return _Pieces(cut.faces, np.array(parents), np.array(turned))

    def _twin_plane(self, parent: Floats, phase: str, twins: TwinsTable) -> tuple[Floats, Floats]:
        """The parent's orientation, and the plane in its axes. In 2D that must stand upright."""
        crystal = self._case.phases[phase]
        if crystal.lattice not in COMMON_TWINS:
            raise InputError(f"mesh.twins: the lattice of {phase} has none; use fcc, bcc or hcp")
        planes = twin_normals(crystal.lattice, crystal.c_over_a)
        if twins.normal:
            heights = planes @ parent @ twins.normal
            plane = (planes * np.sign(heights)[:, None])[np.abs(heights).argmax()]
            return texture.aligned(parent, plane, np.array(twins.normal)), plane
        if self._box.dim == 3:
            return parent, planes[self._rng.integers(len(planes))]
        plane = planes[np.abs(planes @ parent[:, 2]).argmin()]
        return texture.aligned(parent, plane, plane @ parent * [1, 1, 0]), plane

    def _meshed(self, faces: list[Face], cells: Floats) -> Microstructure:
        table, box = self._table, self._box
        for _ in range(_MOST_REFINEMENTS):
            mesh = filled(faces, cells, box, self._rng)
            if mesh.images is None or (cell := cell_against_periodicity(mesh)) is None:
                break
            cells = np.minimum(cells, 0.85 * cells[mesh.grain_ids[cell] - 1])
        return _voxels(mesh, table, box) if table.voxels or not table.simplices else mesh


def _boundaries(faces: Sequence[Face]) -> tuple[Ints, Floats]:
    inner = [face for face in faces if face.second not in (WALL, face.first)]
    sides = np.array([(face.first, face.second) for face in inner], int).reshape(-1, 2)
    return summed_by_pair(sides, np.array([face.area for face in inner]))


def _voxels(mesh: Microstructure, table: MeshTable, box: Box) -> Microstructure:
    """A regular grid, whose cells take the grain at their centres."""
    apart = np.arange(mesh.cells.size).reshape(mesh.cells.shape)
    grains = np.repeat(mesh.grain_ids, mesh.dim + 1)
    fields = {"position": mesh.points[mesh.cells.ravel()], "cells": apart, "grain": grains}
    located = FieldMesh(fields, (box.size * box.periodic).tolist())

    def grain_at(centres: Floats) -> Ints:
        found = located.locate(centres.reshape(-1, mesh.dim))[0]
        return grains[found[:, 0]].reshape(centres.shape[:-1])

    cell = table.spacing / table.mean_grain_size
    return voronoi.voxel_mesh(grain_at, box.size, cell, box.periodic, table.simplices)
