"""fe_ibc beside FEPX and DAMASK. Needs the data in ../shared, and the peers' programs."""

import argparse
import csv
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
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
    solve(CASES / "copper-100.toml", {"mesh.cell_size": "25 um", "time.end": "0.01 s"})
    local = ours("local model", "fepx-poly30")
    one, two = (ours("full model", "copper-polycrystal", MESH, ranks) for ranks in (1, 2))
    with ThreadPoolExecutor(2) as pool:
        copies = pool.map(lambda _: ours("one of two copies", "copper-polycrystal", MESH), range(2))
        ceiling = 2 * one.seconds / max(copy.seconds for copy in copies)
    real = ours("100 real grains", "copper-100", ranks=2)
    peer = fepx(program, "poly30").seconds
    print(f"The local model has {peer / local.seconds:.1f} times FEPX's speed (target 40)")
    print(f"The full model has {peer / one.seconds:.1f} times FEPX's speed (target 18)")
    print(f"2 ranks have {one.seconds / two.seconds:.2f} times the speed of 1 (target 1.8)")
    print(f"Two separate runs at once do {ceiling:.2f} times the work of one")
    print(f"100 real grains take {real.seconds / peer:.2f} of FEPX's time (target 1)")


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
    print(f"fe_ibc: {cost} (target 600 MB); {gap:.2%} from DAMASK's stress (target 2.5 %)")
    files = {
        "--load": DATA / "damask/tension/load.yaml",
        "--geom": folder / "20grains16x16x16.vti",
        "--material": folder / "material.yaml",
    }
    flags = [word for flag, file in files.items() for word in (flag, file.name)]
    peer = theirs("DAMASK", [program.resolve(), *flags], [*files.values()])
    print(f"{peer.seconds / cost.seconds:.2f} times its speed (target 2)")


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
