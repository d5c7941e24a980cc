"""EBSD maps, cut into grains."""

from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt

from fe_ibc.base.arrays import Floats, Ints, members_by_value
from fe_ibc.crystal.orientation import mean_orientation, misorientation
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import dream3d, edax, oxford
from fe_ibc.meshing.formats.faults import blaming
from fe_ibc.meshing.formats.scan import UNINDEXED, Phases, Scan, fill_report
from fe_ibc.meshing.maps import frames
from fe_ibc.meshing.maps.conventions import MapChoices, settle
from fe_ibc.meshing.maps.grain_map import GrainMap
from fe_ibc.meshing.maps.phases import LEFT_OUT
from fe_ibc.meshing.maps.pixels import Pixels, find_pixels, pixel_neighbours
from fe_ibc.meshing.periodicity import lowest_linked

_READERS = {
    ".ang": edax.read_scan, ".ctf": oxford.read_ctf, ".cpr": oxford.read_crc,
    ".crc": oxford.read_crc, ".h5oina": oxford.read_h5oina, ".dream3d": dream3d.read_scan,
}  # fmt: skip
SUFFIXES = tuple(_READERS)


def read_map(path: Path, choices: MapChoices | None = None) -> GrainMap:
    """Neighbours within the threshold share a grain. Smaller grains and gaps join the nearest."""
    choices = choices or MapChoices()
    with blaming(path):
        scan = _READERS[path.suffix.lower()](path)
        settled, pixels = settle(scan, choices), find_pixels(scan)
    (width, height), (dx, dy) = pixels.points.shape, pixels.steps
    scan.remarks.insert(0, f"The map has {width} by {height} pixels, each {dx:.4g} by {dy:.4g}.")
    at_pixels = (values[pixels.points.ravel()] for values in (settled.matrices, settled.numbers))
    grain_map = _cut(scan, pixels, settled.phases, choices, *at_pixels)
    _check_frame(path, grain_map, settled.frame)
    return grain_map


def _cut(
    scan: Scan, pixels: Pixels, phases: Phases, choices: MapChoices, matrices: Floats, numbers: Ints
) -> GrainMap:
    shape, measured = pixels.points.shape, pixels.measured.ravel()
    links = pixel_neighbours(shape)
    links = links[(numbers[links[:, 0]] == numbers[links[:, 1]]) & (numbers[links[:, 0]] >= 0)]
    joined = np.zeros(len(links), bool)
    for number, within in members_by_value(numbers[links[:, 0]]).items():
        for some in np.array_split(within, len(within) // 10**6 + 1):
            first, second = matrices[links[some].T]
            angles = misorientation(first, second, phases[number][1].symmetry or "")
            joined[some] = angles < choices.threshold_deg
    labels = lowest_linked(len(numbers), links[joined])
    least = choices.min_pixels or (4 if len(numbers) >= 100 else 1)
    indexed = measured & (numbers >= 0)
    kept = indexed & (np.bincount(labels, indexed)[labels] >= least)
    if not kept.any():
        raise InputError(f"{scan.path} has no indexed grain of {least} pixels; lower min_pixels")
    firsts, members = np.unique(labels[kept], return_inverse=True)
    used = [phases[number] for number in numbers[firsts].tolist()]
    for label, phase in used:
        if not phase.symmetry:
            raise InputError(
                f"{scan.path} cannot serve: its phase {label} has the Laue group "
                f"{phase.laue or 'unknown'}, and only cubic (m-3m) and hexagonal (6/mmm) crystals "
                "have slip systems here. Leave it out (mesh.ebsd.leave_out, or --leave-out), or "
                "merge it with another (mesh.phases, or --merge)"
            )

    # A pixel that the file does not list stays with its nearest point, if that is in a grain.
    in_grain = np.isin(labels, firsts).reshape(shape)
    sampling = pixels.steps / pixels.steps.min()
    nearest = distance_transform_edt(~in_grain, sampling, False, True)
    grains = np.searchsorted(firsts, labels.reshape(shape)[tuple(nearest)])
    shares = {
        "not indexed": np.mean(~measured | (numbers == UNINDEXED)),
        "in phases that are left out": np.mean(measured & (numbers == LEFT_OUT)),
        f"in grains of under {least} pixels": np.mean(indexed & ~kept),
    }
    fill_report(scan.path, shares, scan.remarks, scan.warnings)
    # This order picks each mean among its symmetric equivalents, which checkpoints depend on.
    by_grain = np.split(matrices[kept][np.argsort(members)], np.cumsum(np.bincount(members))[:-1])
    means = list(map(mean_orientation, by_grain, (phase.symmetry or "" for _, phase in used)))
    gaps = distance_transform_edt(~kept.reshape(shape))
    names = [label for label, _ in used]
    return GrainMap(
        grains, gaps, pixels.steps, np.array(means), names, dict(used), scan.remarks, scan.warnings
    )


def _check_frame(path: Path, grain_map: GrainMap, frame: str) -> None:
    edges = grain_map.edges
    pairs, by_edge = np.unique(edges.grains[edges.measured], axis=0, return_inverse=True)
    planes = np.zeros((len(pairs), 3))
    for label, phase in grain_map.stated_phases.items():
        within = np.array([own == label for own in grain_map.phases])[pairs].all(axis=1)
        first, second = grain_map.orientations[pairs[within].T]
        planes[within] = frames.twin_planes(first, second, phase)
    remark, better = frames.judge_frame(frame, planes, by_edge, edges.normals[edges.measured])
    grain_map.remarks.extend([remark] if remark else [])
    if better:
        grain_map.warnings.append(
            f'{path.name}: its twins do not fit the sample frame "{frame}", but fit "{better}". '
            f'Set mesh.ebsd.frame = "{better}", or for transfer --frame {better}'
        )
