"""Predict aluminium's and nickel's Hall–Petch slopes from copper's constants, with nothing fitted.

Each metal keeps its own elasticity and Burgers vector b. Copper's lengths scale with b, and its
stresses with the shear modulus μ. So f* scales with μ/b, and the slope with about μ√b.
"""

import tomllib
from pathlib import Path

import numpy as np
from demos.common import options, say
from demos.metals import TYPICAL_SEED, flow_stresses, measured, sized, tension_test

import fe_ibc

SIZES = np.array([12, 35, 100, 300])


def constants(metal):
    """The material's tables, and its μ (Hill's average) and b."""
    path = Path(fe_ibc.__file__).parent / f"materials/annealed-{metal}.toml"
    material = tomllib.loads(path.read_text())
    phase = material["phases"][metal]
    c11, c12, c44 = map(number, phase["stiffness"].values())
    voigt, reuss = (c11 - c12 + 3 * c44) / 5, 5 / (4 / (c11 - c12) + 3 / c44)
    return phase, material["interface"], (voigt + reuss) / 2, number(phase["burgers"])


def number(quantity):
    return float(quantity.split()[0])


def times(quantity, factor):
    return f"{number(quantity) * factor:.4g} {quantity.split(maxsplit=1)[1]}"


def scaled_from_copper(metal):
    copper, interface, copper_modulus, copper_burgers = constants("copper")
    own, _, modulus, burgers = constants(metal)
    stiffer, longer = modulus / copper_modulus, burgers / copper_burgers
    return {
        "phases.copper.stiffness": own["stiffness"],
        "phases.copper.burgers": own["burgers"],
        "phases.copper.plane_spacing": times(copper["plane_spacing"], longer),
        "phases.copper.glide.resistance": times(copper["glide"]["resistance"], stiffer),
        "phases.copper.initial_density": times(copper["initial_density"], longer**-2),
        "phases.copper.forest.total_density": times(copper["forest"]["total_density"], longer**-2),
        "interface.reaction.resistance": times(
            interface["reaction"]["resistance"], stiffer / longer
        ),
    }


chosen = options(__doc__, metals=["copper", "aluminium", "nickel"])
grains, sizes = (3, SIZES[:2]) if chosen.quick else (9, SIZES)
case = tension_test("annealed-copper", 2, grains, TYPICAL_SEED, 0.002)
for metal in ["nickel"] if chosen.quick else chosen.metals:
    stresses = []
    for size in sizes:
        out = chosen.out / "predict_slopes" / f"{metal}-{grains}-{size}"
        stresses += [*flow_stresses(case, scaled_from_copper(metal) | sized(size, 2), [0.002], out)]
    say(f"{metal}: a slope of {np.polyfit(sizes**-0.5, stresses, 1)[0]:.0f} MPa √µm")
    for series in measured(metal):
        if series.strain == 0.002:
            slope = np.polyfit(series.sizes**-0.5, series.stresses, 1)[0]
            say(f"  series {series.number} has {slope:.0f}")
