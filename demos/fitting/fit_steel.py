"""Fit 316L to 16 measured cycles and to tension curves at four grain sizes.

A run of the cycles takes minutes. So the search is made on a formula for one mean slip system, to
which each round adds what the real runs differ from it by.
"""

import sys

import numpy as np
from demos.common import options, panels, save, say
from demos.metals import (
    SOLID,
    SOLID_RATIO,
    TYPICAL_SEED,
    curves,
    flow_stresses,
    sized,
    tension_test,
)
from scipy.optimize import least_squares

import fe_ibc

# The record states no grain size.
CYCLED_SIZE, AMPLITUDE, PERIOD = 30, 0.0148, 142.86
STRAINS = np.array([0.04, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3])
# The friction, the forest's k₁ and k₂, two terms' C and D, a linear term's C, and the threshold.
START = [6, 0.00567, 2.24, 85000, 1300, 2200, 167, 342, 5.19e9]
ROUNDS = 3

chosen = options(__doc__, steps=["fit", "compare"], dims=["2", "3"])
if not curves.DATA.is_dir():
    say(f"Skipped: the measured curves are not in {curves.DATA}.")
    sys.exit()
record, sizes = curves.steel_cycles(), curves.by_size("316L")
count = 1 if chosen.quick else 16
# 24 points on each branch, which end at its peak.
times = np.arange(1, 48 * count - 11) * PERIOD / 48
measured = np.interp(times, record[0], record[2])


def entries(values):
    friction, storage, recovery, fast, fast_recovery, slow, slow_recovery, linear, threshold = (
        values
    )
    terms = (fast, fast_recovery), (slow, slow_recovery), (linear, 0)
    return {
        "phases.316L.glide.resistance": f"{friction:g} MPa",
        "phases.316L.forest.storage": storage,
        "phases.316L.forest.recovery": recovery,
        "phases.316L.kinematic": [{"modulus": f"{c:g} MPa", "recovery": d} for c, d in terms],
        "interface.reaction.resistance": f"{threshold:g} Pa/m",
    }


def formula(values, strains, size):
    """The stress along a path of strain, for Taylor's factor 3 and four active systems."""
    friction, storage, recovery, *terms, threshold = values
    moduli, recoveries = np.array(terms[::2]), np.array([*terms[1::2], 1e-6])
    saturation, back, plastic, slip, stresses = 23400 * storage / recovery, np.zeros(3), 0, 0, []
    for strain in strains:
        inside = 3 * (friction + saturation + (8 - saturation) * np.exp(-recovery * slip / 2))
        flow = inside / 2 + np.sqrt(inside**2 / 4 + 2.3e-5 * threshold / size)
        trial, step = 200e3 * (strain - plastic), 0
        sense = np.sign(trial - 3 * back.sum())
        limit = sense * moduli / recoveries
        for _ in range(5):
            after = limit + (back - limit) * np.exp(-0.75 * recoveries * step)
            excess = sense * (trial - 3 * after.sum()) - 200e3 * step - flow
            step = max(0, step + excess / (200e3 + 2.25 * recoveries @ np.abs(limit - after)))
        back, plastic, slip = after, plastic + sense * step, slip + 3 * step
        stresses.append(200e3 * (strain - plastic))
    return stresses


def by_formula(values):
    strains, path = np.interp(times, record[0], record[1]), np.arange(1, 33) / 100
    pulls = [np.interp(STRAINS, path - 0.003, formula(values, path, size)) for size in sizes]
    return np.concatenate([formula(values, strains, CYCLED_SIZE), *pulls])


def weighted(misses):
    """The first yield, the peaks, the loops' widths and the effect of size count most."""
    row, by_size = np.arange(1, len(times) + 1), misses[len(times) :].reshape(len(sizes), -1)
    kinds = (row == 3) | (row == 12), row % 24 == 12, row % 24 == 14
    weights = np.select(kinds, [3, 1, 0.25], 0.04)
    parts = weights * misses[: len(times)], 0.2 * by_size, 0.7 * (by_size - by_size.mean(axis=0))
    return np.concatenate([part.ravel() for part in parts])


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
    values = START
    tension = [np.interp(STRAINS, c.plastic_strain, c.stress) for c in sizes.values()]
    wanted = np.concatenate([measured, *tension])
    for number in range(1, ROUNDS + 1):
        values = [float(f"{value:.3g}") for value in values]
        changes, out = entries(values), chosen.out / f"fit-316L-{number}"
        when, _, stresses = cycled(changes, 2, out / "cycles")
        pulls = [pulled(changes, size, STRAINS, out) for size in sizes]
        misses = np.concatenate([np.interp(times, when, stresses), *pulls]) - wanted
        say(f"Round {number}: a misfit of {np.linalg.norm(weighted(misses)):.0f} at {changes}")
        rest, start = misses - by_formula(values), np.log(values)
        found = least_squares(
            lambda x, rest=rest: weighted(by_formula(np.exp(x).tolist()) + rest),
            start,
            bounds=(start - 0.7, start + 0.7),
            ftol=1e-4,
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
