"""Coincidence boundaries of cubic crystals, and their DSC vectors."""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.crystal.orientation import rotation_angle, symmetries
from fe_ibc.crystal.slip_systems import SHORTEST_VECTOR

MAX_SIGMA = 29
# A DSC vector counts as in-plane within this angle, plus half the deviation from coincidence.
_PLANE_TOLERANCE_DEG = 2.0
# Twice the primitive vectors.
_PRIMITIVE = {"fcc": [[0, 1, 1], [1, 0, 1], [1, 1, 0]], "bcc": [[-1, 1, 1], [1, -1, 1], [1, 1, -1]]}


@dataclass(frozen=True)
class Coincidence:
    sigma: int
    name: str
    """Such as "3" or "13b"; letters go by rising angle."""
    deviation_deg: float
    frame: Floats
    """The orientation, halfway between what each grain implies, of the exact bicrystal."""

    def dsc_vectors(self, lattice: str, normal: Floats) -> Floats | None:
        """The shortest DSC vectors that span a plane, one of each ±, in sample axes.

        They are in units of the lattice parameter. Gives None if those no longer than a lattice
        dislocation do not span it.
        """
        vectors = _dsc_lattice(self.name, lattice) @ self.frame
        tolerance = np.sin(np.radians(_PLANE_TOLERANCE_DEG + self.deviation_deg / 2))
        vectors = vectors[np.abs(unit(vectors) @ normal) <= tolerance]
        lengths = np.linalg.norm(vectors, axis=1).round(9)
        chosen = np.empty((0, 3))
        for length in np.unique(lengths):
            shell = vectors[lengths == length]
            is_new = np.all(np.abs(unit(shell) @ unit(chosen).T) < 0.9, axis=1)
            chosen = np.vstack([chosen, shell[is_new]])
            if len(chosen) > 1 and np.abs(unit(chosen) @ unit(chosen).T).min() < 0.9:
                return chosen
        return None


def find_coincidence(first: Floats, second: Floats) -> Coincidence | None:
    """The lowest Σ, up to 29, within Brandon's 15°/√Σ of two cubic orientations. Σ1 counts."""
    group = symmetries("fcc")
    variants = group[:, None] @ (first @ second.T) @ group.swapaxes(1, 2)
    table = _exact_rotations()
    traces = np.array([r for _, r in table.values()]).reshape(-1, 9) @ variants.reshape(-1, 9).T
    deviations = rotation_angle(traces.max(axis=1))
    for row, (name, (sigma, exact)) in enumerate(table.items()):
        if deviations[row] <= 15 / np.sqrt(sigma):
            i, j = divmod(int(traces[row].argmax()), len(group))
            frames = Rotation.from_matrix([group[i] @ first, exact @ group[j] @ second])
            return Coincidence(sigma, name, float(deviations[row]), frames.mean().as_matrix())
    return None


def coincidence_names() -> list[str]:
    return list(_exact_rotations())


@cache
def _exact_rotations() -> dict[str, tuple[int, Floats]]:
    """Integer quaternions give all coincidences; Σ is the odd part of the squared length."""
    found = {}
    for quaternion in itertools.combinations_with_replacement(range(10, -1, -1), 4):
        w, x, y, z = quaternion
        smallest_angle = w >= (1 + math.sqrt(2)) * x and w >= x + y + z
        if math.gcd(*quaternion) == 1 and smallest_angle:
            length = w * w + x * x + y * y + z * z
            sigma = length // (length & -length)
            rotation = Rotation.from_quat(quaternion, scalar_first=True)
            found[sigma, round(float(rotation.magnitude()), 9)] = rotation.as_matrix()
    table = {}
    for sigma in range(1, MAX_SIGMA + 1, 2):
        keys = sorted(key for key in found if key[0] == sigma)
        for key, letter in zip(keys, "abc" if len(keys) > 1 else [""], strict=False):
            table[f"{sigma}{letter}"] = (sigma, found[key])
    return table


@cache
def _dsc_lattice(name: str, lattice: str) -> Floats:
    """The short sums of vectors of both lattices, one of each ±, in the first crystal's axes."""
    sigma, exact = _exact_rotations()[name]
    primitive = sigma * np.array(_PRIMITIVE[lattice])
    generators = np.rint(np.vstack([primitive, primitive @ exact.T])).astype(int)
    in_cell = np.zeros((1, 3), int)
    for generator in generators:
        multiples = np.arange(2 * sigma)[:, None, None] * generator
        in_cell = np.unique(((in_cell + multiples) % (2 * sigma)).reshape(-1, 3), axis=0)
    shifts = np.array(list(itertools.product((-1, 0), repeat=3)))
    vectors = (in_cell[:, None] / (2 * sigma) + shifts).reshape(-1, 3)
    short = np.linalg.norm(vectors, axis=1) <= SHORTEST_VECTOR[lattice] + 1e-9
    return vectors[short & (vectors @ [1e4, 1e2, 1.0] > 1e-9)]
