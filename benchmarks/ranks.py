"""Agreement, balance and ghost share on more ranks than this machine may have cores."""

import numpy as np
from timing import EXAMPLES, polycrystal, solve

print("Method: 12 grains in 3D with multigrid, four steps; grain stresses against those of 1 rank.")
changes = polycrystal(3, 12, 0.9, steps=4) | {"solver.elastic": "multigrid"}
for ranks in (1, 2, 4, 8):
    _, summary = solve(EXAMPLES / "polycrystal.toml", changes, ranks)
    stress, solver = np.array([grain["stress"] for grain in summary["grains"]]), summary["solver"]
    if ranks == 1:
        serial = stress
    print(
        f"{ranks} rank(s), {summary['mesh']['cells']} cells: "
        f"difference {np.abs(stress - serial).max() / np.abs(serial).max():.0e}, "
        f"most unknowns over the mean {solver['imbalance']:.2f}, "
        f"ghost cells {solver['ghost_share']:.0%}, Krylov iterations {solver['linear_iterations']}",
        flush=True,
    )
