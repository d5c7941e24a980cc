"""The node sets, element sets and surfaces of an Abaqus model."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Ints, find_rows
from fe_ibc.meshing.formats import elements as shape
from fe_ibc.meshing.formats.abaqus_cards import Card, Deck, fields_of

# Each instance's labels are offset by a multiple of this.
LABEL_RANGE = 2**32
# The corners of the faces S1, S2, …, from the Abaqus Elements Guide. A last corner fills its row.
_FACES = {
    shape.TRIANGLE: ("0111", "1222", "2000"),
    shape.QUADRILATERAL: ("0111", "1222", "2333", "3000"),
    shape.TETRAHEDRON: ("0122", "0311", "1322", "2300"),
    shape.HEXAHEDRON: ("0123", "4765", "0451", "1562", "2673", "3740"),
    shape.WEDGE: ("0122", "3544", "0341", "1452", "2530"),
    shape.PYRAMID: ("0123", "0411", "1422", "2433", "3400"),
}


@dataclass(frozen=True)
class Scope:
    """An instance, or with no name the model itself."""

    name: str
    offset: int


type Scopes = dict[str, Scope]
"""By name, in lower case."""


def label_of(word: str, scope: Scope, scopes: Scopes) -> int | None:
    """From "12" or "Part-1.12"."""
    instance, _, number = word.rpartition(".")
    within = scopes.get(instance.lower()) if instance else scope
    if within and number.isdecimal() and len(number) <= 10 and int(number) < LABEL_RANGE:
        return within.offset + int(number)
    return None


class Sets:
    """Of nodes or of elements, as rows of their table. A name that comes again adds to its set."""

    def __init__(self, deck: Deck, scopes: Scopes, labels: Ints) -> None:
        self._deck, self._scopes = deck, scopes
        self._order = np.argsort(labels)
        self._labels = labels[self._order]
        self._parts: dict[tuple[str, str], list[Ints]] = defaultdict(list)
        self._spelling: dict[str, str] = {}
        self.undefined = 0
        """How many listed labels belong to nothing."""

    def add(self, name: str, scope: Scope, rows: Ints) -> None:
        self._deck.spend(len(rows))
        self._spelling.setdefault(name.lower(), name)
        self._parts[scope.name, name.lower()].append(rows)

    def rows(self, labels: Ints) -> Ints:
        places = np.searchsorted(self._labels, labels)
        found = places < len(self._labels)
        found[found] = self._labels[places[found]] == labels[found]
        self.undefined += int(np.sum(~found))
        return self._order[places[found]]

    def listed(self, card: Card, scope: Scope, words: list[str]) -> Ints:
        """From labels and the names of earlier sets."""
        labels, parts = [], []
        for word in filter(None, words):
            if (label := label_of(word, scope, self._scopes)) is not None:
                labels.append(label)
                continue
            instance, _, name = word.lower().rpartition(".")
            keys = (scope.name, word.lower()), (instance, name), ("", word.lower())
            if not (key := next((key for key in keys if key in self._parts), None)):
                raise card.fault("its data names a set that is not defined before it; define it")
            self._deck.spend(sum(10 + len(part) for part in self._parts[key]))
            parts += self._parts[key]
        return np.concatenate([self.rows(np.array(labels, int)), *parts])

    def generated(self, card: Card, scope: Scope) -> Ints:
        parts = [np.empty(0, int)]
        for line in card.lines:
            numbers = [label_of(word, Scope("", 0), {}) for word in fields_of(line) if word]
            first, last, step = (*numbers, 1)[:3] if len(numbers) in (2, 3) else (None,) * 3
            if first is None or last is None or not step:
                raise card.fault("generate needs lines of first, last and step")
            start, stop = np.searchsorted(self._labels, scope.offset + np.array([first, last + 1]))
            self._deck.spend(max(stop - start, 0) // min(step, 100))
            hits = (self._labels[start:stop] - scope.offset - first) % step == 0
            parts.append(self._order[start:stop][hits])
        return np.concatenate(parts)

    def by_name(self, qualified: bool) -> dict[str, Ints]:
        """Over all instances; if `qualified`, also in each, as "instance.name"."""
        parts: dict[str, list[Ints]] = defaultdict(list)
        for (instance, name), rows in self._parts.items():
            # The model's own set hides those of that name in its instances.
            if not instance or ("", name) not in self._parts:
                parts[self._spelling[name]] += rows
            if instance and qualified:
                parts[f"{instance}.{self._spelling[name]}"] += rows
        return {name: np.unique(np.concatenate(rows)) for name, rows in parts.items()}


def surface_facets(card: Card, scope: Scope, sets: Sets, shapes: Ints, corners: Ints) -> Ints:
    """(facets, 4) nodes. A line with no face stands for all that are free."""
    facets = [np.empty((0, 4), int)]
    for line in card.lines:
        name, side, *_ = *fields_of(line), ""
        rows = sets.listed(card, scope, [name])
        for kind in set(shapes[rows].tolist()) & {*_FACES}:
            for number, face in enumerate(_FACES[kind], 1):
                if side.upper() in ("", f"S{number}", f"E{number}"):
                    facets.append(corners[rows[shapes[rows] == kind]][:, list(map(int, face))])
    return np.vstack(facets)


def combined_surface(card: Card, surfaces: dict[str, Ints]) -> Ints | None:
    """The union, intersection or difference of earlier surfaces. None for a union of other sets."""
    known = {name.lower(): facets for name, facets in surfaces.items()}
    names = [word.lower() for word in fields_of(",".join(card.lines)) if word]
    parts = [known.get(name, known.get(name.rpartition(".")[2])) for name in names]
    found, how = [part for part in parts if part is not None], card.parameters["combine"].lower()
    if not found and how == "union":
        return None
    if len(found) < len(parts) or (how != "union" and len(found) != 2):
        raise card.fault("it must combine surfaces of elements that are defined before it")
    if how == "union":
        return np.vstack(list({id(part): part for part in found}.values()))
    is_in_both = find_rows(*(np.sort(part, axis=1) for part in found)) >= 0
    return found[0][is_in_both if how == "intersection" else ~is_in_both]
