"""A coherent Σ3 twin beside a general boundary, with the same first grain and load."""

import numpy as np
from demos.common import EXAMPLES, FIRST_RANK, options, panels, save, say

import fe_ibc

chosen = options(__doc__)
coarse = {"mesh.cells": 10, "time.tolerance": 0.02} if chosen.quick else {"time.tolerance": 1e-3}
boundaries = {"Σ3 twin": {}, "general": {"grains.2": {"euler_deg": [20.0, 65.0, 10.0]}}}
flows = ("transmitted", "reflected", "absorbed")

figure, (slip, density, bars) = panels(1, 3)
for number, (name, changes) in enumerate(boundaries.items()):
    result = fe_ibc.run(EXAMPLES / "twin.toml", changes=coarse | changes)
    boundary, fields = result.summary["interfaces"][0], result.fields
    say(
        f"{name}: misorientation {boundary['misorientation_deg']:.1f}°, "
        f"coincidence {boundary['coincidence']}, "
        + ", ".join(f"{flow} {boundary[flow]:.2e}" for flow in flows)
    )
    if FIRST_RANK:
        x = fields["position"][:, 0] * 1e6
        slip.plot(x, 1e3 * np.abs(fields["slip"]).sum(axis=1), label=name)
        density.plot(x, np.hypot(fields["net_density"], fields["net_screw_density"]).sum(axis=1))
        bars.bar(np.arange(3) + 0.4 * number - 0.2, [1e3 * boundary[flow] for flow in flows], 0.4)
        slip.legend()
slip.set(xlabel="x (µm)", ylabel="slip Σ|γ| × 1000")
density.set(xlabel="x (µm)", ylabel="net density Σ|g| (m⁻²)")
bars.set(xticks=range(3), xticklabels=flows, ylabel="Burgers content × 1000")
save(figure, chosen.out / "twin_boundary.png")
