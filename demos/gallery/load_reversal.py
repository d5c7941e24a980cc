"""Tension, a hold and compression: pile-ups make the reverse flow start early."""

from demos.common import EXAMPLES, options, panels, save, say

import fe_ibc

chosen = options(__doc__)
cycle = {
    "load.history": [
        {"until": "2 s", "factor": 1},
        {"until": "2.5 s", "factor": 0},
        {"until": "6.5 s", "factor": -1},
    ],
    "time": {"end": "6.5 s", "tolerance": 0.05 if chosen.quick else 3e-3},
    "mesh.cell_size": "0.7 um" if chosen.quick else "0.2 um",
}

figure, (curve, pile_up) = panels(1, 2)
for name, kappa in (("blocked", "0"), ("reacting", "1e-17")):
    changes = cycle | {"interface.kappa": f"{kappa} m/(Pa*s)"}
    history = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=changes).history
    stress = history["stress_xx"] / 1e6
    say(f"{name}: {stress.max():.1f} MPa forward, {stress.min():.1f} MPa in reverse")
    curve.plot(100 * history["strain_xx"], stress, label=name)
    pile_up.plot(history["time"], history["max_pile_up"])
curve.set(xlabel="strain (%)", ylabel="stress (MPa)")
curve.grid(color="0.9")
curve.legend()
pile_up.set(xlabel="time (s)", ylabel="largest pile-up (m⁻²)")
save(figure, chosen.out / "load_reversal.png")
