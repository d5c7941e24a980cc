"""Ten times the grains and cells, in 2D and 3D. The large 3D case has over a million unknowns."""

import argparse

from timing import EXAMPLES, polycrystal, solve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("dims", nargs="*", type=int, default=[2, 3])
CASE = EXAMPLES / "polycrystal.toml"

print("Method: whole commands on one rank, default solvers, ten steps to 0.1 % strain, full model.")
for dim in parser.parse_args().dims:
    cell = {2: 0.4, 3: 0.66}[dim]
    solve(CASE, polycrystal(dim, 20, cell, steps=1))  # compiles
    runs = []
    for grains in (20, 200):
        cost, summary = solve(CASE, polycrystal(dim, grains, cell))
        solver, cells = summary["solver"], summary["mesh"]["cells"]
        runs.append((cells, cost.seconds, cost.megabytes, solver["setup_seconds"]))
        print(
            f"{dim}D, {grains} grains, {cells:,} cells, {solver['unknowns']:,} unknowns: "
            f"{cost.seconds:.0f} s (set-up {solver['setup_seconds']:.1f}), "
            f"{cost.megabytes:.0f} MB, "
            f"{solver['steps']} steps, {solver['newton_iterations']} Newton iterations, "
            f"{solver['linear_iterations'] / solver['newton_iterations']:.1f} Krylov "
            "iterations each",
            flush=True,
        )
    cells, seconds, memory, setup = (large / small for small, large in zip(*runs, strict=True))
    print(
        f"{dim}D: {cells:.1f} × the cells costs {seconds:.1f} × the time (target 15), "
        f"{memory:.1f} × the memory (target 11) and {setup:.1f} × the set-up",
        flush=True,
    )
