"""Stiffness and symmetric tensors in Mandel notation, ordered xx, yy, zz, yz, xz, xy.

Shear components carry a factor of √2, so double contractions are plain dot products.
"""

import numpy as np

from fe_ibc.base.arrays import Floats

COMPONENTS = ("xx", "yy", "zz", "yz", "xz", "xy")
INDEX_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
MANDEL_FACTORS = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])

BASIS = np.zeros((6, 3, 3))
for _row, (_i, _j) in enumerate(INDEX_PAIRS):
    BASIS[_row, _i, _j] = BASIS[_row, _j, _i] = 1 / MANDEL_FACTORS[_row]


def to_mandel(tensors: Floats) -> Floats:
    """The symmetric part of (..., 3, 3) tensors as (..., 6) vectors."""
    return tensors.reshape(*tensors.shape[:-2], 9) @ BASIS.reshape(6, 9).T


def from_mandel(vectors: Floats) -> Floats:
    """(..., 6) vectors as symmetric (..., 3, 3) tensors."""
    return (vectors @ BASIS.reshape(6, 9)).reshape(*vectors.shape[:-1], 3, 3)


def schmid_tensors(directions: Floats, normals: Floats) -> Floats:
    """sym(s⊗n) as (..., 6) vectors."""
    return to_mandel(directions[..., :, None] * normals[..., None, :])


def von_mises(stress: Floats) -> Floats:
    """The equivalent stress of (..., 6) stresses."""
    deviator = stress.copy()
    deviator[..., :3] -= stress[..., :3].mean(axis=-1, keepdims=True)
    return np.sqrt(1.5) * np.linalg.norm(deviator, axis=-1)


def hexagonal_stiffness(c11: float, c12: float, c13: float, c33: float, c44: float) -> Floats:
    """Transversely isotropic stiffness about z."""
    stiffness = np.diag([0, 0, 0, 2 * c44, 2 * c44, c11 - c12]).astype(float)
    stiffness[:3, :3] = [[c11, c12, c13], [c12, c11, c13], [c13, c13, c33]]
    return stiffness


def cubic_stiffness(c11: float, c12: float, c44: float) -> Floats:
    """Cubic stiffness in the crystal's axes."""
    stiffness = hexagonal_stiffness(c11, c12, c12, c11, c44)
    stiffness[5, 5] = 2 * c44
    return stiffness


def isotropic_stiffness(shear_modulus: float, poisson_ratio: float) -> Floats:
    """Isotropic stiffness from μ and ν."""
    lame = 2 * shear_modulus * poisson_ratio / (1 - 2 * poisson_ratio)
    return cubic_stiffness(lame + 2 * shear_modulus, lame, shear_modulus)


def stiffness_in_sample(stiffness: Floats, orientation: Floats) -> Floats:
    """A crystal's stiffness in sample axes, for `v_crystal = orientation @ v_sample`."""
    to_crystal = to_mandel(orientation @ BASIS @ orientation.T).T
    return to_crystal.T @ stiffness @ to_crystal


def hill_average(stiffness: Floats) -> tuple[float, float]:
    """μ and ν from the means of the Voigt and Reuss bounds."""
    compliance = np.linalg.inv(stiffness)
    voigt, reuss = stiffness[:3, :3].sum() / 3, compliance[:3, :3].sum() / 3
    bulk = (voigt / 3 + 1 / (3 * reuss)) / 2
    shear = ((np.trace(stiffness) - voigt) / 10 + 2.5 / (np.trace(compliance) - reuss)) / 2
    return float(shear), float((3 * bulk - 2 * shear) / (6 * bulk + 2 * shear))
