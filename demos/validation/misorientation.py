"""The strength that a boundary adds to a copper bicrystal, against its misorientation."""

import warnings

import numpy as np
from demos.common import options, panels, save, say
from scipy.spatial.transform import Rotation

import fe_ibc

chosen = options(__doc__)
ANGLES = [0, 20] if chosen.quick else [0, 1, 3, 5, 10, 15, 20, 30, 40]
PAIRS = 1 if chosen.quick else 6
LOCAL = {"phases.copper.plane_spacing": 0, "interface": None}
warnings.filterwarnings("ignore", "the boundaries of material", fe_ibc.ModelWarning)


def yield_stress(material, first, second, changes):
    """Two periodic layers of 25 µm, pulled along their boundaries."""
    case = {
        "material": material,
        "mesh": {"kind": "bicrystal", "widths": ["25 um"] * 2, "cells": 24, "grading": 6},
        "grains": [{"matrix": turn.as_matrix().tolist()} for turn in (first, second)],
        "load": {"tension": {"axis": "y", "rate": "1e-3 / s"}},
        "time": {"end": "3 s", "tolerance": 1e-3},
    }
    return fe_ibc.run(case, changes=changes).yield_stress() / 1e6


# Each pair is a random crystal, and the same one turned about a random axis.
random = np.random.default_rng(1)
crystals, turn_axes = (
    Rotation.random(PAIRS, random),
    Rotation.random(PAIRS, random).apply([1, 0, 0]),
)

figure, axes = panels(1, 1)
for material, colour in (("annealed-copper", "C0"), ("copper", "C7")):
    local, full = np.zeros((2, PAIRS, len(ANGLES)))
    for i, j in np.ndindex(full.shape):
        turned = Rotation.from_rotvec(ANGLES[j] * turn_axes[i], degrees=True) * crystals[i]
        local[i, j] = yield_stress(material, crystals[i], turned, LOCAL)
        full[i, j] = yield_stress(material, crystals[i], turned, {})
    added = full - local
    say(f"{material} at {ANGLES}°: {added.mean(axis=0).round(1)} MPa added, on average")
    say(f"  at 0°, at most {100 * (added / local)[:, 0].max():.1f} % of the local model's stress")
    axes.fill_between(ANGLES, added.min(axis=0), added.max(axis=0), color=colour, alpha=0.2, lw=0)
    axes.plot(ANGLES, added.mean(axis=0), "o-", color=colour, ms=4, label=f'"{material}"')
axes.set(xlabel="misorientation (°)", ylabel="added yield stress (MPa)", ylim=(0, None))
axes.legend(fontsize="small", loc="lower right")
save(figure, chosen.out / "misorientation.png")
