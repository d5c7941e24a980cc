"""A flat mesh drawn out along z."""

from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.simplices import split_into_simplices, sweep_order


def slab(flat: Microstructure, thickness: float, levels: int) -> Microstructure:
    """Its top and bottom are free. The flat mesh's `faces` become its `facet_sets`."""
    count, heights = len(flat.points), np.linspace(0, thickness, levels + 1)
    offsets = count * np.arange(levels + 1)

    def drawn(cells: Ints) -> Ints:
        stacked = np.hstack([cells, cells + count]) + offsets[:-1, None, None]
        return stacked.reshape(-1, 2 * cells.shape[1])

    mesh = replace(
        flat,
        points=np.column_stack([np.tile(flat.points, (levels + 1, 1)), np.repeat(heights, count)]),
        cells=drawn(flat.cells),
        cell_type="wedge" if flat.cell_type == "triangle" else "hexahedron",
        grain_ids=np.tile(flat.grain_ids, levels),
        images=None if flat.images is None else (flat.images + offsets[:, None]).ravel(),
        vertex_sets={},
        facet_sets={name: drawn(facets) for name, facets in flat.faces.items()},
        faces={},
    )
    if mesh.cell_type == "wedge":
        split_into_simplices(mesh, sweep_order(mesh.points))
    return mesh
