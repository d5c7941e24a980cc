"""fe_ibc beside FEPX and DAMASK. Needs the data in ../shared, and the peers' programs."""

import argparse
import csv
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from timing import SHARED, Timed, solve, timed

CASES, DATA = SHARED / "cases", SHARED / "data"
MESH = {"mesh.file": DATA / "neper/n30_3d.msh"}


def ours(name: str, case: str, changes: dict[str, Any] | None = None, ranks: int = 1) -> Timed:
    cost, summary = solve(CASES / f"{case}.toml", changes, ranks)
    counts = ("unknowns", "steps", "newton_iterations", "linear_iterations")
    told = ", ".join(f"{summary['solver'][key]:,} {key.replace('_', ' ')}" for key in counts)
    print(f"fe_ibc, {name}, {ranks} rank(s): {cost}; {told}", flush=True)
    return cost


def theirs(name: str, command: list[Any], files: list[Path]) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            shutil.copy(file, folder)
        cost = timed(command, Path(folder))
    print(f"{name}: {cost}", flush=True)
    return cost


def fepx(program: Path, folder: str) -> Timed:
    files = [DATA / "fepx" / folder / "simulation.cfg", DATA / "fepx/poly30/simulation.msh"]
    return theirs(f"FEPX, {folder}", [program.resolve()], files)


def small_strain(program: Path) -> None:
    solve(CASES / "fepx-poly30.toml", {"time.steps": "[0.5, 1, 2]"})
    solve(CASES / "copper-polycrystal.toml", MESH | {"time.end": "0.01 s"})
    solve(CASES / "copper-1000.toml", {"mesh.grains": 50, "time.end": "0.01 s"}, 2)
    thousand = ours("1,000 grains", "copper-1000", ranks=2)
    local = ours("local model", "fepx-poly30")
    few = [ours("30 grains", "copper-polycrystal", MESH, ranks) for ranks in (1, 2)]
    more = [ours("200 grains", "copper-1000", {"mesh.grains": 200}, ranks) for ranks in (1, 2)]
    hundred = ours("100 grains", "copper-1000", {"mesh.grains": 100}, 2)
    peer = fepx(program, "poly30").seconds
    print(f"The local model has {peer / local.seconds:.1f} times FEPX's speed (target 50)")
    for (one, two), grains, target in ((few, 30, 1.5), (more, 200, 1.75)):
        gain = one.seconds / two.seconds
        print(f"On {grains} grains, 2 ranks have {gain:.2f} times the speed of 1 (target {target})")
    print(f"Both ranks of 1,000 grains take at most {thousand.megabytes / 500:.2f} GB (target 6)")
    print(
        f"1,000 grains take {thousand.seconds / peer:.2f} of FEPX's time (target 1.5), and "
        f"{thousand.seconds / hundred.seconds:.1f} times the time and "
        f"{thousand.megabytes / hundred.megabytes:.1f} times the memory of 100 (target 11)"
    )


def finite_strain(program: Path) -> None:
    solve(CASES / "fepx-poly30-finite.toml", {"time": "{steps = [0.5, 1, 2]}"})
    cost = ours("local model to 20 %", "fepx-poly30-finite")
    print(
        f"{fepx(program, 'poly30_finite').seconds / cost.seconds:.1f} times its speed (target 20)"
    )


def grid(program: Path) -> None:
    case, folder = CASES / "damask-grid.toml", DATA / "public/damask/grid"
    solve(case, {"time.end": 0.5})
    with tempfile.TemporaryDirectory() as out:
        cost, _ = solve(case, out=Path(out))
        gap = largest_gap(Path(out, "history.csv"), DATA / "damask/tension/stress_strain.csv")
    print(f"fe_ibc: {cost} (target 400 MB); {gap:.2%} from DAMASK's stress (target 2.5 %)")
    files = {
        "--load": DATA / "damask/tension/load.yaml",
        "--geom": folder / "20grains16x16x16.vti",
        "--material": folder / "material.yaml",
    }
    flags = [word for flag, file in files.items() for word in (flag, file.name)]
    peer = theirs("DAMASK", [program.resolve(), *flags], [*files.values()])
    print(f"{peer.seconds / cost.seconds:.2f} times its speed (target 8)")


def largest_gap(history: Path, reference: Path) -> float:
    def columns(path: Path, *names: str) -> np.ndarray:
        rows = csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#")
        return np.array([[float(row[name]) for name in names] for row in rows]).T

    times, stress = columns(reference, "time_s", "cauchy11_MPa")[:, 1:]
    return float(
        np.abs(np.interp(times, *columns(history, "time", "stress_xx")) / stress - 1).max()
    )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--fepx", type=Path, help="FEPX, for the 30 grains to 1 %% strain")
parser.add_argument("--fepx-finite", type=Path, help="FEPX, for the same to 20 %%")
parser.add_argument("--damask", type=Path, help="DAMASK_grid, for its own example")
programs = [*vars(parser.parse_args()).values()]
if not any(programs):
    parser.error("give the path of at least one peer's program")
print("Method: wall time of whole commands, output included, code compiled, one thread a rank.")
for program, compare in zip(programs, (small_strain, finite_strain, grid), strict=True):
    if program:
        compare(program)
