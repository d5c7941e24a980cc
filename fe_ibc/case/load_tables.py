"""The [load] table and its stages."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fe_ibc.case.table import NON_NEGATIVE, POSITIVE, Count, Table, WrongKey, nearest
from fe_ibc.case.units import (
    Degrees,
    Duration,
    Force,
    Length,
    Number,
    Rate,
    Speed,
    Stress,
    StressRate,
    Temperature,
)
from fe_ibc.crystal.elasticity import COMPONENTS


def component_index(name: str) -> int:
    """The Mandel index of a tensor component, whose letters may come in either order."""
    return COMPONENTS.index("".join(sorted(name)))


def _check_components(table: Table, *kinds: str) -> None:
    for kind in kinds:
        for name in getattr(table, kind):
            if name not in GRADIENT_COMPONENTS:
                hint = nearest(name, COMPONENTS)
                raise WrongKey(f"{kind}.{name}", f"not a tensor component; {hint}")


GRADIENT_COMPONENTS = tuple(i + j for i in "xyz" for j in "xyz")
GRADIENT_KINDS = ("gradient", "gradient_rate", "velocity_gradient")
MAX_SEGMENTS = 1_000_000
_COURSES = ("history", "history_file", "ramp", "record")


class TensionTable(Table):
    axis: Literal["x", "y", "z"]
    rate: Rate | None = None
    true_rate: Rate | None = None

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        self.at_most_one("rate", "true_rate")
        if self.true_rate is None:
            self.need("rate", why="add this key, or true_rate")
        return self


class FaceTable(Table):
    displacement: dict[str, Length] = {}
    velocity: dict[str, Speed] = {}
    traction: dict[str, Stress] = {}
    force: dict[str, Force] = {}
    passivated: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for kind in ("displacement", "velocity", "traction", "force"):
            for axis in getattr(self, kind):
                if axis not in ("x", "y", "z"):
                    raise WrongKey(f"{kind}.{axis}", "not a component; choose from x, y, z")
        for kind in ("traction", "force"):
            for axis in getattr(self, kind).keys() & {*self.displacement, *self.velocity}:
                raise WrongKey(f"{kind}.{axis}", "conflicts with this face's held displacement")
        for axis in self.force.keys() & self.traction.keys():
            raise WrongKey(f"force.{axis}", "conflicts with its traction; give only one of them")
        return self


class SegmentTable(Table):
    until: Annotated[Duration, POSITIVE]
    factor: Number


class MeanTable(Table):
    stress: dict[str, Stress] = {}
    strain: dict[str, Number] = {}


class CyclesTable(Table):
    count: Annotated[Count, Field(le=MAX_SEGMENTS // 2)]
    period: Annotated[Duration, POSITIVE] | None = None
    mean: MeanTable | None = None
    hold: (
        Annotated[list[Annotated[Duration, NON_NEGATIVE]], Field(min_length=2, max_length=2)] | None
    ) = None
    lag_deg: dict[str, Degrees] = {}
    jump: bool = False
    jump_tolerance: Annotated[Number, Field(ge=1e-5, le=0.5)] | None = None

    @field_validator("hold", mode="before")
    @classmethod
    def _at_both_peaks(cls, value: Any) -> Any:
        return value if isinstance(value, list) else [value, value]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.hold:
            self.need("period", why="a hold needs it; or state the holds in the history")
            if sum(self.hold) >= (self.period or 0.0):
                raise WrongKey("hold", "the period includes the holds, so they must be shorter")
        if self.jump_tolerance and not self.jump:
            raise WrongKey("jump_tolerance", "it needs jump = true")
        return self


class RecordTable(Table):
    file: str
    stress: dict[str, str] = {}
    strain: dict[str, str] = {}
    tolerance: Annotated[Number, Field(ge=0, le=0.5)] = 0.01

    @model_validator(mode="after")
    def _drives(self) -> Self:
        _check_components(self, "stress", "strain")
        if not (self.stress or self.strain):
            raise WrongKey("strain", 'missing; name its column, as in strain.xx = "strain"')
        return self


class UntilTable(Table):
    stress: dict[str, Stress] = {}
    strain: dict[str, Number] = {}
    nominal_stress: dict[str, Stress] = {}
    true_strain: dict[str, Number] = {}

    @property
    def conditions(self) -> list[tuple[str, str, float]]:
        return [(kind, name, value) for kind, table in self for name, value in table.items()]

    @model_validator(mode="after")
    def _one(self) -> Self:
        _check_components(self, *type(self).model_fields)
        if len(self.conditions) != 1:
            raise ValueError("give one value, such as { stress.xx = 0 } or { strain.xx = 0.01 }")
        return self


class LoadKeys(Table):
    """What a load and each of its stages may have."""

    stress: dict[str, Stress] = {}
    stress_rate: dict[str, StressRate] = {}
    strain: dict[str, Number] = {}
    strain_rate: dict[str, Rate] = {}
    gradient: dict[str, Number] = {}
    gradient_rate: dict[str, Rate] = {}
    velocity_gradient: dict[str, Rate] = {}
    tension: TensionTable | None = None
    faces: dict[str, FaceTable] = {}
    surfaces: Literal["open", "passivated"] = "open"
    history: list[SegmentTable] = []
    history_file: str | None = None
    ramp: Annotated[Duration, POSITIVE] | None = None
    record: RecordTable | None = None
    cycles: CyclesTable | None = None
    stages: list["StageTable"] = []

    @property
    def has_rates(self) -> bool:
        tables = [self.stress_rate, self.strain_rate, self.gradient_rate, self.velocity_gradient]
        tables += [face.velocity for face in self.faces.values()]
        pulls = self.tension and (self.tension.rate or self.tension.true_rate)
        return bool(pulls) or any(rate for table in tables for rate in table.values())

    @property
    def has_values(self) -> bool:
        tables = [self.stress, self.strain, self.gradient]
        tables += [t for f in self.faces.values() for t in (f.displacement, f.traction, f.force)]
        return any(value for table in tables for value in table.values())

    @property
    def has_course(self) -> bool:
        """Whether it ends by itself."""
        return any(getattr(self, key) for key in (*_COURSES, "cycles", "stages"))

    @property
    def grows_for_ever(self) -> bool:
        return self.has_rates and (not self.history or self.history[-1].factor != 0)

    def with_all_stages(self, key: str = "load") -> Iterator[tuple[str, "LoadKeys"]]:
        """Itself and all that it holds, with their keys."""
        yield key, self
        for number, stage in enumerate(self.stages, 1):
            yield from stage.with_all_stages(f"{key}.stages.{number}")

    @property
    def has_cycles(self) -> bool:
        tables = (table for _, table in self.with_all_stages())
        return any(table.cycles or (getattr(table, "repeat", 0) or 0) > 1 for table in tables)

    @property
    def face_names(self) -> list[str]:
        return list(dict.fromkeys(n for _, table in self.with_all_stages() for n in table.faces))

    @model_validator(mode="after")
    def _one_course(self) -> Self:
        courses = [key for key in _COURSES if getattr(self, key)]
        if len(courses) > 1:
            raise WrongKey(courses[1], f"conflicts with load.{courses[0]}; give only one of them")
        if self.cycles and (self.ramp or self.record):
            raise WrongKey("cycles", f"conflicts with {courses[0]}; give each a stage of its own")
        if self.cycles and bool(self.cycles.period) == bool(courses):
            raise WrongKey(
                "cycles.period", "give either this, or one cycle in load.history or history_file"
            )
        if self.cycles and self.cycles.period and self.has_rates and self.has_values:
            raise WrongKey(
                "cycles.period",
                "this load has both values and rates; state it by values alone, as amplitudes, "
                "or put what is constant under cycles.mean",
            )
        ends = [segment.until for segment in self.history]
        if ends != sorted(set(ends)):
            raise WrongKey("history", "the times in `until` must increase")
        for key in LoadKeys.model_fields.keys() - {"stages", "faces", "surfaces"}:
            if self.stages and getattr(self, key):
                raise WrongKey(key, "conflicts with stages; move it into the stages that have it")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_components(self, "stress", "stress_rate", "strain", "strain_rate", *GRADIENT_KINDS)
        taken = {"xyz".index(self.tension.axis): "tension"} if self.tension else {}
        named = {
            kind: [*getattr(self, kind)]
            for kind in ("stress", "stress_rate", "strain", "strain_rate")
        }
        if self.record:
            named |= {
                "record.stress": [*self.record.stress],
                "record.strain": [*self.record.strain],
            }
        for key, name in ((f"{kind}.{name}", name) for kind in named for name in named[kind]):
            other = taken.setdefault(component_index(name), key)
            if other != key and not (key.startswith("stress_rate") and other.startswith("stress")):
                raise WrongKey(key, f"conflicts with load.{other}; give only one of them")
        gradients = {name for kind in GRADIENT_KINDS for name in getattr(self, kind)}
        for kind in GRADIENT_KINDS:
            for name in getattr(self, kind):
                rival = taken.get(component_index(name))
                # A shear stress can still act on the other of the two components.
                if rival and (name[::-1] in gradients or "stress" not in rival):
                    raise WrongKey(
                        f"{kind}.{name}", f"conflicts with load.{rival}; give only one of them"
                    )
        for name in self.velocity_gradient.keys() & {*self.gradient, *self.gradient_rate}:
            raise WrongKey(
                f"velocity_gradient.{name}", "conflicts with its gradient; give only one"
            )
        if self.cycles:
            self._check_cycles(self.cycles, taken, gradients)
        return self

    def _check_cycles(self, cycles: CyclesTable, taken: dict[int, str], others: set[str]) -> None:
        for kind, means in cycles.mean or ():
            for name in means:
                if name not in GRADIENT_COMPONENTS:
                    raise WrongKey(f"cycles.mean.{kind}.{name}", "not a tensor component")
                rival = taken.get(component_index(name), kind)
                if rival.startswith("stress") != (kind == "stress") or {name, name[::-1]} & others:
                    raise WrongKey(
                        f"cycles.mean.{kind}.{name}", "the load controls this component otherwise"
                    )
        known = {COMPONENTS[index] for index in taken} | others | {*self.faces}
        for name in cycles.lag_deg:
            if name not in known and name[::-1] not in known:
                raise WrongKey(
                    f"cycles.lag_deg.{name}", f"the load has no such part; {nearest(name, known)}"
                )


class StageTable(LoadKeys):
    duration: Annotated[Duration, POSITIVE] | None = None
    until: UntilTable | None = None
    temperature: Temperature | None = None
    repeat: Annotated[Count, Field(le=MAX_SEGMENTS // 2)] | None = None

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.stages:
            self.forbid("duration", "until", why="its own stages end it; move this into one")
            return self
        self.forbid("repeat", why="it repeats a stage's own stages; or use cycles")
        if self.cycles:
            self.forbid("duration", why="its cycles end it; remove this key")
        if not (self.duration or self.until or self.has_course):
            raise WrongKey("duration", "missing; give it, or until, cycles, a ramp or a history")
        return self


class LoadTable(LoadKeys):
    pass
