"""The sections that Neper adds to a Gmsh file: orientations, phases and periodicity."""

import re
from pathlib import Path

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.crystal.orientation import bunge_angles, orientation_matrix
from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import VTK_CELLS, Microstructure

MESH_FORMAT = 1
_DESCRIPTORS = {
    "rodrigues": "rodrigues",
    "euler-bunge": "euler_deg",
    "quaternion": "quaternion",
    "rotmat": "matrix",
}
_GMSH_TYPES = {"interval": 1, "triangle": 2, "quadrilateral": 3, "tetrahedron": 4, "hexahedron": 5}


class NeperSections:
    def __init__(self, path: Path) -> None:
        self._path, self._content = path, path.read_bytes()

    def _words(self, name: str) -> list[str]:
        found = re.search(rf"^\${name}\s(.*?)^\$End{name}".encode(), self._content, re.S | re.M)
        return found[1].decode("latin-1").split() if found else []

    def orientations(self) -> dict[int, Floats]:
        words = self._words("ElsetOrientations")
        if not words:
            return {}
        name, _, convention = words[1].partition(":")
        if name not in _DESCRIPTORS or convention not in ("", "active", "passive"):
            raise InputError(
                f'{self._path}: cannot use orientations given as "{words[1]}"; '
                f"write them as one of {', '.join(_DESCRIPTORS)}"
            )
        rows = np.array(words[2:], float).reshape(int(words[0]), -1)
        matrices = orientation_matrix(_DESCRIPTORS[name], rows[:, 1:])
        # Neper 4.10, with mesh version 2.3, swapped the two words and kept the numbers.
        version = [int(part) for part in (self._words("MeshVersion") or ["0"])[0].split(".")]
        if convention == ("active" if version >= [2, 3] else "passive"):
            matrices = matrices.swapaxes(1, 2)
        return dict(zip(rows[:, 0].astype(int).tolist(), matrices, strict=True))

    def phases(self) -> dict[int, int | str]:
        words = self._words("Groups")
        return {int(a): int(b) for a, b in zip(words[2::2], words[3::2], strict=True)}

    def periodic_pairs(self) -> Ints | None:
        """Pairs of nodes, by their place in the file."""
        words = self._words("Periodicity")
        if not words or not int(words[0]):
            return None
        pairs = np.array(words[1:], int).reshape(int(words[0]), -1)[:, :2]
        tags = self._node_tags()
        if tags is None:
            return pairs - 1
        order = np.argsort(tags)
        return order[np.searchsorted(tags, pairs, sorter=order)]

    def _node_tags(self) -> Ints | None:
        version, binary = self._words("MeshFormat")[:2]
        if binary != "0":
            return None
        words = self._words("Nodes")
        if version.startswith("2"):
            return np.array(words[1::4], int)
        tags, at = [], 4
        for _ in range(int(words[0])):
            count = int(words[at + 3])
            tags += words[at + 4 : at + 4 + count]
            at += 4 + 4 * count
        return np.array(tags, int)


def mesh_text(mesh: Microstructure) -> str:
    """A Gmsh 2.2 file with Neper's sections."""
    order, kind = VTK_CELLS[mesh.cell_type][1], _GMSH_TYPES[mesh.cell_type]
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim)))
    cells = zip(mesh.grain_ids.tolist(), (mesh.cells[:, order] + 1).tolist(), strict=True)
    copies = np.flatnonzero(mesh.representatives != np.arange(len(points)))
    images = mesh.representatives[copies]
    shifts = np.sign(np.round((points[copies] - points[images]) / np.ptp(points), 6)).astype(int)
    tables = {
        "Nodes": [[i, *x] for i, x in enumerate(points.tolist(), 1)],
        "Elements": [[i, kind, 2, grain, grain, *cell] for i, (grain, cell) in enumerate(cells, 1)],
        "Periodicity": np.column_stack([copies + 1, images + 1, shifts]).tolist(),
        "ElsetOrientations": [[i, *bunge_angles(g).tolist()] for i, g in mesh.orientations.items()],
    }
    sections = {"MeshFormat": "2.2 0 8", "MeshVersion": "2.3", "FeIbcFormat": str(MESH_FORMAT)}
    for name, rows in tables.items():
        if rows:
            header = f"{len(rows)}{' euler-bunge:passive' * (name == 'ElsetOrientations')}"
            sections[name] = "\n".join([header, *(" ".join(map(str, row)) for row in rows)])
    return "".join(f"${name}\n{text}\n$End{name}\n" for name, text in sections.items())
