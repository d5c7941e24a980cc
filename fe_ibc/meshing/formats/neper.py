"""The sections that Neper adds to a Gmsh file."""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from fe_ibc.base.arrays import Floats, Ints, unit
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.faults import unreadable
from fe_ibc.meshing.formats.gmsh_sections import Numbers, Sections
from fe_ibc.meshing.microstructure import CUBIC, HEXAGONAL, Microstructure, StatedPhase

SECTIONS = (
    "MeshVersion", "Domain", "Topology", "Periodicity", "NSets", "Fasets", "NodePartitions",
    "ElsetOrientations", "ElsetCrySym", "ElementOrientations", "Groups",
)  # fmt: skip
_DESCRIPTOR_SIZES = {
    "rodrigues": 3, "euler-bunge": 3, "euler-kocks": 3, "euler-roe": 3, "axis-angle": 4,
    "quaternion": 4, "rotmat": 9,
}  # fmt: skip
_SYMMETRIES = {"cubic": CUBIC, CUBIC: CUBIC, "hexagonal": HEXAGONAL, HEXAGONAL: HEXAGONAL}


def add_crystals(file: Sections, mesh: Microstructure) -> None:
    mesh.orientations = _orientations(file)
    if words := file.words("Groups"):
        numbers = _numbers(file, "Groups", words[1:])
        (rows,) = numbers.rows(numbers.one("size"), ("int", 2))
        numbers.finish()
        mesh.phases = dict(rows.tolist())
    # The file has one symmetry, however many phases it has.
    labels: set[int | str | None] = {*mesh.phases.values()} or {None}
    if len(labels) == 1 and (laue := _SYMMETRIES.get("".join(file.words("ElsetCrySym")))):
        mesh.stated_phases = {labels.pop(): StatedPhase(laue=laue)}
    if "ElementOrientations" in file.bodies:
        source = "$ElsetOrientations" if mesh.orientations else "the case"
        mesh.warnings.append(
            f"{file.path.name}: $ElementOrientations is not used; each grain has one orientation, "
            f"from {source}"
        )


def periodic_pairs(file: Sections) -> Ints | None:
    numbers = _numbers(file, "Periodicity", file.words("Periodicity") or ["0"])
    pairs, _ = numbers.rows(numbers.one("size"), ("int", 2), ("float", 3))
    numbers.finish()
    return pairs if len(pairs) else None


def node_sets(file: Sections) -> dict[str, Ints]:
    """From $NSets, and from $Fasets, whose rows start with an element."""
    sets = {}
    for name in ("Fasets", "NSets"):
        count, *labelled = re.split(r"(?<!\S)([A-Za-z_]\S*)", file.text(name) or "0")
        if _numbers(file, name, [count]).one("size") != len(labelled) // 2:
            raise file.miscounted(name)
        for label, text in zip(labelled[::2], labelled[1::2], strict=True):
            values = _numbers(file, name, [text]).remaining_ints()
            size, rest = (values[0], values[1:]) if len(values) else (-1, values)
            if size < 0 or (len(rest) % max(size, 1) if name == "Fasets" else len(rest) != size):
                raise file.miscounted(name)
            sets[label] = (
                rest.reshape(size, -1)[:, 1:].ravel() if name == "Fasets" and size else rest
            )
    return sets


def _numbers(file: Sections, name: str, words: list[str]) -> Numbers:
    return file.numbers(name, " ".join(words).encode(), as_text=True)


def _orientations(file: Sections) -> dict[int, Floats]:
    words = file.words("ElsetOrientations")
    if len(words) < 2:
        return {}
    name, _, convention = words[1].partition(":")
    if name not in _DESCRIPTOR_SIZES or convention not in ("", "active", "passive"):
        raise InputError(
            f'{file.path}: cannot use orientations given as "{words[1][:40]}"; '
            f"write them as one of {', '.join(_DESCRIPTOR_SIZES)}"
        )
    numbers = _numbers(file, "ElsetOrientations", [words[0], *words[2:]])
    ids, values = numbers.rows(numbers.one("size"), ("int", 1), ("float", _DESCRIPTOR_SIZES[name]))
    numbers.finish()
    try:
        matrices = _matrices(name, values)
    except ValueError as error:
        raise unreadable(file.path, f"in $ElsetOrientations, {error}") from None
    # Neper 4.10, with mesh version 2.3, swapped the two words and kept the numbers.
    version = [int(part) for part in re.findall(r"\d{1,9}", file.text("MeshVersion"))]
    if convention == ("active" if version >= [2, 3] else "passive"):
        matrices = matrices.swapaxes(1, 2)
    return dict(zip(ids.ravel().tolist(), matrices, strict=True))


def _matrices(descriptor: str, values: Floats) -> Floats:
    if descriptor == "axis-angle":
        turns = Rotation.from_rotvec(unit(values[:, :3]) * values[:, 3:], degrees=True)
        return orientation_matrix("quaternion", turns.as_quat(scalar_first=True))
    if descriptor == "euler-kocks":
        values = values * [1, 1, -1] + [90, 0, 90]
    elif descriptor == "euler-roe":
        values = values + np.array([90, 0, -90])
    known = (
        "euler_deg" if descriptor.startswith("euler") else descriptor.replace("rotmat", "matrix")
    )
    return orientation_matrix(known, values)
