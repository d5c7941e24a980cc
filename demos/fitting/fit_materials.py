"""Fit the annealed materials to Hall–Petch series and whole curves, and print their values."""

import sys

import numpy as np
from demos.common import options, say
from demos.metals import ELEMENTS, SOLID_RATIO, TYPICAL_SEED, curves, measured, sized, tension_test

import fe_ibc

# Each stage holds the other keys. Yield feels the hardening a little, and so comes twice.
YIELD = ("phases.{}.glide.resistance", "interface.reaction.resistance")
HARDENING = ("phases.{}.forest.storage", "phases.{}.forest.recovery", "interface.debris")
STAGES = (YIELD, HARDENING, YIELD)
# Only copper's data say anything of the debris, so the others hold it.
STARTS = {
    "copper": ("5.4 MPa", "1.35e9 Pa/m", 0.031, 6.0, 0.08),
    "aluminium": ("1 MPa", "8.5e8 Pa/m", 0.037, 10.7),
    "nickel": ("4.7 MPa", "1.7e10 Pa/m", 0.052, 10.9),
}
# The grain sizes whose curves count, and the strains at which they do.
CURVE_SIZES = {"copper": [20], "aluminium": [12, 45], "nickel": [18, 65]}
STRAINS = [0.02, 0.05, 0.1, 0.15, 0.2, 0.3]
# Laboratories differ by this share of the stress.
CURVE_ERROR = 0.1
QUICK = {"time.tolerance": 0.05, "mesh.boundary_layers": 1}


def row(size, rate, strain, stress, error):
    """A fit's `plastic_strain` is an engineering strain."""
    return sized(size, 2) | {
        "load.tension.rate": f"{rate:g} / s",
        "plastic_strain": np.expm1(strain),
        "flow_stress (MPa)": stress / SOLID_RATIO,
        "uncertainty (MPa)": error,
    }


def series_rows(metal, at_yield):
    return [
        row(size, 1e-3, series.strain, stress, 3 / count**0.5)
        for series in measured(metal)
        if (series.strain == 0.002) == at_yield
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
    keys = [key.format(metal) for key in YIELD + HARDENING]
    values = dict(zip(keys, STARTS[metal], strict=False))
    for number, stage in enumerate(STAGES[:1] if chosen.quick else STAGES, start=1):
        at_yield, free = (
            stage == YIELD,
            [k.format(metal) for k in stage if k.format(metal) in values],
        )
        rows = series_rows(metal, at_yield) + ([] if at_yield else curve_rows(metal))
        data = {name: np.array([one[name] for one in rows]) for name in rows[0]}
        grains, strain = 3 if chosen.quick else 9, 0.003 if at_yield else 0.5
        case = tension_test(f"annealed-{metal}", 2, grains, TYPICAL_SEED, strain)
        changes = values | (QUICK if chosen.quick else {"time.tolerance": 0.01})
        out = chosen.out / f"fit-{metal}-{'quick' if chosen.quick else number}"
        result = fe_ibc.fit(case, data, free, out, changes=changes, resume=True, progress=True)
        for key, found in result["parameters"].items():
            value, unit = float(f"{found['value']:.3g}"), found["unit"]
            values[key] = f"{value} {unit}" if unit else value
            say(f"{key} = {value:g} ± {found['uncertainty'] or np.nan:.1g} {unit}")
        say(f"Wrote {out / 'fit.png'}")
