"""Means over layers, phases, size classes and masks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fe_ibc.analysis.field_mesh import FieldMesh
from fe_ibc.analysis.regions import Cloud, Regions, by_vertex
from fe_ibc.errors import InputError
from fe_ibc.output.reading.tables import GROUPS, grain_rows_of, tensor_columns

type Grouping = str | np.ndarray | Callable[..., Any]

_SCALARS = (
    "von_mises_stress",
    "slip",
    "total_density",
    "gnd_density",
    "forest_density",
    "twin_fraction",
)


def region_table(
    mesh: FieldMesh, summary: dict[str, Any], fields: Mapping[str, Any], by: Grouping, bins: Any
) -> dict[str, np.ndarray]:
    regions = _regions(mesh, summary, by, bins)
    table: dict[str, Any] = {"region": regions.labels, "share": regions.shares}
    for name in ("stress", "strain", "plastic_strain"):
        table |= tensor_columns(name, np.moveaxis(regions.means(fields[name]), 0, -1))
    for name in (name for name in _SCALARS if name in fields):
        table[name] = regions.means(np.abs(fields[name]).reshape(len(mesh.positions), -1).sum(1))
    return table


def _regions(mesh: FieldMesh, summary: dict[str, Any], by: Grouping, bins: Any) -> Regions:
    if callable(by):
        cloud = Cloud(mesh)
        return cloud.regions(np.broadcast_to(by(*cloud.places.T), len(cloud.places)))
    if not isinstance(by, str):
        if np.shape(by) != mesh.vertex_grains.shape:
            raise InputError(f"by: give an array of {len(mesh.positions)} labels, one a vertex")
        return by_vertex(mesh, np.asarray(by))
    grains = summary["grains"]
    known = [name for name in (*GROUPS, "phase", "id") if name in grains[0]] + ["size"]
    if by not in known:
        raise InputError(f'by: this result has no "{by}"; choose from {", ".join(known)}')
    labels = _size_classes(grains, mesh.dim, bins) if by == "size" else [g[by] for g in grains]
    return by_vertex(mesh, np.array(labels)[grain_rows_of(summary, mesh.vertex_grains)])


def _size_classes(grains: list[dict[str, Any]], dim: int, bins: Any) -> np.ndarray:
    """Each grain's class, named by its mean size. Twins count with their parent."""
    parents = [grain.get("parent", grain["id"]) for grain in grains]
    rows = np.unique(parents, return_inverse=True)[1]
    volumes = np.bincount(rows, [grain["volume"] for grain in grains])
    sizes = volumes ** (1 / dim)
    edges = bins if np.ndim(bins) else np.geomspace(sizes.min(), sizes.max(), bins + 1)[1:-1]
    classes = np.unique(np.searchsorted(edges, sizes), return_inverse=True)[1]
    return ((np.bincount(classes, volumes) / np.bincount(classes)) ** (1 / dim))[classes][rows]
