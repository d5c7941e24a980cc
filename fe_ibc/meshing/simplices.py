"""Cutting cells into triangles or tetrahedra, and those into smaller ones."""

import itertools
from functools import cache

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, find, find_rows
from fe_ibc.meshing.microstructure import FACETS, Microstructure

SIMPLEX_CELLS = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_SWEEP = np.array([0.8137, 0.4691, 0.3433]) ** 0.5
_FACETS = FACETS | {
    "wedge": ((0, 1, 2), (0, 1, 3, 4), (0, 2, 3, 5), (1, 2, 4, 5), (3, 4, 5)),
    "pyramid": ((0, 1, 2, 3), (0, 1, 4), (0, 2, 4), (1, 3, 4), (2, 3, 4)),
}


def split_cells(cells: Ints, shape: str, priority: Ints) -> tuple[Ints, Ints]:
    """The simplices, and the cell that each came from.

    Each cell and each face is cut from its vertex of lowest `priority`, so neighbours conform.
    """
    if shape in SIMPLEX_CELLS.values():
        return cells, np.arange(len(cells))
    if shape == "quadrilateral":
        from_first_or_last = np.isin(priority[cells].argmin(axis=1), (0, 3))[:, None, None]
        halves = cells[:, [[0, 1, 3], [0, 3, 2]]], cells[:, [[0, 1, 2], [1, 3, 2]]]
        triangles = np.where(from_first_or_last, *halves).reshape(-1, 3)
        return triangles, np.repeat(np.arange(len(cells)), 2)
    apices, cones, parents = priority[cells].argmin(axis=1), [], []
    for apex in range(cells.shape[1]):
        rows = np.flatnonzero(apices == apex)
        for facet in (facet for facet in _FACETS[shape] if apex not in facet):
            kind = "triangle" if len(facet) == 3 else "quadrilateral"
            bases, within = split_cells(cells[rows][:, facet], kind, priority)
            cones.append(np.column_stack([cells[rows[within], apex], bases]))
            parents.append(rows[within])
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.vstack(cones)[order], np.concatenate(parents)[order]


def split_into_simplices(mesh: Microstructure, priority: Ints) -> None:
    mesh.cells, parents = split_cells(mesh.cells, mesh.cell_type, priority)
    mesh.grain_ids, mesh.cell_type = mesh.grain_ids[parents], SIMPLEX_CELLS[mesh.dim]
    for name, facets in mesh.faces.items():
        if facets.shape[1] == 4:
            mesh.faces[name] = split_cells(facets, "quadrilateral", priority)[0]
    orient_simplices(mesh)


def orient_simplices(mesh: Microstructure) -> None:
    """Reorder the vertices of cells with a negative volume."""
    edges = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    flipped = np.linalg.det(edges) < 0
    mesh.cells[flipped, :2] = mesh.cells[flipped, 1::-1]


def upright_shares(corners: Floats) -> Floats:
    """The most volume that unit vectors along a simplex's edges span: 1 at best, 0 for a sliver.

    This is Jamet's condition. A thin cell with right angles interpolates well, and counts as good.
    """
    dim = corners.shape[-1]
    ends, trees = _spanning_edges(dim)
    lengths = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=-1)
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return volumes / lengths[:, trees].prod(axis=-1).min(axis=1)


@cache
def _spanning_edges(dim: int) -> tuple[Ints, Ints]:
    ends = np.array([*itertools.combinations(range(dim + 1), 2)])
    choices = np.array([*itertools.combinations(range(len(ends)), dim)])
    return ends, choices[[len(np.unique(ends[some])) > dim for some in choices]]


def sweep_order(points: Floats) -> Ints:
    """A priority by place, with which the opposite faces of a box are cut alike."""
    return np.argsort(np.argsort(points @ _SWEEP[: points.shape[1]], kind="stable"))


def split_edges(mesh: Microstructure, edges: Ints, shares: Floats) -> Ints:
    """Puts a vertex on each edge, at a share of the way from its first end, and returns those.

    All cells split their edges in one order, which periodic images share, so they still conform.
    """
    if not len(edges):
        return np.empty(0, int)
    images = find_rows(mesh.representatives[edges], mesh.representatives[edges])
    starts, ends = mesh.points[edges.T]
    added = mesh.add_points(starts + shares[:, None] * (ends - starts), images)
    keys = np.sort(edges, axis=1) @ [len(mesh.points), 1]

    def halved(cells: Ints) -> tuple[Ints, Ints]:
        pairs = np.array(list(itertools.combinations(range(cells.shape[1]), 2)))
        parents, done = np.arange(len(cells)), []
        while len(cells) and len(pairs):
            found = find(np.sort(cells[:, pairs], axis=2) @ [len(mesh.points), 1], keys)
            first = np.where(found >= 0, images[found], len(edges)).argmin(axis=1)
            edge = found[np.arange(len(cells)), first]
            done.append((cells[edge < 0], parents[edge < 0]))
            rows = np.repeat(np.flatnonzero(edge >= 0), 2)
            cells, parents = cells[rows], parents[rows]
            cells[np.arange(len(rows)), pairs[first[rows[::2]]].ravel()] = added[edge[rows]]
        parts, sources = zip(*done, (cells, parents), strict=True)
        return np.vstack(parts), np.concatenate(sources)

    mesh.cells, parents = halved(mesh.cells)
    mesh.grain_ids = mesh.grain_ids[parents]
    mesh.faces = {name: halved(facets)[0] for name, facets in mesh.faces.items()}
    return added
