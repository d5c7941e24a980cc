"""The [interface] table and its rules."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fe_ibc.case.phase_table import Exponent, GlideTable
from fe_ibc.case.table import NON_NEGATIVE, POSITIVE, Direction, Table, WrongKey, nearest
from fe_ibc.case.units import (
    Degrees,
    Density,
    Kappa,
    Length,
    Number,
    Rate,
    Temperature,
    measured_in,
)
from fe_ibc.crystal.coincidence import coincidence_names
from fe_ibc.physics.interface.alignment import ALIGNMENT_RANGE, MOST_RESIDUAL_COST
from fe_ibc.physics.interface.kinetics import KINETICS

TWO: Any = Field(min_length=2, max_length=2)


class ArrheniusTable(Table):
    prefactor: Annotated[float, measured_in("m*K/(Pa*s)"), NON_NEGATIVE]
    energy: Annotated[float, measured_in("J"), NON_NEGATIVE]
    temperature: Temperature | None = None
    boltzmann: Annotated[float, measured_in("J/K"), POSITIVE] | None = None


class RateArrheniusTable(ArrheniusTable):
    prefactor: Annotated[float, measured_in("K/s"), NON_NEGATIVE]


class KineticsTable(Table):
    """What all kinetics but the paper's have. The keys are the arguments of their function."""

    rate: Annotated[Rate, NON_NEGATIVE] | None = None
    arrhenius: RateArrheniusTable | None = None
    resistance: Annotated[float, measured_in("Pa/m"), POSITIVE] | None = None

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        self.at_most_one("rate", "arrhenius")
        return self


class ReactionTable(KineticsTable):
    exponent: Exponent | None = None


class InterfaceValues(Table):
    force: Literal["paper", "energetic"] | None = None
    kappa: Annotated[Kappa, NON_NEGATIVE] | None = None
    arrhenius: ArrheniusTable | None = None
    reaction: ReactionTable | None = None
    alignment_deg: (
        Annotated[Degrees, Field(ge=ALIGNMENT_RANGE[0], le=ALIGNMENT_RANGE[1])] | None
    ) = None
    residual_cost: Annotated[Number, Field(ge=0, le=MOST_RESIDUAL_COST)] | None = None
    debris: Annotated[Number, NON_NEGATIVE] | None = None
    width: Annotated[Length, POSITIVE] | None = None
    burgers: Annotated[Length, POSITIVE] | None = None
    initial_density: Annotated[Density, NON_NEGATIVE] | None = None
    glide: GlideTable | None = None
    systems: Literal["auto", "general", "bonded"] | None = None
    directions: Annotated[list[Direction], Field(min_length=1, max_length=12)] | None = None
    line_direction: Direction | None = None

    @model_validator(mode="before")
    @classmethod
    def _rate_is_activated_within(cls, given: Any) -> Any:
        keys = {str(k).lower() for k, v in given.items() if v} if isinstance(given, dict) else set()
        for name in keys & set(KINETICS) if "arrhenius" in keys else ():
            raise WrongKey(
                "arrhenius",
                f"gives kappa, so it conflicts with {name}; for a thermally activated rate, "
                f'give {name}.arrhenius, with a prefactor in "K/s"',
            )
        return given

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        self.at_most_one("kappa", "arrhenius", *KINETICS)
        self.at_most_one("systems", "directions")
        return self


class RuleTable(InterfaceValues):
    grains: Annotated[list[Annotated[int, Field(strict=True)]], TWO] | None = None
    phases: Annotated[list[str], TWO] | None = None
    coincidence: str | None = None
    misorientation_deg: Annotated[list[Degrees], TWO] | None = None

    @field_validator("coincidence", mode="before")
    @classmethod
    def _known(cls, value: Any) -> str:
        name, names = str(value).lstrip("Σ"), coincidence_names()
        if name not in names and name + "a" not in names:
            raise ValueError(f"no such coincidence; {nearest('', names)}")
        return name

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not self.given("grains", "phases", "coincidence", "misorientation_deg"):
            raise WrongKey("grains", "missing; or give phases, coincidence or misorientation_deg")
        return self


class InterfaceTable(InterfaceValues):
    rules: list[RuleTable] = []
