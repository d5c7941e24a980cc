"""The free keys of a fit, and the numbers that the search moves in their place."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from fe_ibc.case.materials import with_material
from fe_ibc.case.reading import value_at, with_changes
from fe_ibc.case.schema import Case
from fe_ibc.case.units import UnitUse, in_si, split_quantity
from fe_ibc.errors import InputError

type Bounds = tuple[Any, Any] | None

_PROBE = 1.2345678


def unit_of(tables: dict[str, Any], key: str) -> str | None:
    """The SI unit of a key's quantity; None if it is no real number."""
    use = UnitUse()
    with contextlib.suppress(ValidationError):
        Case.model_validate(with_material(with_changes(tables, {key: _PROBE})), context=use)
    return next((unit for value, unit in use.numbers if value == _PROBE), None)


@dataclass(frozen=True)
class Parameter:
    """Values are in SI, in a case with units. A scale moves by factors, and the rest by sums."""

    key: str
    start: float
    low: float
    high: float
    unit: str
    """Empty in a case without units."""
    written_unit: str

    @classmethod
    def of(cls, tables: dict[str, Any], key: str, bounds: Bounds, has_units: bool) -> "Parameter":
        given, unit = value_at(with_material(tables), key), unit_of(tables, key)
        if given is None or unit is None:
            raise InputError(
                f"--free {key}: the case must give this key a real number to start from; "
                "add one, or check the name"
            )
        try:
            ends = bounds or (None, None)
            start, low, high = (
                default if value is None else in_si(value, unit)
                for value, default in zip((given, *ends), (0, -np.inf, np.inf), strict=True)
            )
        except ValueError as error:
            raise InputError(f"--free {key}: {error}") from None
        if not (low <= start <= high and low < high):
            raise InputError(
                f"--free {key}: the case's value, {start:.4g}, must lie between the bounds, "
                f"{low:.4g} and {high:.4g} {unit * has_units}; a plain number counts as SI"
            )
        is_angle = unit in ("degree", "radian")
        low = max(low, 0.0) if start > 0 and np.isinf(low) and not is_angle else low
        if start == 0 and not is_angle and not np.isfinite(high - low):
            raise InputError(f"--free {key}: it starts at zero, so give bounds, or another start")
        return cls(key, start, low, high, unit * (has_units or is_angle), split_quantity(given)[1])

    @property
    def by_factors(self) -> bool:
        return self.start > 0 and self.low >= 0 and self.unit not in ("degree", "radian")

    @property
    def _scale(self) -> float:
        if np.isfinite(self.high - self.low):
            return (self.high - self.low) / 4
        return {"degree": 10.0, "radian": 0.2}.get(self.unit, abs(self.start))

    def value(self, x: float) -> float:
        return float(self.start * np.exp(x) if self.by_factors else self.start + x * self._scale)

    def slope(self, x: float) -> float:
        return self.value(x) if self.by_factors else self._scale

    def range(self) -> tuple[float, float]:
        """The bounds of x, which is zero at the start."""
        ends = np.array([self.low, self.high])
        with np.errstate(divide="ignore"):
            return tuple(
                np.log(ends / self.start) if self.by_factors else (ends - self.start) / self._scale
            )

    def entry(self, x: float, digits: int = 15) -> float | str:
        """For the case, in the unit that it had there."""
        if unit := self.written_unit:
            zero, one = (in_si(f"{n} {unit}", self.unit) for n in (0, 1))
            return f"{(self.value(x) - zero) / (one - zero):.{digits}g} {unit}"
        number = float(f"{self.value(x):.{digits}g}")
        return f"{number} {self.unit}" if self.start == 0 and self.unit else number
