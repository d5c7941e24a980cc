"""Fit the annealed materials to Hall–Petch series and whole curves, and print their values."""

import sys

import numpy as np
from common import options, say
from metals import ELEMENTS, SOLID_RATIO, TYPICAL_SEED, curves, measured, sized, tension_test

import fe_ibc

KEYS = (
    "phases.{}.glide.resistance",
    "interface.reaction.resistance",
    "phases.{}.forest.storage",
    "phases.{}.forest.recovery",
    "interface.debris",
)
STARTS = {
    "copper": ("5.8 MPa", "1e9 Pa/m", 0.0285, 4.8, 0.17),
    "aluminium": ("1.4 MPa", "6e8 Pa/m", 0.032, 11.0, 0.2),
    "nickel": ("5.5 MPa", "8e9 Pa/m", 0.046, 9.0, 0.4),
}
# The grain sizes whose curves count, and the strains at which they do.
CURVE_SIZES = {"copper": [20], "aluminium": [12, 45], "nickel": [18, 65]}
STRAINS = [0.02, 0.05, 0.1, 0.15, 0.2, 0.3]
# Laboratories differ by this share of the stress.
CURVE_ERROR = 0.1


def row(size, rate, strain, stress, error):
    """A fit's `plastic_strain` is an engineering strain."""
    return sized(size, 2) | {
        "load.tension.rate": f"{rate:g} / s",
        "plastic_strain": np.expm1(strain),
        "flow_stress (MPa)": stress / SOLID_RATIO,
        "uncertainty (MPa)": error,
    }


def series_rows(metal):
    return [
        row(size, 1e-3, series.strain, stress, 3 / count**0.5)
        for series in measured(metal)
        for size, stress, count in series.bins(ratio=3)
    ]


def curve_rows(metal):
    tests = [(curves.by_size(metal)[size], STRAINS, CURVE_ERROR) for size in CURVE_SIZES[metal]]
    if metal == "copper":  # the one curve that the material is to follow closely
        tests.append((curves.slow_copper(), STRAINS[2:], CURVE_ERROR / 4))
    return [
        row(curve.size, curve.rate, strain, stress, error * stress)
        for curve, strains, error in tests
        for strain, stress in curve.at(strains).items()
    ]


chosen = options(__doc__, metals=list(ELEMENTS))
if not chosen.quick and not curves.DATA.is_dir():
    say(f"Skipped: the measured curves are not in {curves.DATA}.")
    sys.exit()

for metal in ["nickel"] if chosen.quick else chosen.metals:
    starts = {key.format(metal): start for key, start in zip(KEYS, STARTS[metal], strict=True)}
    if chosen.quick:  # the yield stresses alone, which fix the first two
        rows, free = series_rows(metal), list(starts)[:2]
        case = tension_test(f"annealed-{metal}", 2, 3, TYPICAL_SEED, 0.003)
        starts |= {"time.tolerance": 0.05, "mesh.boundary_layers": 1}
    else:
        rows, free = series_rows(metal) + curve_rows(metal), list(starts)
        case = tension_test(f"annealed-{metal}", 2, 9, TYPICAL_SEED, 0.5)
        starts |= {"time.tolerance": 0.01}
    out = chosen.out / f"fit-{metal}{'-quick' * chosen.quick}"
    data = {name: np.array([one[name] for one in rows]) for name in rows[0]}
    result = fe_ibc.fit(
        case, data, dict.fromkeys(free), out, changes=starts, resume=True, progress=True
    )
    for key, found in result["parameters"].items():
        say(f"{key} = {found['value']:.3g} ± {found['uncertainty'] or np.nan:.1g} {found['unit']}")
    say(f"Wrote {out / 'fit.png'}")
