"""Where the work goes in seeded polycrystals that are pulled to 2 % strain and then held."""

import itertools

import numpy as np
from demos.common import options, say

import fe_ibc

STORED = ("elastic_energy", "pile_up_energy", "boundary_energy")
DISSIPATED = ("glide_dissipation", "reaction_dissipation", "sliding_dissipation")


def phase(lattice: str, resistance: float, spacing: float, **stiffness: float) -> dict:
    return {
        "lattice": lattice,
        "stiffness": {key: f"{value} GPa" for key, value in stiffness.items()},
        "burgers": "0.26 nm",
        "plane_spacing": f"{spacing} um",
        "power_law": {"rate": "1e-3 / s", "resistance": f"{resistance} MPa", "exponent": 20},
    }


PHASES = {
    "fcc": phase("fcc", 15, 1.0, c11=168.4, c12=121.4, c44=75.4),
    "bcc": phase("bcc", 40, 0.6, c11=231, c12=135, c44=116),
    "hcp": phase("hcp", 60, 1.0, c11=162, c12=92, c13=69, c33=181, c44=47),
}


def polycrystal(names: list[str], dim: int, slides: bool, seed: int = 1) -> dict:
    """Four grains, periodic in 2D and with free sides in 3D."""
    interface = {
        "force": "energetic",
        "reaction": {"rate": "1e-3 / s", "resistance": "1e11 Pa/m", "exponent": 100},
        "width": "50 nm",
        "burgers": "0.1 nm",
    }
    if slides:
        interface["glide"] = {"speed": "10 um/s", "resistance": "100 MPa"}
        interface["initial_density"] = "1e13 m^-2"
    mesh = {"kind": "voronoi", "size": ["10 um"] * dim, "grains": 4, "seed": seed}
    return {
        "mesh": mesh | {"cell_size": "1.5 um" if dim == 2 else "3.3 um", "periodic": dim == 2},
        "phases": {name: PHASES[name] for name in names},
        "grains": [{"phase": names[number % len(names)]} for number in range(4)],
        "interface": interface,
        "load": {
            "tension": {"axis": "x", "rate": "1e-3 / s"},
            "history": [{"until": "20 s", "factor": 1}, {"until": "2000 s", "factor": 0}],
        },
        "time": {"end": "2000 s"},
        "solver": {"linear": "iterative"},
    }


if __name__ == "__main__":
    chosen = options(__doc__)
    kinds = [["fcc"], ["bcc"], ["hcp"], ["fcc", "bcc"]]
    runs = list(itertools.product(kinds, (2, 3), (False, True)))
    say("| Crystals | Mesh | Slides | Steps to 2 % | Stored (%) | Glide (%) | Reactions (%) "
        "| Sliding (%) | Largest miss (%) | Stored energy falls while held |")  # fmt: skip
    say("|---" * 10 + "|")
    for seed, (names, dim, slides) in enumerate(runs[: 1 if chosen.quick else None], 1):
        changes = {"time.tolerance": 0.05} if chosen.quick else {}
        history = fe_ibc.run(polycrystal(names, dim, slides, seed), changes=changes).history
        stored, held = sum(history[name] for name in STORED), history["time"] >= 20
        shares = [
            100 * part[-1] / history["work"][-1] for part in (stored, *map(history.get, DISSIPATED))
        ]
        say(
            f"| {' and '.join(names).upper()} | {dim}D | {'yes' if slides else 'no'} "
            f"| {np.argmax(held)} | {' | '.join(f'{share:.1f}' for share in shares)} "
            f"| {100 * np.abs(history['energy_residual']).max():.2f} "
            f"| {'always' if np.all(np.diff(stored[held]) <= 0) else 'not always'} |"
        )
