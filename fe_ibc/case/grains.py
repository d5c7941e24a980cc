"""From a case to the solver's table of grains."""

import re
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.case.assignment import Assignment
from fe_ibc.case.phase_table import DENSITY_KEYS, PhaseTable
from fe_ibc.case.table import flatten
from fe_ibc.case.thermal import thermal_values
from fe_ibc.crystal import elasticity
from fe_ibc.crystal.slip_systems import SHORTEST_VECTOR
from fe_ibc.errors import InputError
from fe_ibc.physics import grain as laws
from fe_ibc.solver.model import Grains

# The solver's name for each value of a slip system: its key, and its default if it has one.
_SYSTEM_VALUES: dict[str, tuple[str, float | None]] = {
    "burgers": ("burgers", None),
    "initial_density": ("initial_density", None),
    "speed": ("glide.speed", None),
    "resistance": ("glide.resistance", None),
    "exponent": ("glide.exponent", 1.0),
    "source_rate": ("sources.rate", 0.0),
    "source_exponent": ("sources.exponent", 1.0),
    "capture_radius": ("capture_radius", 0.0),
    "storage": ("multiplication.storage", 0.0),
    "recovery": ("multiplication.recovery", 0.0),
    "reference_rate": ("power_law.rate", 0.0),
    "saturation": ("hardening.saturation", 0.0),
    "hardening_modulus": ("hardening.modulus", 0.0),
    "hardening_exponent": ("hardening.exponent", 1.0),
    "taylor_coefficient": ("hardening.coefficient", 0.0),
    "forest_density": ("forest.total_density", 0.0),
    "forest_storage": ("forest.storage", 0.0),
    "forest_recovery": ("forest.recovery", 0.0),
    "forest_coefficient": ("forest.coefficient", 0.0),
}
# About as steep as a thermally activated flow rule, for the choices that depend on that.
_ACTIVATED_EXPONENT = 50.0
_THERMAL_VALUES = (
    "activation",
    "peierls_stress",
    "activation_shape",
    "recovery_barrier",
    "recovery_limit_rate",
)
# What a twin does not take over from its phase.
_OF_SLIP = re.compile(rf"^({'|'.join(DENSITY_KEYS)})|\.activation")
# Padding must neither slip nor divide by zero.
_PADDING = {"burgers", "resistance", "exponent", "source_exponent", "hardening_exponent"}
_PADDING |= {"peierls_stress", "activation_shape"}


def build_grains(assigned: Assignment, temperature: float | None = None, si: bool = True) -> Grains:
    phases, orientations = assigned.phases, assigned.orientations
    used = sorted(set(phases))
    by_phase = [_phase_values(name, assigned.tables[name], temperature, si) for name in used]
    rows = np.searchsorted(used, phases)
    width = max(values["system_counts"] for values in by_phase)
    table, terms = {}, max(len(values["kinematic_modulus"]) for values in by_phase)
    for key in by_phase[0]:
        column = [values[key] for values in by_phase]
        if key in _SYSTEM_VALUES or key in (
            "directions",
            "normals",
            "twin_shear",
            *_THERMAL_VALUES,
        ):
            column = [_padded(values, width, key in _PADDING) for values in column]
        elif key == "host":
            column = [
                np.pad(hosts, (0, width - len(hosts)), constant_values=-1) for hosts in column
            ]
        elif key in ("interaction", "forest_interaction"):
            column = [np.pad(matrix, (0, width - len(matrix))) for matrix in column]
        elif key.startswith("kinematic"):
            column = [np.pad(x, ((0, terms - len(x)), (0, width - x.shape[1]))) for x in column]
        table[key] = np.array(column)[rows]
    table["directions"] = table["directions"] @ orientations
    table["normals"] = table["normals"] @ orientations
    table["stiffness"] = np.array(
        list(map(elasticity.stiffness_in_sample, table["stiffness"], orientations))
    )
    return Grains(phases=tuple(phases), orientations=orientations, temperature=temperature, **table)


