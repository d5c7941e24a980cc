"""Laws that a user writes in Python."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fe_ibc.base.arrays import Floats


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
    """The resolved stress τ, with the back stress."""
    slip_rate: Floats
    density: Floats
    resistance: Floats
    """τ*, with all hardening."""
    burgers: Floats
    """(systems,)."""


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
