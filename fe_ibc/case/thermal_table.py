"""The table of how a phase depends on the temperature."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fe_ibc.case.table import POSITIVE, Table, WrongKey
from fe_ibc.case.units import Number, Rate, Temperature, measured_in

Slope = Annotated[float, measured_in("Pa/K")]


class SlopesTable(Table):
    c11: Slope | None = None
    c12: Slope | None = None
    c44: Slope | None = None
    c13: Slope | None = None
    c33: Slope | None = None
    shear_modulus: Slope | None = None


class RecoveryTable(Table):
    barrier: Annotated[Number, POSITIVE]
    limit_rate: Annotated[Rate, POSITIVE]
    reference_rate: Annotated[Rate, POSITIVE]


class ThermalTable(Table):
    reference: Temperature
    slopes: SlopesTable = Field(default_factory=SlopesTable)
    recovery: RecoveryTable | None = None

    @model_validator(mode="after")
    def _acts(self) -> Self:
        if not (self.recovery or self.changes(self.reference)):
            raise WrongKey("slopes", "missing; give them, or a recovery")
        return self

    def changes(self, temperature: float | None) -> dict[str, float]:
        """Of the elastic constants, from the reference."""
        rise = 0.0 if temperature is None else temperature - self.reference
        return {key: slope * rise for key, slope in self.slopes if slope is not None}
