"""Burgers conservation, G q = 0: the columns G, and the mobility L that obeys it.

Leading axes are batches (facets, say); the last axes are as each docstring gives them. Directions
and normals are unit vectors in one common frame.
"""

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, apply, ratio, unit

# Below this sine, a slip plane counts as parallel to the interface.
_GRAZING = 1e-6
# Singular values of unit columns below this count as zero; it bounds the conservation error.
RANK_TOLERANCE = 1e-11
FLOWS = ("transmitted", "reflected", "absorbed")


def _traces(plane_normals: ArrayLike, outward: ArrayLike) -> Floats:
    return np.cross(np.asarray(plane_normals, float), np.asarray(outward, float)[..., None, :])


def incidence(plane_normals: ArrayLike, outward: ArrayLike) -> Floats:
    """|PN| for slip planes (..., n, 3) at a boundary with normal (..., 3); zero if parallel."""
    sine = np.linalg.norm(_traces(plane_normals, outward), axis=-1)
    return np.where(sine > _GRAZING, sine, 0.0)


def tangent_frame(normal: ArrayLike, line_direction: ArrayLike | None = None) -> Floats:
    """Orthonormal tangents (..., 2, 3), with N×t₁ along the in-plane part of `line_direction`.

    The default line is z, or x where the normal is close to z.
    """
    normal = np.asarray(normal, float)
    line = np.where(np.abs(normal[..., 2:]) < 0.93, [0.0, 0.0, 1.0], [1.0, 0.0, 0.0])
    first = np.cross(line, normal)
    if line_direction is not None:
        given = np.cross(unit(line_direction), normal)
        first = np.where(np.linalg.norm(given, axis=-1, keepdims=True) > _GRAZING, given, first)
    first = unit(first)
    return np.stack([first, np.cross(normal, first)], axis=-2)


def _columns(directions: Floats, lines: Floats, line_direction: ArrayLike | None) -> Floats:
    if line_direction is None:
        tensors = directions[..., :, None] * lines[..., None, :]
        return tensors.reshape(*tensors.shape[:-2], 9).swapaxes(-1, -2)
    along = lines @ unit(line_direction)
    return (directions * (np.sign(along) * (np.abs(along) > _GRAZING))[..., None]).swapaxes(-1, -2)


def tensor_columns(
    directions: ArrayLike,
    plane_normals: ArrayLike,
    outward: ArrayLike,
    line_direction: ArrayLike | None = None,
) -> Floats:
    """The columns G_i = s⊗ξ, (..., 9, n), of one grain's systems, with ξ = n×N / |n×N|.

    `outward` is that grain's outward normal. With a `line_direction` the columns are the paper's
    signed directions ±s, (..., 3, n). A system that does not reach the interface, or whose trace
    is perpendicular to `line_direction`, has a zero column.
    """
    traces = unit(_traces(plane_normals, outward))
    traces *= (incidence(plane_normals, outward) > 0)[..., None]
    return _columns(np.asarray(directions, float), traces, line_direction)


def interface_columns(
    directions: ArrayLike, normal: ArrayLike, line_direction: ArrayLike | None = None
) -> Floats:
    """The columns G_ka = s_k⊗(N×t_a), (..., 9, 2k), of the interface's own systems (..., k, 3).

    Column 2k + a belongs to system k and tangent a of `tangent_frame`. With a `line_direction`
    the shape is (..., 3, 2k), and the columns of the second tangent are zero.
    """
    directions, normal = np.asarray(directions, float), np.asarray(normal, float)
    lines = np.cross(normal[..., None, :], tangent_frame(normal, line_direction))
    lines = np.concatenate([lines] * directions.shape[-2] or [lines[..., :0, :]], axis=-2)
    return _columns(np.repeat(directions, 2, axis=-2), lines, line_direction)


def constraint_rows(columns: Floats) -> Floats:
    """Orthonormal rows that span those of G, padded with zero rows."""
    _, singular, rows = np.linalg.svd(columns, full_matrices=False)
    return rows * (singular > RANK_TOLERANCE)[..., None] * np.any(columns, axis=-2)[..., None, :]


def null_projector(columns: Floats) -> Floats:
    """Π. Systems with a zero column carry no flux."""
    reacts, rows = np.any(columns != 0, axis=-2), constraint_rows(columns)
    return np.eye(columns.shape[-1]) * reacts[..., None] - rows.swapaxes(-1, -2) @ rows


