"""Fit 316L to 16 measured cycles and to tension curves at four grain sizes.

A run of the cycles takes minutes. So the search is made on a formula for one mean slip system, to
which each round adds what the real runs differ from it by.
"""

import sys

import numpy as np
from common import options, panels, save, say
from metals import SOLID, SOLID_RATIO, TYPICAL_SEED, curves, flow_stresses, sized, tension_test
from scipy.optimize import least_squares

import fe_ibc

# The record states no grain size.
CYCLED_SIZE, AMPLITUDE, PERIOD = 30, 0.0148, 142.86
STRAINS = np.array([0.04, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3])
START = {
    "phases.316L.glide.resistance": (50, "MPa"),
    "phases.316L.forest.storage": (0.02, ""),
    "phases.316L.forest.recovery": (5, ""),
    "phases.316L.kinematic.1.modulus": (8000, "MPa"),
    "phases.316L.kinematic.1.recovery": (300, ""),
    "phases.316L.kinematic.2.modulus": (700, "MPa"),
    "phases.316L.kinematic.2.recovery": (1, ""),
    "interface.reaction.resistance": (6e9, "Pa/m"),
}
ROUNDS = 4

chosen = options(__doc__, steps=["fit", "compare"], dims=["2", "3"])
if not curves.DATA.is_dir():
    say(f"Skipped: the measured curves are not in {curves.DATA}.")
    sys.exit()
record, sizes = curves.steel_cycles(), curves.by_size("316L")
count = 1 if chosen.quick else 16
# Twelve points on each branch, which end at its peak.
times = np.arange(6, 24 * count - 5) * PERIOD / 24
measured = np.interp(times, record[0], record[2])


def formula(values, plastic, size):
    """The stress along a path of plastic strain, for Taylor's factor 3 and four active systems."""
    friction, storage, recovery, *terms, threshold = values
    moduli, recoveries = np.array(terms[::2]), np.array(terms[1::2])
    back, stresses = np.zeros(2), []
    for slip in 3 * np.diff(plastic, prepend=0):
        limit = np.sign(slip) * moduli / recoveries
        back = limit + (back - limit) * np.exp(-recoveries * abs(slip) / 4)
        stresses.append(3 * back.sum())
    slips = 3 * np.cumsum(np.abs(np.diff(plastic, prepend=0)))
    saturation = 0.3 * 78e3 * storage / recovery
    inside = 3 * (friction + saturation + (8 - saturation) * np.exp(-recovery * slips / 2))
    flow = inside / 2 + np.sqrt(inside**2 / 4 + 2.3e-5 * threshold / size)
    return np.array(stresses) + np.sign(np.diff(plastic, prepend=0)) * flow


def by_formula(values):
    plastic = np.interp(times, record[0], record[1]) - measured / 200e3
    pulled = [formula(values, STRAINS, size) for size in sizes]
    return np.concatenate([formula(values, plastic, CYCLED_SIZE), *pulled])


def specimen(dim, strain):
    grains, seed = (3, 1) if chosen.quick else {2: (9, TYPICAL_SEED), 3: SOLID}[dim]
    return tension_test("316L", dim, grains, seed, strain)


def cycled(changes, dim, out):
    """The strains and stresses at each time, as 3D grains would give them."""
    load = {"strain": {"xx": AMPLITUDE}, "cycles": {"count": count, "period": f"{PERIOD} s"}}
    changes = changes | sized(CYCLED_SIZE, dim) | {"load": load, "time": {"end": "load"}}
    changes |= {"output": {"pictures": False, "frames": 0}}
    history = fe_ibc.run(specimen(dim, AMPLITUDE), out, changes=changes, resume=True).history
    ratio = SOLID_RATIO if dim == 2 else 1
    return history["time"], history["strain_xx"], ratio * history["stress_xx"] / 1e6


def pulled(changes, size, strains, out):
    changes = changes | sized(size, 2) | {"time.tolerance": 0.01}
    return SOLID_RATIO * flow_stresses(specimen(2, STRAINS[-1]), changes, strains, out / f"{size}")


