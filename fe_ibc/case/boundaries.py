"""From a case to the law of each boundary."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.case.interface_table import InterfaceValues, RuleTable
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.reading import LoadedCase, describe
from fe_ibc.case.table import flatten
from fe_ibc.crystal.coincidence import Coincidence, find_coincidence
from fe_ibc.crystal.orientation import misorientation
from fe_ibc.crystal.slip_systems import SHORTEST_VECTOR
from fe_ibc.errors import InputError
from fe_ibc.physics.custom_laws import GrainPair, Laws
from fe_ibc.physics.interface.kinetics import (
    BOLTZMANN,
    KINETICS,
    Kinetics,
    arrhenius_kappa,
    constant_names,
)
from fe_ibc.solver.model import Boundary, Grains

# Setting a key of one of these groups takes back the others.
_RIVALS = (
    ("kappa", "arrhenius", *KINETICS),
    ("systems", "directions"),
    *((f"{name}.rate", f"{name}.arrhenius") for name in KINETICS),
)


class BoundaryBuilder:
    """The [interface] table, then each matching rule in turn, then the user's function."""

    def __init__(self, loaded: LoadedCase, facts: MeshFacts, grains: Grains, laws: Laws) -> None:
        self._loaded, self._ids, self._grains, self._laws = loaded, facts.grain_ids, grains, laws
        table = loaded.case.interface
        self._rules = table.rules if table else []
        for number, rule in enumerate(self._rules, 1):
            for grain_id in set(rule.grains or ()) - set(self._ids.tolist()):
                raise InputError(
                    f"interface.rules.{number}.grains: the mesh has no grain {grain_id}"
                )

    def __call__(self, first: int, second: int, normal: Floats, flat: bool) -> Boundary:
        case, grains = self._loaded.case, self._grains
        phases = grains.phases[first], grains.phases[second]
        lattice, other = (case.phases[name].lattice for name in phases)
        orientations = grains.orientations[[first, second]]
        cubic = phases[0] == phases[1] and lattice in ("fcc", "bcc")
        coincidence = find_coincidence(*orientations) if cubic else None
        pair = GrainPair(
            grains=(int(self._ids[first]), int(self._ids[second])),
            phases=phases,
            orientations=orientations,
            normal=normal,
            misorientation_deg=float(
                misorientation(orientations[0], orientations[1], lattice, other)
            ),
            coincidence=coincidence.name if coincidence else None,
        )
        values: dict[str, Any] = {"kappa": 0.0, "systems": "bonded"}
        if not case.is_local:
            values = self._values(pair)

        if values.get("debris") and not grains.forest_density.any():
            raise InputError(
                "interface.debris: it adds to a forest, and no phase has one; give a phase its "
                "forest, or set this to 0"
            )
        directions = None
        if _is_bonded(values):
            directions = np.empty((0, 3))
        elif "directions" in values:
            directions = unit(values["directions"])
            if flat and np.abs(directions @ normal).max() > 0.05:
                raise InputError(
                    f"interface.directions: one lies outside the boundary between grains "
                    f"{pair.grains[0]} and {pair.grains[1]}, whose normal is {normal.round(3)}"
                )
        elif values.get("systems", "auto") == "auto" and flat and coincidence:
            vectors = _dsc_vectors(coincidence, lattice, normal, grains.burgers[first].min())
            if vectors is not None:
                directions, values["burgers"] = unit(vectors), np.linalg.norm(vectors, axis=1)

        def value(key: str, needed: bool, default: float = 1.0) -> Any:
            if needed and key not in values:
                raise InputError(
                    f"interface.{key}: missing for the boundary between grains "
                    f"{pair.grains[0]} and {pair.grains[1]}; add this key"
                )
            return values.get(key, default)

        bonded = directions is not None and not len(directions)
        slides = not bonded and any(key.startswith("glide.") for key in values)
        kinetics = None
        for name in KINETICS:
            if "mobility" not in values and any(_within(key, name) for key in values):
                keys = constant_names(name)
                kinetics = Kinetics(name, {key: value(f"{name}.{key}", True) for key in keys})
        return Boundary(
            kappa=None if kinetics else value("kappa", "mobility" not in values),
            force=values.get("force", "paper"),
            kinetics=kinetics,
            width=value("width", not bonded),
            burgers=value("burgers", not bonded),
            initial_density=value("initial_density", False, 0.0),
            speed=value("glide.speed", slides, 0.0),
            resistance=value("glide.resistance", slides),
            exponent=value("glide.exponent", False),
            directions=directions,
            line_direction=np.array(values["line_direction"])
            if "line_direction" in values
            else None,
            mobility=values.get("mobility"),
            alignment_deg=values.get("alignment_deg"),
            residual_cost=values.get("residual_cost"),
            debris=values.get("debris", 0.0),
            misorientation_deg=pair.misorientation_deg,
            coincidence=pair.coincidence,
        )

    def _values(self, pair: GrainPair) -> dict[str, Any]:
        table = self._loaded.case.interface
        layers: list[InterfaceValues] = [table] if table else []
        layers += [rule for rule in self._rules if _matches(rule, pair)]
        values: dict[str, Any] = {}
        if self._laws.interface:
            returned = dict(self._laws.interface(pair))
            if "mobility" in returned:
                values["mobility"] = returned.pop("mobility")
            try:
                layers.append(InterfaceValues.model_validate(returned))
            except ValidationError as error:
                raise InputError(f"the interface law gave a bad value: {describe(error)}") from None
            for name in layers[-1].given(*KINETICS) if "mobility" in values else ():
                raise InputError(f"the interface law gave both mobility and {name}; give one")
        for layer in map(flatten, layers):
            for group in _RIVALS:
                if chosen := {name for name in group for key in layer if _within(key, name)}:
                    rivals = set(group) - chosen
                    values = {
                        k: v for k, v in values.items() if not any(_within(k, r) for r in rivals)
                    }
            values |= layer
        activated = {"arrhenius": "kappa"} | {f"{n}.arrhenius": f"{n}.rate" for n in KINETICS}
        for table_name, key in activated.items():
            if f"{table_name}.energy" in values:
                values[key] = self._activated(values, table_name)
        return values

    def _activated(self, values: dict[str, Any], table: str) -> float:
        if not self._loaded.has_units and f"{table}.boltzmann" not in values:
            raise InputError(f"interface.{table}.boltzmann: missing; give k_B in your units")
        prefactor, energy = (values[f"{table}.{key}"] for key in ("prefactor", "energy"))
        if not (temperature := values.get(f"{table}.temperature", self._grains.temperature)):
            raise InputError(f"temperature: missing; interface.{table} needs it")
        boltzmann = values.get(f"{table}.boltzmann", BOLTZMANN)
        return float(arrhenius_kappa(prefactor, energy, temperature, boltzmann))


def _is_bonded(values: dict[str, Any]) -> bool:
    """One that keeps a residual has systems of its own only if some key asks for them."""
    systems, own_keys = values.get("systems", "auto"), ("width", "directions", "glide")
    has_own = systems == "general" or any(_within(k, name) for k in values for name in own_keys)
    return systems == "bonded" or ("residual_cost" in values and not has_own)


def _within(key: str, name: str) -> bool:
    return key == name or key.startswith(f"{name}.")


def _dsc_vectors(found: Coincidence, lattice: str, normal: Floats, burgers: float) -> Floats | None:
    vectors = found.dsc_vectors(lattice, normal) if found.sigma > 1 else None
    return None if vectors is None else vectors * burgers / SHORTEST_VECTOR[lattice]


def _matches(rule: RuleTable, pair: GrainPair) -> bool:
    name = pair.coincidence or ""
    low, high = sorted(rule.misorientation_deg or (0, 180))
    return (
        (rule.grains is None or sorted(rule.grains) == list(pair.grains))
        and (rule.phases is None or sorted(rule.phases) == sorted(pair.phases))
        and rule.coincidence in (None, name, name.rstrip("ab"))
        and low <= pair.misorientation_deg <= high
    )
