"""Orientations. Inside the package each is the matrix g with v_crystal = g @ v_sample.

Bunge angles, Rodrigues vectors and quaternions (scalar first) all describe the rotation that turns
the sample's axes into the crystal's. That is Neper's "passive", and DAMASK's convention.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from fe_ibc.base.arrays import Floats

DESCRIPTOR_SIZES = {"euler_deg": 3, "euler_rad": 3, "rodrigues": 3, "quaternion": 4, "matrix": 9}
_POINT_GROUPS = {"fcc": "O", "bcc": "O", "hcp": "D6", "single-slip": "C2"}


def orientation_matrix(descriptor: str, values: ArrayLike) -> Floats:
    """g, (..., 3, 3), from "euler_deg", "euler_rad", "rodrigues", "quaternion" or "matrix" values.

    A quaternion or matrix may be off by rounding, up to 1 %; it is made exact.
    """
    if descriptor not in DESCRIPTOR_SIZES:
        raise ValueError(f'no descriptor "{descriptor}"; choose from {", ".join(DESCRIPTOR_SIZES)}')
    values, size = np.asarray(values, float), DESCRIPTOR_SIZES[descriptor]
    if descriptor == "matrix" and values.shape[-2:] == (3, 3):
        values = values.reshape(*values.shape[:-2], 9)
    if values.shape[-1:] != (size,) or not np.isfinite(values).all():
        raise ValueError(f"{descriptor} needs {size} finite numbers")
    rows = values.reshape(-1, size)
    if descriptor == "matrix":
        matrices = rows.reshape(-1, 3, 3)
        skew = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max()
        if skew > 0.02 or np.linalg.det(matrices).min() < 0:
            raise ValueError(
                "the matrix is not a rotation: its rows must be right-handed unit axes"
            )
        rotation = Rotation.from_matrix(matrices).inv()
    elif descriptor == "quaternion":
        if np.abs(np.linalg.norm(rows, axis=1) - 1).max() > 0.01:
            raise ValueError("the quaternion does not have length 1")
        rotation = Rotation.from_quat(rows, scalar_first=True)
    elif descriptor == "rodrigues":
        rotation = Rotation.from_quat(np.column_stack([rows, np.ones(len(rows))]))
    else:
        rotation = Rotation.from_euler("ZXZ", rows, degrees=descriptor == "euler_deg")
    return rotation.inv().as_matrix().reshape(*values.shape[:-1], 3, 3)


def bunge_angles(orientations: Floats) -> Floats:
    """(..., 3) Bunge angles in degrees."""
    g = orientations
    tilt = np.arctan2(np.hypot(g[..., 2, 0], g[..., 2, 1]), g[..., 2, 2])
    upright = np.sin(tilt) < 1e-9
    first = np.where(
        upright, np.arctan2(g[..., 0, 1], g[..., 0, 0]), np.arctan2(g[..., 2, 0], -g[..., 2, 1])
    )
    last = np.where(upright, 0.0, np.arctan2(g[..., 0, 2], g[..., 1, 2]))
    return np.degrees(np.stack([first, tilt, last], axis=-1)) % 360


def random_orientation(seed: int, grain_id: int) -> Floats:
    """Uniformly distributed, and the same for a grain whatever other grains there are."""
    quaternion = np.random.default_rng([seed, grain_id % 2**32]).normal(size=4)
    return Rotation.from_quat(quaternion).as_matrix()


@cache
def symmetries(lattice: str) -> Floats:
    """The proper rotations that leave a lattice unchanged."""
    return Rotation.create_group(_POINT_GROUPS.get(lattice, "C1")).as_matrix().reshape(-1, 3, 3)


def rotation_angle(traces: Floats) -> Floats:
    """In degrees, from the traces of rotation matrices."""
    return np.degrees(np.arccos(np.clip((traces - 1) / 2, -1, 1)))


def misorientation(first: Floats, second: Floats, lattice: str, other: str | None = None) -> Floats:
    """The smallest angle, in degrees, between orientations (..., 3, 3) of one or two lattices."""
    group = symmetries(lattice)
    if other not in (None, lattice):
        group = (group[:, None] @ symmetries(other)).reshape(-1, 3, 3)
    difference = first @ second.swapaxes(-1, -2)
    traces = difference.reshape(*difference.shape[:-2], 9) @ group.reshape(-1, 9).T
    return rotation_angle(traces.max(axis=-1))


def mean_orientation(matrices: Floats, lattice: str) -> Floats:
    """Of orientations that are close but for the lattice's symmetry; it lies near the first."""
    group = symmetries(lattice)
    closeness = (matrices[0] @ matrices.swapaxes(1, 2)).reshape(-1, 9) @ group.reshape(-1, 9).T
    return Rotation.from_matrix(group[closeness.argmax(axis=1)] @ matrices).mean().as_matrix()
