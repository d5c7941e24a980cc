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
from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio, unit
from fe_ibc.physics.interface.forces import Force, Site
from fe_ibc.physics.interface.kinetics import Kinetics

# At very large κΔt, the 1 in I + K would be lost in rounding and leave the matrix singular.
LEAST_SHARE = 1e-14
_MOST_SPEED_UP = 1e100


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
    diagonal: bool = False
    """Whether F is known to make K diagonal."""

    @cached_property
    def squares(self) -> Floats:
        return self.gather**2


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
    if reactions.diagonal:
        return _in_eigenbasis(
            kinetics, apply(reactions.squares, relief), gather, driving, amplitudes
        )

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

    force = ratio(trial, np.sqrt(kinetics.linear_rate)[..., None])
    speed_up, steepness = (value[..., None] for value in _root(kinetics, force, stiffness))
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


def _root(kinetics: Kinetics, trial: Floats, stiffness: Floats) -> tuple[Floats, Floats]:
    """The speed-up and steepness at the |Πf| = |trial / (1 + m K)|.

    Newton's method on the logarithm, in which a power law is nearly straight, inside a bracket.
    """
    size = np.linalg.norm(trial, axis=-1)
    shares = ratio(trial, size[..., None]) ** 2
    drop = high = np.zeros(size.shape)
    low = previous = np.full(size.shape, -np.inf)
    with np.errstate(all="ignore"):
        for _ in range(200):
            force = size * np.exp(drop)
            speed_up = np.minimum(kinetics.speed_up(force), _MOST_SPEED_UP)
            steepness = kinetics.steepness(force)
            kept = 1 / (1 + speed_up[..., None] * stiffness)
            left = np.sum(shares * kept**2, axis=-1)
            excess = np.where(size > 0, drop - np.log(left) / 2, 0.0)
            relieved = ratio(np.sum(shares * kept**2 * (1 - kept), axis=-1), left)
            step = -excess / (1 + (steepness - 1) * relieved)
            step = np.where(speed_up < _MOST_SPEED_UP, step, np.maximum(step, -1.0))
            found = ~(np.abs(step) > 1e-13) | (high - low < 1e-13)
            if found.all():
                break
            low, high = np.where(excess < 0, drop, low), np.where(excess > 0, drop, high)
            closing = (low < drop + step) & (drop + step < high) & (np.abs(step) < previous / 2)
            moved = np.where(closing | np.isinf(low), drop + step, (low + high) / 2)
            drop, previous = np.where(found, drop, moved), np.abs(moved - drop)
    return speed_up, steepness
