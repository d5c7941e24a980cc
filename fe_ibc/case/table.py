"""The base of every table in a case, and the field types that they share."""

import difflib
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from fe_ibc.case.units import Number

POSITIVE: Any = Field(gt=0)
NON_NEGATIVE: Any = Field(ge=0)
THREE: Any = Field(min_length=3, max_length=3)
_COMPONENT_TABLES = (
    "stress",
    "strain",
    "strain_rate",
    "stress_rate",
    "nominal_stress",
    "true_strain",
    "velocity_gradient",
    "displacement",
    "velocity",
    "traction",
    "force",
)


class WrongKey(ValueError):  # noqa: N818
    """An error that belongs to one key below the table being validated."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def nearest(word: str, known: Iterable[str]) -> str:
    """A hint for a word that is not known."""
    known = sorted(known) if isinstance(known, set) else list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.6)
    return f'did you mean "{close[0]}"?' if close else f"choose from {', '.join(known)}"


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Keys, and the words that a key offers as choices, may have any letter case."""
        if not isinstance(given, dict):
            return given
        table = {}
        for key, value in given.items():
            name = str(key).lower()
            if name not in cls.model_fields:
                raise WrongKey(str(key), f"unknown key; {nearest(name, cls.model_fields)}")
            if name in table:
                raise WrongKey(str(key), "stands twice, in different letter case; remove one")
            if value is None:
                continue
            is_choice = isinstance(value, str) and "Literal" in str(
                cls.model_fields[name].annotation
            )
            if is_choice and name != "end":
                value = value.strip().lower()
            elif isinstance(value, dict) and name in _COMPONENT_TABLES:
                lowered = {str(k).lower(): v for k, v in value.items()}
                value = lowered if len(lowered) == len(value) else value
            table[name] = value
        return table

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def need(self, *keys: str, why: str) -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise WrongKey(key, f"missing; {why}")

    def forbid(self, *keys: str, why: str) -> None:
        for key in keys:
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise WrongKey(key, why)

    def at_most_one(self, *keys: str) -> None:
        given = self.given(*keys)
        if len(given) > 1:
            raise WrongKey(
                given[1],
                f"conflicts with {given[0]}; give only one of them (--set KEY= removes a key)",
            )


def flatten(table: Table) -> dict[str, Any]:
    """The values that a table sets, by dotted key."""
    flat: dict[str, Any] = {}
    for key, value in table:
        if isinstance(value, Table):
            flat |= {f"{key}.{inner}": item for inner, item in flatten(value).items()}
        elif value is not None:
            flat[key] = value
    return flat


def _not_zero(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("must not be the zero vector")
    return vector


Count = Annotated[int, Field(strict=True, ge=1)]
Seed = Annotated[int, Field(strict=True, ge=0)]
Triple = Annotated[list[Number], THREE]
Direction = Annotated[Triple, AfterValidator(_not_zero)]
