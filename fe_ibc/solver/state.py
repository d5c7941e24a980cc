"""The fields that evolve."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from fe_ibc.arrays import Floats


@dataclass(frozen=True)
class State:
    """This rank's part of the solution at one time."""

    unknowns: Floats
    """Displacement, slip, interface slip and mean strain, as the `Layout` orders them."""
    density: Floats
    """(nodes, systems): ρ."""
    pile_up: Floats
    """(points, lattice systems): p."""
    extents: Floats
    """(points, columns): the flux q into the interface, integrated over time."""

    @staticmethod
    def combine(weights: Sequence[float], states: Sequence["State"]) -> "State":
        """The weighted sum, field by field."""
        return State(
            *(
                sum(w * getattr(state, f.name) for w, state in zip(weights, states, strict=True))
                for f in fields(State)
            )
        )
