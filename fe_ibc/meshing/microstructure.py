"""A mesh with grain tags, as plain arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, length, ratio
from fe_ibc.crystal.texture import Component
from fe_ibc.errors import InputError

MAX_CELLS = 50_000_000
CUBIC, HEXAGONAL = "m-3m", "6/mmm"
LAUE_GROUPS = {"fcc": CUBIC, "bcc": CUBIC, "hcp": HEXAGONAL}

# Vertices of each facet. Cells and facets are numbered as in Basix, so quadrilaterals zigzag.
FACETS = {
    "interval": ((0,), (1,)),
    "triangle": ((1, 2), (0, 2), (0, 1)),
    "quadrilateral": ((0, 1), (0, 2), (1, 3), (2, 3)),
    "tetrahedron": ((1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)),
    "hexahedron": (
        (0, 1, 2, 3), (0, 1, 4, 5), (0, 2, 4, 6), (1, 3, 5, 7), (2, 3, 6, 7), (4, 5, 6, 7),
    ),
}  # fmt: skip

# VTK's name for each cell, and the vertex order that turns either numbering into the other.
VTK_CELLS = {
    "point": ("vertex", (0,)),
    "interval": ("line", (0, 1)),
    "triangle": ("triangle", (0, 1, 2)),
    "quadrilateral": ("quad", (0, 1, 3, 2)),
    "tetrahedron": ("tetra", (0, 1, 2, 3)),
    "hexahedron": ("hexahedron", (0, 1, 3, 2, 4, 5, 7, 6)),
}


def place(point: Floats) -> str:
    return f"({', '.join(f'{x:.4g}' for x in point)})"


@dataclass(frozen=True)
class StatedPhase:
    """What a file says of one of its phases."""

    aliases: Sequence[str] = ()
    laue: str | None = None
    lattice: str | None = None
    c_over_a: float | None = None

    @property
    def symmetry(self) -> str | None:
        """A lattice with the phase's symmetry, if there is one."""
        return {CUBIC: "fcc", HEXAGONAL: "hcp"}.get(self.laue or "")


def names_phase(name: str, label: int | str | None, phase: StatedPhase | None) -> bool:
    known = [str(label), *(phase.aliases if phase else ())]
    return name.casefold() in map(str.casefold, known)


