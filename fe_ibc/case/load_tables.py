"""The [load] table."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from fe_ibc.case.table import POSITIVE, Table, WrongKey, nearest
from fe_ibc.case.units import Duration, Length, Number, Rate, Speed, Stress
from fe_ibc.crystal.elasticity import COMPONENTS


def component_index(name: str) -> int:
    """The Mandel index of a tensor component, whose letters may come in either order."""
    return COMPONENTS.index("".join(sorted(name)))


GRADIENT_COMPONENTS = tuple(i + j for i in "xyz" for j in "xyz")


class TensionTable(Table):
    axis: Literal["x", "y", "z"]
    rate: Rate


class FaceTable(Table):
    displacement: dict[str, Length] = {}
    velocity: dict[str, Speed] = {}
    traction: dict[str, Stress] = {}
    passivated: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for kind in ("displacement", "velocity", "traction"):
            for axis in getattr(self, kind):
                if axis not in ("x", "y", "z"):
                    raise WrongKey(f"{kind}.{axis}", "not a component; choose from x, y, z")
        for axis in self.traction.keys() & {*self.displacement, *self.velocity}:
            raise WrongKey(f"traction.{axis}", "conflicts with this face's held displacement")
        return self


class SegmentTable(Table):
    until: Annotated[Duration, POSITIVE]
    factor: Number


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

    @property
    def grows_for_ever(self) -> bool:
        rates = [
            *self.strain_rate.values(),
            *self.gradient_rate.values(),
            self.tension and self.tension.rate,
        ]
        rates += [speed for face in self.faces.values() for speed in face.velocity.values()]
        return any(rates) and (not self.history or self.history[-1].factor != 0)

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
