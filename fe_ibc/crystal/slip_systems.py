"""Slip and twin systems of the FCC, BCC and HCP lattices, in the crystal's Cartesian axes.

Hexagonal axes have x along a₁ = [2 −1 −1 0] and z along c.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.physics import twinning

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
TWIN_FAMILIES: dict[str, dict[str, tuple[tuple[int, ...], tuple[int, ...]]]] = {
    "fcc": {"twin": ((1, 1, 1), (1, 1, 2))},
    "bcc": {"twin": ((1, 1, 2), (1, 1, 1))},
    "hcp": {
        "twin_extension": ((1, 0, -1, 2), (1, 0, -1, 1)),
        "twin_contraction": ((1, 0, -1, 1), (1, 0, -1, 2)),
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
    twin_shears: Floats = field(default_factory=lambda: np.zeros(0))
    """γ_T of a twin, which shears along +s; zero for slip."""
    hosts: Ints = field(default_factory=lambda: np.zeros(0, int))
    """The twin system in whose lattice each lies, counted from 0; or −1 for the parent's."""

    def __post_init__(self) -> None:
        for name, absent in (("twin_shears", 0.0), ("hosts", -1)):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.labels), absent))

    @property
    def sources(self) -> Ints:
        """The parent's system of which each is a copy."""
        own = np.flatnonzero(self.hosts < 0)
        slips = own[self.twin_shears[own] == 0]
        return np.append(own, np.resize(slips, np.sum(self.hosts >= 0)))

    def with_slip_in_twins(self) -> "SlipSystems":
        """These, and then the slip systems again in the lattice of each twin."""
        slips, twins = (np.flatnonzero((self.twin_shears > 0) == kind) for kind in (False, True))
        rows = np.append(np.arange(len(self.labels)), np.tile(slips, len(twins)))
        hosts = np.append(self.hosts, np.repeat(twins, len(slips)))
        axes = self.normals[hosts]

        def turned(vectors: Floats) -> Floats:
            half_turned = 2 * axes * np.sum(axes * vectors, axis=1, keepdims=True) - vectors
            return np.where(hosts[:, None] < 0, vectors, half_turned)

        labels = (
            self.labels[row] + f" in twin {host + 1}" * int(host >= 0)
            for row, host in zip(rows, hosts, strict=True)
        )
        return SlipSystems(
            turned(self.directions[rows]),
            turned(self.normals[rows]),
            self.lengths[rows],
            tuple(self.families[row] for row in rows),
            tuple(labels),
            self.twin_shears[rows],
            hosts,
        )


def slip_systems(
    lattice: str, families: Iterable[str] | None = None, c_over_a: float = IDEAL_C_OVER_A
) -> SlipSystems:
    """The systems of "fcc", "bcc" or "hcp", family by family, in the order that results use.

    The families are "111" (the default) and "110" for FCC; "110" (the default), "112" and "123"
    for BCC; and "basal", "prismatic", "pyramidal_a", "pyramidal_ca1" and "pyramidal_ca2" for HCP,
    which has the first two and the fourth by default. Twins are "twin" for FCC and BCC, and
    "twin_extension" and "twin_contraction" for HCP.
    """
    if lattice not in FAMILIES:
        raise ValueError(f'there is no lattice "{lattice}"; choose from {", ".join(FAMILIES)}')
    known, rows = FAMILIES[lattice] | TWIN_FAMILIES[lattice], []
    for family in DEFAULT_FAMILIES[lattice] if families is None else families:
        if family not in known:
            raise ValueError(f'{lattice} has no family "{family}"; choose from {", ".join(known)}')
        planes, directions = map(_equivalents, known[family])
        rows += [(family, p, d) for p in planes for d in directions if np.dot(p, d) == 0]
    vectors = np.array([direction_vector(d, c_over_a) for _, _, d in rows])
    lengths = np.linalg.norm(vectors, axis=1) / (3 if lattice == "hcp" else 2)
    shears = np.zeros(len(rows))
    for number, (family, plane, direction) in enumerate(rows):
        if family in TWIN_FAMILIES[lattice]:
            shear, lengths[number] = _twin(lattice, family, plane, direction, c_over_a)
            if abs(shear) < 1e-3:
                raise ValueError(f"{family} has no shear at c/a = {c_over_a:.4g}; leave it out")
            sense, shears[number] = int(np.sign(shear)), abs(shear)
            rows[number] = family, plane, tuple(sense * index for index in direction)
            vectors[number] *= sense
    return SlipSystems(
        directions=unit(vectors),
        normals=np.array([plane_normal(p, c_over_a) for _, p, _ in rows]),
        lengths=lengths,
        families=tuple(family for family, _, _ in rows),
        labels=tuple(label(p, d) for _, p, d in rows),
        twin_shears=shears,
    )


def _twin(
    lattice: str, family: str, plane: Sequence[int], direction: Sequence[int], c_over_a: float
) -> tuple[float, float]:
    """Its shear along this direction, with the sign, and the Burgers vector of its partial."""
    if lattice != "hcp":
        stretches_an_axis = np.sign(np.sum(np.multiply(plane, direction) ** 3))
        sense, length = (-1, 6**-0.5) if lattice == "fcc" else (1, 12**-0.5)
        return sense * stretches_an_axis * twinning.CUBIC_SHEAR, length
    is_extension = family == "twin_extension"
    shear = (twinning.extension_shear if is_extension else twinning.contraction_shear)(c_over_a)
    # The partials are steps of two planes and of four.
    step = (2 if is_extension else 4) / np.hypot(2 / np.sqrt(3), plane[3] / c_over_a)
    return np.sign(plane[3] * direction[3]) * shear, abs(shear) * step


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
