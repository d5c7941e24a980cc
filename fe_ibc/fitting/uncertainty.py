"""How well the data fix the parameters, from the linearised fit."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.meshing.periodicity import lowest_linked

# Effects below this share of the largest are lost in the error of the derivatives.
_RESOLUTION = 1e-3
# Two parameters are entangled if they correlate this much and each is this uncertain.
_CORRELATED, _VAGUE = 0.95, 0.25


@dataclass(frozen=True)
class Uncertainty:
    deviations: Floats
    """One standard deviation of each x; infinite where the data do not fix it."""
    correlations: Floats
    entangled: list[list[int]]
    """Groups whose members the data cannot tell apart."""
    without_effect: list[int]


def linearised(jacobian: Floats, misfits: Floats, errors_are_stated: bool) -> Uncertainty:
    """The misfits count as independent. Stated errors are raised to the scatter."""
    rows, count = jacobian.shape
    variance = misfits @ misfits / (rows - count) if rows > count else np.inf
    if errors_are_stated:
        variance = max(variance, 1.0) if rows > count else 1.0
    sizes = np.linalg.norm(jacobian, axis=0)
    idle = sizes <= 0.1 * _RESOLUTION * sizes.max()
    scaled = np.pad(ratio(jacobian, sizes) * ~idle, ((0, count), (0, 0)))
    _, effects, directions = np.linalg.svd(scaled, full_matrices=False)
    lost = effects < _RESOLUTION
    inverse = (directions.T / np.maximum(effects, _RESOLUTION / 10) ** 2) @ directions
    spread = np.sqrt(np.diag(inverse))
    correlations = inverse / np.outer(spread, spread)
    free = directions[lost].T @ directions[lost]
    unfixed = idle | (np.diag(free) > 0.01)
    fixed = np.sqrt(np.sum((directions[~lost].T / effects[~lost]) ** 2, axis=1))
    deviations = np.full(count, np.inf)
    deviations[~unfixed] = np.sqrt(variance) * (fixed / np.where(idle, 1, sizes))[~unfixed]

    vague = (deviations > _VAGUE) & ~idle & np.isfinite(variance)
    linked = np.outer(vague, vague) & (np.abs(correlations) > _CORRELATED)
    linked |= np.outer(unfixed & ~idle, unfixed & ~idle) & (np.abs(free) > 0.01)
    firsts = lowest_linked(count, np.argwhere(linked))
    groups = [np.flatnonzero(firsts == first).tolist() for first in np.unique(firsts)]
    entangled = [group for group in groups if len(group) > 1]
    return Uncertainty(deviations, correlations, entangled, np.flatnonzero(idle).tolist())


def seed_errors(jacobian: Floats, misfits_by_seed: Floats) -> Floats:
    """The standard error of each x, from how far each seed alone would have moved it."""
    moves = np.linalg.lstsq(jacobian, misfits_by_seed.T, rcond=_RESOLUTION / 10)[0]
    return moves.std(axis=1, ddof=1) / np.sqrt(len(misfits_by_seed))
