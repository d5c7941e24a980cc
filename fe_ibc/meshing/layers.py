"""Layers of thin cells along grain boundaries.

A pile-up is thin and varies slowly along its boundary, so only the cells' depth has to be small. A
grain whose centre sees all its surface is shrunk, and the gap is filled with shells. In any other
grain the edges that leave a boundary are split, which costs several times as many cells in 3D.
Both ways leave the boundaries' own facets as they are.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, find, find_rows, ratio
from fe_ibc.meshing.microstructure import FACETS, Microstructure
from fe_ibc.meshing.simplices import (
    orient_simplices,
    split_cells,
    split_edges,
    split_into_simplices,
    sweep_order,
)

# Each layer ends this many times as deep as the one before, and the last within this share of
# a cell's depth.
_GROWTH, _LAST = 3.0, 0.45
# In plane spacings: the depth of the first layer, and that of cells which need none.
_FIRST, FINE_DEPTH = 0.25, 0.75
# A shell may be this much thinner or thicker on one facet than it is on average.
_EVENNESS = 3.0


@dataclass(frozen=True)
class Layers:
    count: int | None
    """None for as many as the pile-ups need."""
    plane_spacing: float

    def depths(self, cell_depth: Floats) -> Floats:
        """(cells, layers): where each layer ends, the deepest first; zero for none."""
        if self.count is not None:
            return np.outer(cell_depth, _GROWTH ** -np.arange(1.0, self.count + 1))
        first = np.minimum(_FIRST * self.plane_spacing, _LAST * cell_depth)
        steps = np.log(cell_depth / first) / np.log(_GROWTH)
        counts = np.maximum(np.floor(steps + 0.5), 1) * (
            cell_depth > FINE_DEPTH * self.plane_spacing
        )
        growth = np.maximum((cell_depth / first) ** ratio(1, counts), 1)
        powers = counts[:, None] - 1 - np.arange(counts.max(initial=0))
        return first[:, None] * growth[:, None] ** powers * (powers >= 0)


def add_layers(mesh: Microstructure, layers: Layers) -> None:
    """Box cells are split into simplices first."""
    facets = _boundary_facets(mesh)
    if not len(facets) or not layers.depths(_depths(mesh, facets)).size:
        return
    if len(mesh.cells[0]) > mesh.dim + 1:
        split_into_simplices(mesh, sweep_order(mesh.points))
    shelled = _add_shells(mesh, layers)
    _split_leaving_edges(mesh, layers, ~np.isin(mesh.grain_ids, shelled))
    orient_simplices(mesh)


def _boundary_facets(mesh: Microstructure) -> Ints:
    """From both sides, numbered as by `neighbours`."""
    pairs = mesh.neighbours()[0]
    grains = mesh.grain_ids[pairs // len(FACETS[mesh.cell_type])]
    return pairs[grains[:, 0] != grains[:, 1]].ravel()


def _areas(mesh: Microstructure, facets: Ints) -> Floats:
    """Outward area vectors, times (dim − 1)!."""
    corners = mesh.points[mesh.facet_vertices(facets)]
    edges = corners[:, 1 : mesh.dim] - corners[:, :1]
    minors = [(-1) ** i * np.linalg.det(np.delete(edges, i, axis=2)) for i in range(mesh.dim)]
    areas = np.column_stack(minors)
    centres = mesh.points[mesh.cells[facets // len(FACETS[mesh.cell_type])]].mean(axis=1)
    return areas * np.sign(np.sum(areas * (corners[:, 0] - centres), axis=1))[:, None]


def _depths(mesh: Microstructure, facets: Ints) -> Floats:
    areas = _areas(mesh, facets)
    corners = mesh.points[mesh.cells[facets // len(FACETS[mesh.cell_type])]]
    return np.ptp(np.einsum("fvi,fi->fv", corners, areas), axis=1) / np.linalg.norm(areas, axis=1)


def _add_shells(mesh: Microstructure, layers: Layers) -> Ints:
    """Returns the ids of the grains that need nothing more."""
    ids, grains = np.unique(mesh.grain_ids, return_inverse=True)
    # Here each grain has its own vertices, so its whole surface shows, periodic cuts included.
    keys, cells = np.unique(grains[:, None] * len(mesh.points) + mesh.cells, return_inverse=True)
    owners, vertices = np.divmod(keys, len(mesh.points))
    apart = Microstructure(mesh.points[vertices], cells, mesh.cell_type, grains)
    surface = apart.neighbours()[1]
    facets, areas = apart.facet_vertices(surface), _areas(apart, surface)
    sizes, of = np.linalg.norm(areas, axis=1), owners[facets[:, 0]]

    def mean(values: Floats, weights: Floats = sizes, groups: Ints = of) -> Floats:
        sums = (np.bincount(groups, w, len(ids)) for w in (weights * values, weights))
        return ratio(*sums)

    corners = apart.points[cells]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    centres = np.column_stack([mean(x, volumes, grains) for x in corners.mean(axis=1).T])
    heights = np.sum(areas * (apart.points[facets[:, 0]] - centres[of]), axis=1) / sizes
    is_boundary = np.isin(surface, _boundary_facets(mesh))
    radii, cell_depths = (mean(x, sizes * is_boundary) for x in (heights, _depths(apart, surface)))
    uneven = (heights < radii[of] / _EVENNESS) | (is_boundary & (heights > radii[of] * _EVENNESS))
    suits = (np.bincount(of, uneven, len(ids)) == 0) & (mean(is_boundary) > 0.25) & (mesh.dim > 1)
    shares = ratio(layers.depths(np.where(suits, cell_depths, cell_depths.max())), radii[:, None])
    shares *= suits[:, None] * np.minimum(1, ratio(0.5, shares[:, :1]))

    # From the outside in: the shell between the last copy of the surface and the next.
    on_surface, last = np.isin(np.arange(len(keys)), facets), vertices.copy()
    blocks, block_grains, shrunk = [], [], np.zeros(len(ids))
    for share in shares.T[::-1]:
        copied = np.flatnonzero(on_surface & (share[owners] > 0))
        inward = (centres[owners] - apart.points) * share[owners, None]
        new = last.copy()
        new[copied] = mesh.add_points((apart.points + inward)[copied])
        within = share[of] > 0
        blocks.append(np.hstack([last[facets[within]], new[facets[within]]]))
        block_grains.append(ids[of[within]])
        last, shrunk = new, np.maximum(shrunk, share)
    if not shrunk.any():
        return ids[suits]
    inward = (centres[owners] - apart.points) * shrunk[owners, None]
    mesh.points[vertices[~on_surface]] += inward[~on_surface]
    shape = "wedge" if mesh.dim == 3 else "quadrilateral"
    shells, parents = split_cells(np.vstack(blocks), shape, np.arange(len(mesh.points)))
    mesh.cells = np.vstack([last[cells], shells])
    mesh.grain_ids = np.append(mesh.grain_ids, np.concatenate(block_grains)[parents])
    return ids[suits]


def _split_leaving_edges(mesh: Microstructure, layers: Layers, chosen: Bools) -> None:
    if not chosen.any():
        return
    ids, facets = np.unique(mesh.grain_ids[chosen]), _boundary_facets(mesh)
    cells = facets // len(FACETS[mesh.cell_type])
    facets, cells = facets[chosen[cells]], cells[chosen[cells]]
    # One depth for each grain keeps its layers even.
    of, sizes = find(mesh.grain_ids[cells], ids), np.linalg.norm(_areas(mesh, facets), axis=1)
    sums = (np.bincount(of, w, len(ids)) for w in (sizes * _depths(mesh, facets), sizes))
    cell_depths = np.maximum(ratio(*sums), 1e-300)
    shares = layers.depths(cell_depths) / cell_depths[:, None]
    boundary = mesh.representatives[mesh.facet_vertices(facets)]

    def edges_with(ends_on_boundary: int) -> tuple[Ints, Ints]:
        rows = find(mesh.grain_ids, ids)
        layered = (rows >= 0) & shares.any(axis=1)[rows]
        every = _edges(mesh.cells[layered])
        grains = np.repeat(rows[layered], len(every) // max(int(layered.sum()), 1))
        edges, firsts = np.unique(np.sort(every, axis=1), axis=0, return_index=True)
        on = np.isin(mesh.representatives[edges], boundary)
        kept = on.sum(axis=1) == ends_on_boundary
        return np.where(on[:, :1], edges, edges[:, ::-1])[kept], grains[firsts][kept]

    chords, _ = edges_with(2)
    chords = chords[find_rows(mesh.representatives[chords], _edges(boundary)) < 0]
    split_edges(mesh, chords, np.full(len(chords), 0.5))
    edges, grains = edges_with(1)
    reach = np.ones(len(edges))
    for share in shares[grains].T:
        some = share > 0
        edges[some, 1] = split_edges(mesh, edges[some], share[some] / reach[some])
        reach[some] = share[some]


def _edges(cells: Ints) -> Ints:
    ends = np.array(list(itertools.combinations(range(cells.shape[1]), 2)), int).reshape(-1, 2)
    return cells[:, ends].reshape(-1, 2)