def null_basis(columns: Floats) -> Floats:
    """An orthonormal basis (..., n, n) of the fluxes with G q = 0, padded with zero vectors.

    Systems with a zero column carry no flux.
    """
    values, vectors = np.linalg.eigh(null_projector(columns))
    return vectors * (values > 0.5)[..., None, :] * np.any(columns != 0, axis=-2)[..., None]


def direction_determinant(directions: Floats) -> Floats:
    """The product of the non-zero eigenvalues of Σ s⊗s, for directions (..., n, 3)."""
    singular = np.linalg.svd(directions, compute_uv=False)
    return np.prod(np.where(singular > RANK_TOLERANCE, singular**2, 1.0), axis=-1)


def projector_mobility(
    columns: ArrayLike, kappa: ArrayLike = 1.0, directions: ArrayLike | None = None
) -> Floats:
    """L = κ det(Σ s⊗s) Π, (..., n, n): the sum over all reactions when they share one κ.

    Π projects onto the null space of `columns`. `directions` (..., m, 3) lists each reacting
    system once, with zeros for the others. Signed-direction columns (..., 3, n) do not need it.
    """
    columns = np.asarray(columns, float)
    if directions is None:
        if columns.shape[-2] > 3:
            raise ValueError("tensor columns need `directions`, with each reacting system once")
        directions = columns.swapaxes(-1, -2)
    weight = np.asarray(kappa) * direction_determinant(np.asarray(directions, float))
    return weight[..., None, None] * null_projector(columns)


def content_flows(
    columns: Floats, fluxes: Floats, counts: tuple[int, int], residual: Floats | float = 0.0
) -> Floats:
    """(..., 3): the Burgers content transmitted, reflected and absorbed by fluxes (..., n).

    With a, b and i the net content G q that the two grains, of `counts` systems, and the interface
    give up: |i| is absorbed, (|a| + |b| − |i|)/2 is transmitted, and half of what cancels among
    each grain's own systems is reflected. A `residual` that the interface keeps is part of i.
    """
    parts = slice(counts[0]), slice(counts[0], sum(counts)), slice(sum(counts), None)
    first, second, own = (apply(columns[..., part], fluxes[..., part]) for part in parts)
    a, b, i = (np.linalg.norm(net, axis=-1) for net in (first, second, own - residual))
    gross = np.abs(fluxes[..., : sum(counts)]).sum(axis=-1)
    return np.maximum(np.stack([(a + b - i) / 2, (gross - a - b) / 2, i], axis=-1), 0.0)


def feeds(
    columns: Floats, fluxes: Floats, pile_up: Floats, residual: Floats | float = 0.0
) -> Floats:
    """(..., n, n + 1): `content_flows`, shared out from each system to each, then the interface.

    The n lattice systems are half of each grain. Two share in a flow by how far their contents
    G q cancel, and give in proportion to the pile-ups that their fluxes relieve.
    """
    count = pile_up.shape[-1]
    contents, sizes = columns[..., :count] * fluxes[..., None, :count], np.abs(fluxes[..., :count])
    transmitted = content_flows(columns, fluxes, (count // 2, count // 2), residual)[..., 0]
    dots = contents.mT @ contents
    # The small term decides where no two contents oppose each other.
    cancelled = np.maximum(-dots, 0) + 1e-9 * sizes[..., None] * sizes[..., None, :]
    relieved = np.maximum(np.sign(fluxes[..., :count]) * pile_up, 0) + np.finfo(float).tiny
    weights = cancelled * (relieved[..., None] / (relieved[..., None] + relieved[..., None, :]))
    weights *= 1 - np.eye(count)

    def shared(total: Floats, weights: Floats) -> Floats:
        return weights * ratio(np.maximum(total, 0), weights.sum(axis=(-2, -1)))[..., None, None]

    in_first, found = np.arange(count) < count // 2, np.zeros((*pile_up.shape, count + 1))
    found[..., :count] = shared(transmitted, weights * (in_first[:, None] != in_first))
    for own in (slice(count // 2), slice(count // 2, count)):
        along_net = dots[..., own, own].sum(axis=-1, keepdims=True)
        net = np.linalg.norm(contents[..., own].sum(axis=-1), axis=-1)
        reflected = (sizes[..., own].sum(axis=-1) - net) / 2
        found[..., own, own] = shared(reflected, weights[..., own, own])
        found[..., own, count:] = shared(net - transmitted, np.maximum(along_net, 0))
    return found
