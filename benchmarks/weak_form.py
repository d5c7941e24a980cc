"""The weak form beside the built-in solver.

`speed` pulls 30 copper grains in 3D to 1 % with a term of the user's own; run it on two ranks.
`refinement` counts Krylov iterations on two meshes. `agreement` assembles every term, and compares
point by point; run it on any number of ranks. `reversal` times the calls of `advance`.
"""

import sys
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl

import fe_ibc
from fe_ibc.coupling import WeakForm

EXAMPLES = Path(fe_ibc.__file__).parent / "examples"
COPPER = EXAMPLES / "copper.toml"


def say(text):
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def solid(cell, end):
    mesh = {"mesh.dim": 3, "mesh.grains": 30, "mesh.seed": 1, "mesh.cell_size": f"{cell} um"}
    return mesh | {"time.end": f"{end} s"}


def with_own_term(changes):
    """Slip lowers the stiffness by up to a tenth. That changes each term that has the stress."""
    m = WeakForm(COPPER, changes=changes)
    slipped = ufl.inner(m.slip, m.slip)
    stress = (1 - 0.1 * slipped / (slipped + 1e-4)) * m.stress
    return m.solve(m.problem(m.residual(stress)), progress=False)


def timed(name, solve):
    began = time.perf_counter()
    summary = solve().summary
    seconds, counts = time.perf_counter() - began, summary["solver"]
    each = counts["linear_iterations"] / counts["newton_iterations"]
    say(
        f"{name}: {counts['unknowns']:,} unknowns, {seconds:.0f} s, {counts['steps']} steps, "
        f"{counts['newton_iterations']} Newton iterations with {each:.1f} Krylov iterations each, "
        f"{summary['stress'][0][0] / 1e6:.1f} MPa"
    )
    return seconds, each


def speed():
    with_own_term(solid(25, 0.01))  # compiles
    own = timed("Weak form", lambda: with_own_term(solid(7, 10)))[0]
    built_in = timed("Built in", lambda: fe_ibc.run(COPPER, changes=solid(7, 10)))[0]
    say(f"The weak form takes {own / built_in:.2f} times as long (target 5)")


def refinement():
    few = {"mesh.grains": 8, "mesh.boundary_layers": 0}
    coarse, fine = (
        timed(f"Cells of {cell} µm", lambda cell=cell: with_own_term(solid(cell, 2) | few))[1]
        for cell in (8, 3)
    )
    say(f"The Krylov iterations grow {fine / coarse:.2f} times (target 1.5)")


def agreement():
    changes = {
        "mesh": {"kind": "voronoi", "size": ["2 um"] * 2, "grains": 3, "cell_size": "0.2 um"},
        "phases.copper.glide.exponent": 20,
        "interface.residual_cost": 1.0,
        "time": {"steps": [f"{each:.2f} s" for each in np.linspace(0.1, 1.5, 15)]},
    }
    m = WeakForm(EXAMPLES / "polycrystal.toml", changes=changes | {"solver.linear": "direct"})
    ours = m.solve(m.problem(m.residual()), progress=False)
    theirs = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=changes)
    if MPI.COMM_WORLD.rank == 0:
        tables = {"fields": ("stress", "slip", "total_density")}
        tables["interface_fields"] = ("pile_up_1", "slip_1", "jump", "residual")
        for table, names in tables.items():
            for name in names:
                found, wanted = (getattr(result, table)[name] for result in (ours, theirs))
                say(f"{name}: {np.linalg.norm(found - wanted) / np.linalg.norm(wanted):.1e} rms")


def reversal():
    history = [{"until": "2 s", "factor": 1}, {"until": "4 s", "factor": -1}]
    m = WeakForm(COPPER, changes={"mesh.grains": 4, "load.history": history})
    problem, seconds = m.problem(m.residual()), []
    for end in np.arange(1, 21) / 5:
        began = time.perf_counter()
        m.advance(problem, end)
        seconds.append(time.perf_counter() - began)
    say(f"A call takes {np.mean(seconds):.2f} s, and the first reversed one {seconds[10]:.2f} s")


warnings.simplefilter("ignore", fe_ibc.ModelWarning)
STUDIES = {study.__name__: study for study in (speed, refinement, agreement, reversal)}
for name in sys.argv[1:] or STUDIES:
    STUDIES[name]()
