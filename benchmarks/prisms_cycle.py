"""PRISMS-Plasticity's own test of kinematic hardening: one cycle of ±5 % on 8³ linear cells."""

import tempfile
from pathlib import Path

import meshio
import numpy as np

import fe_ibc

DATA = Path(__file__).resolve().parents[2] / "shared/data/prisms/fcc_CyclicLoading"
CELLS = 8


def write_mesh(path: Path) -> set[int]:
    """A cell takes the grain of the voxel nearest its centre, as in PRISMS."""
    voxels = np.loadtxt(DATA / "input/grainID.txt", skiprows=5, dtype=int).reshape(32, 32, 32)
    grains = voxels[1::4, 1::4, 1::4].ravel()
    numbers = np.arange((CELLS + 1) ** 3).reshape((CELLS + 1,) * 3)
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = [numbers[i:, j:, k:][:CELLS, :CELLS, :CELLS] for k in (0, 1) for i, j in square]
    points = np.indices(numbers.shape).reshape(3, -1).T / CELLS
    cells = [("hexahedron", np.stack(corners, axis=-1).reshape(-1, 8))]
    meshio.write(path, meshio.Mesh(points, cells, cell_data={"grain": [grains]}))
    return set(grains.tolist())


def compare(
    folder: Path, tolerance: float = 1e-3, end: float = 20.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times, and our Cauchy stress and theirs. An exponent of 200 stands for no rate effect."""
    used = write_mesh(folder / "cube.vtu")
    # Their Rodrigues vectors turn the crystal into the sample.
    turns = np.loadtxt(DATA / "input/orientations.txt", skiprows=1)
    held = {f"{axis}min": {"displacement": {axis: 0}} for axis in "xyz"}
    case = {
        "kinematics": "finite",
        "mesh": {"file": str(folder / "cube.vtu")},
        "grains": [{"id": int(i), "rodrigues": turn} for i, *turn in turns.tolist() if i in used],
        "phases": {
            "copper": {
                "lattice": "fcc",
                "stiffness": {"c11": 170e3, "c12": 124e3, "c44": 75e3},
                "power_law": {"rate": 5e-3, "exponent": 200},
                "hardening": {"law": "voce", "initial": 16, "saturation": 148, "latent": 1.4}
                | {"modulus": (1 - 16 / 148) ** 2.25, "exponent": 2.25},
                "kinematic": [{"modulus": 200, "recovery": 1}],
            }
        },
        "load": {
            "faces": held | {"zmax": {"velocity": {"z": -0.01}}},
            "cycles": {"count": 1, "period": 20},
        },
        "time": {"end": end, "tolerance": tolerance},
        "solver": {"mean_dilatation": False},
    }
    history = fe_ibc.run(case).history
    theirs = np.genfromtxt(DATA / "stress_strain.csv", names=True, delimiter=",")[49::50]
    theirs = theirs[0.005 * theirs["increment"] <= end]
    times = 0.005 * theirs["increment"]
    return times, np.interp(times, history["time"], history["stress_zz"]), theirs["Tzz_MPa"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _, ours, theirs = compare(Path(scratch))
    misses = np.abs(ours - theirs) / np.abs(theirs).max()
    print(f"Of the peak stress: {misses.max():.2%} at most, {np.mean(misses**2) ** 0.5:.2%} rms")
