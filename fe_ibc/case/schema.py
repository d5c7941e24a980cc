"""The tables of a case. docs/case-file.md describes each key."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fe_ibc.case.grain_tables import GrainTable, OrientationsTable
from fe_ibc.case.interface_table import InterfaceTable
from fe_ibc.case.load_tables import GRADIENT_KINDS, LoadTable, StageTable
from fe_ibc.case.mesh_table import MeshTable
from fe_ibc.case.phase_table import PhaseTable
from fe_ibc.case.table import NON_NEGATIVE, POSITIVE, Count, Table, WrongKey, nearest
from fe_ibc.case.units import Duration, Length, Number, Stress, Temperature, to_si

CASE_FORMAT = 1
PETSC_PREFIXES = ("step_", "elastic_", "slip_", "density_")

Times = list[Annotated[Duration, POSITIVE]]


class TimeTable(Table):
    end: float | Literal["steady", "load"] | None = None
    steps: Annotated[Times, Field(min_length=1)] | None = None
    tolerance: Annotated[Number, Field(ge=1e-10, le=0.5)] | None = None
    steady_tolerance: Annotated[Number, Field(ge=1e-10, le=0.1)] = 1e-5
    max_step: Annotated[Duration, POSITIVE] | None = None
    max_steps: Count = 100_000

    @field_validator("end", mode="before")
    @classmethod
    def _end(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or str(value).lower() in ("steady", "load"):
            return value and value.lower()
        try:
            end = to_si(value, "s", info)
        except ValueError as error:
            raise ValueError(f'{error}, or "steady"') from None
        if end <= 0:
            raise ValueError('must be greater than 0, or "steady"')
        return end

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.steps is None:
            self.need("end", why='give an end time, "steady", or a list of steps')
        elif any(a >= b for a, b in zip(self.steps, self.steps[1:], strict=False)):
            raise WrongKey("steps", "these are the steps' end times, so they must increase")
        self.at_most_one("steps", "end")
        return self


class SolverTable(Table):
    linear: Literal["auto", "direct", "iterative"] = "auto"
    elastic: Literal["auto", "cholesky", "multigrid"] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-14, le=1e-2)] | None = None
    max_iterations: Count = 25
    displacement_degree: Literal[1, 2] | None = None
    mean_dilatation: bool | None = None
    petsc: dict[str, Any] = {}

    @field_validator("petsc")
    @classmethod
    def _prefixed(cls, options: dict[str, Any]) -> dict[str, Any]:
        for key, value in options.items():
            if not key.startswith(PETSC_PREFIXES):
                raise WrongKey(key, f"start it with its solver: {', '.join(PETSC_PREFIXES)}")
            if not isinstance(value, str | int | float):
                raise WrongKey(key, "expected a string, a number or true")
        return options


class OutputTable(Table):
    times: Times = []
    frames: Annotated[int, Field(strict=True, ge=0, le=100_000)] = 5
    pictures: bool = True
    gather: bool | None = None
    checkpoint_seconds: Annotated[Number, NON_NEGATIVE] = 300.0


class FatigueTable(Table):
    length: Annotated[Length, NON_NEGATIVE] | None = None
    normal_weight: Annotated[Number, NON_NEGATIVE] = 0.5
    yield_stress: Annotated[Stress, POSITIVE] | None = None
    offset: Annotated[Number, Field(gt=0, le=0.01)] = 1e-4


class Case(Table):
    format_version: Count = CASE_FORMAT
    title: str = ""
    material: str | None = None
    kinematics: Literal["small", "finite"] = "small"
    temperature: Temperature | None = None
    mesh: MeshTable
    phases: Annotated[dict[str, PhaseTable], Field(min_length=1)]
    grains: list[GrainTable] = []
    orientations: OrientationsTable = Field(default_factory=OrientationsTable)
    interface: InterfaceTable | None = None
    load: LoadTable
    time: TimeTable
    fatigue: FatigueTable = Field(default_factory=FatigueTable)
    solver: SolverTable = Field(default_factory=SolverTable)
    output: OutputTable = Field(default_factory=OutputTable)
    not_carried_over: list[str] = []

    @property
    def is_designed(self) -> bool:
        """Whether the mesh comes with orientations that depend on more than its seed."""
        return self.mesh.is_designed or self.orientations.is_textured

    @property
    def is_local(self) -> bool:
        """Classical crystal plasticity: no back stress, and so no interface law."""
        return not any(phase.plane_spacing for phase in self.phases.values())

    @model_validator(mode="before")
    @classmethod
    def _readable(cls, given: Any) -> Any:
        version = given.get("format_version") if isinstance(given, dict) else None
        if isinstance(version, int) and version > CASE_FORMAT:
            raise WrongKey("format_version", f"this fe_ibc reads {CASE_FORMAT}; upgrade fe_ibc")
        lowered = {str(k).lower(): v for k, v in given.items()} if isinstance(given, dict) else {}
        load, time = lowered.get("load"), lowered.get("time", {})
        is_open = isinstance(time, dict) and not {"end", "steps"} & {str(k).lower() for k in time}
        if isinstance(load, dict) and load.get("stages") and is_open:
            others = {key: value for key, value in given.items() if str(key).lower() != "time"}
            return others | {"time": time | {"end": "load"}}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, phase in self.phases.items():
            if not (self.is_local or phase.plane_spacing):
                raise WrongKey(
                    f"phases.{name}.plane_spacing", "must be positive in all phases or none"
                )
        for number, grain in enumerate(self.grains, 1):
            if grain.phase is not None and grain.phase not in self.phases:
                hint = nearest(grain.phase, self.phases)
                raise WrongKey(f"grains.{number}.phase", f"no such phase; {hint}")
        for label, name in (self.mesh.phases or {}).items():
            if name not in self.phases:
                hint = nearest(name, self.phases)
                raise WrongKey(f"mesh.phases.{label}", f"the case has no phase {name}; {hint}")
        for number, kind in enumerate(self.mesh.kinds, 1):
            if kind.phase is not None and kind.phase not in self.phases:
                key = f"mesh.{'layers' if self.mesh.layers else 'populations'}.{number}.phase"
                raise WrongKey(key, f"no such phase; {nearest(kind.phase, self.phases)}")
        if self.mesh.twins and (self.orientations.file or self.grains):
            raise WrongKey(
                "mesh.twins",
                "their planes follow the orientations, so orientations.file and [[grains]] cannot "
                "change those; give a texture",
            )
        for number, rule in enumerate(self.interface.rules if self.interface else (), 1):
            for name in set(rule.phases or ()) - self.phases.keys():
                hint = nearest(name, self.phases)
                raise WrongKey(f"interface.rules.{number}.phases", f"no phase {name}; {hint}")
        return self

    @model_validator(mode="after")
    def _load_fits(self) -> Self:
        for key, table in self.load.with_all_stages():
            passivated = [face.passivated for face in table.faces.values()]
            if self.is_local and (table.surfaces == "passivated" or any(passivated)):
                raise WrongKey(
                    f"{key}.surfaces", "a passivated surface needs a positive plane_spacing"
                )
            for kind in GRADIENT_KINDS if self.kinematics == "small" else ():
                if getattr(table, kind):
                    raise WrongKey(f"{key}.{kind}", 'needs kinematics = "finite"; or use strain')
        if self.time.end == "load" and not self.load.has_course:
            raise WrongKey("time.end", "the load has no history or cycles to end; give a time")
        if self.time.end == "steady" and self.load.stages:
            raise WrongKey("time.end", 'a load with stages ends with the last; give "load"')
        if self.time.end == "steady" and self.load.grows_for_ever:
            raise WrongKey("time.end", "a load that grows at a rate never settles; give a time")
        return self

    @property
    def temperatures(self) -> list[float]:
        """All that it states."""
        stages = (
            table for _, table in self.load.with_all_stages() if isinstance(table, StageTable)
        )
        return [t for t in (self.temperature, *(stage.temperature for stage in stages)) if t]
