"""The [load] table."""

from typing import Self

from pydantic import model_validator

from fe_ibc.case.table import Table, WrongKey, nearest
from fe_ibc.case.units import Number, Rate, Stress
from fe_ibc.crystal.elasticity import COMPONENTS


def component_index(name: str) -> int:
    """The Mandel index of a tensor component, whose letters may come in either order."""
    return COMPONENTS.index("".join(sorted(name)))


class LoadTable(Table):
    stress: dict[str, Stress] = {}
    strain: dict[str, Number] = {}
    strain_rate: dict[str, Rate] = {}

    @property
    def has_rates(self) -> bool:
        return any(self.strain_rate.values())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        taken: dict[int, str] = {}
        for kind in ("stress", "strain", "strain_rate"):
            for name in getattr(self, kind):
                key = f"{kind}.{name}"
                if "".join(sorted(name)) not in COMPONENTS:
                    raise WrongKey(key, f"not a tensor component; {nearest(name, COMPONENTS)}")
                other = taken.setdefault(component_index(name), key)
                if other != key:
                    raise WrongKey(key, f"conflicts with load.{other}; give only one of them")
        return self
