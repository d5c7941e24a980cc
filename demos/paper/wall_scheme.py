"""The paper's wall convolution against the finite-element model's back stress."""

import warnings

import numpy as np
from demos.common import EXAMPLES, options, say

import fe_ibc
from fe_ibc.reference.finite_volume import WallBicrystal

chosen = options(__doc__)
# Steady slips are large, but both schemes make the same small-strain assumption.
warnings.filterwarnings("ignore", "the mean strain")
CELLS = 40 if chosen.quick else 200
# Plenty of dislocations and no sources, so that the steady state comes quickly.
AMPLE = {"initial_density": 1e6, "source_rate": 0.0, "capture_radius": 0.0}


def slip_ratio(angles: tuple[float, float], spacing: float, kappa: float) -> float:
    """Steady mean slip of grain 1, walls over finite elements. The walls' O(h) error is removed."""
    changes = {
        "grains": [{"angle_deg": angle} for angle in angles],
        "phases.crystal.plane_spacing": spacing,
        "interface.kappa": kappa,
        "mesh.cells": CELLS,
        "mesh.grading": 20,
        "time": {"end": "steady", "tolerance": 0.3},
    }
    elements = fe_ibc.run(EXAMPLES / "bicrystal.toml", changes=changes).summary["grains"][0][
        "slip"
    ][0]
    coarse, fine = (
        WallBicrystal(angles, spacing, kappa, cells, **AMPLE).solve(10.0).mean_slip[0]
        for cells in (CELLS, 2 * CELLS)
    )
    return (2 * fine - coarse) / elements


say("| d/λ | blocked, θ = 0 | reacting, θ = 15° and 40° |\n|---|---|---|")
for spacing in (0.2,) if chosen.quick else (0.2, 0.1, 0.05, 0.02):
    say(
        f"| {spacing} | {slip_ratio((0, 0), spacing, 0):.3f} | "
        f"{slip_ratio((15, 40), spacing, 1):.3f} |"
    )

counts = CELLS * np.array([1, 2, 4, 8]) // 4
pile_ups = [WallBicrystal((0, 0), 0.2, 0, int(n), **AMPLE).solve(10.0).pile_up[0] for n in counts]
exponent = np.polyfit(np.log(counts), np.log(pile_ups), 1)[0]
say(f"Blocked ρ(0) on {counts} cells: {np.round(pile_ups)}, which grows as h^{-exponent:.2f}")
