"""Twin orientations: a half turn about the normal of a twin plane."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.crystal.orientation import misorientation, symmetries
from fe_ibc.crystal.slip_systems import IDEAL_C_OVER_A, plane_normal

COMMON_TWINS = {"fcc": (1, 1, 1), "bcc": (1, 1, 2), "hcp": (1, 0, -1, 2)}
BRANDON_DEG = 15 / np.sqrt(3)
"""Within this angle of a twin, a cubic boundary counts as Σ3."""


def twin_normals(lattice: str, c_over_a: float | None = None) -> Floats:
    """Of the lattice's common twin planes, one of each ±."""
    family = symmetries(lattice) @ plane_normal(COMMON_TWINS[lattice], c_over_a or IDEAL_C_OVER_A)
    family = family * np.sign(family[:, 2:])
    return family[np.unique(np.round(family, 9) + 0.0, axis=0, return_index=True)[1]]


def half_turns(normals: Floats) -> Floats:
    """(..., 3, 3). With a normal in the crystal's axes, this times g is the twin's g."""
    return 2 * normals[..., :, None] * normals[..., None, :] - np.eye(3)


def nearest_twin(
    first: Floats, second: Floats, lattice: str, normals: Floats
) -> tuple[Ints, Floats]:
    """Which of the first orientation's twins is nearest to the second, and how near in degrees."""
    angles = misorientation(
        half_turns(normals) @ first[..., None, :, :], second[..., None, :, :], lattice
    )
    return angles.argmin(axis=-1), angles.min(axis=-1)
