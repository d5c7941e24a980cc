"""The annealed materials against whole measured curves: polycrystals, and single crystals."""

import sys

import numpy as np
from demos.common import options, panels, save, say
from demos.metals import ELEMENTS, SOLID, TYPICAL_SEED, curves, flow_stresses, sized, tension_test
from scipy.spatial.transform import Rotation

SIZES = {"copper": [20, 250], "aluminium": [12, 45], "nickel": [18, 168]}
REPORTED = [0.02, 0.05, 0.1, 0.2, 0.3]

chosen = options(__doc__, metals=list(ELEMENTS), dims=["2", "3"])
if not curves.DATA.is_dir():
    say(f"Skipped: the measured curves are not in {curves.DATA}.")
    sys.exit()


def polycrystal(curve, dim, end):
    grains, seed = (3, 1) if chosen.quick else {2: (9, TYPICAL_SEED), 3: SOLID}[dim]
    case = tension_test(f"annealed-{curve.metal}", dim, grains, seed, end)
    seconds = float(case["time"]["end"].split()[0]) * 1e-3 / curve.rate
    changes = {"load.tension.rate": f"{curve.rate:g} / s", "time.end": f"{seconds:g} s"}
    return case, changes | sized(curve.size, dim)


def crystal(metal, axis, end):
    """One periodic cell, whose tensile axis keeps its line, as between grips."""
    turn = Rotation.align_vectors([int(index) for index in axis[1:-1]], [1, 0, 0])[0]
    case = tension_test(f"annealed-{metal}", 1, 1, 0, end)
    return case, {
        "mesh": {"kind": "bicrystal", "widths": ["1 mm"], "cells": 3},
        "grains": [{"matrix": turn.as_matrix().tolist()}],
        f"phases.{metal}.plane_spacing": 0,
        "interface": None,
    }


def compare(axes, colour, name, curve, test):
    """Draws the measured points and the computed line, and prints their ratios."""
    measured = curve.at(REPORTED[:1] if chosen.quick else REPORTED)
    strains = np.linspace(0.002, max(measured), 150)
    out = chosen.out / "flow_curves" / f"{curve.metal} {name}{' quick' * chosen.quick}"
    stresses = flow_stresses(*test(max(measured)), strains, out)
    axes.plot(100 * curve.plastic_strain, curve.stress, "o", ms=2.5, color=colour)
    axes.plot(100 * strains, stresses, color=colour, label=name)
    ratios = (f"{np.interp(x, strains, stresses) / y:.2f} at {x:.0%}" for x, y in measured.items())
    say(f"{curve.metal}, {name}: computed over measured is {', '.join(ratios)}")


metals = ["aluminium"] if chosen.quick else chosen.metals
figure, grid = panels(2, len(metals), squeeze=False)
for (above, below), metal in zip(grid.T, metals, strict=True):
    tests = [(curves.by_size(metal)[size], 2) for size in SIZES[metal]]
    if metal == "copper":
        tests.append((curves.slow_copper(), max(map(int, chosen.dims))))
    for i, (curve, dim) in enumerate(tests):
        name = f"{curve.size:g} µm, {dim}D"
        compare(above, f"C{i}", name, curve, lambda end, c=curve, d=dim: polycrystal(c, d, end))
    above.set(title=metal)
    if metal in curves.CRYSTALS:
        for i, (axis, curve) in enumerate(curves.crystals(metal).items()):
            compare(below, f"C{i}", axis, curve, lambda end, m=metal, a=axis: crystal(m, a, end))
        below.set(title=f"{metal} crystals")
    else:
        below.remove()
for axes in figure.axes:
    axes.set(xlabel="true plastic strain (%)", ylabel="true stress (MPa)", xlim=(0, 32))
    axes.set_ylim(0, 1.45 * max(line.get_ydata().max() for line in axes.lines[1::2]))
    axes.legend(fontsize="x-small", ncols=4, loc="upper center", columnspacing=1)
save(figure, chosen.out / "flow_curves.png")
