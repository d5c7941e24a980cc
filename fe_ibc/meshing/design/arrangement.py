"""Grains in populations, in layers, along a gradient, or about given seeds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.design import packing
from fe_ibc.meshing.design.faces import Face, faces_of, joined
from fe_ibc.meshing.design.power import Box, Diagram, power_diagram


@dataclass(frozen=True)
class Kind:
    """Of grains. `amount` is their share of the volume, or their layer's thickness."""

    amount: float
    size: float
    spread: float


@dataclass(frozen=True)
class Arrangement:
    faces: list[Face]
    volumes: Floats
    kinds: Ints
    asked_sizes: Floats


class Arranger:
    """Long grains are round ones in a box that is shrunk by their `aspect`."""

    def __init__(self, box: Box, aspect: Floats, rng: np.random.Generator) -> None:
        self._stretch, self._rng = aspect / aspect.prod() ** (1 / box.dim), rng
        self._whole, self._box = box, Box(box.size / self._stretch, box.periodic)

    def mixed(self, kinds: Sequence[Kind]) -> Arrangement:
        diagram, numbers, sizes = self._mixed(kinds, self._box)
        return self._arranged(diagram, numbers, sizes)

    def layered(self, kinds: Sequence[Kind], axis: int) -> Arrangement:
        """The layers repeat until they fill the box."""
        whole, along = self._whole, np.arange(self._whole.dim) == axis
        repeats = round(whole.size[axis] / sum(kind.amount for kind in kinds))
        numbers = np.tile(np.arange(len(kinds)), repeats)
        levels = np.cumsum([0.0, *(kinds[number].amount for number in numbers)])
        levels *= whole.size[axis] / levels[-1]
        faces, volumes, sizes = list[Face](), list[Floats](), list[Floats]()
        for number, start, end in zip(numbers, levels, levels[1:], strict=False):
            size = np.where(along, end - start, whole.size) / self._stretch
            kind = Kind(1.0, kinds[number].size, kinds[number].spread)
            diagram, _, asked = self._mixed([kind], Box(size, whole.periodic & ~along))
            faces += faces_of(diagram, self._stretch, start * along, sum(map(len, volumes)))
            volumes.append(diagram.volumes)
            sizes.append(asked)
        for level in levels[1:] if whole.periodic[axis] else levels[1:-1]:
            faces = joined(faces, axis, level, whole)
        by_grain = np.repeat(numbers, [len(some) for some in sizes])
        return Arrangement(faces, np.concatenate(volumes), by_grain, np.concatenate(sizes))

    def graded(self, field: packing.SizeField, least: float, spread: float) -> Arrangement:
        """`field` gives the size at shares of the box's lengths."""
        box = self._box
        seeds = packing.graded_places(lambda x: field(x / box.size), least, box, self._rng)
        factors = self._factors(len(seeds), spread)

        def sizes_at(places: Floats) -> Floats:
            return factors * field(places / box.size)

        diagram = packing.packed(box.inside(seeds), sizes_at, box, self._rng)
        asked = sizes_at(box.inside(diagram.centres))
        return self._arranged(diagram, np.zeros(len(seeds), int), asked)

    def given(self, shares: Floats, weights: Floats) -> Arrangement:
        """Nothing is moved."""
        box = self._box
        diagram = power_diagram(box.inside(shares * box.size), weights, box, np.ones(len(shares)))
        for row in np.flatnonzero(diagram.volumes < 1e-9)[:1]:
            raise InputError(
                f"mesh.seeds.{row + 1}: its grain is empty; move it from its neighbours, or raise "
                "its weight"
            )
        return self._arranged(diagram, np.zeros(len(shares), int), np.full(len(shares), np.nan))

    def _arranged(self, diagram: Diagram, kinds: Ints, asked: Floats) -> Arrangement:
        faces = faces_of(diagram, self._stretch, 0 * self._stretch, 0)
        return Arrangement(faces, diagram.volumes, kinds, asked)

    def _factors(self, count: int, spread: float) -> Floats:
        """With a mean volume of 1."""
        factors = packing.lognormal_factors(count, spread, self._rng)
        return factors / np.mean(factors**self._box.dim) ** (1 / self._box.dim)

    def _mixed(self, kinds: Sequence[Kind], box: Box) -> tuple[Diagram, Ints, Floats]:
        volumes = box.size.prod() * np.array([kind.amount for kind in kinds])
        counts = whole_counts(volumes / np.array([kind.size for kind in kinds]) ** box.dim)
        numbers = np.repeat(np.arange(len(kinds)), counts)
        factors = np.concatenate([*map(self._factors, counts, (kind.spread for kind in kinds))])
        sizes = factors * (volumes / counts)[numbers] ** (1 / box.dim)
        seeds = packing.scattered(sizes, box, self._rng)
        asked = factors * np.array([kind.size for kind in kinds])[numbers]
        return packing.packed(seeds, lambda _: sizes, box, self._rng), numbers, asked


def whole_counts(counts: Floats) -> Ints:
    """Each at least 1, and with the rounded sum where that allows."""
    whole = np.maximum(np.floor(counts + 1e-6), 1).astype(int)
    whole[np.argsort(whole - counts)[: max(round(counts.sum()) - whole.sum(), 0)]] += 1
    return whole
