"""One backward Euler step of the reactions at each point, under a given stress.

The fluxes are sought as q = F a. The columns of F span the allowed fluxes and L = F Fᵀ, so any
amplitudes a conserve Burgers content, and q = L f reads a = Fᵀf. Other kinetics multiply that by
their speed-up m. Reactions use up the content that drives them, so Fᵀf = trial − K a with a
stiffness K, and each point has to solve

    a = m (trial − K a)

In the eigenbasis of K that is one scalar root, however steep the kinetics.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe_ibc.base.arrays import Floats, apply, dot, length, ratio, unit
from fe_ibc.physics.interface.forces import Force, Site
from fe_ibc.physics.interface.kinetics import Kinetics

# At very large κΔt, the 1 in I + K would be lost in rounding and leave the matrix singular.
LEAST_SHARE = 1e-14
_MOST_SPEED_UP = 1e100


class Eigenbasis(NamedTuple):
    """Says that Fᵀ diag(metric) F is diag(squares).

    Under a conjugate force the relief is a multiple of one such metric, so K is diagonal too. A
    metric that is a few per cent off only slows the iteration, whose result does not depend on K.
    """

    metric: Floats
    squares: Floats

    def multiple(self, relief: Floats) -> Floats:
        """(..., 1): of the metric, that stands in for the relief."""
        counted = np.count_nonzero(self.metric, axis=-1, keepdims=True)
        return ratio(ratio(relief, self.metric).sum(axis=-1, keepdims=True), counted)


@dataclass(frozen=True)
class Reactions:
    """The reactions that some points allow."""

    force: Force
    kinetics: Kinetics | None
    """None for the paper's linear law."""
    spread: Floats
    """(..., columns, amplitudes): F. With `kinetics`, F Fᵀ = (q*/f*) L̂, where L̂ is often Π."""
    gather: Floats
    """Fᵀ. For the linear law, any matrix that makes L with `spread` will do."""
    eigenbasis: Eigenbasis | None = None


@dataclass(frozen=True)
class Reacted:
    amplitudes: Floats
    by_force: Callable[[], Floats]
    """(..., amplitudes, columns): their derivative by f, with the relief that they bring."""
    speed_up: Floats | float = 1.0
    lean: Floats | None = None
    """`by_force` is that of a linear law, `speed_up` times as fast, plus lean⊗lean times Fᵀ."""
    gains: Floats | None = None
    """Where K is diagonal, that linear law's is Fᵀ with each row times its gain."""


def react(reactions: Reactions, site: Site, amplitudes: Floats, uptake: Floats) -> Reacted:
    """The step's amplitudes, from a guess and the `site` that it leaves.

    `uptake` is the content that a unit flux takes from each column during the step. The result is
    exact if no pile-up changes between pushing and not.
    """
    kinetics, gather = reactions.kinetics, reactions.gather
    driving = apply(gather, reactions.force.value(site))
    relief = reactions.force.by_content(site) * uptake
    if basis := reactions.eigenbasis:
        stiffness = basis.multiple(relief) * basis.squares
        return _in_eigenbasis(kinetics, stiffness, gather, driving, amplitudes)

    stiffness = (gather * relief[..., None, :]) @ reactions.spread
    floor = LEAST_SHARE * stiffness.max(axis=(-1, -2), initial=0.0, keepdims=True)
    if kinetics is None:
        response = np.linalg.inv(stiffness + np.maximum(1.0, floor) * np.eye(amplitudes.shape[-1]))
        return Reacted(
            amplitudes + apply(response, driving - amplitudes), lambda: response @ gather
        )

    # A diverged iterate must come back as not finite, and not as an error of LAPACK's.
    values, axes = np.linalg.eigh(np.nan_to_num(stiffness, posinf=0.0, neginf=0.0))
    turn, values = axes.swapaxes(-1, -2), np.maximum(values, floor[..., 0])
    turned = _in_eigenbasis(
        kinetics, values, turn @ gather, apply(turn, driving), apply(turn, amplitudes)
    )
    assert turned.lean is not None
    amplitudes, lean = apply(axes, turned.amplitudes), apply(axes, turned.lean)
    return Reacted(amplitudes, lambda: axes @ turned.by_force(), turned.speed_up, lean)


