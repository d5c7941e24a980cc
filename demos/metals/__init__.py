"""The measured Hall–Petch series, and the tension test that stands for them."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fe_ibc

ELEMENTS = {"copper": "Cu", "aluminium": "Al", "nickel": "Ni"}
# A 2D cell with this share of the 3D grain size has the same mean intercept in a section.
FLAT_SIZE = 0.874
# Of seeds 1 to 8, this one's nine grains respond most like the mean of all eight.
TYPICAL_SEED = 7
# The stress of 100 copper grains in 3D, over that of those nine.
SOLID_RATIO = 1.06
# The grains and the seed in 3D. Of seeds 1 and 2, this one responds more like those 100.
SOLID = (30, 2)
# Beyond this plastic strain, runs are at finite strain.
SMALL_STRAIN = 0.06


@dataclass(frozen=True)
class Series:
    number: str
    strain: float
    sizes: np.ndarray
    """In µm."""
    stresses: np.ndarray
    """In MPa."""

    def bins(self, ratio: float = 2.5) -> list[tuple[float, float, int]]:
        """Means over sizes within a ratio, with their counts. Sizes are averaged as 1/√D."""
        numbers = (np.log(self.sizes / self.sizes.min()) // np.log(ratio)).astype(int)
        return [
            (np.mean(self.sizes[rows] ** -0.5) ** -2, self.stresses[rows].mean(), rows.sum())
            for rows in (numbers == number for number in np.unique(numbers))
        ]


def measured(material: str) -> list[Series]:
    lines = Path(__file__).with_name("hall_petch.csv").read_text().splitlines()
    rows = [row for row in csv.reader(lines[3:]) if row[0] == ELEMENTS[material]]
    tables = {n: np.array([r[2:] for r in rows if r[1] == n], float) for _, n, *_ in rows}
    return [Series(number, table[0, 0], *table.T[1:]) for number, table in tables.items()]


def tension_test(material: str, dim: int, grains: int, seed: int, strain: float) -> dict:
    """Periodic grains at 10⁻³/s, to just past a true plastic strain. Set mesh.grain_size."""
    return {
        "title": material.capitalize(),
        "material": material,
        "kinematics": "finite" if strain > SMALL_STRAIN else "small",
        "mesh": {
            "kind": "voronoi",
            "dim": dim,
            "grains": grains,
            "grain_size": "20 um",
            "boundary_layers": "auto",
            "periodic": True,
            "seed": seed,
        },
        "load": {"tension": {"axis": "x", "rate": "1e-3 / s"}},
        "time": {"end": f"{1e3 * np.expm1(1.02 * strain) + 2:.0f} s", "tolerance": 3e-3},
    }


def sized(size: float, dim: int) -> dict[str, str]:
    """Changes for a measured grain size in µm, with three cells across a grain."""
    size = float(f"{size * (FLAT_SIZE if dim == 2 else 1):.3g}")
    return {"mesh.grain_size": f"{size:g} um", "mesh.cell_size": f"{size / 3:.4g} um"}


def flow_stresses(case: dict, changes: dict, strains: list[float], out: Path) -> np.ndarray:
    """In MPa, at true plastic strains. The run is kept in `out`, and not made twice."""
    changes = changes | {"output": {"pictures": False, "frames": 0}}
    history = fe_ibc.run(case, out, changes=changes, resume=True).history
    stress, strain = history["stress_xx"], history.get("true_strain_xx", history["strain_xx"])
    return np.interp(strains, strain - stress * strain[1] / stress[1], stress) / 1e6
