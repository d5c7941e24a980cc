"""The [phases], [[grains]] and [interface] tables."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from fe_ibc.case.table import NON_NEGATIVE, POSITIVE, Table
from fe_ibc.case.units import Density, Kappa, Length, Number, Speed, Stress, to_si

Exponent = Annotated[Number, Field(ge=1, le=200)]


class GlideTable(Table):
    speed: Annotated[Speed, NON_NEGATIVE]
    resistance: Annotated[Stress, POSITIVE]
    exponent: Exponent = 1.0


class SourcesTable(Table):
    exponent: Annotated[Number, Field(ge=0, le=20)] = 1.0
    rate: Annotated[float, NON_NEGATIVE]

    @field_validator("rate", mode="before")
    @classmethod
    def _rate(cls, value: Any, info: ValidationInfo) -> float:
        return to_si(value, f"m^-2 s^-1 Pa^-{info.data.get('exponent', 1.0):g}", info)


class PhaseTable(Table):
    lattice: Literal["single-slip"]
    shear_modulus: Annotated[Stress, POSITIVE]
    poisson_ratio: Annotated[Number, Field(gt=-1, lt=0.5)]
    burgers: Annotated[Length, POSITIVE]
    plane_spacing: Annotated[Length, POSITIVE]
    initial_density: Annotated[Density, NON_NEGATIVE]
    capture_radius: Annotated[Length, NON_NEGATIVE] = 0.0
    glide: GlideTable
    sources: SourcesTable | None = None


class GrainTable(Table):
    phase: str | None = None
    angle_deg: Number


class InterfaceTable(Table):
    kappa: Annotated[Kappa, NON_NEGATIVE]
    width: Annotated[Length, POSITIVE]
    burgers: Annotated[Length, POSITIVE]
    initial_density: Annotated[Density, NON_NEGATIVE] = 0.0
    glide: GlideTable | None = None
