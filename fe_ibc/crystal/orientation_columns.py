"""Orientations in the columns of a table."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.text_tables import TextTable
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError

DESCRIPTION = "phi1, Phi, phi2 (degrees, or with _rad); r1 to r3; q0 to q3; or g11 to g33"
_EULER = ("phi1", "phi", "phi2")
_LAYOUTS = (
    ("euler_deg", _EULER, "_deg"),
    ("euler_rad", _EULER, "_rad"),
    ("euler_deg", _EULER, ""),
    ("rodrigues", ("r1", "r2", "r3"), ""),
    ("quaternion", ("q0", "q1", "q2", "q3"), ""),
    ("matrix", tuple(f"g{i}{j}" for i in "123" for j in "123"), ""),
    # MTEX2Gmsh's and DREAM.3D's.
    ("rodrigues", ("r_x", "r_y", "r_z"), ""),
    ("euler_rad", tuple(f"avgeulerangles_{i}" for i in "012"), ""),
    ("euler_rad", tuple(f"eulerangles_{i}" for i in "012"), ""),
    ("quaternion", tuple(f"avgquats_{i}" for i in "0123"), ""),
)


def find_columns(columns: list[str], suffix: str = "") -> tuple[str, list[str]] | None:
    """The descriptor that the columns hold, and their names. `suffix` tells grains apart."""
    for descriptor, stems, unit in _LAYOUTS:
        names = [stem + suffix + unit for stem in stems]
        if set(names) <= set(columns):
            return descriptor, names
    return None


def from_dream3d(quaternions: Floats) -> Floats:
    """DREAM.3D's have the scalar last, and turn the other way."""
    return np.roll(quaternions, 1, axis=-1) * [1, -1, -1, -1]


def looks_like_radians(euler_deg: Floats) -> bool:
    """Whether Bunge angles (..., 3) all fit the ranges of radians and are not round degrees."""
    fits = np.all(np.abs(euler_deg) <= np.array([2, 1, 2]) * np.pi + 1e-3)
    return bool(fits and np.any(euler_deg * 2 % 1 != 0))


def read_orientations(table: TextTable, suffix: str = "", may_be_radians: bool = False) -> Floats:
    found = find_columns(table.columns, suffix)
    assert found is not None
    descriptor, names = found
    values = table.numbers(names)
    if names[0].startswith("avgquats"):
        values = from_dream3d(values)
    unit_is_open = descriptor == "euler_deg" and not names[0].endswith("_deg")
    if unit_is_open and may_be_radians and np.abs(values).max() <= 2 * np.pi + 1e-3:
        descriptor = "euler_rad"
    elif unit_is_open and looks_like_radians(values):
        raise InputError(
            f"{table.path}: all angles are below 2π, as if in radians; "
            f"name the columns {names[0]}_rad and so on, or {names[0]}_deg if they are degrees"
        )
    if descriptor.startswith("euler"):
        turn = 360 if descriptor == "euler_deg" else 2 * np.pi
        for row in np.flatnonzero(np.abs(values).max(axis=1) > turn * 1.001)[:1]:
            raise table.fault(
                row, f"an angle is more than a full turn ({turn:.4g}); check its unit"
            )
    try:
        return orientation_matrix(descriptor, values)
    except ValueError:
        for row, one in enumerate(values):
            try:
                orientation_matrix(descriptor, one)
            except ValueError as error:
                raise table.fault(row, str(error)) from None
        raise
