"""What cycles cost, one by one and with jumps. Needs the cases in ../shared."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import SHARED, solve

import fe_ibc
from fe_ibc.output.reading.tables import BOUNDARY_INDICATORS, GRAIN_INDICATORS

CASE = SHARED / "cases/unload-and-cycle.toml"
COUNT = int(sys.argv[1]) if sys.argv[1:] else 1000


def cycled(count, jump, folder):
    changes = {"load.stages.3.cycles.count": count, "load.stages.3.cycles.jump": jump}
    out = Path(folder, f"{count}-{jump}")
    cost, summary = solve(CASE, changes | {"output": "{pictures = false, frames = 0}"}, out=out)
    result = fe_ibc.load_result(out)
    steps = np.diff(np.searchsorted(result.history["time"], result.cycles["time"]))
    print(
        f"{count} cycles, jump = {jump}: {cost}; {summary['solver']['steps']} steps in all, "
        f"{steps[0]} in the second cycle, {steps[-1]} in the last and at most {steps.max()}",
        flush=True,
    )
    return cost.seconds, result.cycles


print("Method: whole commands on one rank without pictures, once compiled.")
solve(CASE, {"time.end": "0.1 s"})
with tempfile.TemporaryDirectory() as scratch:
    cycled(10, "false", scratch)
    (slow, direct), (fast, jumped) = (cycled(COUNT, jump, scratch) for jump in ("false", "true"))
print(f"Jumps take {fast / slow:.3f} of the time (target 0.1). Their largest misses:")
for name in ("max_stress", "min_stress", *GRAIN_INDICATORS, *BOUNDARY_INDICATORS):
    misses = np.abs(jumped[name] - direct[name])
    of_largest, of_own = misses.max() / np.abs(direct[name]).max(), misses / np.abs(direct[name])
    print(f"  {name}: {of_largest:.1%} of its largest value, {of_own.max():.1%} of its own")
