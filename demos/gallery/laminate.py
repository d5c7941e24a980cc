"""A laminate of a soft FCC and a hard BCC phase, pulled along its layers."""

import numpy as np
from demos.common import EXAMPLES, FIRST_RANK, options, panels, save, say

import fe_ibc

chosen = options(__doc__)
niobium = {
    "lattice": "bcc",
    "stiffness": {"c11": "246 GPa", "c12": "134 GPa", "c44": "28.7 GPa"},
    "burgers": "0.286 nm",
    "plane_spacing": "0.5 um",
    "initial_density": "1e13 m^-2",
    "glide": {"speed": "0.4 um/s", "resistance": "70 MPa", "exponent": 5},
}
laminate = {
    "phases.niobium": niobium,
    "grains.1.phase": "copper",
    "grains.2": {"phase": "niobium", "euler_deg": [45.0, 30.0, 90.0]},
    "load.stress": {},
    "mesh.widths": ["2 um", "1 um"],
    "mesh.cells": 10 if chosen.quick else 60,
    "time": {"end": "4 s", "tolerance": 0.02 if chosen.quick else 1e-3},
}

figure, (curve, slip, stress) = panels(1, 3)
for name, kappa in (("blocked", "0"), ("reacting", "1e-17")):
    changes = laminate | {"interface.kappa": f"{kappa} m/(Pa*s)"}
    result = fe_ibc.run(EXAMPLES / "twin.toml", changes=changes)
    history, fields = result.history, result.fields
    say(f"{name}: {history['stress_yy'][-1] / 1e6:.1f} MPa at 0.4 % strain")
    if FIRST_RANK:
        x = fields["position"][:, 0] * 1e6
        curve.plot(100 * history["strain_yy"], history["stress_yy"] / 1e6, label=name)
        slip.plot(x, 1e3 * np.abs(fields["slip"]).sum(axis=1))
        stress.plot(x, fields["stress"][:, 1, 1] / 1e6)
        curve.legend()
curve.set(xlabel="strain (%)", ylabel="stress (MPa)")
for axes, label in ((slip, "slip Σ|γ| × 1000"), (stress, "stress yy (MPa)")):
    axes.axvspan(2, 3, color="0.92", zorder=0)
    axes.set(xlabel="x (µm); the BCC layer is shaded", ylabel=label)
save(figure, chosen.out / "laminate.png")
