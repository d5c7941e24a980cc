"""Faults in a mesh that would otherwise give a wrong result or a crash."""

import itertools

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.errors import InputError
from fe_ibc.meshing.faces import on_box
from fe_ibc.meshing.microstructure import FACETS, Microstructure
from fe_ibc.meshing.periodicity import coinciding, lowest_linked


def check_mesh(mesh: Microstructure) -> None:
    if not np.isfinite(mesh.points).all():
        raise InputError("mesh: some coordinates are not finite numbers; export the mesh again")
    _check_repeats(mesh)
    if mesh.images is not None and (cell := cell_against_periodicity(mesh)) is not None:
        raise InputError(
            f"mesh: {mesh.name_cell(cell)} does not fit the periodicity: opposite faces do not "
            "match there, or fewer than 3 cells span a period. Mesh opposite faces alike, and "
            "finely enough"
        )
    interior, exterior = mesh.neighbours()
    _check_volumes(mesh, interior)
    _check_joined(mesh, interior, exterior)


def _check_repeats(mesh: Microstructure) -> None:
    rows = np.sort(mesh.cells, axis=1)
    order = np.lexsort(rows.T)
    same = np.flatnonzero(np.all(rows[order[1:]] == rows[order[:-1]], axis=1))
    if len(same):
        first, second = (mesh.name_cell(int(cell)) for cell in order[same[0] : same[0] + 2])
        raise InputError(
            f"mesh: {second} repeats {first}. Gmsh writes a cell once for each physical group of "
            "its entity: put each entity in one group, its grain"
        )


@np.errstate(divide="ignore")  # det takes logarithms, and a damaged cell may have no volume
def _corner_volumes(mesh: Microstructure) -> Floats:
    """The Jacobian determinant at each vertex; at one vertex for simplices."""
    corners = mesh.points[mesh.cells]
    if corners.shape[1] == mesh.dim + 1:
        return np.linalg.det(corners[:, 1:] - corners[:, :1])[:, None]
    vertices, bits = np.arange(corners.shape[1])[:, None], 1 << np.arange(mesh.dim)
    return np.linalg.det(corners[:, vertices | bits] - corners[:, vertices & ~bits])


def _facet_corners(mesh: Microstructure, facets: Ints) -> tuple[Ints, Floats]:
    return facets // len(FACETS[mesh.cell_type]), mesh.points[mesh.facet_vertices(facets)]


def _check_volumes(mesh: Microstructure, interior: Ints) -> None:
    volumes = _corner_volumes(mesh)
    sizes = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1) ** mesh.dim
    signs = np.sign(volumes.sum(axis=1))
    bad = (volumes * signs[:, None]).min(axis=1) <= 1e-13 * sizes

    # A mesher may orient each grain either way, and some do not orient cells at all.
    _, grains = np.unique(mesh.grain_ids, return_inverse=True)
    odd = signs * np.bincount(grains, signs)[grains] < 0
    if oriented := odd.mean() < 0.05 and mesh.dim > 1:
        bad |= odd
    if not bad.any() and (volumes.shape[1] == 1 or not oriented):
        # Neighbours that lie on the same side of their facet show an inversion in any order.
        offsets = []
        for side in interior.T:
            cells, corners = _facet_corners(mesh, side)
            offsets.append(mesh.points[mesh.cells[cells]].mean(axis=1) - corners.mean(axis=1))
        edges = corners[:, 1 : mesh.dim] - corners[:, :1]
        heights = [np.linalg.det(np.hstack([edges, offset[:, None]])) for offset in offsets]
        bad[cells[heights[0] * heights[1] > 0]] = True
    if bad.any():
        raise InputError(
            f"mesh: {mesh.name_cell(int(bad.argmax()))} is inverted or flat ({bad.sum()} in all); "
            "mend its vertices or their order, or remesh"
        )


def cell_against_periodicity(mesh: Microstructure) -> int | None:
    """Two different edges must not join the same two periodic vertices."""
    ends = np.array(list(itertools.combinations(range(mesh.cells.shape[1]), 2)))
    vertices = mesh.cells[:, ends].reshape(-1, 2)
    images = mesh.representatives[vertices]
    spans = np.diff(mesh.points[vertices], axis=1)[:, 0] * np.sign(np.diff(images))
    keys = images.min(axis=1) * len(mesh.points) + images.max(axis=1)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    differs = np.abs(spans - spans[first][inverse]).max(axis=1) > 1e-3 * np.abs(spans).max(axis=1)
    wrong = differs | (images[:, 0] == images[:, 1])
    return int(wrong.argmax()) // len(ends) if wrong.any() else None


def _check_joined(mesh: Microstructure, interior: Ints, exterior: Ints) -> None:
    advice = "Merge the nodes on grain boundaries (in Gmsh: Coherence, or BooleanFragments)"
    if len(np.unique(interior)) < interior.size:
        cell = int(np.bincount(interior.ravel()).argmax()) // len(FACETS[mesh.cell_type])
        raise InputError(f"mesh: {mesh.name_cell(cell)} overlaps another cell; remesh")
    cells, corners = _facet_corners(mesh, exterior)
    if len(cells):
        twins = coinciding(corners.mean(axis=1), 1e-9 * np.ptp(mesh.points, axis=0).max())
        for facet in np.flatnonzero(twins != np.arange(len(twins)))[:1]:
            names = mesh.name_cell(cells[twins[facet]]), mesh.name_cell(cells[facet])
            raise InputError(f"mesh: {names[0]} and {names[1]} touch but share no nodes. {advice}")
    parts = lowest_linked(len(mesh.cells), interior // len(FACETS[mesh.cell_type]))
    loose = np.flatnonzero(parts != np.bincount(parts).argmax())
    if len(loose):
        grains = ", ".join(map(str, np.unique(mesh.grain_ids[loose])[:8]))
        raise InputError(
            f"mesh: grain {grains} shares no nodes with the rest, as at "
            f"{mesh.name_cell(loose[0])}. {advice}"
        )
    endless, outer = mesh.endless_axes(), mesh.facet_vertices(exterior)
    unpaired = np.full(len(cells), endless.all())
    for axis in np.flatnonzero(endless[: mesh.dim]).tolist():
        unpaired |= on_box(mesh.points, outer, axis, upper=False)
    for cell in cells[unpaired][:1]:
        raise InputError(
            f"mesh: the periodic faces do not match: a facet of {mesh.name_cell(cell)} has no "
            "partner. Mesh opposite faces alike, or set mesh.periodic = false"
        )
