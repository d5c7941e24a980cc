"""Rows by grain and by boundary, from a summary."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.crystal.elasticity import COMPONENTS, INDEX_PAIRS, to_mandel, von_mises
from fe_ibc.crystal.slip_systems import IDEAL_C_OVER_A
from fe_ibc.physics.interface.conservation import FLOWS
from fe_ibc.physics.interface.kinetics import KINETICS

STORED = ("elastic_energy", "pile_up_energy", "boundary_energy", "kinematic_energy")
"""A run has the last only with kinematic hardening."""
DISSIPATED = ("glide_dissipation", "reaction_dissipation", "sliding_dissipation")
GROUPS = ("layer", "population", "parent")
COST_KEYS = ("alignment_deg", "residual_cost", "debris")
_FINAL_ANGLES = ("final_phi1_deg", "final_Phi_deg", "final_phi2_deg")
ENERGY_LABELS = dict(
    zip(
        (*STORED, *DISSIPATED),
        (
            "elasticity",
            "pile-ups",
            "boundaries",
            "kinematic hardening",
            "glide",
            "reactions",
            "sliding",
        ),
        strict=True,
    )
)


GRAIN_INDICATORS = ("fatemi_socie", "cycle_slip", "cycle_dissipation")
BOUNDARY_INDICATORS = ("cycle_transmission", "cycle_residual")
INDICATOR_LABELS = {
    "fatemi_socie": "Fatemi–Socie parameter",
    "cycle_slip": "slip in a cycle",
    "cycle_dissipation": "dissipation in a cycle",
    "cycle_transmission": "slip transmitted in a cycle",
    "cycle_residual": "residual left in a cycle",
}


def ranked(rows: list[dict[str, Any]], name: str) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: -row[name])


def _with_ranks(rows: list[dict[str, Any]], sources: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Adds each fatigue indicator that the summary's rows have, and the row's rank by it."""
    for name in (name for name in INDICATOR_LABELS if sources and name in sources[0]):
        values = np.array([source[name] for source in sources])
        ranks = 1 + np.searchsorted(np.sort(-values), -values)
        for row, value, rank in zip(rows, values.tolist(), ranks.tolist(), strict=True):
            row |= {name: value, f"{name}_rank": rank}
    return rows


def tensor_columns(name: str, tensor: Any) -> dict[str, float]:
    return {f"{name}_{c}": tensor[i][j] for c, (i, j) in zip(COMPONENTS, INDEX_PAIRS, strict=True)}


def grain_rows_of(summary: dict[str, Any], ids: np.ndarray) -> np.ndarray:
    """The place of each id in the summary's grains."""
    return np.searchsorted([grain["id"] for grain in summary["grains"]], ids)


def phase_numbers(summary: dict[str, Any], grain_ids: Ints) -> Ints:
    """The place of each grain's phase among the case's, from 0."""
    names, grains = list(summary["case"]["phases"]), summary["grains"]
    numbers = np.array([names.index(grain["phase"]) for grain in grains])
    return numbers[grain_rows_of(summary, grain_ids)]


def _variants(grain: dict[str, Any]) -> Iterable[tuple[int, float]]:
    return enumerate(grain.get("variant_fraction", ()))


def grain_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    twinned = {n for grain in summary["grains"] for n, fraction in _variants(grain) if fraction}
    rows = [
        {key: grain[key] for key in ("id", "phase", "volume")}
        | dict(zip(("phi1_deg", "Phi_deg", "phi2_deg"), grain["euler_deg"], strict=True))
        | dict(zip(_FINAL_ANGLES, grain.get("final_euler_deg", ()), strict=False))
        | {
            key: grain[key]
            for key in (*GROUPS, "rotation_deg", "spread_deg", "fatemi_socie_system")
            if key in grain
        }
        | tensor_columns("stress", grain["stress"])
        | {
            "von_mises_stress": float(von_mises(to_mandel(np.array(grain["stress"])))),
            "slip": float(np.abs(grain["slip"]).sum()),
            "total_density": sum(grain["total_density"]),
        }
        | _variables(summary, grain)
        | {f"variant_fraction_{n + 1}": f for n, f in _variants(grain) if n in twinned}
        for grain in summary["grains"]
    ]
    return _with_ranks(rows, summary["grains"])


def boundary_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    copied = (*FLOWS, "density", "sliding")
    rows = [
        dict(zip(("grain_1", "grain_2"), interface["grains"], strict=True))
        | {key: interface[key] for key in ("area", "misorientation_deg", "coincidence", "kappa")}
        | {
            f"pile_up_{side}": float(np.abs(values).sum())
            for side, values in enumerate(interface["pile_up"], 1)
        }
        | {key: interface[key] for key in (*copied, "force")}
        | {f"{name}_{key}": v for name in KINETICS for key, v in (interface[name] or {}).items()}
        | {key: interface[key] for key in COST_KEYS if key in interface}
        | _variables(summary, interface)
        for interface in summary["interfaces"]
    ]
    return _with_ranks(rows, summary["interfaces"])


def _variables(summary: dict[str, Any], row: dict[str, Any]) -> dict[str, float]:
    """The state variables that are one number."""
    names = summary.get("variables", {})
    return {name: row[name] for name in names if isinstance(row.get(name), float)}


def axial_ratio(summary: dict[str, Any], phase: str) -> float:
    """The c/a that the run used: the mesh file's, the case's, or the ideal one."""
    stated = summary["case"]["phases"][phase].get("c_over_a")
    return summary.get("c_over_a", {}).get(phase) or stated or IDEAL_C_OVER_A
