"""The specimen of the crystal couplings: a cube of eight copper grains, pulled along x."""

import tempfile
import tomllib
from pathlib import Path

import numpy as np
from demos.common import EXAMPLES

import fe_ibc
from fe_ibc.meshing.formats.gmsh import mesh_text
from fe_ibc.meshing.grids import box_grid

SIDE, STRAIN_RATE = 4e-6, 1e-3
CASE = tomllib.loads((EXAMPLES / "polycrystal.toml").read_text()) | {"orientations": {"seed": 1}}
CASE["phases"]["copper"]["glide"]["exponent"] = 20


def grain_at(centres: np.ndarray) -> np.ndarray:
    return (1 + (centres > SIDE / 2) @ [1, 2, 4]).astype(np.int32)


def built_in(cells: int, end: float, changes: dict | None = None) -> float:
    """The mean σ_xx from fe_ibc's own solver, with one face clamped and the other moved."""
    lines = np.linspace(0, SIDE, cells + 1)
    grains = grain_at((np.moveaxis(np.indices([cells] * 3), 0, -1) + 0.5) * SIDE / cells)
    faces = {
        "xmin": {"displacement": dict.fromkeys("xyz", 0)},
        "xmax": {"velocity": {"x": f"{STRAIN_RATE * SIDE} m/s", "y": 0, "z": 0}},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cube.msh").write_text(mesh_text(box_grid([lines] * 3, grains, False)))
        mesh = {"file": f"{folder}/cube.msh", "scale": "1 m"}
        case = CASE | {"mesh": mesh, "load": {"faces": faces}, "time": {"end": f"{end} s"}}
        return fe_ibc.run(case, changes=changes).history["stress_xx"][-1]
