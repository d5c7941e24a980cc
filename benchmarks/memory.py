"""The peak memory of runs of many kinds, beside what `fe-ibc check` estimates."""

import json
import re
import subprocess
import sys

from timing import EXAMPLES, polycrystal, set_flags, solve

FULL, LOCAL = EXAMPLES / "polycrystal.toml", EXAMPLES / "voce.toml"


def full(dim, grains, cell, **more):
    changes = polycrystal(dim, grains, cell, steps=2)
    return FULL, changes | {key.replace("__", "."): value for key, value in more.items()}


def local(dim, cells, element, **more):
    size = json.dumps([1.0] * dim)
    mesh = f'size = {size}, grains = 20, cell_size = {1 / cells}, element = "{element}"'
    changes = {
        "mesh": f'{{kind = "voronoi", {mesh}}}',
        "time": "{steps = [0.5, 1, 1.5, 2]}",
        "output": "{pictures = false, frames = 0}",
    }
    return LOCAL, changes | {key.replace("__", "."): value for key, value in more.items()}


BCC = {"phases__copper__lattice": "bcc", "phases__copper__families": '["110", "112", "123"]'}
ALIGNED = {"interface__alignment_deg": 15, "interface__residual_cost": 1, "interface__glide": ""}
CASES = {
    "2D, 200 grains": full(2, 200, 0.6),
    "2D, fine cells": full(2, 6, 0.06),
    "2D, 48 systems": full(2, 20, 0.3, **BCC),
    "2D, direct": full(2, 20, 0.4, solver__linear="direct"),
    "3D, 8 grains": full(3, 8, 0.66),
    "3D, 40 grains": full(3, 40, 0.66),
    "3D, 200 grains": full(3, 200, 0.66),
    "3D, fine cells": full(3, 4, 0.25),
    "3D, no sliding": full(3, 20, 0.66, interface__glide=""),
    "3D, bonded": full(3, 20, 0.66, interface__glide="", interface__systems="bonded"),
    "3D, the paper's force": full(3, 20, 0.66, interface__force="paper"),
    "3D, 48 systems": full(3, 8, 0.66, **BCC),
    "3D, linear": full(3, 20, 0.5, solver__displacement_degree=1),
    "3D, voxels": full(3, 8, 0.5, mesh__element="hexahedron"),
    "3D, direct": full(3, 6, 0.8, solver__linear="direct"),
    "3D, finite": full(3, 20, 0.66, kinematics="finite"),
    "2D, aligned": full(2, 200, 0.6, **ALIGNED),
    "3D, aligned": full(3, 40, 0.66, **ALIGNED),
    "3D, aligned, 48 systems": full(3, 8, 0.66, **ALIGNED, **BCC),
    "local, finite": local(3, 12, "tetrahedron", kinematics="finite"),
    "local, triangles": local(2, 120, "triangle"),
    "local, quadrilaterals": local(2, 120, "quadrilateral"),
    "local, tetrahedra": local(3, 12, "tetrahedron"),
    "local, more tetrahedra": local(3, 17, "tetrahedron"),
    "local, hexahedra": local(3, 11, "hexahedron"),
    "local, periodic hexahedra": local(3, 14, "hexahedron", mesh__periodic="true"),
    "local, linear hexahedra": local(3, 22, "hexahedron", solver__displacement_degree=1),
    "local, multigrid": local(3, 14, "tetrahedron", solver__elastic="multigrid"),
}

if __name__ == "__main__":
    print("Method: the peak resident memory of `fe-ibc run` on one rank, over a few steps.")
    for name, (case, changes) in CASES.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        command = [sys.executable, "-m", "fe_ibc", "check", case, *set_flags(changes)]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        estimate = float(re.search(r"about ([\d.]+) GB", said)[1])
        used = solve(case, changes)[0].megabytes / 1000
        print(f"{name}: {used:.2f} GB, estimated {estimate:.2f}: {estimate / used:.2f}", flush=True)
