"""The units in which pictures and the report show results."""

from collections.abc import Mapping
from typing import NamedTuple

from fe_ibc.analysis.units import column_unit


class Unit(NamedTuple):
    """One in which results are shown, and its size in theirs."""

    name: str
    size: float = 1.0

    def label(self, text: str) -> str:
        return f"{text} ({self.name})" if self.name else text


_SHOWN = {
    "Pa": Unit("MPa", 1e6),
    "m": Unit("µm", 1e-6),
    "m^-2": Unit("µm⁻²", 1e12),
    "J/m^3": Unit("kJ/m³", 1e3),
}
HALL_PETCH_SLOPE = Unit("MPa √µm", 1e3)


def shown_unit(column: str, si: bool, declared: Mapping[str, str] | None = None) -> Unit:
    """Results without units are shown as they are."""
    if (unit := column_unit(column, declared=declared)) == "degree":
        return Unit("°")
    return _SHOWN.get(unit, Unit(unit)) if si else Unit("")
