"""Resident memory over 200 runs and over 2,000 steps. Start it with mpiexec -n 2."""

import itertools
import os
import warnings
from pathlib import Path

from mpi4py import MPI

from timing import EXAMPLES

import fe_ibc

CASE, comm = EXAMPLES / "polycrystal.toml", MPI.COMM_WORLD
SMALL = {"mesh.cell_size": "0.5 um", "solver.linear": "iterative"}


def show(label):
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    megabytes = comm.allreduce(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
    if comm.rank == 0:
        print(f"{label}: {megabytes:.0f} MB on all ranks", flush=True)


warnings.simplefilter("ignore")
for run in range(1, 201):
    fe_ibc.run(CASE, changes=SMALL | {"time": {"steps": ["0.1 s"]}})
    if run in (1, 10, 50, 100, 200):
        show(f"run {run}")

for steps in (20, 2000):
    ends = itertools.accumulate([5e-4] * steps)
    fe_ibc.run(CASE, changes=SMALL | {"time": {"steps": [f"{end} s" for end in ends]}})
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    peak = comm.allreduce(int(peak) * 1.024e-3)
    if comm.rank == 0:
        print(f"the peak after {steps} steps: {peak:.0f} MB on all ranks")
