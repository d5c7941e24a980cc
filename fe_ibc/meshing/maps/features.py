"""The mesh of an image that its file has cut into grains."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from fe_ibc.base.arrays import members_by_value
from fe_ibc.crystal.orientation import mean_orientation, misorientation
from fe_ibc.meshing.formats.dream3d import Features
from fe_ibc.meshing.formats.scan import UNINDEXED, fill_report
from fe_ibc.meshing.grids import voxel_grid
from fe_ibc.meshing.maps.conventions import MapChoices, settle
from fe_ibc.meshing.maps.phases import LEFT_OUT
from fe_ibc.meshing.microstructure import Microstructure

# A grain whose cells lie this far from their mean, on average, is no one crystal.
_WIDE_SPREAD_DEG = 15.0


def feature_mesh(features: Features, choices: MapChoices) -> Microstructure:
    """A feature has its cells' most frequent phase, and the mean orientation of those cells."""
    scan, ids = features.cells, features.ids.T.ravel()
    settled = settle(scan, choices, merge=False)
    numbers, phases, orientations, spread = settled.numbers, {}, {}, []
    for grain, rows in members_by_value(ids).items():
        found, counts = np.unique(numbers[rows], return_counts=True)
        if (number := int(found[np.argmax(counts * (found != UNINDEXED))])) < 0:
            continue
        phases[grain], rows = settled.phases[number], rows[numbers[rows] == number]
        lattice, is_uniform = phases[grain][1].symmetry or "", not np.ptp(scan.euler[rows], 0).any()
        matrices = settled.matrices[rows[:1] if is_uniform else rows]
        orientations[grain] = mean = mean_orientation(matrices, lattice)
        if not is_uniform and misorientation(matrices, mean, lattice).mean() > _WIDE_SPREAD_DEG:
            spread.append(grain)

    is_kept = np.isin(features.ids, [*phases])
    nearest = distance_transform_edt(~is_kept, features.spacing, False, True)
    mesh = voxel_grid(features.ids[tuple(nearest)], features.origin, features.spacing, False)
    mesh.phases = {grain: label for grain, (label, _) in phases.items()}
    mesh.stated_phases = dict(phases.values())
    mesh.remarks, mesh.warnings = scan.remarks, scan.warnings
    mesh.unused_choices = ["ebsd.threshold_deg", "ebsd.min_pixels"]
    if features.has_orientations:
        mesh.orientations = orientations
    else:
        mesh.remarks, mesh.unused_choices = [], [*mesh.unused_choices, "ebsd.frame"]
    shares = {
        "in feature 0": np.mean(ids == 0),
        "not indexed": np.mean((ids > 0) & (numbers == UNINDEXED)),
        "in phases that are left out": np.mean(numbers == LEFT_OUT),
    }
    fill_report(scan.path, shares, mesh.remarks, mesh.warnings)
    if spread:
        mesh.warnings.append(
            f"{scan.path.name}: the cells of {len(spread)} features, such as {spread[0]}, lie over "
            f"{_WIDE_SPREAD_DEG:g}° from their mean orientation; check the phases' symmetry"
        )
    return mesh
