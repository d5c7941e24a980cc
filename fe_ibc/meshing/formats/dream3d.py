"""DREAM.3D's image geometries, in its file versions 7 and 8."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from fe_ibc.base.arrays import Floats, Ints, members_by_value
from fe_ibc.crystal.orientation import mean_orientation, orientation_matrix
from fe_ibc.crystal.orientation_columns import from_dream3d
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import hdf5
from fe_ibc.meshing.formats.faults import unreadable, whole_numbers
from fe_ibc.meshing.formats.scan import UNINDEXED, Scan, fill_report, labelled_phases
from fe_ibc.meshing.grids import voxel_grid
from fe_ibc.meshing.microstructure import MAX_CELLS, Microstructure, StatedPhase

_LAUE_GROUPS = (
    "6/mmm", "m-3m", "6/m", "m-3", "-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m",
)  # fmt: skip
_GEOMETRY = ("DIMENSIONS", "ORIGIN", "SPACING")


def read_features(path: Path, chosen: str | None) -> Microstructure | None:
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
        grid = ids.reshape(image.counts[::-1]).T
        nearest = distance_transform_edt(grid <= 0, image.spacing, False, True)
        mesh = voxel_grid(grid[tuple(nearest)], image.origin, image.spacing, periodic=False)
        fill_report(path, {"in feature 0": float(np.mean(ids <= 0))}, mesh.remarks, mesh.warnings)
        _add_crystals(image, ids, mesh, own_features=chosen in (None, "FeatureIds"))
    return mesh


def read_scan(path: Path) -> Scan:
    with hdf5.opened(path) as file:
        image = _Image(path, file, "EulerAngles")
        euler, phases = image.cell_array("EulerAngles", 3), image.numbers("Phases")
        if euler is None or image.counts[2] > 1:
            raise InputError(
                f"{path} is no flat map with EulerAngles. For a mesh, add FeatureIds in DREAM.3D "
                "with Segment Features, or name such an array by mesh.grain_tags"
            )
        phases = np.ones(len(euler), int) if phases is None else phases
        mask, confidence = image.numbers("Mask"), image.cell_array("Confidence Index", 1)
        phases[phases == 0] = UNINDEXED
        if mask is not None:
            phases[mask == 0] = UNINDEXED
        if confidence is not None:
            phases[confidence[:, 0] == -1] = UNINDEXED
        rows, columns = np.divmod(np.arange(len(euler)), image.counts[0])
        positions = np.column_stack([columns, rows]) * image.spacing[:2]
        return Scan(path, positions, euler, phases, image.phases(phases), "same")


def _add_crystals(image: "_Image", ids: Ints, mesh: Microstructure, own_features: bool) -> None:
    members = {grain: rows for grain, rows in members_by_value(ids).items() if grain > 0}
    features = image.feature_data(int(ids.max()) + 1) if own_features else {}
    numbers = dict.fromkeys(members, 1)
    if (by_cell := image.numbers("Phases")) is not None:
        for grain, rows in members.items():
            found, counts = np.unique(by_cell[rows], return_counts=True)
            numbers[grain] = int(found[np.argmax(counts * (found > 0))])
    elif "Phases" in features:
        numbers = {grain: int(features["Phases"][grain, 0]) for grain in members}
    phases = image.phases(np.array([*numbers.values()]))
    mesh.phases = {grain: phases[number][0] for grain, number in numbers.items()}
    mesh.stated_phases = dict(phases.values())

    euler = image.cell_array("EulerAngles", 3)
    means = next((features[n] for n in ("AvgEulerAngles", "EulerAngles") if n in features), None)
    # The cells' angles come first, since a later filter may have changed them alone.
    for grain, rows in members.items():
        if euler is not None:
            uniform = not np.ptp(euler[rows], axis=0).any()
            matrices = orientation_matrix("euler_rad", euler[rows[:1] if uniform else rows])
            lattice = phases[numbers[grain]][1].symmetry or ""
            mesh.orientations[grain] = mean_orientation(matrices, lattice)
        elif means is not None:
            mesh.orientations[grain] = orientation_matrix("euler_rad", means[grain])
        elif "AvgQuats" in features:
            quaternion = from_dream3d(features["AvgQuats"][grain])
            mesh.orientations[grain] = orientation_matrix("quaternion", quaternion)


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
