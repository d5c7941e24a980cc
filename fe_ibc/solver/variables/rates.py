"""A backward Euler step of any rates that couple the values at one node, with no derivatives."""

from collections.abc import Callable

import numpy as np

from fe_ibc.base.arrays import Floats, apply

_TOLERANCE, _MOST_ITERATIONS = 1e-12, 40
# An iteration must cut the correction to this share, or the slopes are taken anew.
_CONTRACTION = 0.1


def backward_euler(
    rates: Callable[[Floats], Floats], base: Floats, start: Floats, dt: float, floors: Floats
) -> Floats:
    """The (nodes, values) y with y = base + dt · rates(y). A node with no solution gets NaN.

    It is Newton's method, whose slopes are at first left out: rates that hardly depend on y then
    take a few calls, and only stiff ones take one more for each value.
    """

    def misfit_at(values: Floats) -> Floats:
        return values - base - dt * rates(values)

    values, misfit, inverse = start, misfit_at(start), None
    for _ in range(_MOST_ITERATIONS):
        sizes = np.abs(values) + floors
        correction = misfit if inverse is None else apply(inverse, misfit)
        unsolved = ~(np.abs(correction) <= _TOLERANCE * sizes).all(axis=1)
        if not unsolved.any():
            return values - correction
        tried = misfit_at(values - correction)
        left = tried if inverse is None else apply(inverse, tried)
        if np.abs(left / sizes).max() <= _CONTRACTION * np.abs(correction / sizes).max():
            values, misfit = values - correction, tried
            continue
        inverse = _inverse_slopes(misfit_at, values, misfit, 1e-7 * sizes)
        values = values - apply(inverse, misfit)
        misfit = misfit_at(values)
        if not np.isfinite(misfit).all():
            unsolved = ~np.isfinite(misfit).all(axis=1)
            break
    return np.where(unsolved[:, None], np.nan, values)


def _inverse_slopes(
    misfit_at: Callable[[Floats], Floats], values: Floats, misfit: Floats, nudges: Floats
) -> Floats:
    rises = [misfit_at(values + nudges * unit) - misfit for unit in np.eye(values.shape[1])]
    slopes = np.stack(rises, axis=-1) / nudges[:, None]
    try:
        return np.linalg.inv(slopes)
    except np.linalg.LinAlgError:
        return np.nan * slopes
