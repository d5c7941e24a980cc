"""Lattice strains, as a diffraction peak's shift measures them."""

import re
from collections.abc import Sequence

import numpy as np

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.crystal.orientation import symmetries
from fe_ibc.crystal.slip_systems import plane_normal
from fe_ibc.errors import InputError


def plane_normals(reflection: str | Sequence[int], lattice: str, c_over_a: float) -> Floats:
    """Of all equivalent planes, in the crystal's axes."""
    indices = list(reflection) if not isinstance(reflection, str) else []
    if isinstance(reflection, str) and re.fullmatch(r"(\s*-?\d)+", reflection):
        indices = [int(index) for index in re.findall(r"-?\d", reflection)]
    count = 4 if lattice == "hcp" else 3
    if len(indices) != count or not any(indices) or (count == 4 and sum(indices[:3]) != 0):
        example = '"10-11" or (1, 0, -1, 1)' if count == 4 else '"311" or (3, 1, 1)'
        raise InputError(f"{reflection!r} is no reflection of {lattice}; write it like {example}")
    return symmetries(lattice) @ plane_normal(indices, c_over_a)


def lattice_strain(
    strains: Floats,
    orientations: Floats,
    volumes: Floats,
    normals: Floats,
    direction: Floats,
    tolerance_deg: float,
) -> float:
    """The mean elastic strain across the planes whose normals lie near a direction, or NaN."""
    cosines = (orientations @ unit(direction)) @ normals.T
    points, planes = np.nonzero(np.abs(cosines) >= np.cos(np.radians(tolerance_deg)) - 1e-12)
    if not len(points):
        return np.nan
    across = np.einsum("pi,pij->pj", normals[planes], orientations[points])
    stretches = np.einsum("pi,pij,pj->p", across, strains[points], across)
    return float(np.average(stretches, weights=volumes[points]))
