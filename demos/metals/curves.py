"""Measured stress–strain curves, as true stress in MPa against true strain.

They lie outside the repository. Those by grain size were digitised by Luo, Gu, Wang, Ma and
El-Awady (doi 10.1016/j.actamat.2025.121610), and the slow copper is from lanl/impala.
"""

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

DATA = Path(__file__).resolve().parents[3] / "shared/data/measured/curves"
SERIES = {"copper": "cu_1", "aluminium": "al_7", "nickel": "ni_1", "316L": "ss_6"}
CRYSTALS = {"copper": "copper_takeuchi_295K", "aluminium": "aluminium_hosford_273K"}
YOUNGS_MODULUS = {"copper": 127e3, "aluminium": 70e3, "nickel": 220e3, "316L": 200e3}


@dataclass(frozen=True)
class Curve:
    metal: str
    strain: np.ndarray
    stress: np.ndarray
    size: float = 0.0
    """In µm."""
    rate: float = 1e-3
    temperature: float | None = None

    @property
    def plastic_strain(self) -> np.ndarray:
        return self.strain - self.stress / YOUNGS_MODULUS[self.metal]

    def at(self, plastic_strains: list[float]) -> dict[float, float]:
        """The stresses at those of the strains that the record covers, before the test necked."""
        start, end = self.plastic_strain[[0, self.stress.argmax()]]
        reached = [strain for strain in plastic_strains if start <= strain <= 1.02 * end]
        return dict(zip(reached, np.interp(reached, self.plastic_strain, self.stress), strict=True))


def by_size(metal: str) -> dict[float, Curve]:
    """One laboratory's series."""
    points, curves = _table("grain_sizes"), {}
    for test in _table("grain_sizes_conditions"):
        if test["series"] == SERIES[metal]:
            rows = [(p["strain"], p["stress_MPa"]) for p in points if p["curve"] == test["curve"]]
            size, rate = float(test["grain_size_um"]), float(test["strain_rate_per_s"])
            curves[size] = Curve(metal, *_true(rows, test["stress_strain_kind"]), size, rate)
    return curves


def copper_at(temperature: float, rate: float) -> Curve:
    """No grain size is given, and 60 µm is assumed."""
    rows = [
        (row["strain"], row["stress_MPa"])
        for row in _table("copper_rates_temperatures")
        if (float(row["temperature_K"]), float(row["strain_rate_per_s"])) == (temperature, rate)
    ]
    return Curve("copper", *_true(rows, "true"), 60, rate, temperature)


def slow_copper() -> Curve:
    return replace(copper_at(298, 1e-3), temperature=None)


def steel_cycles() -> np.ndarray:
    """The times, strains and stresses of 16 cycles of ±1.5 %, from ACME-MG/moga_neml."""
    return np.array([[*map(float, row.values())] for row in _table("steel_316_cycles")]).T


def crystals(metal: str) -> dict[str, Curve]:
    """By tensile axis, such as "[111]"."""
    table, curves = _table(CRYSTALS[metal]), {}
    kind = "true" if "true_strain" in table[0] else "engineering"
    for axis in dict.fromkeys(row["axis"] for row in table):
        rows = [(r[f"{kind}_strain"], r[f"{kind}_stress_MPa"]) for r in table if r["axis"] == axis]
        curves[axis] = Curve(metal, *_true(rows, kind))
    return curves


def _table(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((DATA / f"{name}.csv").read_text().splitlines()))


def _true(rows: list[tuple[str, str]], kind: str) -> tuple[np.ndarray, np.ndarray]:
    strain, stress = np.array(sorted((float(x), float(y)) for x, y in rows)).T
    return (strain, stress) if kind == "true" else (np.log1p(strain), stress * (1 + strain))
