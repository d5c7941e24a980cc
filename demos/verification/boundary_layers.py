"""Coarse cells with layers at the boundaries, against fine uniform meshes."""

import numpy as np
from demos.common import options, say

import fe_ibc

COPPER = {
    "lattice": "fcc",
    "stiffness": {"c11": "168.4 GPa", "c12": "121.4 GPa", "c44": "75.4 GPa"},
    "burgers": "0.256 nm",
    "plane_spacing": "1 um",
    "power_law": {"rate": "1e-3 / s", "resistance": "15 MPa", "exponent": 20},
}
INTERFACE = {
    "force": "energetic",
    "reaction": {"rate": "1e-3 / s", "resistance": "1e11 Pa/m", "exponent": 20},
    "width": "50 nm",
    "burgers": "0.1 nm",
}
LOCAL = {"phases.copper.plane_spacing": 0, "interface": None}
FEW_STEPS = {"steps": ["0.4 s", "1 s", "2 s"]}
# The dimension, the grains and their size, the coarse and the fine cells, the time, and the layers.
STUDIES = {
    "2D": (2, 4, 20, 5, 0.625, {"end": "5 s", "tolerance": 3e-3}, (0, 1, 2, "auto", 5)),
    "3D": (3, 4, 12, 4, 0.8, FEW_STEPS, (0, "auto", 4)),
    "wide": (2, 3, 100, 12.5, 0.9, FEW_STEPS, (0, "auto", 6)),
}

chosen = options(__doc__, studies=list(STUDIES))
quick = {"quick": (2, 3, 6, 3, 1, FEW_STEPS, ("auto",))}


def measure(dim, grains, size, cell, time, layers=0, local=False):
    """The stress in MPa, the mean pile-up Σ|p|, and the unknowns."""
    mesh = {"kind": "voronoi", "dim": dim, "grains": grains, "grain_size": f"{size} um", "seed": 1}
    mesh |= {"cell_size": f"{cell} um", "periodic": True, "boundary_layers": layers}
    case = {"mesh": mesh, "phases": {"copper": COPPER}, "interface": INTERFACE, "time": time}
    case["load"] = {"tension": {"axis": "x", "rate": "1e-3 / s"}}
    summary = fe_ibc.run(case, changes=LOCAL if local else {}).summary
    rows = [(np.abs(row["pile_up"]).sum(), row["area"]) for row in summary["interfaces"]]
    pile_up = np.average([row[0] for row in rows], weights=[row[1] for row in rows])
    return summary["stress"][0][0] / 1e6, pile_up, summary["solver"]["unknowns"]


say("| Grains | Cells (µm) | Layers | Unknowns | Stress above local (MPa) | Pile-up (10¹³ m⁻²) |")
say("|---" * 6 + "|")
for name in quick if chosen.quick else chosen.studies:
    *grains, coarse, fine, time, counts = (STUDIES | quick)[name]
    local = measure(*grains, coarse / 2, time, local=True)[0]
    for cell, layers in [*((coarse, count) for count in counts), (fine, 0)]:
        stress, pile_up, unknowns = measure(*grains, cell, time, layers)
        say(
            f"| {grains[0]}D, {grains[2]} µm | {cell} | {layers} | {unknowns:,} "
            f"| {stress - local:.2f} | {pile_up / 1e13:.2f} |"
        )
