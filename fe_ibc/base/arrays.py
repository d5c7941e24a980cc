"""Array type names and the small vector helpers that every layer uses."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Floats = NDArray[Any]
type Ints = NDArray[Any]
type Bools = NDArray[np.bool_]


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """The quotient, and zero where the denominator is zero."""
    top, bottom = np.asarray(numerator, float), np.asarray(denominator, float)
    if bottom.all():  # which is several times faster than a masked division
        return np.asarray(top / bottom)
    quotient = np.zeros(np.broadcast(top, bottom).shape)
    return np.divide(top, bottom, out=quotient, where=bottom != 0)


def unit(vectors: ArrayLike) -> Floats:
    """Vectors along the last axis scaled to length one. Zero vectors stay zero."""
    vectors = np.asarray(vectors, float)
    return ratio(vectors, np.linalg.norm(vectors, axis=-1, keepdims=True))


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """A matrix times a vector, for each entry of the leading axes."""
    return (matrices @ vectors[..., None])[..., 0]


def shared_norms(members: Floats, values: Floats) -> Floats:
    """For each row of zeros and ones in `members`, the norm of the `values` that it marks."""
    return np.einsum("...ij,...j->...i", members, values**2) ** 0.5


def shared_norms_slope(members: Floats, values: Floats) -> Floats:
    """The derivative of `shared_norms` by the values, and zero where a norm is zero."""
    return members * ratio(values[..., None, :], shared_norms(members, values)[..., None])


def dot(first: Floats, second: Floats) -> Floats:
    """Along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def find(wanted: Ints, known: Ints) -> Ints:
    """The index in `known` of each wanted number, or −1."""
    if not len(known):
        return np.full(np.shape(wanted), -1)
    order = np.argsort(known, kind="stable")
    places = order[np.minimum(np.searchsorted(known[order], wanted), len(known) - 1)]
    return np.where(known[places] == wanted, places, -1)


def find_rows(wanted: Ints, known: Ints) -> Ints:
    """The index of the row in `known` with the same numbers, in any order, or −1."""
    rows = np.sort(np.vstack([known, wanted]), axis=1)
    keys = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return find(keys[len(known) :], keys[: len(known)])


def members_by_value(values: Ints) -> dict[int, Ints]:
    """For each distinct value, where it stands."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


def by_weight(weights: Floats, count: int) -> Ints:
    """Evenly spaced picks, so that each row is taken in proportion to its weight."""
    ends = np.cumsum(weights)
    return np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])


def sums_by_row(rows: Ints, values: Floats, count: int) -> Floats:
    """Each of `count` rows is the sum of the `values` that `rows` sends to it."""
    columns = values.reshape(len(rows), math.prod(values.shape[1:])).T
    sums = np.array([np.bincount(rows, column, count) for column in columns], float)
    return np.ascontiguousarray(sums.T).reshape(count, *values.shape[1:])
