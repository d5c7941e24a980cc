"""DREAM.3D's image geometries, in its file versions 7 and 8."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.crystal.orientation import bunge_angles, orientation_matrix
from fe_ibc.crystal.orientation_columns import from_dream3d
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import hdf5
from fe_ibc.meshing.formats.faults import unreadable, whole_numbers
from fe_ibc.meshing.formats.scan import UNINDEXED, Scan, labelled_phases
from fe_ibc.meshing.microstructure import MAX_CELLS, StatedPhase

_LAUE_GROUPS = (
    "6/mmm", "m-3m", "6/m", "m-3", "-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m",
)  # fmt: skip
_GEOMETRY = ("DIMENSIONS", "ORIGIN", "SPACING")


@dataclass(frozen=True)
class Features:
    """An image that has been cut into grains."""

    cells: Scan
    """With no positions, and x changing fastest."""
    ids: Ints
    """Indexed [x, y, z]."""
    origin: Floats
    spacing: Floats
    has_orientations: bool


def read_features(path: Path, chosen: str | None) -> Features | None:
    """None if the image has not been cut into features."""
    with hdf5.opened(path) as file:
        image = _Image(path, file, chosen or "FeatureIds")
        ids = image.numbers(chosen or "FeatureIds")
        if ids is None and chosen:
            raise InputError(f"mesh.grain_tags: {path.name} has no whole numbers named {chosen}")
        if ids is None:
            return None
        if not np.any(ids > 0):
            raise InputError(f"{path}: all cells are in feature 0; segment the features again")
        ids = np.maximum(ids, 0)
        table = image.feature_data(int(ids.max()) + 1) if chosen in (None, "FeatureIds") else {}
        # The cells' own values come first, since a later filter may have changed them alone.
        euler, stated = image.cell_array("EulerAngles", 3), image.numbers("Phases")
        if euler is None:
            euler = _mean_angles(table, ids)
        if stated is None:
            stated = table["Phases"][ids, 0].astype(int) if "Phases" in table else 1 + 0 * ids
        numbers = np.where(ids > 0, image.indexed(stated), UNINDEXED)
        # A made-up image may mark a whole feature so, though it has an orientation.
        is_marked = ~np.isin(ids, [0, *np.unique(ids[numbers > 0])])
        is_marked &= euler is None or euler.any(axis=1)
        numbers[is_marked] = stated[is_marked]
        angles = np.zeros((len(ids), 3)) if euler is None else euler
        cells = Scan(path, np.empty((0, 2)), angles, numbers, image.phases(numbers), "same")
        grid = ids.reshape(image.counts[::-1]).T
        return Features(cells, grid, image.origin, image.spacing, euler is not None)


def _mean_angles(table: dict[str, Floats], ids: Ints) -> Floats | None:
    """Those of each cell's feature."""
    for name in ("AvgEulerAngles", "EulerAngles"):
        if name in table:
            return table[name][ids].astype(float)
    if "AvgQuats" not in table:
        return None
    used = np.unique(ids[ids > 0])
    matrices = orientation_matrix("quaternion", from_dream3d(table["AvgQuats"][used]))
    return np.radians(bunge_angles(matrices))[np.searchsorted(used, ids)]


def read_scan(path: Path) -> Scan:
    with hdf5.opened(path) as file:
        image = _Image(path, file, "EulerAngles")
        euler, stated = image.cell_array("EulerAngles", 3), image.numbers("Phases")
        if euler is None or image.counts[2] > 1:
            raise InputError(
                f"{path} is no flat map with EulerAngles. For a mesh, add FeatureIds in DREAM.3D "
                "with Segment Features, or name such an array by mesh.grain_tags"
            )
        numbers = image.indexed(np.ones(len(euler), int) if stated is None else stated)
        rows, columns = np.divmod(np.arange(len(euler)), image.counts[0])
        positions = np.column_stack([columns, rows]) * image.spacing[:2]
        return Scan(path, positions, euler, numbers, image.phases(numbers), "same")


