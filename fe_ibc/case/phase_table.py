"""The [phases.NAME] tables."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.case.table import NON_NEGATIVE, POSITIVE, Table, WrongKey, nearest
from fe_ibc.case.thermal_table import ThermalTable
from fe_ibc.case.units import Density, Length, Number, Rate, Speed, Stress, measured_in, to_si
from fe_ibc.crystal import elasticity, slip_systems
from fe_ibc.crystal.slip_systems import SlipSystems

DENSITY_KEYS = ("glide", "initial_density", "capture_radius", "sources", "multiplication")
MAX_SYSTEMS = 200

Exponent = Annotated[Number, Field(ge=1, le=200)]
Indices = Annotated[list[Number], Field(min_length=3, max_length=4)]


class GlideTable(Table):
    speed: Annotated[Speed, NON_NEGATIVE] | None = None
    resistance: Annotated[Stress, POSITIVE] | None = None
    exponent: Exponent | None = None


class ActivationTable(Table):
    energy: Annotated[float, measured_in("J"), POSITIVE] | None = None
    peierls_stress: Annotated[Stress, POSITIVE] | None = None
    p: Annotated[Number, Field(ge=0.1, le=1)] | None = None
    q: Annotated[Number, Field(ge=1, le=2)] | None = None


class FlowTable(Table):
    resistance: Annotated[Stress, POSITIVE] | None = None
    exponent: Exponent | None = None
    activation: ActivationTable | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        self.at_most_one("exponent", "activation")
        return self


class LatticeGlideTable(FlowTable):
    speed: Annotated[Speed, NON_NEGATIVE] | None = None


class KinematicTable(Table):
    modulus: Annotated[Stress, NON_NEGATIVE]
    recovery: Annotated[Number, NON_NEGATIVE] = 0.0


class SourcesTable(Table):
    exponent: Annotated[Number, Field(ge=0, le=20)] = 1.0
    rate: Annotated[float, NON_NEGATIVE]

    @field_validator("rate", mode="before")
    @classmethod
    def _rate(cls, value: Any, info: ValidationInfo) -> float:
        return to_si(value, f"m^-2 s^-1 Pa^-{info.data.get('exponent', 1.0):g}", info)


class MultiplicationTable(Table):
    storage: Annotated[Number, NON_NEGATIVE] | None = None
    recovery: Annotated[Number, NON_NEGATIVE] | None = None


class PowerLawTable(FlowTable):
    rate: Annotated[Rate, POSITIVE] | None = None


class HardeningValues(Table):
    initial: Annotated[Stress, POSITIVE] | None = None
    saturation: Annotated[Stress, POSITIVE] | None = None
    modulus: Annotated[Stress, NON_NEGATIVE] | None = None
    exponent: Annotated[Number, Field(ge=0.1, le=20)] | None = None
    coefficient: Annotated[Number, NON_NEGATIVE] | None = None


class InteractionTable(Table):
    """How each system hardens each other."""

    latent: Annotated[Number, NON_NEGATIVE] | None = None
    coplanar: Annotated[Number, NON_NEGATIVE] | None = None
    interaction: list[list[Annotated[Number, NON_NEGATIVE]]] | None = None
    by_family: dict[str, dict[str, Annotated[Number, NON_NEGATIVE]]] | None = None

    @model_validator(mode="after")
    def _one_matrix(self) -> Self:
        for key in ("latent", "coplanar", "by_family"):
            self.at_most_one("interaction", key)
        return self

    def matrix(self, systems: SlipSystems) -> Floats:
        """A system in a twin's lattice hardens as the parent's does."""
        copies = np.ix_(systems.sources, systems.sources)
        if self.interaction is not None:
            return np.array(self.interaction)[copies]
        normals, families = systems.normals, np.array(systems.families)
        same_plane = np.abs(normals @ normals.T) > 1 - 1e-9
        coplanar, latent = (1.0 if x is None else x for x in (self.coplanar, self.latent))
        others = np.where(same_plane, coplanar, latent)
        for hardened, row in (self.by_family or {}).items():
            for slipping, coefficient in row.items():
                others[np.ix_(families == hardened, families == slipping)] = coefficient
        return np.where(np.eye(len(normals)), 1.0, others)[copies]


class HardeningTable(InteractionTable, HardeningValues):
    law: Literal["voce", "taylor"]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        voce = ("initial", "saturation", "modulus", "exponent")
        foreign = ("coefficient",) if self.law == "voce" else voce
        self.forbid(*foreign, why=f'the law "{self.law}" does not take this key')
        return self


class ForestValues(MultiplicationTable):
    coefficient: Annotated[Number, NON_NEGATIVE] | None = None


class ForestTable(InteractionTable, ForestValues):
    total_density: Annotated[Density, POSITIVE]


class StiffnessTable(Table):
    c11: Stress
    c12: Stress
    c44: Stress
    c13: Stress | None = None
    c33: Stress | None = None

    def matrix(self) -> Floats:
        if self.c13 is None or self.c33 is None:
            return elasticity.cubic_stiffness(self.c11, self.c12, self.c44)
        return elasticity.hexagonal_stiffness(self.c11, self.c12, self.c13, self.c33, self.c44)

    @model_validator(mode="after")
    def _stable(self) -> Self:
        if self.given("c13", "c33"):
            self.need("c13", "c33", why="hexagonal stiffness needs both c13 and c33")
        if np.linalg.eigvalsh(self.matrix())[0] <= 1e-9 * abs(self.c11):
            raise ValueError(
                "is not positive definite; it needs c44 > 0, c11 > |c12| and (c11 + c12) "
                "c33 > 2 c13²"
            )
        return self


class SystemTable(Table):
    direction: Indices
    normal: Indices
    family: str = "listed"
    twin_shear: Annotated[Number, Field(ge=1e-3, le=3)] | None = None


class TwinningTable(Table):
    slip_in_twins: bool = False
    detwinning: bool = True


class FamilyTable(Table):
    """What may differ between the families of one phase."""

    burgers: Annotated[Length, POSITIVE] | None = None
    initial_density: Annotated[Density, NON_NEGATIVE] | None = None
    capture_radius: Annotated[Length, NON_NEGATIVE] | None = None
    glide: LatticeGlideTable | None = None
    sources: SourcesTable | None = None
    multiplication: MultiplicationTable | None = None
    power_law: PowerLawTable | None = None
    hardening: HardeningValues | None = None
    forest: ForestValues | None = None
    kinematic: Annotated[list[KinematicTable], Field(max_length=8)] | None = None


class PhaseTable(FamilyTable):
    lattice: Literal["single-slip", "fcc", "bcc", "hcp", "custom"]
    c_over_a: Annotated[Number, Field(ge=1, le=3)] | None = None
    families: Annotated[dict[str, FamilyTable], Field(min_length=1)] | None = None
    systems: Annotated[list[SystemTable], Field(min_length=1, max_length=MAX_SYSTEMS)] | None = None
    shear_modulus: Annotated[Stress, POSITIVE] | None = None
    poisson_ratio: Annotated[Number, Field(gt=-1, lt=0.5)] | None = None
    stiffness: StiffnessTable | None = None
    plane_spacing: Annotated[Length, NON_NEGATIVE] | None = None
    hardening: HardeningTable | None = None
    forest: ForestTable | None = None
    similitude: bool | None = None
    twinning: TwinningTable | None = None
    thermal: ThermalTable | None = None
    boltzmann: Annotated[float, measured_in("J/K"), POSITIVE] | None = None

    @field_validator("families", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        return {str(name): {} for name in value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stiffness:
            self.forbid(
                "shear_modulus", "poisson_ratio", why="conflicts with stiffness; remove one"
            )
            if self.lattice == "hcp" and self.stiffness.c13 is None:
                raise WrongKey("stiffness.c13", "missing; a hexagonal crystal needs c13 and c33")
        else:
            self.need("shear_modulus", "poisson_ratio", why="give both, or a stiffness table")
        if self.lattice != "hcp":
            self.forbid("c_over_a", why='only the lattice "hcp" has one')
        if self.lattice == "custom":
            self.need("systems", why='the lattice "custom" needs a list of slip systems')
        if self.systems:
            known = [system.family for system in self.systems]
        else:
            known = [*slip_systems.FAMILIES.get(self.lattice, ["listed"]), *self.twin_families]
        for name in self.families or ():
            if name not in known:
                raise WrongKey(f"families.{name}", f"no such family; {nearest(name, set(known))}")
        self._check_kinetics()
        self._check_forest()
        self._check_thermal()
        self._check_twins(systems := self.slip_systems())
        count = int(np.sum(systems.hosts < 0))
        for name, table in (("hardening", self.hardening), ("forest", self.forest)):
            rows = table.interaction if table else None
            if rows is not None and {len(rows), *map(len, rows)} != {count}:
                raise WrongKey(f"{name}.interaction", f"must be {count} rows of as many")
            for first, row in ((table and table.by_family) or {}).items():
                for family in {first, *row} - {*systems.families}:
                    hint = nearest(family, {*systems.families})
                    raise WrongKey(f"{name}.by_family.{first}", f"no family {family}; {hint}")
        return self

    @property
    def twin_families(self) -> set[str]:
        """Those that it could have."""
        if self.systems:
            return {system.family for system in self.systems if system.twin_shear}
        return {*slip_systems.TWIN_FAMILIES.get(self.lattice, ())}

    @property
    def has_power_law(self) -> bool:
        """For its slip. Twins always have one."""
        slips = [
            own for name, own in (self.families or {}).items() if name not in self.twin_families
        ]
        only_twins = self.families and not slips and not self.systems
        return bool(only_twins) or any(table.power_law for table in (self, *slips))

    def _check_twins(self, systems: SlipSystems) -> None:
        if not systems.twin_shears.any():
            self.forbid("twinning", why="the phase has no twin family; add one, or remove this")
        for name, shear in zip(systems.families, systems.twin_shears, strict=True):
            if not shear and name in self.twin_families:
                raise WrongKey("systems", f"{name} has both twins and slip; give each a family")
        for name in self.twin_families & (self.families or {}).keys():
            own = (self.families or {})[name]
            keys = own.given(*DENSITY_KEYS)
            for key in keys + ["power_law.activation"] * bool(
                own.power_law and own.power_law.activation
            ):
                raise WrongKey(f"families.{name}.{key}", "twins take a power_law with an exponent")
        if systems.hosts.max() >= 0 and not self.has_power_law:
            raise WrongKey("twinning.slip_in_twins", "it needs a power_law in place of glide")
        if len(systems.hosts) > MAX_SYSTEMS:
            raise WrongKey(
                "twinning.slip_in_twins",
                f"{len(systems.hosts)} systems pass the limit of {MAX_SYSTEMS}; drop a family",
            )

    def _check_kinetics(self) -> None:
        for table in (self, *(self.families or {}).values()):
            if table.hardening and not self.hardening:
                raise WrongKey("hardening.law", "missing; a family has hardening values")
            if self.has_power_law:
                why = "a phase with a power_law has no density; remove one"
                table.forbid(*DENSITY_KEYS, why=why)
        if not self.has_power_law:
            self.need("plane_spacing", why="give it, or 0 for a local model with no pile-ups")
        elif self.hardening and self.hardening.law == "taylor":
            raise WrongKey(
                "hardening.law", 'Taylor\'s law needs a density: use glide, a forest, or "voce"'
            )

    def _check_forest(self) -> None:
        if not self.forest:
            if any(family.forest for family in (self.families or {}).values()):
                raise WrongKey("forest.total_density", "missing; a family has forest values")
            if self.similitude:
                raise WrongKey(
                    "similitude", "the spacing follows a forest; add one, or set this false"
                )
        elif self.hardening and self.hardening.law == "taylor":
            raise WrongKey(
                "forest", "it has Taylor's law for all densities, so remove the table hardening"
            )

    def _check_thermal(self) -> None:
        if self.boltzmann and not self.feels_temperature:
            raise WrongKey("boltzmann", "no law of the phase needs it; remove it")
        if not self.thermal:
            return
        if self.thermal.recovery and not self.forest:
            raise WrongKey("thermal.recovery", "it is that of a forest; add one, or remove this")
        for key, _ in filter(lambda item: item[1] is not None, self.thermal.slopes):
            if getattr(self.stiffness or self, key, None) is None:
                raise WrongKey(f"thermal.slopes.{key}", "the phase has no such elastic constant")

    @property
    def feels_temperature(self) -> bool:
        tables = (self, *(self.families or {}).values())
        flows = (flow for table in tables for flow in (table.glide, table.power_law) if flow)
        return bool(self.thermal) or any(flow.activation for flow in flows)

    def stiffness_matrix(self, temperature: float | None = None) -> Floats:
        """At a temperature, it may not be positive definite."""
        changes = self.thermal.changes(temperature) if self.thermal else {}
        if self.stiffness:
            warmed = {key: getattr(self.stiffness, key) + change for key, change in changes.items()}
            return self.stiffness.model_copy(update=warmed).matrix()
        assert self.shear_modulus is not None
        assert self.poisson_ratio is not None
        shear_modulus = self.shear_modulus + changes.get("shear_modulus", 0.0)
        return elasticity.isotropic_stiffness(shear_modulus, self.poisson_ratio)

    def slip_systems(self) -> SlipSystems:
        systems = self._parents_systems()
        in_twins = self.twinning and self.twinning.slip_in_twins
        return systems.with_slip_in_twins() if in_twins else systems

    def _parents_systems(self) -> SlipSystems:
        c_over_a = self.c_over_a or slip_systems.IDEAL_C_OVER_A
        if self.lattice in slip_systems.FAMILIES and not self.systems:
            return slip_systems.slip_systems(self.lattice, self.families, c_over_a)
        listed = self.systems or [SystemTable(direction=[1, 0, 0], normal=[0, 1, 0])]
        directions = unit([slip_systems.direction_vector(s.direction, c_over_a) for s in listed])
        normals = np.array([slip_systems.plane_normal(s.normal, c_over_a) for s in listed])
        for number, (system, s, n) in enumerate(zip(listed, directions, normals, strict=True), 1):
            key = f"systems.{number}.direction"
            for indices in (system.direction, system.normal):
                if len(indices) == 4 and (self.lattice != "hcp" or abs(sum(indices[:3])) > 1e-9):
                    raise WrongKey(key, 'four indices need "hcp", and the first three sum to zero')
            if not (s.any() and n.any()):
                raise WrongKey(key, "the direction and the normal must not be zero")
            if abs(s @ n) > 2e-3:
                angle = np.degrees(np.arcsin(min(1, abs(s @ n))))
                raise WrongKey(key, f"lies {angle:.3g}° outside its plane; it must have s·n = 0")
        directions -= normals * np.sum(directions * normals, axis=1, keepdims=True)
        return SlipSystems(
            unit(directions),
            normals,
            np.full(len(listed), slip_systems.SHORTEST_VECTOR.get(self.lattice, 1.0)),
            tuple(system.family for system in listed),
            tuple(slip_systems.label(system.normal, system.direction) for system in listed),
            np.array([system.twin_shear or 0.0 for system in listed]),
        )
