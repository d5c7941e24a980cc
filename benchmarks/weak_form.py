"""The UFL route for FCC copper: its compile time, and its agreement with the built-in solver.

Give the dimension, 2 or 3, and set XDG_CACHE_HOME to an empty folder.
"""

import sys
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.fem.petsc import NonlinearProblem

import fe_ibc
from fe_ibc.coupling import WeakForm

CASE = Path(fe_ibc.__file__).parent / "examples/polycrystal.toml"
TIMES = np.linspace(0, 1.5, 16)[1:]


def compare(name: str, mesh: dict) -> None:
    changes = {
        "mesh": mesh,
        "phases.copper.glide.exponent": 20,
        "time": {"steps": [f"{each} s" for each in TIMES]},
    }
    if "grains" not in mesh:
        changes["grains"] = [{"euler_deg": [20, 35, 50]}, {"euler_deg": [140, 70, 15]}]
    start, m = time.perf_counter(), WeakForm(CASE, changes=changes)
    stress = m.hooke(m.elastic_strain)
    residual = m.equilibrium(stress) - m.load() + m.driving_stress(stress) + m.back_stress()
    residual += m.robin() + m.flow_rule() + m.transport() + m.outflow() - m.sources()
    residual += m.annihilation() + m.traces(stress) + m.reactions() + m.sliding_jump() + m.sliding()
    equations = m.equations(residual)
    problem = NonlinearProblem(
        equations, m.unknowns, J=m.jacobian(equations), bcs=m.bcs, entity_maps=m.entity_maps,
        petsc_options=m.solver_options, petsc_options_prefix="crystal_",
    )  # fmt: skip
    m.advance(problem, TIMES[0])
    ready = time.perf_counter()
    for each in TIMES[1:]:
        m.advance(problem, each)
    solved, grains = time.perf_counter(), fe_ibc.run(CASE, changes=changes).summary["grains"]
    line = f"{name}: {problem.b.size} unknowns, {ready - start:.1f} s to the end of the first step"
    line += f", {solved - ready:.0f} s for the rest; differences"
    for key, field in (("stress", stress), ("slip", m.slip), ("total_density", m.density)):
        theirs = np.array([grain[key] for grain in grains])
        line += f", {key} {np.abs(m.grain_means(field) - theirs).max() / np.abs(theirs).max():.1e}"
    if MPI.COMM_WORLD.rank == 0:
        print(line, flush=True)


warnings.simplefilter("ignore", fe_ibc.ModelWarning)
for dim in map(int, sys.argv[1:] or (2, 3)):
    box = {"size": ["2 um"] * dim, "cell_size": f"{0.2 if dim == 2 else 0.5} um"}
    compare(f"{dim}D junction", box | {"kind": "voronoi", "grains": 3, "seed": 1})
    compare(f"{dim}D bicrystal", box | {"kind": "inclined-bicrystal", "inclination_deg": 30})
