"""The fields that evolve."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from fe_ibc.base.arrays import Floats


@dataclass(frozen=True)
class State:
    """This rank's part of the solution at one time."""

    unknowns: Floats
    """Displacement, slip, interface slip and mean strain, as the `Layout` orders them."""
    density: Floats
    """(nodes, systems): ρ."""
    strength: Floats
    """(nodes, systems): the resistance to slip, without its Taylor part."""
    raised: Floats
    """The part of ρ that has come from raising it to |g|."""
    loop_gain: Floats
    """How strongly ρ fed back on itself in the last step, which the next prediction allows for."""
    pile_up: Floats
    """(points, lattice systems): p."""
    extents: Floats
    """(points, columns): the flux q into the interface, integrated over time."""
    plastic: Floats
    """(material points, 3, 3): Fp⁻¹ − I. Small strain has no rows."""
    dissipated: Floats
    """The energy that glide, reactions and sliding have dissipated in the whole body."""

    @staticmethod
    def combine(weights: Sequence[float], states: Sequence["State"]) -> "State":
        """The weighted sum, field by field. A field that all states share takes no new memory."""

        def summed(name: str) -> Floats:
            first, *others = (getattr(state, name) for state in states)
            if others and all(other is first for other in others):
                factor = round(sum(weights), 9)
                if factor in (0, 1):
                    return first if factor else np.broadcast_to(0.0, first.shape)
            result = weights[0] * first
            for weight, other in zip(weights[1:], others, strict=True):
                result += weight * other
            return result

        return State(*(summed(field.name) for field in fields(State)))
