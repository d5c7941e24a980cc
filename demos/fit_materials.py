"""Fit the packaged materials to their Hall–Petch series. It prints the values that they hold."""

import numpy as np
from common import options, say
from metals import ELEMENTS, TYPICAL_SEED, measured, sized, tension_test

import fe_ibc

FRICTION, THRESHOLD = "phases.{}.glide.resistance", "interface.reaction.resistance"
# Each free key, with its start and its bounds. Only copper has data at a second strain.
FREE = {
    "copper": {
        FRICTION: ("2.2 MPa", None),
        THRESHOLD: ("3.1e8 Pa/m", None),
        "phases.{}.plane_spacing": ("18 um", ("5 um", "40 um")),
        "phases.{}.multiplication.storage": (0.042, None),
    },
    "aluminium": {FRICTION: ("1.5 MPa", None), THRESHOLD: ("2e8 Pa/m", None)},
    "nickel": {FRICTION: ("3 MPa", None), THRESHOLD: ("2e9 Pa/m", None)},
}

chosen = options(__doc__, materials=list(ELEMENTS))
for material in ["nickel"] if chosen.quick else chosen.materials:
    series = measured(material)
    rows = [
        sized(size, 2)
        | {
            "plastic_strain": one.strain,
            "flow_stress (MPa)": stress,
            "uncertainty (MPa)": 2 / count**0.5,
        }
        for one in series
        for size, stress, count in one.bins()
    ]
    free = {key.format(material): value for key, value in FREE[material].items()}
    grains, coarse = (
        (3, {"time.tolerance": 0.05, "mesh.boundary_layers": 1}) if chosen.quick else (9, {})
    )
    out = chosen.out / f"fit-{material}{'-quick' * chosen.quick}"
    result = fe_ibc.fit(
        tension_test(material, 2, grains, TYPICAL_SEED, max(one.strain for one in series) + 1e-3),
        {name: np.array([row[name] for row in rows]) for name in rows[0]},
        {key: bounds for key, (_, bounds) in free.items()},
        out,
        changes={key: start for key, (start, _) in free.items()} | coarse,
        resume=True,
        progress=True,
    )
    for key, found in result["parameters"].items():
        say(f"{key} = {found['value']:.3g} ± {found['uncertainty']:.1g} {found['unit']}")
    say(f"Wrote {out / 'fit.png'}")
