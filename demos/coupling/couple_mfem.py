"""A C++ program on MFEM solves a 2D bicrystal with the exported library.

The built-in solver runs beside it. This needs MFEM, as from `conda create -n mfem mfem`.
Give that environment's folder.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import fe_ibc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("prefix", type=Path, help="the folder that has MFEM's include and lib")
parser.add_argument("--cells", type=int, default=32, help="across a grain")
chosen = parser.parse_args()
prefix, source = (
    chosen.prefix.resolve(),
    Path(__file__).resolve().parent / "hosts/mfem_bicrystal.cpp",
)

with tempfile.TemporaryDirectory() as folder:
    paths = [f"-I{prefix}/include", "-I.", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib"]
    for command in (
        [sys.executable, "-m", "fe_ibc", "export", "--library", "."],
        ["gcc", "-O2", "-c", "fe_ibc.c"],
        ["g++", "-O2", "-std=c++17", source, "fe_ibc.o", *paths, "-lmfem", "-lHYPRE", "-lmpi"],
        ["./a.out", str(chosen.cells)],
    ):
        printed = subprocess.check_output(command, cwd=folder, text=True)
host = np.array(printed.split(), float)

crystal = {
    "lattice": "single-slip", "shear_modulus": 4, "poisson_ratio": 0.3, "burgers": 1e-3,
    "plane_spacing": 0.3, "power_law": {"rate": 1, "resistance": 1, "exponent": 1},
}  # fmt: skip
faces = {"xmin": {"displacement": {"x": 0, "y": 0}}, "xmax": {"velocity": {"y": 0.05}}}
box = {"size": [2, 1], "inclination_deg": 0, "cell_size": 1 / chosen.cells}
case = {
    "mesh": {"kind": "inclined-bicrystal"} | box,
    "phases": {"crystal": crystal},
    "grains": [{"angle_deg": 15}, {"angle_deg": 40}],
    "interface": {"force": "energetic", "kappa": 3, "width": 0.05, "burgers": 1e-3},
    "load": {"faces": faces, "strain": {"zz": 0}},
    "time": {"steps": (0.02 * np.arange(1, 101)).tolist()},
}
summary = fe_ibc.run(case).summary
grains, (boundary,) = summary["grains"], summary["interfaces"]
built_in = {
    "mean slips": [grain["slip"][0] for grain in grains],
    "resolved stresses": [grain["resolved_stress"][0] for grain in grains],
    "slips at the boundary": np.ravel(boundary["slip"]),
    "absorbed density": [boundary["density"]],
}
for (name, ours), theirs in zip(built_in.items(), np.split(host, [2, 4, 6]), strict=True):
    difference = np.abs(theirs - ours).max() / np.abs(ours).max()
    print(f"{name}: MFEM {theirs}, built-in {np.array(ours)}, difference {difference:.2%}")
