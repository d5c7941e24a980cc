"""Slip systems of the FCC, BCC and HCP lattices, in the crystal's Cartesian axes.

Hexagonal axes have x along a₁ = [2 −1 −1 0] and z along c.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, unit

IDEAL_C_OVER_A = float(np.sqrt(8 / 3))

# Each family as one plane and one direction, in Miller or Miller–Bravais indices.
FAMILIES: dict[str, dict[str, tuple[tuple[int, ...], tuple[int, ...]]]] = {
    "fcc": {"111": ((1, 1, 1), (1, 1, 0)), "110": ((1, 1, 0), (1, 1, 0))},
    "bcc": {
        "110": ((1, 1, 0), (1, 1, 1)),
        "112": ((1, 1, 2), (1, 1, 1)),
        "123": ((1, 2, 3), (1, 1, 1)),
    },
    "hcp": {
        "basal": ((0, 0, 0, 1), (2, -1, -1, 0)),
        "prismatic": ((1, 0, -1, 0), (2, -1, -1, 0)),
        "pyramidal_a": ((1, 0, -1, 1), (2, -1, -1, 0)),
        "pyramidal_ca1": ((1, 0, -1, 1), (2, -1, -1, 3)),
        "pyramidal_ca2": ((2, -1, -1, 2), (2, -1, -1, 3)),
    },
}
DEFAULT_FAMILIES = {
    "fcc": ("111",),
    "bcc": ("110",),
    "hcp": ("basal", "prismatic", "pyramidal_ca1"),
}
# The shortest lattice vector, in units of the lattice parameter a.
SHORTEST_VECTOR = {"fcc": float(np.sqrt(1 / 2)), "bcc": float(np.sqrt(3 / 4)), "hcp": 1.0}


@dataclass(frozen=True)
class SlipSystems:
    """One row a system."""

    directions: Floats
    """Unit vectors s."""
    normals: Floats
    """Unit vectors n."""
    lengths: Floats
    """The Burgers vector's length, in units of the lattice parameter a."""
    families: tuple[str, ...]
    labels: tuple[str, ...]
    """Such as "(1 1 1)[1 -1 0]"."""


def slip_systems(
    lattice: str, families: Iterable[str] | None = None, c_over_a: float = IDEAL_C_OVER_A
) -> SlipSystems:
    """The systems of "fcc", "bcc" or "hcp", family by family, in the order that results use.

    The families are "111" (the default) and "110" for FCC; "110" (the default), "112" and "123"
    for BCC; and "basal", "prismatic", "pyramidal_a", "pyramidal_ca1" and "pyramidal_ca2" for HCP,
    which has the first two and the fourth by default.
    """
    if lattice not in FAMILIES:
        raise ValueError(f'there is no lattice "{lattice}"; choose from {", ".join(FAMILIES)}')
    known, rows = FAMILIES[lattice], []
    for family in DEFAULT_FAMILIES[lattice] if families is None else families:
        if family not in known:
            raise ValueError(f'{lattice} has no family "{family}"; choose from {", ".join(known)}')
        planes, directions = map(_equivalents, known[family])
        rows += [(family, p, d) for p in planes for d in directions if np.dot(p, d) == 0]
    vectors = np.array([direction_vector(d, c_over_a) for _, _, d in rows])
    return SlipSystems(
        directions=unit(vectors),
        normals=np.array([plane_normal(p, c_over_a) for _, p, _ in rows]),
        lengths=np.linalg.norm(vectors, axis=1) / (3 if lattice == "hcp" else 2),
        families=tuple(family for family, _, _ in rows),
        labels=tuple(label(p, d) for _, p, d in rows),
    )


def label(plane: Sequence[float], direction: Sequence[float]) -> str:
    return f"({' '.join(f'{i:g}' for i in plane)})[{' '.join(f'{i:g}' for i in direction)}]"


def direction_vector(indices: Sequence[float], c_over_a: float) -> Floats:
    """Three Cartesian indices as they are; four Miller–Bravais indices as a Cartesian vector."""
    if len(indices) == 3:
        return np.array(indices, float)
    u, v, t, w = indices
    return np.array([u - (v + t) / 2, np.sqrt(3) / 2 * (v - t), w * c_over_a])


def plane_normal(indices: Sequence[float], c_over_a: float) -> Floats:
    if len(indices) == 3:
        return unit(indices)
    h, k, _, basal = indices
    return unit([h, (h + 2 * k) / np.sqrt(3), basal / c_over_a])


def _equivalents(indices: tuple[int, ...]) -> list[tuple[int, ...]]:
    """All symmetric equivalents, of each pair ±v the one that sorts last, in falling order."""
    if len(indices) == 3:
        signs = list(itertools.product((1, -1), repeat=3))
    else:
        signs = [(a, a, a, c) for a in (1, -1) for c in (1, -1)]
    variants = (
        np.multiply((*order, *indices[3:]), sign)
        for order in itertools.permutations(indices[:3])
        for sign in signs
    )
    return sorted({max(tuple(v.tolist()), tuple((-v).tolist())) for v in variants}, reverse=True)
