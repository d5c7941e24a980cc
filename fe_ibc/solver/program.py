"""A load as stages, and how each component goes over a stage, in the time since its start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats


def rounded(time: float) -> float:
    """To what a user would write. An end or a frame a rounding error away would need a step."""
    return float(f"{time:.13g}")


@dataclass(frozen=True, eq=False)
class Course:
    """(until, factor) segments: values ramp to the factor, and rates are multiplied by it.

    With none, the factor is 1 from the start. The last one holds on.
    """

    history: tuple[tuple[float, float], ...] = ()

    def at(self, time: float) -> tuple[float, float, float]:
        """What multiplies a value and a rate, and the share of the way from the start to a mean."""
        if not self.history:
            return 1.0, time, 1.0
        ends, factors, elapsed = self._corners
        last = min(max(int(np.searchsorted(ends, time)), 1), len(ends) - 1)
        within = elapsed[last - 1] + (time - ends[last - 1]) * factors[last]
        arrived = min(time / ends[1], 1.0) if ends[1] else 1.0
        return float(np.interp(time, ends, factors)), float(within), float(arrived)

    @property
    def kinks(self) -> Floats:
        return self._corners[0, 1:]

    @cached_property
    def _corners(self) -> Floats:
        ends, factors = np.array([(0.0, 0.0), *self.history]).T
        return np.array([ends, factors, np.cumsum(np.diff(ends, prepend=0.0) * factors)])


STEADY = Course()


@dataclass(frozen=True)
class Drive:
    """One component of a stress, a strain, a displacement or a traction."""

    value: float = 0.0
    rate: float = 0.0
    mean: float | None = None
    """What the value and the rate add to. None is where the stage finds the component."""
    course: Course = STEADY
    length: float | None = None
    """With one, the rate is a true rate of that length plus the component."""

    def at(self, start: Any, time: float) -> Any:
        """`start` is a number or an array."""
        factor, elapsed, arrived = self.course.at(time)
        base = start if self.mean is None else start + arrived * (self.mean - start)
        if self.length is not None:
            return base + (self.length + base) * math.expm1(min(self.rate * elapsed, 700.0))
        return base + self.value * factor + self.rate * elapsed

    @property
    def is_still(self) -> bool:
        return not (self.value or self.rate or self.mean)

    def agrees_with(self, other: "Drive") -> bool:
        return self == other or (self.is_still and other.is_still)


type Drives = dict[int, Drive]


@dataclass(frozen=True)
class Face:
    """Conditions on part of the outer surface, by component."""

    name: str
    displacement: Drives = field(default_factory=dict)
    traction: Drives = field(default_factory=dict)
    passivated: bool = False


@dataclass(frozen=True)
class Until:
    """A column of the history, such as stress_xx, and the value that ends a stage."""

    kind: str
    component: tuple[int, int]
    value: float

    @property
    def name(self) -> str:
        return f"{self.kind}.{'xyz'[self.component[0]]}{'xyz'[self.component[1]]}"


@dataclass(frozen=True, eq=False)
class Stage:
    """Held means go by their place in `Model.mean_basis`. The others have the mean `stress`."""

    name: str = "load"
    stress: Drives = field(default_factory=dict)
    """Nominal, by Mandel component."""
    strain: Drives = field(default_factory=dict)
    velocity_gradient: Drives = field(default_factory=dict)
    """Components of Ḟ F⁻¹, which hold those of F."""
    faces: tuple[Face, ...] = ()
    duration: float = np.inf
    until: Until | None = None
    temperature: float | None = None
    period: float = 0.0
    cycles: int = 0
    """How many of that period it has."""
    jump_tolerance: float | None = None
    in_cycle: bool = False
    """Whether it is a part of a cycle that several stages make."""
    ends_cycle: bool = False

    def drives(self) -> Iterator[Drive]:
        tables = [self.stress, self.strain, self.velocity_gradient]
        tables += [table for face in self.faces for table in (face.displacement, face.traction)]
        return (drive for table in tables for drive in table.values())

    @cached_property
    def kinks(self) -> Floats:
        """The times at which some component changes its course."""
        courses = {id(drive.course): drive.course for drive in self.drives()}
        return np.unique(np.concatenate([[], *(course.kinks for course in courses.values())]))


@dataclass(frozen=True)
class Program:
    """A load with no stages of its own is one stage that never ends."""

    stages: tuple[Stage, ...]
    end: float = np.inf
    """Infinite if it has none, or if a condition sets it."""
    is_staged: bool = False
    checksums: dict[str, str] = field(default_factory=dict)
    """Of the tables that it has read, by their key."""

    @property
    def has_cycles(self) -> bool:
        return any(stage.cycles or stage.in_cycle for stage in self.stages)

    @property
    def face_names(self) -> list[str]:
        return list(dict.fromkeys(face.name for stage in self.distinct for face in stage.faces))

    @cached_property
    def distinct(self) -> list[Stage]:
        """A stage that is repeated stands once."""
        return list({id(stage): stage for stage in self.stages}.values())


@dataclass(frozen=True)
class StageStart:
    """What a stage goes on from."""

    number: int = 0
    time: float = 0.0
    unknowns: Floats | None = None
    """None in the first stage, where all are zero."""
    forces: tuple[float, ...] = ()
    """The value of each component of its stress, and then of its tractions."""
    gap: float = 0.0
    """From its `until`."""
    strain: tuple[float, ...] = ()
    """The mean F − I."""
