"""Each hand-written solver beside the library's, on whole runs."""

import argparse

from timing import EXAMPLES, polycrystal, solve

FLAT = EXAMPLES / "polycrystal.toml", polycrystal(2, 100, 0.4)
LOCAL = EXAMPLES / "voce.toml", {"mesh.cell_size": 0.12, "output.pictures": "false"}


def copper(grains, end):
    mesh = {"dim": 3, "grains": grains, "cell_size": "8.5 um", "boundary_layers": 0}
    changes = {f"mesh.{key}": value for key, value in mesh.items()}
    return EXAMPLES / "copper.toml", changes | {"time.end": end, "output.pictures": "false"}


MATRICES = """
from fe_ibc import cli
from fe_ibc.solver.newton import loaded
loaded.SimplexStrain = loaded.SmallStrain
raise SystemExit(cli.main())
"""
MUMPS = {"changes": {"solver.petsc.elastic_pc_type": "cholesky"}}
STUDIES = {
    "Cholesky against MUMPS, 2D": (FLAT, MUMPS),
    "Cholesky against MUMPS, 3D": (copper(20, "2 s"), MUMPS),
    "Cholesky against MUMPS, local": (LOCAL, MUMPS),
    "Multigrid against PETSc's": (
        copper(60, "2 s"),
        {"changes": {"solver.petsc.elastic_pc_type": "mg"}},
    ),
    "The slips' sweep against ILU": (
        copper(20, "2 s"),
        {"changes": {"solver.petsc.slip_pc_type": "bjacobi"}},
    ),
    "Strain by cells against matrices": (copper(20, "2 s"), {"program": ["-c", MATRICES]}),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("words", nargs="*", help="run only the studies that have these in their names")
words = parser.parse_args().words
print("Method: whole commands on one rank, with the code compiled.")
for name, ((case, changes), library) in STUDIES.items():
    if all(word in name for word in words):
        theirs, program = changes | library.get("changes", {}), library.get("program")
        options = {"program": program} if program else {}
        step = "1e-3" if case == LOCAL[0] else '"1e-3 s"'
        for some, more in ((changes, {}), (theirs, options)):  # compiles
            solve(case, some | {"time": f"{{steps = [{step}]}}"}, **more)
        own, other = solve(case, changes)[0], solve(case, theirs, **options)[0]
        gain = 1 - own.seconds / other.seconds
        print(f"{name}: {own}, against {other}: it saves {gain:.0%}", flush=True)
