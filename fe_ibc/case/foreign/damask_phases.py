"""A phase of DAMASK's material.yaml: Hooke's law, and the phenomenological power law."""

from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.crystal.slip_systems import FAMILIES, slip_systems
from fe_ibc.errors import InputError

_LATTICES = {"cF": "fcc", "cI": "bcc", "hP": "hcp"}
_SLIP_KEYS = (
    "N_sl",
    "dot_gamma_0_sl",
    "n_sl",
    "xi_0_sl",
    "xi_inf_sl",
    "a_sl",
    "h_0_sl-sl",
    "h_sl-sl",
)
_TWIN_KEYS = (
    "N_tw",
    "dot_gamma_0_tw",
    "n_tw",
    "xi_0_tw",
    "h_0_tw-tw",
    "h_0_tw-sl",
    "h_tw-tw",
    "h_tw-sl",
)
# In DAMASK's order. We have no {112̄1} or {112̄2} twins.
_TWIN_FAMILIES = {
    "fcc": ["twin"],
    "bcc": ["twin"],
    "hcp": ["twin_extension", "", "twin_contraction", ""],
}
_REMARKS = ("type", "references", "output", "atol_xi", "atol_gamma", "T_ref")


def phase_table(name: str, phase: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    if phase["lattice"] not in _LATTICES:
        raise InputError(f"phase {name}: the lattice {phase['lattice']} is not cF, cI or hP")
    lattice, mechanical = _LATTICES[phase["lattice"]], phase["mechanical"]
    elastic, plastic = mechanical["elastic"], mechanical.get("plastic", {"type": "none"})
    constants = ("11", "12", "44", "13", "33")[: 5 if lattice == "hcp" else 3]
    table: dict[str, Any] = {
        "lattice": lattice,
        "c_over_a": float(phase["c/a"]) if lattice == "hcp" else None,
        "stiffness": {f"c{ij}": f"{float(elastic[f'C_{ij}'])} Pa" for ij in constants},
    }
    unused = [key for key in phase if key not in ("lattice", "c/a", "mechanical", "rho", *_REMARKS)]
    unused += [key for key in mechanical if key not in ("elastic", "plastic", "output")]
    unused += [key for key in elastic if key[2:] not in constants and key not in _REMARKS]
    if plastic["type"] == "none":
        table["power_law"] = {"rate": "1e-3 / s", "resistance": "1e15 Pa", "exponent": 20}
    elif plastic["type"] == "phenopowerlaw":
        table |= _power_law(name, lattice, plastic, notes)
        if any(plastic.get("N_tw", ())):
            _add_twins(name, table, plastic, notes)
        unused += [key for key in plastic if key not in (*_SLIP_KEYS, *_TWIN_KEYS, *_REMARKS)]
    else:
        notes.append(f"the law {plastic['type']} of phase {name}; set phases.{name}.power_law")
    if unused:
        notes.append(f"{', '.join(unused)} of phase {name}")
    return table


def _power_law(
    name: str, lattice: str, plastic: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """DAMASK's hardening goes as (1 − ξ/ξ∞)ᵃ, and Voce's here as ((ξ∞ − ξ)/(ξ∞ − ξ₀))ᵃ."""
    families = {}
    for place, (family, count) in enumerate(zip(FAMILIES[lattice], plastic["N_sl"], strict=False)):
        if not count:
            continue
        if count != (whole := len(slip_systems(lattice, [family]).normals)):
            notes.append(f"N_sl = {count} of phase {name}, which takes all {whole} of that family")
        rate, n, first, last, a, modulus = (_entry(plastic[key], place) for key in _SLIP_KEYS[1:7])
        hardening = {"initial": f"{first} Pa", "saturation": f"{last} Pa", "exponent": a}
        hardening["modulus"] = f"{modulus * max(1 - first / last, 0.0) ** a} Pa"
        if last <= first:
            notes += [f"the softening of phase {name}"] * (last < first and modulus > 0)
            hardening["saturation"] = f"{2 * first} Pa"
        families[family] = {
            "power_law": {"rate": f"{rate} / s", "exponent": n},
            "hardening": hardening,
        }
    coefficients = np.array(plastic["h_sl-sl"], float)
    interaction = _interaction(lattice, [*families], coefficients)
    if interaction is None:
        others = coefficients[1:][coefficients[1:] >= 0]
        notes.append(f"h_sl-sl of phase {name} by kind of junction; all take their mean")
        interaction = _uniform(lattice, [*families], coefficients[0], float(others.mean()))
    return {"families": families, "hardening": {"law": "voce", "interaction": interaction.tolist()}}


def _add_twins(name: str, table: dict[str, Any], plastic: dict[str, Any], notes: list[str]) -> None:
    """They harden linearly, which Voce's law does with a distant saturation, and do not detwin."""
    lattice, slips = table["lattice"], np.array(table["hardening"]["interaction"])
    by_slip, by_twins = list[float](), list[float]()
    means = {}
    for key in ("h_tw-sl", "h_tw-tw"):
        used = [float(x) for x in plastic.get(key, ()) if float(x) >= 0] or [0.0]
        notes += [f"{key} of phase {name} by family; all take their mean"] * (len({*used}) > 1)
        means[key] = float(np.mean(used))
    for place, (family, count) in enumerate(
        zip(_TWIN_FAMILIES[lattice], plastic["N_tw"], strict=False)
    ):
        if not (count and family):
            notes += [f"the twins of family {place + 1} of phase {name}"] * bool(count)
            continue
        if count != (whole := len(slip_systems(lattice, [family]).normals)):
            notes.append(f"N_tw = {count} of phase {name}, which takes all {whole} of that family")
        rate, n, first, own, slip = (_entry(plastic.get(key, 0), place) for key in _TWIN_KEYS[1:6])
        table["families"][family] = {
            "power_law": {"rate": f"{rate} / s", "exponent": n},
            "hardening": {
                "initial": f"{first} Pa",
                "saturation": f"{1e4 * first} Pa",
                "modulus": f"{first} Pa",
            },
        }
        by_slip += [slip * means["h_tw-sl"] / first] * whole
        by_twins += [own * means["h_tw-tw"] / first] * whole
    if by_slip:
        rows = [np.outer(by_slip, np.ones(len(slips))), np.outer(by_twins, np.ones(len(by_slip)))]
        matrix = np.block([[slips, np.zeros((len(slips), len(by_slip)))], rows])
        table["hardening"]["interaction"] = matrix.tolist()
        table["twinning"] = {"detwinning": False}


def _entry(values: Any, family: int) -> float:
    """Before DAMASK 3.0, one number served all families."""
    return float(values[family] if isinstance(values, list) else values)


def _uniform(lattice: str, families: list[str], own: float, others: float) -> Floats:
    return np.where(np.eye(len(slip_systems(lattice, families).normals)), own, others)


def _interaction(lattice: str, families: list[str], coefficients: Floats) -> Floats | None:
    """None where the kinds of junction cannot be told apart here. Negative entries are unused."""
    used = coefficients[1:][coefficients[1:] >= 0]
    if np.all(used == used[:1]) and (lattice != "hcp" or np.all(used == coefficients[0])):
        return _uniform(lattice, families, coefficients[0], used[0] if len(used) else 0.0)
    if (lattice, families) != ("fcc", ["111"]) or coefficients[4] != coefficients[5]:
        return None
    systems = slip_systems(lattice, families)
    s, n = systems.directions, systems.normals
    cosines, in_plane = np.abs(s @ s.T), np.abs(s @ n.T) < 1e-9
    kinds = [
        np.eye(len(s), dtype=bool),
        np.abs(n @ n.T) > 0.99,  # coplanar
        cosines > 0.99,  # collinear
        cosines < 0.01,  # Hirth's lock
        in_plane | in_plane.T,  # glissile
    ]
    return np.select(kinds, coefficients[:5].tolist(), coefficients[6])
