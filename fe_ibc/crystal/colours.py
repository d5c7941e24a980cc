"""Inverse-pole-figure colours."""

import numpy as np

from fe_ibc.base.arrays import Floats, unit

_CUBIC: dict[str, list[float]] = {"001": [0, 0, 1], "101": [1, 0, 1], "111": [1, 1, 1]}
_CORNERS: dict[str, dict[str, list[float]]] = {
    "fcc": _CUBIC,
    "bcc": _CUBIC,
    "hcp": {"0001": [0, 0, 1], r"$2\bar{1}\bar{1}0$": [1, 0, 0], r"$10\bar{1}0$": [3**0.5, 1, 0]},
}


def standard_corners(lattice: str) -> dict[str, list[float]]:
    """Of a lattice's standard triangle, by their labels; empty if it has none."""
    return _CORNERS.get(lattice, {})


def key_corners(lattice: str) -> dict[str, list[float]]:
    """The red, the green and the blue direction."""
    return standard_corners(lattice) or {"z": [0, 0, 1], "x": [1, 0, 0], "y": [0, 1, 0]}


def direction_colours(directions: Floats, lattice: str) -> Floats:
    """(..., 3) red, green and blue from 0 to 1, for directions in the crystal's axes."""
    folded = np.abs(directions)
    if lattice in ("fcc", "bcc"):
        folded = np.sort(folded, axis=-1)[..., [1, 0, 2]]
    elif lattice == "hcp":
        x, y, z = np.moveaxis(folded, -1, 0)
        angle = np.pi / 6 - np.abs(np.arctan2(y, x) % (np.pi / 3) - np.pi / 6)
        folded = np.stack([np.hypot(x, y) * np.cos(angle), np.hypot(x, y) * np.sin(angle), z], -1)
    shares = np.maximum(folded @ np.linalg.inv(unit([*key_corners(lattice).values()])), 0.0)
    return np.sqrt(shares / shares.max(axis=-1, keepdims=True))