class _Image:
    """The first image geometry with a cell array of a given name, or else the first of all."""

    def __init__(self, path: Path, file: Any, wanted: str) -> None:
        self._path = path
        groups = [
            g
            for n in ("DataContainers", "DataStructure")
            if n in file
            for g in hdf5.subgroups(file[n])
        ]
        groups += [inner for group in groups for inner in hdf5.subgroups(group)]
        images = [(group, geometry) for group in groups if (geometry := _geometry(group))]
        if not images:
            raise InputError(f"{path} has no image geometry; sample the data onto one in DREAM.3D")
        holding = [i for i in images if any(wanted in data for data in hdf5.subgroups(i[0]))]
        group, (counts, self.origin, self.spacing) = (holding or images)[0]
        if len(holding) > 1:
            names = ", ".join(group.name for group, _ in holding)
            raise InputError(f"{path} has {wanted} in several images ({names}); save only one")
        if not (np.all((counts >= 1) & (self.spacing > 0)) and np.isfinite(self.origin).all()):
            raise unreadable(path, "its image has no valid size")
        self.counts = [int(count) for count in counts]
        if math.prod(self.counts) > MAX_CELLS:
            raise InputError(f"{path} passes the limit of {MAX_CELLS:,} cells; coarsen the grid")
        self._tables = hdf5.subgroups(group)

    def cell_array(self, name: str, width: int) -> Floats | None:
        """(cells, width), with x changing fastest."""
        for table in self._tables:
            if len(shape := getattr(table.get(name), "shape", ())) > 2:
                if math.prod(shape) != math.prod(self.counts) * width:
                    raise unreadable(self._path, f"{name} does not have a value for each cell")
                return hdf5.values(table, name).reshape(-1, width).astype(float)
        return None

    def numbers(self, name: str) -> Ints | None:
        values = self.cell_array(name, 1)
        return None if values is None else whole_numbers(values[:, 0])

    def indexed(self, phases: Ints) -> Ints:
        """The phases, but for the cells that the image marks as having no solution."""
        mask, confidence = self.numbers("Mask"), self.cell_array("Confidence Index", 1)
        failed = (phases == 0) | (mask == 0) | (confidence is not None and confidence[:, 0] == -1)
        return np.where(failed, UNINDEXED, phases)

    def feature_data(self, count: int) -> dict[str, Floats]:
        return {
            name: hdf5.values(table, name)
            for table in self._tables
            for name in ("Phases", "AvgEulerAngles", "EulerAngles", "AvgQuats")
            if getattr(table.get(name), "ndim", 0) == 2 and len(table[name]) >= count
        }

    def phases(self, used: Ints) -> dict[int, tuple[int | str, StatedPhase]]:
        table: Any = next((table for table in self._tables if "CrystalStructures" in table), {})
        structures = hdf5.values(table, "CrystalStructures").ravel().tolist() if table else []
        names = next(
            (hdf5.texts(table, n) for n in ("MaterialName", "PhaseName") if n in table), []
        )
        lattices: Any = (
            hdf5.values(table, "LatticeConstants") if "LatticeConstants" in table else []
        )
        found = {}
        for number in np.unique(used[used >= 0]).tolist():
            structure = structures[number] if number < len(structures) else -1
            found[number] = (
                names[number].removeprefix("MaterialName").strip() if number < len(names) else "",
                _LAUE_GROUPS[structure] if 0 <= structure < len(_LAUE_GROUPS) else None,
                lattices[number].tolist() if number < len(lattices) else [],
                0,
            )
        return labelled_phases(found)


def _geometry(group: Any) -> list[Floats] | None:
    if "_DIMENSIONS" in group.attrs and "_SPACING" in group.attrs:
        return [np.asarray(group.attrs[f"_{name}"], float).reshape(3) for name in _GEOMETRY]
    if all(f"_SIMPL_GEOMETRY/{name}" in group for name in _GEOMETRY):
        return [
            hdf5.values(group["_SIMPL_GEOMETRY"], n).astype(float).reshape(3) for n in _GEOMETRY
        ]
    return None
