"""Fit the recovery of annealed copper to its curves at several rates and temperatures."""

import sys

import numpy as np
from demos.common import options, panels, save, say
from demos.metals import SOLID_RATIO, TYPICAL_SEED, curves, flow_stresses, sized, tension_test

import fe_ibc

FITTED = [(298, 0.1), (298, 2000), (473, 2000), (673, 2000)]
OTHERS = [(298, 1e-3), (873, 2000)]
# The data hardly fix the limit rate, so it is held.
KEYS = ["phases.copper.thermal.recovery.barrier"]
# At smaller strains the curves coincide, and say nothing of recovery.
STRAINS = [0.1, 0.15, 0.2]

chosen = options(__doc__, steps=["fit", "compare"])
if not curves.DATA.is_dir():
    say(f"Skipped: the measured curves are not in {curves.DATA}.")
    sys.exit()
grains, end = (3, 0.1) if chosen.quick else (9, 0.3)
case = tension_test("annealed-copper", 2, grains, TYPICAL_SEED, end)
case["time"] = {"tolerance": 0.05 if chosen.quick else 0.01}
changes = sized(60, 2) | {
    "load": {"stages": [case["load"] | {"until": {"true_strain": {"xx": end + 0.005}}}]},
    "time.end": "load",
}


def conditions(temperature, rate):
    return {"temperature": f"{temperature} K", "load.stages.1.tension.rate": f"{rate:g} / s"}


if "fit" in chosen.steps and not chosen.quick:
    rows = [
        conditions(*test)
        | {"plastic_strain": np.expm1(strain), "flow_stress (MPa)": stress / SOLID_RATIO}
        for test in FITTED
        for strain, stress in curves.copper_at(*test).at(STRAINS).items()
    ]
    data = {name: [row[name] for row in rows] for name in rows[0]}
    out, fixed = chosen.out / "fit-temperatures", changes | conditions(*FITTED[0])
    result = fe_ibc.fit(case, data, KEYS, out, changes=fixed, resume=True, progress=True)
    for key, found in result["parameters"].items():
        say(f"{key} = {found['value']:.3g} ± {found['uncertainty'] or np.nan:.1g} {found['unit']}")

figure, axes = panels(1, 1, height=3.6)
for number, test in enumerate(FITTED[2:3] if chosen.quick else sorted(FITTED + OTHERS)):
    curve, strains = curves.copper_at(*test), np.linspace(0.002, end, 100)
    name = "{} K, {:g}/s".format(*test)
    out = chosen.out / "temperatures" / f"{test}{' quick' * chosen.quick}"
    stresses = SOLID_RATIO * flow_stresses(case, changes | conditions(*test), strains, out)
    axes.plot(100 * curve.plastic_strain, curve.stress, ".", ms=2, color=f"C{number}")
    axes.plot(100 * strains, stresses, color=f"C{number}", label=name)
    measured = curve.at([strain for strain in (0.05, *STRAINS) if strain <= end])
    ratios = (f"{np.interp(x, strains, stresses) / y:.2f} at {x:.0%}" for x, y in measured.items())
    say(f"{name}: computed over measured is {', '.join(ratios)}")
axes.set(xlabel="true plastic strain (%)", ylabel="true stress (MPa)", xlim=(0, 30), ylim=(0, 330))
axes.legend(fontsize="small")
save(figure, chosen.out / "temperatures.png")
