"""A finished mesh, cell by cell: the form in which it goes to the ranks."""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.meshing.microstructure import Microstructure

BY_CELL = ("vertices", "corners", "grains")


@dataclass(frozen=True)
class CellTable:
    """Its arrays `BY_CELL` have all cells, or a stretch of them."""

    cell_type: str
    cell_count: int
    vertex_count: int
    grain_ids: Ints
    endless: Bools
    faces: dict[str, Ints]
    vertices: Ints
    """Periodic images share a number."""
    corners: Floats
    grains: Ints
    """Indices into `grain_ids`."""

    @classmethod
    def of(cls, mesh: Microstructure) -> "CellTable":
        grain_ids, grains = np.unique(mesh.grain_ids, return_inverse=True)
        used = np.unique(mesh.representatives[mesh.cells])
        numbers = np.searchsorted(used, mesh.representatives)
        faces = {name: numbers[facets] for name, facets in mesh.faces.items()}
        by_cell = numbers[mesh.cells], mesh.points[mesh.cells], grains
        sizes = len(mesh.cells), len(used)
        return cls(mesh.cell_type, *sizes, grain_ids, mesh.endless_axes(), faces, *by_cell)

    def stretch(self, rank: int, ranks: int) -> "CellTable":
        """One of so many equal ones. The arrays may be a file's, which are then read."""
        start, stop = stretch_starts(self.cell_count, ranks)[rank : rank + 2]
        return replace(self, **{name: getattr(self, name)[start:stop] for name in BY_CELL})


def stretch_starts(count: int, ranks: int) -> Ints:
    """With the end of the last."""
    return count * np.arange(ranks + 1) // ranks
