"""fe_ibc and FEPX on the 30-grain problem. Needs the data in ../shared and an FEPX binary."""

import argparse
import shutil
import tempfile
from pathlib import Path

from timing import SHARED, solve, timed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("fepx", type=Path, nargs="?", help="without it, only fe_ibc is timed")
binary = parser.parse_args().fepx
LOCAL, FULL = SHARED / "cases/fepx-poly30.toml", SHARED / "cases/copper-polycrystal.toml"
MESH = {"mesh.file": SHARED / "data/neper/n30_3d.msh"}

print("Method: wall time of whole commands, output included, forms compiled, one thread a rank.")
solve(LOCAL, {"time.steps": "[0.5, 1, 2]"})
solve(FULL, MESH | {"time.end": "0.01 s"})
local, _ = solve(LOCAL)
print(f"fe_ibc, local model, 1 rank: {local.seconds:.1f} s, {local.megabytes:.0f} MB", flush=True)
full = []
for ranks in (1, 2):
    cost, summary = solve(FULL, MESH, ranks)
    full.append(cost.seconds)
    print(
        f"fe_ibc, full model, {ranks} rank(s): {cost.seconds:.1f} s, {cost.megabytes:.0f} "
        f"MB; {summary['solver']}",
        flush=True,
    )
print(f"2 ranks are {full[0] / full[1]:.2f} times faster (target 1.6)", flush=True)

if binary:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("simulation.cfg", "simulation.msh"):
            shutil.copy(SHARED / "data/fepx/poly30" / name, folder)
        theirs = timed([binary.resolve()], Path(folder))
    print(f"FEPX, local model, 1 rank: {theirs.seconds:.1f} s, {theirs.megabytes:.0f} MB")
    print(f"The local model is {theirs.seconds / local.seconds:.1f} times faster (target 5)")
    print(f"The full model takes {full[0] / theirs.seconds:.2f} of FEPX's time (target below 1)")
