"""Flow stress against grain size, for blocked and reacting boundaries."""

import numpy as np
from demos.common import EXAMPLES, options, panels, save, say

import fe_ibc

chosen = options(__doc__)
sizes = np.array([1.0, 2.0] if chosen.quick else [1.0, 1.4, 2.0, 2.8, 4.0, 5.6])
GRAINS = 4


def flow_stress(size: float, changes: dict) -> float:
    cell = size / 2 if chosen.quick else min(size / 10, 0.2)
    case = {
        "mesh.size": [f"{size * GRAINS**0.5} um"] * 2,
        "mesh.grains": GRAINS,
        "mesh.cell_size": f"{cell} um",
        "time.tolerance": 0.05 if chosen.quick else 3e-3,
    }
    result = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=case | changes)
    return result.summary["stress"][0][0] / 1e6


# The local model has no length scale, so it is the limit of very large grains.
base = flow_stress(1.0, {"phases.copper.plane_spacing": 0, "interface": None})
figure, axes = panels(1, 1)
axes.axhline(base, color="0.6", label=f"local model: {base:.0f}")
for name, changes in (("blocked", {"interface.kappa": 0}), ("reacting", {})):
    stresses = np.array([flow_stress(size, changes) for size in sizes])
    exponent, offset = np.polyfit(np.log(sizes), np.log(stresses - base), 1)
    text = f"{name}: {base:.0f} + {np.exp(offset):.0f} D^{exponent:.2f}"
    say(f"{text} MPa, from {np.round(stresses, 1)} at D = {sizes} µm")
    (points,) = axes.plot(sizes, stresses, "o", label=text)
    fine = np.linspace(sizes[0], sizes[-1])
    axes.plot(fine, base + np.exp(offset) * fine**exponent, color=points.get_color())
axes.set(xlabel="grain size D (µm)", ylabel="stress at 0.2 % strain (MPa)")
axes.legend(fontsize="small")
save(figure, chosen.out / "grain_size.png")
