"""Which of a file's arrays or sets of cells are its grains."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.errors import InputError

PHYSICAL, GEOMETRICAL = "gmsh:physical", "gmsh:geometrical"
_ID = r"s?(id|tag|number|no|index|label)?s?"
# Names in the order of preference, without their punctuation.
_GRAIN_NAMES = (
    r"grain(s|id|ids)?",
    "gmshphysical",
    rf"(.*grain|.*seed|feature|poly){_ID}",
    "material",
)
_PHASE_NAME = rf"phase{_ID}"

type Tags = Ints | str
"""A number for each element, with −1 for none; or why there can be no such numbers."""


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def is_phase_name(name: str) -> bool:
    return bool(re.fullmatch(_PHASE_NAME, _plain(name)))


def is_material_name(name: str) -> bool:
    return bool(re.fullmatch(rf".*material{_ID}", _plain(name)))


def _preference(name: str) -> int | None:
    return next((i for i, p in enumerate(_GRAIN_NAMES) if re.fullmatch(p, _plain(name))), None)


def is_grain_name(name: str) -> bool:
    return _preference(name) in (0, 2)


def choose_tags(path: Path, usual: list[str], on_request: list[str], chosen: str | None) -> str:
    """The name of the grains' tags. Those `on_request` count only if they are `chosen`."""
    if chosen:
        known = usual + on_request
        # A stem may come with what stands before it in the sets' names.
        wanted = (_plain(chosen), _plain(re.split(r"\d", chosen.strip("0123456789"))[-1]))
        names = [chosen] * (chosen in known) or [n for w in wanted for n in known if _plain(n) == w]
        names = names[:1]
    else:
        ranked = sorted(
            (r, i) for i, name in enumerate(usual) if (r := _preference(name)) is not None
        )
        others = [name for name in usual if not is_phase_name(name)]
        names = [usual[ranked[0][1]]] if ranked else others or usual
    if len(names) == 1:
        return names[0]
    if usual or (chosen and on_request):
        listed = ", ".join([*dict.fromkeys(usual + on_request)][:20])
        raise InputError(f"mesh.grain_tags: name the grains of {path.name}: {listed}")
    raise InputError(
        f"{path} has no grain tags, so cell 1 and all others are in no grain. Give each grain a "
        "physical group (Gmsh, where Mesh.SaveAll drops them from version 2.2), a numbered element "
        "set (Abaqus) or a value in integer cell data"
    )


def numbered_sets(sets: Mapping[str, Ints], is_cell: Ints) -> dict[str, Tags]:
    """Sets such as poly1, poly2, … or Grain1_set, Grain2_set, … by the text before the number."""
    families: dict[str, dict[str, list[tuple[int, Ints]]]] = defaultdict(lambda: defaultdict(list))
    spellings: dict[str, str] = {}
    for name, members in sets.items():
        if len(members := members[is_cell[members]]) and len(name) < 300:
            parts = re.split(r"(\d{1,15})", name)
            for at in range(1, len(parts), 2):
                stem, suffix = parts[at - 1].strip("-_. "), "#".join(parts[at + 1 :: 2])
                stem = spellings.setdefault(stem.lower(), stem)
                families[stem][suffix.lower()].append((int(parts[at]), members))
    tags: dict[str, Tags] = {}
    for stem, variants in families.items():
        # Grain1_surface must not stand in the way of Grain1.
        family = max(variants.values(), key=lambda sets: sum(len(m) for _, m in sets))
        if is_grain_name(stem) and _cover(
            every := [one for some in variants.values() for one in some], is_cell
        ):
            family = every  # as in Grain1_alpha and Grain2_beta
        members = np.concatenate([m for _, m in family])
        if len(members) <= is_cell.sum() / 2 and not is_grain_name(stem):
            continue
        numbers = np.repeat([number for number, _ in family], [len(m) for _, m in family])
        found = np.full(len(is_cell), -1)
        found[members] = numbers
        if not len(clashes := np.flatnonzero(found[members] != numbers)):
            tags[stem] = found
        elif is_grain_name(stem):
            both = f"{numbers[clashes[0]]} and {found[members[clashes[0]]]}"
            tags[stem] = f'the "{stem}" sets {both} overlap; put each cell in one grain'
    return tags


def _cover(sets: list[tuple[int, Ints]], is_cell: Ints) -> bool:
    """Whether each cell is in just one of them."""
    members = np.concatenate([rows for _, rows in sets])
    return len(members) == len(np.unique(members)) == is_cell.sum()


def phases_as_grains(path: Path, name: str, chosen: str | None) -> list[str]:
    """A warning, if the tags that stand for the grains are named like phases."""
    if chosen or not is_phase_name(name):
        return []
    return [
        f'{path.name} has phases ("{name}") and no grains, so each phase is read as one crystal. '
        f'Export the grains too; if that is right, set mesh.grain_tags = "{name}"'
    ]


def by_grain(grain_ids: Ints, values: Ints) -> dict[int, int] | None:
    """Each grain's value; None if one has several."""
    pairs = np.unique(np.column_stack([grain_ids, values]), axis=0).tolist()
    return dict(pairs) if len(dict(pairs)) == len(pairs) else None
