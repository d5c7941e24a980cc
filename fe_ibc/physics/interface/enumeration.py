"""The paper's reactions one by one: each has a vector c, and L = Σ κ c⊗c."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.physics.interface.conservation import RANK_TOLERANCE

_MAX_ENUMERATED = 50_000_000


def _in_own_span(directions: Floats) -> Floats:
    """Directions (n, 2 or 3) in an orthonormal basis of the line or plane that they may lie in."""
    _, singular, axes = np.linalg.svd(directions, full_matrices=False)
    rank = int(np.sum(singular > RANK_TOLERANCE))
    return directions if rank == directions.shape[1] else directions @ axes[:rank].T


def _cofactors(directions: Floats) -> Floats:
    count = directions.shape[-2]
    others = [[j for j in range(count) if j != i] for i in range(count)]
    return np.linalg.det(directions[..., others, :]) * (-1.0) ** (np.arange(count) + count)


def reaction_vector(directions: ArrayLike) -> Floats:
    """The paper's c, with Σ c_i s_i = 0, for one reaction among signed directions (m, 2 or 3).

    Four directions give its triple products, three coplanar ones its Case 2, and a collinear pair
    its Case 1. Directions that cannot react, or that hold more than one reaction, give zeros.
    """
    directions = np.asarray(directions, float)
    spanned = _in_own_span(directions)
    if len(directions) != spanned.shape[1] + 1:
        return np.zeros(len(directions))
    return _cofactors(spanned)


def reaction_mobility(directions: ArrayLike, kappa: float = 1.0) -> Floats:
    """L = κ c⊗c for one reaction among signed directions (m, 2 or 3)."""
    c = reaction_vector(directions)
    return kappa * np.outer(c, c)


def reactions(directions: ArrayLike) -> tuple[Ints, Floats]:
    """Every reaction among signed directions (n, 2 or 3): its systems, and its c padded to n.

    Reactions are quadruples; triples if all directions are coplanar; pairs if all are collinear.
    """
    spanned = _in_own_span(np.asarray(directions, float))
    count, size = len(spanned), spanned.shape[1] + 1
    if math.comb(count, size) * count > _MAX_ENUMERATED:
        raise ValueError(f"{count} systems have too many reactions to list; use projector_mobility")
    members = np.array(list(itertools.combinations(range(count), size)), int).reshape(-1, size)
    vectors = np.zeros((len(members), count))
    np.put_along_axis(vectors, members, _cofactors(spanned[members]), axis=1)
    return members, vectors * np.any(spanned != 0, axis=1)


def enumerated_mobility(
    directions: ArrayLike, kappa: ArrayLike | Mapping[tuple[int, ...], float] = 1.0
) -> Floats:
    """L = Σ κ_l c_l⊗c_l, (n, n): the paper's general equation, with a κ for each reaction.

    `kappa` is one number, one for each of `reactions`, or a mapping from a reaction's systems
    (counted from 0) to its κ, with zero for those left out.
    """
    members, vectors = reactions(directions)
    if isinstance(kappa, Mapping):
        rows = {tuple(row): number for number, row in enumerate(members.tolist())}
        weights = np.zeros(len(members))
        for systems, value in kappa.items():
            if tuple(sorted(systems)) not in rows:
                raise ValueError(
                    f"{systems} is no reaction: name {members.shape[1]} of the systems"
                )
            weights[rows[tuple(sorted(systems))]] = value
    else:
        weights = np.asarray(kappa, float)
    return (vectors.T * weights) @ vectors
