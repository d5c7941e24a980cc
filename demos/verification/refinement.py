"""A 2D polycrystal with reactions and sliding, on finer and finer meshes."""

import numpy as np
from demos.common import EXAMPLES, options, say

import fe_ibc

chosen = options(__doc__)
say(
    "| cell size (µm) | unknowns | stress (MPa) | mean slip | pile-up (m⁻²) | absorbed "
    "(m⁻²) | sliding (pm) |"
)
say("|---" * 7 + "|")
for cell in (0.8, 0.4) if chosen.quick else (0.4, 0.2, 0.1, 0.05):
    changes = {"mesh.cell_size": f"{cell} um", "time.end": "1.5 s", "time.tolerance": 3e-3}
    result = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=changes)
    boundaries, last = result.summary["interfaces"], {k: v[-1] for k, v in result.history.items()}
    pile_up = np.average(
        [np.abs(boundary["pile_up"]).sum() / 2 for boundary in boundaries],
        weights=[boundary["area"] for boundary in boundaries],
    )
    say(
        f"| {cell} | {result.summary['solver']['unknowns']:,} | {last['stress_xx'] / 1e6:.2f} "
        f"| {last['slip']:.4e} | {pile_up:.3e} | {last['interface_density']:.3e} "
        f"| {last['sliding'] * 1e12:.3f} |"
    )
