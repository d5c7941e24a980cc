"""One backward Euler step of the reactions at each point, under a given stress.

The fluxes are sought as q = F a. The columns of F span the null space of G and L = F Fᵀ, so any
amplitudes a conserve Burgers content, and q = L f reads a = Fᵀf. Reactions use up the content that
drives them. A change of the amplitudes therefore lowers Fᵀf by a stiffness K times that change.
"""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.physics.interface.forces import Force, Site

# At very large κΔt, the 1 in I + K would be lost in rounding and leave the matrix singular.
_LEAST_SHARE = 1e-14


@dataclass(frozen=True)
class Reactions:
    """The reactions that some points allow."""

    force: Force
    spread: Floats
    """(..., columns, amplitudes): F."""
    gather: Floats
    """Fᵀ, or any other matrix that makes L with `spread`."""


@dataclass(frozen=True)
class Reacted:
    amplitudes: Floats
    by_force: Floats
    """(..., amplitudes, columns): their derivative by f, with the relief that they bring."""


def react(reactions: Reactions, site: Site, amplitudes: Floats, uptake: Floats) -> Reacted:
    """The step's amplitudes, from a guess and the `site` that it leaves.

    `uptake` is the content that a unit flux takes from each column during the step. The result is
    exact if no pile-up changes between pushing and not.
    """
    force, gather = reactions.force, reactions.gather
    stiffness = (gather * (force.by_content(site) * uptake)[..., None, :]) @ reactions.spread
    floor = _LEAST_SHARE * stiffness.max(axis=(-1, -2), initial=0.0, keepdims=True)
    response = np.linalg.inv(stiffness + np.maximum(1.0, floor) * np.eye(amplitudes.shape[-1]))
    missing = apply(gather, force.value(site)) - amplitudes
    return Reacted(amplitudes + apply(response, missing), response @ gather)