def _padded(values: Floats, width: int, repeat: bool) -> Floats:
    widths = [(0, width - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, mode="edge") if repeat else np.pad(values, widths)


def _keys_for(phase: PhaseTable, is_twin: bool) -> dict[str, tuple[str, float | None]]:
    keys = dict(_SYSTEM_VALUES)
    if phase.has_power_law or is_twin:
        keys |= {
            "burgers": ("burgers", None if phase.plane_spacing or phase.forest else 1.0),
            "initial_density": ("initial_density", 0.0),
            "speed": ("glide.speed", 0.0),
            "reference_rate": ("power_law.rate", None),
            "resistance": ("power_law.resistance", None),
            "exponent": ("power_law.exponent", None),
        }
    if phase.hardening and phase.hardening.law == "voce":
        keys["resistance"] = ("hardening.initial", None)
        keys |= {name: (keys[name][0], None) for name in ("saturation", "hardening_modulus")}
    elif phase.hardening:
        keys["taylor_coefficient"] = ("hardening.coefficient", None)
    if phase.forest:
        keys["forest_coefficient"] = ("forest.coefficient", None)
    return keys


def _phase_values(
    name: str, phase: PhaseTable, temperature: float | None, si: bool
) -> dict[str, Any]:
    systems, stiffness = phase.slip_systems(), phase.stiffness_matrix(temperature)
    if np.linalg.eigvalsh(stiffness)[0] <= 0:
        raise InputError(
            f"temperature: at {temperature:g}, phases.{name}.thermal.slopes leave no stiffness; "
            "lower it"
        )
    shear_modulus, poisson_ratio = elasticity.hill_average(stiffness)
    columns: dict[str, list[float]] = {key: [] for key in _SYSTEM_VALUES}
    common, by_system = flatten(phase), []
    for family, length in zip(systems.families, systems.lengths, strict=True):
        given, keys = dict(common), _keys_for(phase, is_twin := family in phase.twin_families)
        if is_twin:
            given = {key: value for key, value in given.items() if not _OF_SLIP.search(key)}
        if "burgers" in given:
            given["burgers"] *= length / SHORTEST_VECTOR.get(phase.lattice, 1.0)
        if phase.families and family in phase.families:
            own = flatten(phase.families[family])
            if any(key in own for key in ("glide.exponent", "power_law.exponent")):
                given = {key: value for key, value in given.items() if ".activation." not in key}
            given |= own
        if any(".activation." in key for key in given):
            given[keys["exponent"][0]] = _ACTIVATED_EXPONENT
        by_system.append(given)
        for column, (key, default) in keys.items():
            value = given.get(key, default)
            if value is None:
                where = f"{name}.families.{family}" if is_twin else name
                raise InputError(f"phases.{where}.{key}: missing; add this key")
            columns[column].append(value)
        for key in ("initial_density", "forest.total_density"):
            _check_density(f"phases.{name}.{key}", given.get(key, 0.0), given.get("burgers", 1.0))
        if given.get("hardening.saturation", np.inf) <= given.get("hardening.initial", 0):
            raise InputError(f"phases.{name}.hardening.saturation: must be above hardening.initial")
        if "hardening.initial" in given and {"glide.resistance", "power_law.resistance"} & {*given}:
            raise InputError(
                f"phases.{name}.hardening.initial: conflicts with resistance; remove one"
            )
    spacing, count = phase.plane_spacing or 0.0, len(systems.normals)
    values = {key: np.array(column) for key, column in columns.items()}
    values |= thermal_values(name, phase, by_system, values, temperature, si)
    return (
        values
        | _kinematic_terms(by_system)
        | {
            "stiffness": stiffness,
            "shear_modulus": shear_modulus,
            "plane_spacing": spacing,
            "back_stress_modulus": laws.back_stress_modulus(shear_modulus, poisson_ratio, spacing),
            "system_counts": count,
            "interaction": phase.hardening.matrix(systems) if phase.hardening else np.eye(count),
            "forest_density": np.array(columns["forest_density"]) / count,
            "forest_interaction": phase.forest.matrix(systems) if phase.forest else np.eye(count),
            "similitude": bool(phase.similitude and spacing),
            "directions": systems.directions,
            "normals": systems.normals,
            "twin_shear": systems.twin_shears,
            "host": systems.hosts,
            "detwinning": not phase.twinning or phase.twinning.detwinning,
        }
    )


def _kinematic_terms(by_system: list[dict[str, Any]]) -> dict[str, Floats]:
    """(terms, systems)."""
    listed = [given.get("kinematic", []) for given in by_system]
    modulus, recovery = np.zeros((2, max(map(len, listed)), len(listed)))
    for system, terms in enumerate(listed):
        for number, term in enumerate(terms):
            modulus[number, system], recovery[number, system] = term.modulus, term.recovery
    return {"kinematic_modulus": modulus, "kinematic_recovery": recovery}


def _check_density(key: str, density: float, burgers: float) -> None:
    """Real crystals have ρb² from 10⁻¹² to 10⁻³, and µm⁻² for m⁻² is off by 10¹²."""
    if density and not 1e-14 <= density * burgers**2 <= 1:
        raise InputError(
            f"{key}: {density:g} puts dislocations "
            f"{density**-0.5 / burgers:.1e} Burgers vectors apart, which no crystal has. Is it per "
            "µm² where lengths are in m, or the reverse? 1 µm⁻² is 1e12 m⁻²"
        )
