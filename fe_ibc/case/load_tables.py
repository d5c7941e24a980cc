"""The [load] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fe_ibc.case.table import POSITIVE, Count, Table, WrongKey, nearest
from fe_ibc.case.units import Duration, Force, Length, Number, Rate, Speed, Stress
from fe_ibc.crystal.elasticity import COMPONENTS


def component_index(name: str) -> int:
    """The Mandel index of a tensor component, whose letters may come in either order."""
    return COMPONENTS.index("".join(sorted(name)))


GRADIENT_COMPONENTS = tuple(i + j for i in "xyz" for j in "xyz")
MAX_SEGMENTS = 1_000_000


class TensionTable(Table):
    axis: Literal["x", "y", "z"]
    rate: Rate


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


class CyclesTable(Table):
    count: Annotated[Count, Field(le=MAX_SEGMENTS // 2)]
    period: Annotated[Duration, POSITIVE] | None = None


class LoadTable(Table):
    stress: dict[str, Stress] = {}
    strain: dict[str, Number] = {}
    strain_rate: dict[str, Rate] = {}
    gradient: dict[str, Number] = {}
    gradient_rate: dict[str, Rate] = {}
    tension: TensionTable | None = None
    faces: dict[str, FaceTable] = {}
    surfaces: Literal["open", "passivated"] = "open"
    history: list[SegmentTable] = []
    history_file: str | None = None
    cycles: CyclesTable | None = None

    @property
    def has_rates(self) -> bool:
        rates = [
            *self.strain_rate.values(),
            *self.gradient_rate.values(),
            self.tension and self.tension.rate,
        ]
        rates += [speed for face in self.faces.values() for speed in face.velocity.values()]
        return any(rates)

    @property
    def has_values(self) -> bool:
        tables = [self.stress, self.strain, self.gradient]
        tables += [t for f in self.faces.values() for t in (f.displacement, f.traction, f.force)]
        return any(value for table in tables for value in table.values())

    @property
    def grows_for_ever(self) -> bool:
        return self.has_rates and (not self.history or self.history[-1].factor != 0)

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        if self.history and self.history_file:
            raise WrongKey("history_file", "conflicts with load.history; give only one of them")
        if self.cycles and bool(self.cycles.period) == bool(self.history or self.history_file):
            raise WrongKey(
                "cycles.period", "give either this, or one cycle in load.history or history_file"
            )
        if self.cycles and self.cycles.period and self.has_rates and self.has_values:
            raise WrongKey(
                "cycles.period",
                "this load has both values and rates; state it by values alone, as amplitudes",
            )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ends = [segment.until for segment in self.history]
        if ends != sorted(set(ends)):
            raise WrongKey("history", "the times in `until` must increase")
        taken = {"xyz".index(self.tension.axis): "tension"} if self.tension else {}
        for kind in ("stress", "strain", "strain_rate"):
            for name in getattr(self, kind):
                key = f"{kind}.{name}"
                if "".join(sorted(name)) not in COMPONENTS:
                    raise WrongKey(key, f"not a tensor component; {nearest(name, COMPONENTS)}")
                other = taken.setdefault(component_index(name), key)
                if other != key:
                    raise WrongKey(key, f"conflicts with load.{other}; give only one of them")
        named = {*self.gradient, *self.gradient_rate}
        for kind in ("gradient", "gradient_rate"):
            for name in getattr(self, kind):
                key = f"{kind}.{name}"
                if name not in GRADIENT_COMPONENTS:
                    raise WrongKey(key, f"not a component; {nearest(name, GRADIENT_COMPONENTS)}")
                rival = taken.get(component_index(name))
                # A shear stress can still act on the other of the two components.
                if rival and (name[::-1] in named or not rival.startswith("stress")):
                    raise WrongKey(key, f"conflicts with load.{rival}; give only one of them")
        return self
