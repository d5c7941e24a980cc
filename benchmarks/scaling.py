"""How the time grows with the grains, the cells and the slip systems."""

import argparse

from timing import EXAMPLES, polycrystal, solve

CASE = EXAMPLES / "polycrystal.toml"
BCC = {"phases.copper.lattice": "bcc", "phases.copper.families": '["110", "112", "123"]'}
# The dimension, the grains, the cell size in µm, and other changes.
SOLID = (3, 20, 0.66, {})
STUDIES = {
    "flat": [(2, 20, 0.4, {}), (2, 200, 0.4, {})],
    "solid": [SOLID, (3, 200, 0.66, {}), (3, 20, 0.288, {}), (3, 20, 0.66, BCC)],
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--studies", nargs="+", choices=STUDIES, default=["flat", "solid"])
parser.add_argument("--ranks", type=int, default=1)
arguments = parser.parse_args()

print("Method: whole commands, default solvers, ten steps to 0.1 % strain, energetic force.")
for study in arguments.studies:
    first = None
    for dim, grains, cell, more in STUDIES[study]:
        solve(CASE, polycrystal(dim, 20, 1.0, steps=1) | more)  # compiles
        cost, summary = solve(CASE, polycrystal(dim, grains, cell) | more, arguments.ranks)
        solver, cells = summary["solver"], summary["mesh"]["cells"]
        first = first or (cells, cost.seconds)
        print(
            f"{dim}D, {grains} grains, {len(summary['grains'][0]['slip'])} systems, "
            f"{cells:,} cells, {solver['unknowns']:,} unknowns: "
            f"{cost}, set-up {solver['setup_seconds']:.1f} s, {solver['steps']} steps, "
            f"{solver['newton_iterations']} Newton iterations, "
            f"{solver['linear_iterations'] / solver['newton_iterations']:.1f} Krylov iterations "
            f"each; {cells / first[0]:.1f} × the cells, {cost.seconds / first[1]:.1f} × the time",
            flush=True,
        )
