"""The grain boundaries of a `FieldMesh`, and the distance from them."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from fe_ibc.analysis.field_mesh import FieldMesh, interpolate
from fe_ibc.analysis.regions import spread_points
from fe_ibc.base.arrays import Floats, Ints, dot, length, ratio, unit
from fe_ibc.errors import InputError
from fe_ibc.meshing.microstructure import FACETS
from fe_ibc.meshing.simplices import split_cells

_NEAREST_FACETS = 12


def grain_surfaces(mesh: FieldMesh) -> tuple[Ints, Ints]:
    """The simplices on each grain's surface, and the grain beyond: its own on the outer surface.

    Those where a grain goes on in the next period are left out.
    """
    table = np.array(FACETS[mesh.cell_type])
    facets = mesh.cells[:, table].reshape(-1, table.shape[1])
    keys = np.sort(facets, axis=1)
    order = np.lexsort(keys.T)
    repeated = np.all(keys[order[1:]] == keys[order[:-1]], axis=1)
    facets = facets[order[~(np.append(repeated, False) | np.append(False, repeated))]]
    centres, own = mesh.positions[facets].mean(axis=1), mesh.vertex_grains[facets[:, 0]]
    tolerance = 1e-8 * (mesh.high - mesh.low).max()
    twins = _tree(mesh, centres).query_pairs(tolerance, output_type="ndarray")
    beyond, kept = own.copy(), np.ones(len(own), bool)
    beyond[twins] = own[twins[:, ::-1]]
    kept[twins] = own[twins] != beyond[twins]
    facets, beyond = facets[kept], beyond[kept]
    if facets.shape[1] < 4:
        return facets, beyond
    triangles, parents = split_cells(facets, "quadrilateral", np.arange(len(mesh.positions)))
    return triangles, beyond[parents]


def means_by_distance(
    mesh: FieldMesh, values: Floats, pair: tuple[int, int] | None, bins: int | Floats
) -> tuple[Floats, Floats]:
    """The mean distance and the mean value in each bin, over points that are spread by volume."""
    facets, beyond = grain_surfaces(mesh)
    own = mesh.vertex_grains[facets[:, 0]]
    chosen = own < beyond if pair is None else (own == pair[0]) & (beyond == pair[1])
    if not chosen.any():
        raise InputError(
            f"grains {pair[0]} and {pair[1]} share no boundary; boundaries.csv lists those that do"
            if pair
            else "this mesh has no grain boundary to measure a distance from"
        )
    volumes = mesh.volumes if pair is None else mesh.volumes * np.isin(mesh.grains, pair)
    vertices, weights = spread_points(mesh, volumes)
    away = distances(mesh, interpolate(mesh.positions, vertices, weights), facets[chosen])
    if pair:
        away[mesh.vertex_grains[vertices[:, 0]] == pair[0]] *= -1
    if np.ndim(bins) == 0:  # no bin lies across the boundary
        reach = np.abs(away).max() * (1 + 1e-12)
        bins = np.linspace(-reach * bool(pair), reach, int(bins) * (1 + bool(pair)) + 1)
    places, means = np.digitize(away, bins), []
    for number in range(1, np.size(bins)):
        if (inside := places == number).any():
            mean = interpolate(values, vertices[inside], weights[inside]).mean(axis=0)
            means.append((away[inside].mean(), mean))
    return np.array([mean[0] for mean in means]), np.array([mean[1] for mean in means])


def distances(mesh: FieldMesh, points: Floats, facets: Ints) -> Floats:
    """To the nearest of the few facets with the nearest centres."""
    corners = mesh.positions[facets]
    centres, ranks = corners.mean(axis=1), np.arange(min(_NEAREST_FACETS, len(facets))) + 1
    nearest = np.full(len(points), np.inf)
    for near in _tree(mesh, centres).query(points - mesh.low, ranks)[1].T:
        images = points + np.rint(ratio(centres[near] - points, mesh.periods)) * mesh.periods
        nearest = np.minimum(nearest, _from_origin(corners[near] - images[:, None]))
    return nearest


def _from_origin(corners: Floats) -> Floats:
    """The distance of points, segments or triangles."""
    nearest = length(corners[:, 0])
    for start, end in itertools.combinations(corners.swapaxes(0, 1), 2):
        along = end - start
        share = np.clip(-dot(start, along) / dot(along, along), 0, 1)
        nearest = np.minimum(nearest, length(start + share[:, None] * along))
    if corners.shape[1] < 3:
        return nearest
    parts = np.cross(corners, np.roll(corners, 1, axis=1))
    normal = unit(parts.sum(axis=1))
    is_over = np.all(dot(parts, normal[:, None]) >= 0, axis=1)
    return np.where(is_over, np.abs(dot(corners[:, 0], normal)), nearest)


def _tree(mesh: FieldMesh, points: Floats) -> KDTree:
    """Of places from the box's lowest corner, with the mesh's periods."""
    sizes = np.where(mesh.periods, mesh.periods, 4 * (mesh.high - mesh.low))
    return KDTree((points - mesh.low) % sizes % sizes, boxsize=sizes)