def _in_eigenbasis(
    kinetics: Kinetics | None, stiffness: Floats, gather: Floats, driving: Floats, guess: Floats
) -> Reacted:
    trial = driving + stiffness * guess
    if kinetics is None:
        gains = 1 / (1 + stiffness)
        return Reacted(gains * trial, lambda: gains[..., None] * gather, gains=gains)

    unit_size = np.sqrt(kinetics.linear_rate)
    force, start = ratio(trial, unit_size[..., None]), ratio(length(driving), unit_size)
    speed_up, steepness = (value[..., None] for value in _root(kinetics, force, stiffness, start))
    kept = 1 / (1 + speed_up * stiffness)
    # The flux grows n times as fast along its own direction as across it (Sherman and Morrison).
    direction, excess = unit(kept * trial), 1 - 1 / steepness
    along = kept * direction
    gain = speed_up * excess / (1 - excess * np.sum(along * direction, axis=-1, keepdims=True))
    lean = np.sqrt(np.maximum(gain, 0.0)) * along

    def by_force() -> Floats:
        return (speed_up * kept)[..., None] * gather + lean[..., None] * (
            lean[..., None, :] @ gather
        )

    return Reacted(speed_up * kept * trial, by_force, speed_up, lean, speed_up * kept)


def _root(kinetics: Kinetics, trial: Floats, stiffness: Floats, start: Floats) -> Floats:
    """The speed-up and steepness at the |Πf| = |trial / (1 + m K)|, from a guess of that.

    Newton's method on the logarithm, in which a power law is nearly straight, inside a bracket.
    """
    trial, stiffness = np.broadcast_arrays(trial, stiffness)
    batch, sizes = trial.shape[:-1], length(trial)
    rows = sizes.size, trial.shape[-1]
    shares, stiffness = (ratio(trial, sizes[..., None]) ** 2).reshape(rows), stiffness.reshape(rows)
    constants = {key: np.broadcast_to(x, batch).ravel() for key, x in kinetics.constants.items()}
    size, found, open_rows = sizes.ravel(), np.empty((2, sizes.size)), np.arange(sizes.size)
    high, low = np.zeros(sizes.size), np.full(sizes.size, -np.inf)
    previous = np.full(sizes.size, np.inf)
    with np.errstate(all="ignore"):
        drop = np.minimum(np.nan_to_num(np.log(start / sizes), neginf=0.0), 0.0).ravel()
        for _ in range(200):
            law = Kinetics(kinetics.name, {key: x[open_rows] for key, x in constants.items()})
            force = size * np.exp(drop)
            speed_up = np.minimum(law.speed_up(force), _MOST_SPEED_UP)
            found[:, open_rows] = speed_up, (steepness := law.steepness(force))
            kept = 1 / (1 + speed_up[:, None] * stiffness)
            parts = shares * kept * kept
            left = np.einsum("pa->p", parts)
            excess = np.where(size > 0, drop - np.log(left) / 2, 0.0)
            step = -excess / (1 + (steepness - 1) * ratio(left - dot(parts, kept), left))
            step = np.where(speed_up < _MOST_SPEED_UP, step, np.maximum(step, -1.0))
            going = (np.abs(step) > 1e-13) & (high - low >= 1e-13)
            if not going.any():
                break
            low, high = np.where(excess < 0, drop, low), np.where(excess > 0, drop, high)
            closing = (low < drop + step) & (drop + step <= high) & (np.abs(step) < previous / 2)
            moved = np.where(closing | np.isinf(low), drop + step, (low + high) / 2)
            state = moved, np.abs(moved - drop), low, high, size, shares, stiffness, open_rows
            drop, previous, low, high, size, shares, stiffness, open_rows = (
                state if going.all() else (values[going] for values in state)
            )
    return found.reshape(2, *batch)
