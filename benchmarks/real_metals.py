"""What the aligned law costs. Needs the cases in ../shared."""

from timing import SHARED, solve

CASES = SHARED / "cases"
QUIET = {"output": "{pictures = false, frames = 0}"}
POWER_LAW = {"phases.copper.power_law": '{rate = "1e-3 / s", resistance = "7 MPa", exponent = 80}'}
ANNEALED = {"material": "annealed-copper"}


def seconds(name, case, changes, ranks):
    cost, summary = solve(CASES / f"{case}.toml", QUIET | changes, ranks)
    solver, stress = summary["solver"], max(summary["stress"][i][i] for i in range(3))
    print(
        f"{case}, {name}: {cost}; {solver['steps']} steps, {solver['newton_iterations']} Newton "
        f"iterations, {stress / 1e6:.1f} MPa",
        flush=True,
    )
    return cost.seconds


print("Method: whole commands without pictures, once compiled. The 100 grains take two ranks.")
for material in ({}, ANNEALED, ANNEALED | POWER_LAW):
    solve(CASES / "copper-100.toml", material | {"mesh.cell_size": "25 um", "time.end": "0.01 s"})
solve(CASES / "aligned-polycrystal.toml", {"time.end": "0.1 s"})
seconds("target 60 steps", "aligned-polycrystal", {}, 1)
released = seconds("copper", "copper-100", {}, 2)
annealed = seconds("annealed-copper", "copper-100", ANNEALED, 2)
plain = seconds("the same with a power law", "copper-100", ANNEALED | POWER_LAW, 2)
print(f"annealed-copper takes {annealed / released:.2f} of copper's time (target 1)")
print(f"Transported densities take {annealed / plain:.2f} of a power law's time (target 2)")
