"""What a map says of the volume below it: the sizes of its grains, and their twins."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, length
from fe_ibc.crystal.twins import BRANDON_DEG, nearest_twin, twin_normals
from fe_ibc.meshing.maps.grain_map import GrainMap
from fe_ibc.meshing.periodicity import lowest_linked
from fe_ibc.meshing.survey import summed_by_pair

_SPREADS = 0.1, 0.7


@dataclass(frozen=True)
class PhaseStatistics:
    """A grain with its twins counts as one."""

    share: float
    size: float
    spread: float
    orientations: Floats
    areas: Floats


@dataclass(frozen=True)
class MapStatistics:
    phases: dict[int | str, PhaseStatistics]
    twin_share: float
    """Of the boundaries' length, and so of their area."""
    twin_spacing: float
    """Within the grains that have twins."""


def map_statistics(grain_map: GrainMap, dim: int) -> MapStatistics:
    edges, labels = grain_map.edges, np.array(grain_map.phases, object)
    areas = np.bincount(grain_map.grains.ravel()) * grain_map.steps.prod()
    # A staircase's length is that of its projection on the smoothed boundary.
    steps = np.diff(edges.ends, axis=1)[:, 0]
    lengths = length(steps[:, ::-1] * edges.normals)
    pairs, lengths = summed_by_pair(edges.grains, lengths)
    is_twin = np.zeros(len(pairs), bool)
    for label, phase in grain_map.stated_phases.items():
        within, lattice = (labels[pairs] == label).all(axis=1), phase.symmetry or ""
        normals = twin_normals(lattice, phase.c_over_a)
        first, second = grain_map.orientations[pairs[within].T]
        is_twin[within] = nearest_twin(first, second, lattice, normals)[1] < BRANDON_DEG
    parents = lowest_linked(len(areas), pairs[is_twin])
    phases = {}
    for label in dict.fromkeys(grain_map.phases):
        own = labels == label
        sections = np.bincount(np.unique(parents[own], return_inverse=True)[1], areas[own])
        size, spread = lognormal_sizes(sections, dim)
        share = areas[own].sum() / areas.sum()
        phases[label] = PhaseStatistics(
            share, size, spread, grain_map.orientations[own], areas[own]
        )
    twinned, twin_length = areas[np.bincount(parents)[parents] > 1].sum(), lengths[is_twin].sum()
    per_length = 4 / np.pi if dim == 3 else 1.0
    spacing = twinned / (per_length * twin_length) if twin_length else 0.0
    return MapStatistics(phases, twin_length / (lengths.sum() or 1.0), spacing)


def lognormal_sizes(sections: Floats, dim: int) -> tuple[float, float]:
    """The (mean volume)^(1/dim) and the spread of a lognormal whose sections have these areas.

    In 3D the grains count as spheres. Moments are weighted by area, so that the smallest grains,
    which a map misses, hardly count.
    """
    diameters = np.sqrt(4 / np.pi * sections)
    first, second = (np.average(diameters**k, weights=sections) for k in (1, 2))
    if dim == 3:
        first, second = first / (9 * np.pi / 32), second / 0.8
    spread = float(np.clip(np.sqrt(max(np.log(second / first**2), 0.0)), *_SPREADS))
    ball = np.pi / 6 if dim == 3 else np.pi / 4
    return float(ball ** (1 / dim) * first * np.exp(-(dim + 1) / 2 * spread**2)), spread
