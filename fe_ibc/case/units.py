"""Quantities: plain numbers in any consistent units, or strings with a unit, converted to SI."""

import math
import re
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo

_NUMBER_THEN_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# Names and small powers only: pint would otherwise evaluate any arithmetic that it is given.
_NAME = r"(?:[^\W\d]|[°%⁻])+"
_EXPONENT = r"-?\d{1,2}(?:\.\d+)?"
_POWER = rf"(?:\s*(?:\^|\*\*)\s*(?:{_EXPONENT}|\({_EXPONENT}\)))"
_UNIT = re.compile(rf"(?:1\s*(?=/))?(?:(?>{_NAME}){_POWER}?|[\s/()·]|\*(?!\*))+")


_PURE = ("", "degree", "radian")
_LETTER_CASE = {
    written: name
    for name in ("s", "sec", "ms", "min", "h", "Pa", "kPa", "MPa", "GPa", "nm", "um", "mm")
    for written in (name.upper(), name.lower(), name.title())
    if written not in ("Ms", "Mm", "Nm")
}


@dataclass
class UnitUse:
    """The quantities seen while a case is validated."""

    with_unit: list[tuple[str, str]] = field(default_factory=list)
    plain: list[tuple[str, float, str]] = field(default_factory=list)
    numbers: list[tuple[float, str]] = field(default_factory=list)
    """Every number as it was given, with the SI unit of its key."""


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def split_quantity(value: Any, example_unit: str = "m") -> tuple[float, str]:
    """A finite number, and the text of its unit."""
    text = ""
    if isinstance(value, str):
        parts = _NUMBER_THEN_UNIT.fullmatch(value[:200].replace("−", "-"))
        if parts is None:
            raise ValueError(
                f'expected a number, or a number and a unit such as "1.5 {example_unit}"'
            )
        value, text = float(parts[1]), parts[2]
    if isinstance(value, bool) or not hasattr(value, "__float__") or not abs(value) < 1e300:
        raise ValueError("expected a finite number")
    return float(value), text


def spelt_out(unit: str) -> str:
    """A unit from a table's header, such as "-", "N/mm2" or "MPA", as a case would have it."""
    if unit.strip() in ("-", "–", "—", "1", "/"):
        return ""
    unit = re.sub(r"[^\W\d]+", lambda name: _LETTER_CASE.get(name[0], name[0]), unit)
    return re.sub(r"(?<=[^\W\d])(-?[1-9])\b", r"^\1", unit)


def in_si(value: Any, unit: str) -> float:
    """A quantity as a finite number; `unit` is its SI unit."""
    number, text = split_quantity(value, unit)
    if not math.isfinite(converted := _convert(number, text, unit) if text else number):
        raise ValueError("expected a finite number")
    return converted


def in_one_unit(values: list[Any]) -> tuple[list[float], str]:
    """Quantities as numbers in the first unit that any has. A zero needs none."""
    parts = [split_quantity(value) for value in values]
    unit = next((text for _, text in parts if text), "")
    if unit and any(number and not text for number, text in parts):
        raise ValueError("only some have a unit")
    target = "1" + unit if unit.startswith("/") else unit
    return [x if text in ("", unit) else _convert(x, text, target) for x, text in parts], unit


def to_si(value: Any, unit: str, info: ValidationInfo) -> float:
    """The same for a key of a case, noting whether it has a unit."""
    use = info.context if isinstance(info.context, UnitUse) else UnitUse()
    (number, text), name = split_quantity(value, unit), info.field_name or ""
    use.numbers.append((number, unit))
    if text and unit not in _PURE:
        use.with_unit.append((name, text))
    elif number and unit not in _PURE:
        use.plain.append((name, number, unit))
    return in_si(value, unit)


def _convert(number: float, text: str, unit: str) -> float:
    import pint

    unreadable = ValueError(f'cannot read the unit "{text}"; write it like "{unit or "%"}"')
    if re.match(r",\d", text):
        raise ValueError("write decimals with a point, and no thousands separators")
    if len(text) > 80 or not _UNIT.fullmatch(text):
        raise unreadable
    try:
        quantity = _registry().Quantity(number, "1" + text if text.startswith("/") else text)
        if unit in _PURE and bool(unit) != ("radian" in str(quantity.to_root_units().units)):
            raise pint.DimensionalityError(text, unit)
        if unit.startswith("J") and "[substance]" in quantity.dimensionality:
            quantity = quantity / _registry().Quantity(1, "avogadro_constant")
        return float(quantity.to(unit).magnitude)
    except pint.DimensionalityError:
        raise ValueError(
            f'"{text}" is not a unit of this quantity, as "{unit or "%"}" is'
        ) from None
    except Exception:  # pint's parser raises errors of many unrelated types
        raise unreadable from None


def measured_in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value, info: to_si(value, unit, info))


Number = Annotated[float, measured_in("")]
Degrees = Annotated[float, measured_in("degree")]
Radians = Annotated[float, measured_in("radian")]
Length = Annotated[float, measured_in("m")]
Stress = Annotated[float, measured_in("Pa")]
Force = Annotated[float, measured_in("N")]
Duration = Annotated[float, measured_in("s")]
Rate = Annotated[float, measured_in("1/s")]
StressRate = Annotated[float, measured_in("Pa/s")]
Temperature = Annotated[float, measured_in("K"), Field(gt=0)]
Speed = Annotated[float, measured_in("m/s")]
Density = Annotated[float, measured_in("m^-2")]
Kappa = Annotated[float, measured_in("m/(Pa*s)")]
