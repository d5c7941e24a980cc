"""The fields that evolve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats

type Values = Mapping[str, Floats]
"""Of the state variables, by name. `solver.variables` declares them."""


@dataclass(frozen=True)
class State:
    """This rank's part of the solution at one time."""

    unknowns: Floats
    """Displacement, slip, interface slip and mean strain, as the `Layout` orders them."""
    plastic: Floats
    """(material points, 3, 3): Fp⁻¹ − I. Small strain has no rows."""
    dissipated: Floats
    """The energy that glide, reactions and sliding have dissipated in the whole body."""
    values: Values

    @property
    def density(self) -> Floats:
        return self.values["density"]

    @property
    def pile_up(self) -> Floats:
        return self.values["pile_up"]

    @property
    def extents(self) -> Floats:
        return self.values["extents"]

    def with_values(self, **values: Floats) -> "State":
        return replace(self, values={**self.values, **values})

    @staticmethod
    def combine(weights: Sequence[float], states: Sequence["State"]) -> "State":
        """The weighted sum, field by field."""
        return State(
            _summed(weights, [state.unknowns for state in states]),
            _summed(weights, [state.plastic for state in states]),
            _summed(weights, [state.dissipated for state in states]),
            {
                name: _summed(weights, [state.values[name] for state in states])
                for name in states[0].values
            },
        )


def _summed(weights: Sequence[float], fields: Sequence[Floats]) -> Floats:
    """A field that all states share takes no new memory."""
    first, *others = fields
    if others and all(other is first for other in others):
        factor = round(sum(weights), 9)
        if factor in (0, 1):
            return first if factor else np.broadcast_to(0.0, first.shape)
    result = weights[0] * first
    for weight, other in zip(weights[1:], others, strict=True):
        result += weight * other
    return result
