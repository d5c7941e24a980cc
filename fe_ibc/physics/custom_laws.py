"""Laws that a user writes in Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from numbers import Real
from typing import Any

from fe_ibc.base.arrays import Floats
from fe_ibc.errors import InputError


@dataclass(frozen=True)
class GrainPair:
    """What an interface law is told about the boundary between two grains."""

    grains: tuple[int, int]
    """Their ids, the lower first."""
    phases: tuple[str, str]
    orientations: Floats
    """(2, 3, 3): the matrices g."""
    normal: Floats
    """The mean normal, from the first grain to the second."""
    misorientation_deg: float
    coincidence: str | None
    """Such as "3" or "13b"; "1" for a low-angle boundary."""


@dataclass(frozen=True)
class SlipState:
    """What a law is told about the points of one phase. Arrays are (points, systems)."""

    phase: str
    stress: Floats
    """The resolved stress that the flow rule sees: with the back stress, and less any shift."""
    slip_rate: Floats
    density: Floats
    resistance: Floats
    """τ*, with all hardening."""
    burgers: Floats
    """(systems,)."""
    variables: Mapping[str, Floats] = field(default_factory=dict)
    """Those of `Laws.variables`, and each system's `forest_density`."""


@dataclass(frozen=True, kw_only=True)
class Variable:
    """A state variable of your own, at the nodes. Results give it under its name."""

    rate: Callable[[SlipState], Floats]
    """Its rate of change, which may depend on any variable, itself included."""
    first: float = 0.0
    scale: float | None = None
    """A typical size, for the error control. It is needed where `first` is zero."""
    unit: str = ""
    """The name of its SI unit, such as "Pa"."""
    per_system: bool = True
    """If not, it has one column."""

    def __post_init__(self) -> None:
        if not callable(self.rate):
            raise InputError("Variable: the rate must be a function")
        if not (isinstance(self.first, Real) and abs(self.first) < inf):
            raise InputError("Variable: first must be a finite number, in SI if the case has units")
        scale = abs(self.first) if self.scale is None else self.scale
        if not (isinstance(scale, Real) and 0 < scale < inf):
            raise InputError("Variable: give a positive scale, a typical size of this variable")


@dataclass(frozen=True, kw_only=True)
class Laws:
    """Functions that replace built-in laws. docs/custom-laws.md has an example of each."""

    mobility: Callable[[SlipState], Floats] | None = None
    """Gives v; for a `power_law` phase, γ̇. Each entry must rise with its own stress alone."""
    source: Callable[[SlipState], Floats] | None = None
    """Gives the rate at which sources add to ρ."""
    hardening: Callable[[SlipState], Floats] | None = None
    """Gives the rate of the resistance."""
    interface: Callable[[GrainPair], Mapping[str, Any]] | None = None
    """Gives keys of the [interface] table for one boundary."""
    shift: Callable[[SlipState], Floats] | None = None
    """Gives a stress χ. The flow rule then sees τ − χ."""
    variables: Mapping[str, Variable] = field(default_factory=dict)
    """State variables of your own, by name."""

    def __post_init__(self) -> None:
        for name, variable in self.variables.items():
            if not isinstance(variable, Variable):
                raise InputError(f"laws.variables: give {name} as a fe_ibc.Variable")
            if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
                raise InputError(f'laws.variables: name "{name}" with a to z, digits and _ alone')
