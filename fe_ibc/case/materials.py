"""The materials that come with the package, as defaults for a case's tables."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fe_ibc.case.phase_table import DENSITY_KEYS
from fe_ibc.case.table import nearest
from fe_ibc.errors import InputError
from fe_ibc.physics.interface.kinetics import KINETICS

FOLDER = Path(__file__).parents[1] / "materials"
_SPELLINGS = {"aluminum": "aluminium", "al": "aluminium", "cu": "copper", "ni": "nickel"}
_SPELLINGS |= {f"annealed-{short}": f"annealed-{name}" for short, name in _SPELLINGS.items()}
# A case's key takes back these of the material's, with which it would conflict.
_TAKES_BACK = {
    **dict.fromkeys(("kappa", "arrhenius"), (*KINETICS, "rate")),
    **dict.fromkeys(("shear_modulus", "poisson_ratio"), ("stiffness", "thermal")),
    "activation": ("exponent",),
    "power_law": (*DENSITY_KEYS, "hardening"),
    "glide": ("power_law",),
    "forest": ("hardening",),
    "interaction": ("latent", "coplanar"),
}


@dataclass(frozen=True)
class Scope:
    """What a material was fitted to."""

    name: str
    grain_size_um: list[float]
    plastic_strain: float
    rate_per_s: list[float]
    temperature_k: list[float] = field(default_factory=lambda: [273.0, 313.0])
    thermal_rate_per_s: list[float] | None = None
    """In a case with a temperature, where the recovery follows the rate too."""
    cycles: bool = False
    successor: str = ""


def with_material(tables: dict[str, Any]) -> dict[str, Any]:
    """The tables, filled in from the material that they name."""
    key = next((key for key in tables if str(key).lower() == "material"), None)
    if key is None or tables[key] is None:
        return tables
    material = _read(_standard_name(str(tables[key])))
    return _over({k: material[k] for k in ("phases", "interface")}, tables)


def scope_of(material: str) -> Scope:
    name = _standard_name(material)
    return Scope(name, **_read(name)["scope"])


def _standard_name(given: str) -> str:
    known = {path.stem.lower(): path.stem for path in sorted(FOLDER.glob("*.toml"))}
    name = "-".join(given.lower().replace("_", " ").split())
    if (name := _SPELLINGS.get(name, name)) not in known:
        raise InputError(f'material: there is none named "{name}"; {nearest(name, known)}')
    return known[name]


def _read(name: str) -> dict[str, Any]:
    return tomllib.loads((FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


def _over(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    stated = {str(key).lower(): value for key, value in given.items() if value is not None}
    if str(stated.get("law", "")).lower() not in ("", defaults.get("law")):
        return given
    dropped = {old for key in stated for old in _TAKES_BACK.get(key, ())}
    merged = {key: value for key, value in defaults.items() if key not in dropped}
    spelt = {key.lower(): key for key in merged}
    for key, value in given.items():
        default = merged.pop(spelt.get(str(key).lower(), key), None)
        both = isinstance(value, dict) and isinstance(default, dict)
        merged[key] = _over(default, value) if both else value
    return merged
