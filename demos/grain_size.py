"""Flow stress against grain size, for blocked and reacting boundaries."""

import numpy as np
from common import EXAMPLES, options, panels, save, say
from scipy.optimize import curve_fit

import fe_ibc

chosen = options(__doc__)
sizes = np.array([1.0, 1.5, 2.0, 3.0] if chosen.quick else [1.0, 1.4, 2.0, 2.8, 4.0, 5.6])
GRAINS = 4


def flow_stress(size: float, kappa: str) -> float:
    cell = size / 3 if chosen.quick else min(size / 10, 0.22)
    changes = {
        "mesh.size": [f"{size * GRAINS**0.5} um"] * 2,
        "mesh.grains": GRAINS,
        "mesh.cell_size": f"{cell} um",
        "interface.kappa": f"{kappa} m/(Pa*s)",
        "time.tolerance": 0.03 if chosen.quick else 3e-3,
    }
    return fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=changes).summary["stress"][0][0] / 1e6


def power_law(size: np.ndarray, base: float, factor: float, exponent: float) -> np.ndarray:
    return base + factor * size**-exponent


figure, axes = panels(1, 1)
for name, kappa in (("blocked", "0"), ("reacting", "1e-17")):
    stresses = [flow_stress(size, kappa) for size in sizes]
    fit, _ = curve_fit(power_law, sizes, stresses, [60, 100, 1], maxfev=20_000)
    text = f"{name}: {fit[0]:.0f} + {fit[1]:.0f} D^{-fit[2]:.2f}"
    say(f"{text} MPa, from {np.round(stresses, 1)} at D = {sizes} µm")
    (points,) = axes.plot(sizes, stresses, "o", label=text)
    fine = np.linspace(sizes[0], sizes[-1])
    axes.plot(fine, power_law(fine, *fit), color=points.get_color())
axes.set(xlabel="grain size D (µm)", ylabel="stress at 0.2 % strain (MPa)")
axes.legend()
save(figure, chosen.out / "grain_size.png")
