"""Tension to 20 % against FEPX's and DAMASK's stored results. Needs the data in ../shared."""

import argparse

import numpy as np
from timing import SHARED

import fe_ibc
from fe_ibc.crystal.orientation import misorientation

# The case, the peer's folder, the axis, and the peer's name for the stress along it.
PEERS = {
    "FEPX": ("fepx-poly30-finite", "fepx/poly30_finite", 2, "cauchy_zz_MPa"),
    "DAMASK": ("damask-grid", "damask/tension", 0, "cauchy11_MPa"),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
for peer in parser.parse_args().peers:
    case, folder, axis, column = PEERS[peer]
    result = fe_ibc.run(SHARED / f"cases/{case}.toml")
    curve, theirs = (
        np.genfromtxt(SHARED / "data" / folder / f"{name}.csv", names=True, delimiter=",")
        for name in ("stress_strain", "grains")
    )
    curve, history, grains = curve[curve["time_s"] > 0], result.history, result.summary["grains"]
    stress = np.interp(curve["time_s"], history["time"], history[f"stress_{'xyz'[axis] * 2}"])
    gaps = 100 * (stress / curve[column] - 1)
    by_grain = 100 * ([grain["stress"][axis][axis] for grain in grains] / theirs[column] - 1)
    ends = np.column_stack([theirs[f"{angle}_end"] for angle in ("phi1", "Phi", "phi2")])
    orientations = (
        fe_ibc.orientation_matrix("euler_deg", angles)
        for angles in (ends, [grain["final_euler_deg"] for grain in grains])
    )
    apart = misorientation(*orientations, "fcc")
    print(
        f"{peer}: the curve {gaps.min():+.2f} to {gaps.max():+.2f} %, and "
        f"{np.interp(10, curve['time_s'], gaps):+.2f} % at 1 % strain; grain stresses "
        f"{np.sqrt(np.mean(by_grain**2)):.1f} % rms; orientations {apart.mean():.2f}° on average "
        f"and {apart.max():.2f}° at most, after turns of {theirs['turned_deg'].mean():.1f}°; "
        f"{result.summary['solver']['seconds']:.0f} s",
        flush=True,
    )
