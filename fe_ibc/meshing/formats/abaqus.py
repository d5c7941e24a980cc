"""Abaqus input files, flat or as an assembly of instances."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fe_ibc.base.arrays import Floats, Ints, find, unit
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats import elements as shape
from fe_ibc.meshing.formats.abaqus_cards import Card, Deck, fields_of
from fe_ibc.meshing.formats.abaqus_sets import (
    LABEL_RANGE,
    Scope,
    Scopes,
    Sets,
    combined_surface,
    label_of,
    surface_facets,
)
from fe_ibc.meshing.formats.elements import Elements, corners_of
from fe_ibc.meshing.formats.faults import cut_short
from fe_ibc.meshing.formats.grain_tags import is_grain_name, numbered_sets
from fe_ibc.meshing.microstructure import Microstructure

# The names of element types up to their number of nodes, and the shape for each number.
_SOLIDS = {
    **dict.fromkeys((4, 10), shape.TETRAHEDRON), **dict.fromkeys((6, 15), shape.WEDGE),
    **dict.fromkeys((8, 20, 27), shape.HEXAHEDRON), 5: shape.PYRAMID,
}  # fmt: skip
_FLATS = dict.fromkeys((3, 6), shape.TRIANGLE) | dict.fromkeys((4, 8, 9), shape.QUADRILATERAL)
_FAMILIES = {
    "(?:D?C|AC|EMC|Q)3D|C?SC|CSS": _SOLIDS,
    "CPEG?|CPS|CG?AX|DCAX|[DA]C2D|STRI|D?S|(?:SF)?M3D|R3D": _FLATS,
    "T[23]D|R2D|DC1D": dict.fromkeys((2, 3), shape.INTERVAL),
}
_MESH_MAKERS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "import")
_HARMLESS = {
    "heading", "preprint", "node", "element", "nset", "elset", "surface", "solidsection", "tie",
    "hourglassstiffness", "sectioncontrols", "assembly", "endassembly", "endstep", "output",
    "nodeoutput", "elementoutput", "restart", "depvar", "userelement",
}  # fmt: skip
# Only these are quoted in a warning, since an included file may hold anything.
_NAMED = (
    "Boundary", "Equation", "MPC", "Coupling", "Kinematic Coupling", "Rigid Body", "Orientation",
    "Distribution", "Transform", "Material", "User Material", "Elastic", "Plastic", "Step",
    "Static", "Cload", "Dload", "Dsload", "Amplitude", "Initial Conditions", "Contact",
    "Contact Pair", "Cohesive Section", "Shell Section", "Embedded Element", "Parameter",
)  # fmt: skip
_DREAM3D_DUMMY_NODE = 999_999

type Placed = list[tuple[Card, Scope]]


def read(path: Path, chosen: str | None) -> Microstructure:
    deck = Deck(path)
    cards, scopes, placings = _assemble(deck)
    for card, _ in cards:
        if card.keyword in _MESH_MAKERS and (card.lines or card.keyword != "system"):
            raise card.fault(
                f"*{card.keyword.upper()} makes or moves nodes or elements, and is not supported; "
                "open the file in Abaqus/CAE and write it out again"
            )
    model = _Model(deck, cards, scopes, placings)
    mesh = model.elements().microstructure(chosen)
    if any(card.lines for card in placings.values()):
        mesh.remarks.append("Instances are moved as the assembly says; orientations use its axes.")
    return mesh


def _assemble(deck: Deck) -> tuple[Placed, Scopes, dict[Scope, Card]]:
    """Each card with its instance. A part's cards come once for each of its instances."""
    parts: dict[str, list[Card]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    own: list[Card] = []
    target = own
    for card in deck.cards:
        if card.keyword == "part":
            target = parts.setdefault(card.parameters.get("name", "").lower(), [])
        elif card.keyword == "instance":
            instances.append((card, target := []))
        elif card.keyword in ("endpart", "endinstance"):
            target = own
        else:
            target.append(card)
    if instances and target is not own:
        raise cut_short(deck.path, "within a part or an instance")
    if not instances:
        if len(parts) > 1:
            raise InputError(f"{deck.path} has several parts and no *Assembly; add one")
        model = Scope("", 0)
        return [(c, model) for part in (*parts.values(), own) for c in part], {}, {}

    cards, scopes, placings = [], {}, {}
    for number, (card, inner) in enumerate(instances, 1):
        scope = Scope(card.needed("name").lower(), number * LABEL_RANGE)
        if scope.name in scopes or card.needed("part").lower() not in parts:
            raise card.fault("an instance needs a name of its own, and a part that is defined")
        scopes[scope.name], placings[scope] = scope, card
        content = parts[card.needed("part").lower()] + inner
        deck.spend(sum(100 + 2 * sum(map(len, c.lines)) for c in content))
        cards += [(c, scope) for c in content]
    # With no nodes of its own, the model's plain labels can only mean those of a lone instance.
    lone = len(instances) == 1 and not any(card.keyword == "node" for card in own)
    return cards + [(card, Scope("", LABEL_RANGE * lone)) for card in own], scopes, placings


class _Model:
    def __init__(self, deck: Deck, cards: Placed, scopes: Scopes, placings: dict[Scope, Card]):
        self._deck, self._cards, self._scopes, self._placings = deck, cards, scopes, placings
        self._skipped: Counter[str] = Counter()
        self._labels_by_card: dict[tuple[int, Scope], Ints] = {}

    def elements(self) -> Elements:
        nodes = [(np.empty(0, int), np.empty((0, 3)))]
        blocks = [(np.empty(0, int), np.empty((0, 9), int))]
        for card, scope in self._cards:
            if card.keyword in ("node", "element"):
                read, table = (
                    (self._nodes, nodes) if card.keyword == "node" else (self._block, blocks)
                )
                table.append(read(card, scope))
                self._labels_by_card[id(card), scope] = table[-1][0]
        labels, points = self._each_once("nodes", nodes)
        numbers, rows = self._each_once("elements", blocks)
        if self._skipped and not rows[:, 0].any():
            raise InputError(
                f"{self._deck.path} has only elements of the types {', '.join(self._skipped)}; "
                "use continuum elements such as C3D8 or CPE4"
            )
        elements = Elements(self._deck.path, labels, points, rows[:, 0], rows[:, 1:])
        self._add_sets(elements, numbers)
        self._add_warnings(elements)
        return elements

    def _nodes(self, card: Card, scope: Scope) -> tuple[Ints, Floats]:
        if card.parameters.get("system", "r").lower() != "r":
            raise card.fault("only rectangular coordinates are supported; leave out system=")
        rows = _numbers(card, 4, "a label with its coordinates")
        if not np.all((rows[:, 0] % 1 == 0) & (rows[:, 0] >= 0) & (rows[:, 0] < LABEL_RANGE)):
            raise card.fault("a node's label is not a whole number")
        points = rows[:, 1:]
        if (instance := self._placings.get(scope)) and instance.lines:
            points = _placed(instance, points)
        return scope.offset + rows[:, 0].astype(int), points

    def _block(self, card: Card, scope: Scope) -> tuple[Ints, Ints]:
        """Labels, and rows of the shape and its corners. What is no cell counts as a point."""
        name = "".join(card.needed("type").upper().split())
        if not (found := _element_type(name)):
            self._skipped[name if re.fullmatch(r"[A-Z0-9]{1,12}", name) else "?"] += len(card.lines)
            firsts = (label_of(fields_of(line)[0], scope, {}) for line in card.lines)
            labels = np.array([label for label in firsts if label is not None], int)
            return labels, np.zeros((len(labels), 9), int)
        kind, count = found
        if "AX" in name:
            raise card.fault("axisymmetric elements are not supported; use plane or solid ones")
        values: list[int | None] = []
        for number, line in enumerate(card.lines, 1):
            row = [label_of(word, scope, self._scopes) for word in fields_of(line) if word]
            filled = len(values) % (1 + count) + len(row)
            # An element goes on over the line's end after a comma, or if it has over 8 nodes.
            unfinished = filled < 1 + count and (
                number == len(card.lines) or not (line.endswith(",") or count > 8)
            )
            if None in row or filled > 1 + count or unfinished:
                raise card.fault(f"its data line {number} is not a label with {count} nodes")
            values += row
        rows = np.array(values, int).reshape(-1, 1 + count)
        if kind == shape.INTERVAL:  # a middle node stands in the middle
            rows = rows[:, [0, 1, -1]]
        return rows[:, 0], np.column_stack(
            [np.full(len(rows), kind), corners_of(rows[:, 1:], kind)]
        )

    def _each_once(self, what: str, blocks: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        """Converters repeat a part's nodes and elements in its instance."""
        labels, rows = map(np.concatenate, zip(*blocks, strict=True))
        firsts = find(labels, labels)
        again = firsts != np.arange(len(labels))
        differs = again & np.any(rows != rows[firsts], axis=1) & rows.any(axis=1)
        if what == "nodes":
            differs |= (
                again & np.any(rows != rows[firsts], axis=1) & (labels != _DREAM3D_DUMMY_NODE)
            )
        for label in labels[differs][:1]:
            raise InputError(
                f"{self._deck.path}: two different {what} have the label {label % LABEL_RANGE}; "
                "renumber one"
            )
        return labels[~again], rows[~again]

    def _add_sets(self, elements: Elements, numbers: Ints) -> None:
        nodes, cells = (Sets(self._deck, self._scopes, of) for of in (elements.labels, numbers))
        sections = []
        for card, scope in self._cards:
            within, named = scope, card.parameters
            if card.keyword in ("nset", "elset") and "instance" in named and self._scopes:
                if named["instance"].lower() not in self._scopes:
                    raise card.fault("it names an instance that is not defined; define it")
                within = self._scopes[named["instance"].lower()]
            sets, key = (nodes, "nset") if card.keyword in ("node", "nset") else (cells, "elset")
            if card.keyword in ("node", "element") and named.get(key):
                sets.add(named[key], scope, sets.rows(self._labels_by_card[id(card), scope]))
            elif card.keyword == "nset" and "elset" in named:
                corners = elements.corners[cells.listed(card, within, [named["elset"]])]
                nodes.add(card.needed(key), scope, nodes.rows(np.unique(corners)))
            elif card.keyword == key and "generate" in named:
                sets.add(card.needed(key), scope, sets.generated(card, within))
            elif card.keyword == key:
                words = fields_of(",".join(card.lines))
                sets.add(card.needed(key), scope, sets.listed(card, within, words))
        for card, scope in self._cards:
            kind = card.parameters.get("type", "element").lower()
            if card.keyword == "solidsection":
                sections.append(cells.listed(card, scope, [card.needed("elset")]))
            elif card.keyword == "surface" and "combine" in card.parameters:
                if (found := combined_surface(card, elements.facet_sets)) is not None:
                    self._deck.spend(4 * len(found))
                    elements.facet_sets[card.needed("name")] = found
                else:  # of surfaces that were given by their nodes
                    words = fields_of(",".join(card.lines))
                    nodes.add(card.needed("name"), scope, nodes.listed(card, scope, words))
            elif card.keyword == "surface" and kind == "node":
                words = [fields_of(line)[0] for line in card.lines]
                nodes.add(card.needed("name"), scope, nodes.listed(card, scope, words))
            elif card.keyword == "surface" and kind == "element":
                found = surface_facets(card, scope, cells, elements.shapes, elements.corners)
                earlier = elements.facet_sets.get(name := card.needed("name"), found[:0])
                self._deck.spend(len(earlier) + 4 * len(found))
                elements.facet_sets[name] = np.vstack([earlier, found])
        elements.node_sets = {n: elements.labels[rows] for n, rows in nodes.by_name(True).items()}
        elements.element_sets = cells.by_name(False)
        _add_tags(elements, sections, numbers // LABEL_RANGE)
        for what, count in (("nodes", nodes.undefined), ("elements", cells.undefined)):
            if count:
                note = f"its sets list {count:,} {what} that it does not define; is a part missing?"
                elements.warnings.append(f"{self._deck.path.name}: {note}")

    def _add_warnings(self, elements: Elements) -> None:
        keywords, name = {card.keyword for card, _ in self._cards}, self._deck.path.name
        elements.weld = "tie" in keywords or any(kind.startswith("COH") for kind in self._skipped)
        if elements.weld:
            elements.warnings.append(f"{name}: tied or cohesive faces are joined at their nodes")
        if self._skipped:
            listed = ", ".join(self._skipped)
            elements.warnings.append(f"{name}: elements of these types are left out: {listed}")
        known = {word.replace(" ", "").lower(): f"*{word}" for word in _NAMED}
        unused = [text for key, text in known.items() if key in keywords]
        if others := keywords - _HARMLESS - {*known}:
            unused.append(f"{len(others)} other keywords")
        if unused:
            elements.warnings.append(
                f"{name}: not used: {', '.join(unused)}. Materials, orientations, loads and "
                "periodicity come from the case"
            )


def _element_type(name: str) -> tuple[int, int] | None:
    """The shape and the number of nodes."""
    if beam := re.fullmatch(r"B[23]([123])\w*", name):
        return shape.INTERVAL, 3 if beam[1] == "2" else 2
    for pattern, shapes in _FAMILIES.items():
        found = re.fullmatch(rf"(?:{pattern})(\d\d?)\w*", name.replace("STRI65", "STRI6"))
        if found and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    return None


def _numbers(card: Card, width: int, meaning: str) -> Floats:
    """The first fields of each data line. An empty field is zero."""
    rows = np.zeros((len(card.lines), width))
    for number, line in enumerate(card.lines):
        words = line.lower().replace("d", "e").split(",")[:width]
        try:
            rows[number, : len(words)] = [float(word) if word.strip() else 0 for word in words]
        except ValueError:
            raise card.fault(f"its data line {number + 1} is not {meaning}") from None
    return rows


def _placed(instance: Card, points: Floats) -> Floats:
    """The translation comes first, and then the turn about the axis from a to b."""
    shift, *turns = _numbers(instance, 7, "a translation or a rotation")
    points = points + shift[:3]
    for turn in turns[:1]:
        a, b, angle = turn[:3], turn[3:6], turn[6]
        if not np.all(np.abs(turn) < 1e30) or (angle and np.all(a == b)):
            raise instance.fault("the rotation needs two different points, and an angle")
        points = a + (points - a) @ Rotation.from_rotvec(angle * unit(b - a), True).as_matrix().T
    return points


def _add_tags(elements: Elements, sections: list[Ints], instances: Ints) -> None:
    """Numbered sets; or where these tell no cells apart, the sections in their order."""
    is_cell = elements.is_cell
    families = numbered_sets(elements.element_sets, is_cell)
    by_section = np.full(len(is_cell), -1)
    for number, rows in enumerate(sections, 1):
        by_section[rows] = number
    elements.tags_on_request = families | {"section": by_section, "instance": instances}

    def differ(tags: Ints | str) -> bool:
        return isinstance(tags, str) or np.ptp(tags[is_cell]) > 0

    elements.tags = {s: tags for s, tags in families.items() if differ(tags) or is_grain_name(s)}
    if not elements.tags and len(sections) > 1:
        elements.tags = {"section": by_section}
    elif not elements.tags:
        elements.tags = families or ({"section": by_section} if sections else {})
        if any(0 < is_cell[rows].sum() < is_cell.sum() for rows in elements.element_sets.values()):
            elements.warnings.append(
                f"{elements.path.name} is read as one grain, though it has several element sets; "
                "if they are grains, name them Grain1, Grain2 and so on"
            )
    if differ(instances):
        elements.warnings.append(
            f"{elements.path.name} has several instances, and sets of one name in them count as "
            'one; mesh.grain_tags = "instance" makes each instance a grain'
        )