def fit():
    values = np.array([value for value, _ in START.values()], float)
    tension = [np.interp(STRAINS, c.plastic_strain, c.stress) for c in sizes.values()]
    wanted = np.concatenate([measured, *tension])
    # Peaks count most, and the two kinds of test about equally.
    at_peaks = np.arange(len(times)) % 12 == 0
    weights = np.concatenate([np.where(at_peaks, 1, 0.2) / 400, *(1 / t for t in tension)])
    for number in range(ROUNDS):
        values = np.array([float(f"{value:.3g}") for value in values])
        entries = {
            k: f"{x} {u}" if u else x
            for (k, (_, u)), x in zip(START.items(), values.tolist(), strict=True)
        }
        terms = [
            {
                name: entries.pop(f"phases.316L.kinematic.{n}.{name}")
                for name in ("modulus", "recovery")
            }
            for n in (1, 2)
        ]
        entries["phases.316L.kinematic"] = terms
        out = chosen.out / f"fit-316L-{number + 1}"
        when, _, stresses = cycled(entries, 2, out / "cycles")
        real = [
            np.interp(times, when, stresses),
            *(pulled(entries, s, STRAINS, out) for s in sizes),
        ]
        lacking = np.concatenate(real) - by_formula(values)
        misfit = np.linalg.norm(weights * (np.concatenate(real) - wanted))
        say(f"Round {number + 1}: a misfit of {misfit:.3f} at {entries}")
        found = least_squares(
            lambda x, lacking=lacking: weights * (by_formula(np.exp(x)) + lacking - wanted),
            np.log(values),
        )
        values = np.exp(found.x)


def peaks_and_widths(when, strains, stresses):
    """Of each half cycle. A width lies between the strains at which the stress passes zero."""
    ends = PERIOD * np.arange(0.25, count - 0.7, 0.5)
    peaks = [np.abs(stresses[np.abs(when - end) < PERIOD / 8]).max() for end in ends]
    rows = np.flatnonzero((stresses[:-1] * stresses[1:] < 0) & (when[1:] > PERIOD / 8))
    zeros = strains[rows] - stresses[rows] * np.diff(strains)[rows] / np.diff(stresses)[rows]
    return np.array(peaks), np.abs(np.diff(zeros[: max(len(ends), 2)]))


if "fit" in chosen.steps and not chosen.quick:
    fit()
if "compare" in chosen.steps:
    figure, (left, right) = panels(1, 2)
    left.plot(100 * record[1], record[2], color="0.6", lw=0.6, label="measured")
    for dim in [2] if chosen.quick else map(int, chosen.dims):
        run = cycled({}, dim, chosen.out / f"316L-{dim}D{'-quick' * chosen.quick}")
        peaks, widths = (
            ours / theirs
            for ours, theirs in zip(peaks_and_widths(*run), peaks_and_widths(*record), strict=True)
        )
        say(f"{dim}D peaks over measured: {peaks.min():.3f} to {peaks.max():.3f}")
        say(f"{dim}D widths over measured: {widths.min():.3f} to {widths.max():.3f}")
    left.plot(100 * run[1], run[2], lw=0.6, label=f"computed in {dim}D")
    for number, (size, curve) in enumerate({} if chosen.quick else sizes.items()):
        strains = np.linspace(0.002, STRAINS[-1], 100)
        stresses = pulled({}, size, strains, chosen.out / "316L-sizes")
        right.plot(100 * curve.plastic_strain, curve.stress, "o", ms=2.5, color=f"C{number}")
        right.plot(100 * strains, stresses, color=f"C{number}", label=f"{size:g} µm")
        ratios = np.interp(STRAINS, strains, stresses) / [*curve.at(STRAINS).values()]
        say(f"{size:g} µm over measured: {ratios.min():.3f} to {ratios.max():.3f}")
    left.set(xlabel="strain (%)", ylabel="stress (MPa)")
    right.set(xlabel="true plastic strain (%)", ylabel="true stress (MPa)", xlim=(0, 32))
    figure.legend(loc="outside upper center", ncols=6, fontsize="small")
    save(figure, chosen.out / "steel.png")