@dataclass
class Microstructure:
    """Straight-sided cells of one type, each in one grain."""

    points: Floats
    """(vertices, dim) coordinates."""
    cells: Ints
    cell_type: str
    grain_ids: Ints
    """The grain of each cell, as the user knows it."""
    images: Ints | None = None
    """On a periodic mesh, the one vertex that stands for each vertex and its periodic images."""
    orientations: dict[int, Floats] = field(default_factory=dict)
    """The matrix g by grain id, where the mesh states it."""
    phases: dict[int, int | str] = field(default_factory=dict)
    """The phase by grain id, as a name or a number from 1, where the mesh states it."""
    stated_phases: dict[int | str | None, StatedPhase] = field(default_factory=dict)
    """By that name or number; by None for grains that have neither."""
    vertex_sets: dict[str, Ints] = field(default_factory=dict)
    facet_sets: dict[str, Ints] = field(default_factory=dict)
    """The file's names for vertices, and for (facets, 4) vertices that may repeat."""
    faces: dict[str, Ints] = field(default_factory=dict)
    """(facets, vertices): the outer facets of each face that a load may use."""
    groups: dict[str, Ints] = field(default_factory=dict)
    """Of a designed mesh: each grain's "layer", "population" or "parent", in the order of ids."""
    asked_sizes: Floats | None = None
    """Of a designed mesh, by parent."""
    asked_textures: list[tuple[str, float, list[Component]]] = field(default_factory=list)
    """For each kind of grain: its phase, its volume, and what its orientations were drawn from."""
    unused_choices: Sequence[str] = ()
    """The keys of [mesh] that mean nothing for this kind of file."""
    remarks: list[str] = field(default_factory=list)
    """How the file was understood."""
    warnings: list[str] = field(default_factory=list)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def representatives(self) -> Ints:
        """`images`, or each vertex itself where the mesh is not periodic."""
        return np.arange(len(self.points)) if self.images is None else self.images

    def add_points(self, points: Floats, images: Ints | None = None) -> Ints:
        """Returns their numbers. `images` counts within the new points."""
        added = len(self.points) + np.arange(len(points))
        self.points = np.vstack([self.points, points])
        if self.images is not None:
            self.images = np.append(self.images, added if images is None else added[images])
        return added

    def checksum(self) -> str:
        """Of the cells, grains, periodicity and coordinates; the last to 8 digits of the extent."""
        size = float(f"{np.ptp(self.points, axis=0).max():.7e}")
        digest = hashlib.sha256(f"{self.cell_type} {size}".encode())
        places = np.floor(self.points / size * 1e8 + 0.318)
        for numbers in (places, self.cells, self.grain_ids, self.representatives):
            digest.update(np.ascontiguousarray(numbers, "<i8").tobytes())
        return digest.hexdigest()[:16]

    def name_cell(self, cell: int) -> str:
        """For messages. Cells count from 1 among those of the mesh's own dimension."""
        centre = place(self.points[self.cells[cell]].mean(axis=0))
        return f"cell {cell + 1} (grain {self.grain_ids[cell]}, at {centre})"

    def endless_axes(self) -> Bools:
        """The axes along which the body has no ends: periodic ones, and those the mesh lacks."""
        shifts = self.points - self.points[self.representatives]
        values, vectors = np.linalg.eigh(shifts.T @ shifts)
        share = np.sum(vectors[:, values > 1e-13 * values.max()] ** 2, axis=1)
        if np.abs(share - np.round(share)).max() > 1e-6:
            raise InputError(
                "mesh: it is periodic in some directions only, and these are not coordinate axes; "
                "turn the mesh so that they are"
            )
        return np.append(share > 0.5, [True] * (3 - self.dim)).astype(bool)

    def periods(self) -> Floats:
        """Along each axis; zero where it has ends, and for all axes of a skew periodic cell."""
        shifts = np.abs(self.points - self.points[self.representatives])
        moves = shifts > 1e-6 * np.ptp(self.points, axis=0)
        along = moves & (moves.sum(axis=1, keepdims=True) == 1)
        periods = np.nan_to_num(np.where(along, shifts, np.inf).min(axis=0), posinf=0.0)
        is_box = np.allclose(
            np.rint(ratio(shifts, periods)) * periods, shifts, 0, 1e-5 * shifts.max()
        )
        return periods * is_box

    def area(self, facets: Ints) -> float:
        """Of triangles or quadrilaterals in 3D."""
        corners = self.points[facets]
        diagonals = corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1]
        return float(length(np.cross(*diagonals)).sum() / 2)

    def facet_vertices(self, facets: Ints) -> Ints:
        """For facets as `neighbours` numbers them."""
        cells, local = np.divmod(facets, len(FACETS[self.cell_type]))
        return self.cells[cells[:, None], np.array(FACETS[self.cell_type])[local]]

    def neighbours(self) -> tuple[Ints, Ints]:
        """Each interior facet as two numbers `cell * facets_per_cell + facet`; and the others."""
        facets = self.representatives[self.cells][:, FACETS[self.cell_type]]
        facets = np.sort(facets.reshape(-1, facets.shape[-1]), axis=1)
        order = np.lexsort(facets.T)
        shared = np.flatnonzero(np.all(facets[order[1:]] == facets[order[:-1]], axis=1))
        interior = np.stack([order[shared], order[shared + 1]], axis=1)
        exterior = np.ones(len(facets), bool)
        exterior[interior] = False
        return interior, np.flatnonzero(exterior)
