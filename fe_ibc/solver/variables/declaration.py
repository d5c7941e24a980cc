"""What is stated of each state variable."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

from fe_ibc.base.arrays import Floats
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.state import Values


class Place(Enum):
    """What a variable has a row for: this rank's nodes or boundary points, or all grains."""

    NODE = "node"
    POINT = "point"
    GRAIN = "grain"


@dataclass(frozen=True)
class Step:
    """What an update is told of the step `value = base + dt · rate`."""

    dt: float
    base: Values
    latest: Values
    """Of the last accepted state."""
    local: Local
    """At the step's end, as far as that is known."""
    fluxes: Floats
    """(points, columns): q."""

    def with_values(self, values: Values) -> "Step":
        return replace(self, local=self.local.with_values(values))


@dataclass(frozen=True)
class ErrorScale:
    """The root-mean-square error that `time.tolerance` is a share of."""

    share: float = 1.0
    """Of the variable's own size."""
    floor: float = 0.0
    per_strain: float = 0.0
    """A floor in proportion to the elastic strain."""
    counted: Callable[[Values], Floats] | None = None
    """The part of the variable's error that counts, from the errors of all."""


@dataclass(frozen=True)
class Declaration:
    """A variable has an `update` or a `rate`, is `solved`, or keeps its first value."""

    name: str
    place: Place
    first: Floats
    unit: str
    """In SI."""
    error: ErrorScale | None = None
    update: Callable[[Step], Floats] | None = None
    """Its value at the step's end. It sees the new values of those that are declared before it."""
    rate: Callable[[Local], Floats] | None = None
    """For a node variable with no update in closed form. All such are solved for together."""
    staggered: bool = False
    """Whether Newton's method holds it at the `update` of the step's guess. The result's follows.
    An update that communicates must be staggered."""
    passive: bool = False
    """Whether no law reads it, so that it is updated only once the step is solved."""
    positive: bool = False
    """Whether an extrapolation must keep it so."""
    reverses: bool = False
    """Whether it turns back with the slip, as a `solved` one may too."""
    solved: bool = False
    """Whether the step's own equations give it."""
    shown: Callable[[Floats], Floats] | None = None
    """What results give under its name: a number for each row, or one for each system."""

    @property
    def follows_slip(self) -> bool:
        return self.solved or self.reverses

    @property
    def evolves(self) -> bool:
        return bool(self.update or self.rate or self.solved)
