"""A copper bicrystal pillar in compression, with a blocked and with a reacting boundary."""

import numpy as np
from demos.common import EXAMPLES, FIRST_RANK, options, panels, save, say
from matplotlib.collections import PolyCollection

import fe_ibc

chosen = options(__doc__)
strain, cell = (0.004, 0.9) if chosen.quick else (0.15, 0.4)
pillar = {
    "kinematics": "finite",
    "mesh": {
        "kind": "inclined-bicrystal",
        "size": ["2 um", "4 um", "2 um"],
        "pillar": "y",
        "inclination_deg": 0,
        "cell_size": f"{cell} um",
        "boundary_layers": 0 if chosen.quick else "auto",
    },
    "grains": [{"euler_deg": [20, 35, 50]}, {"euler_deg": [140, 70, 15]}],
    "phases.copper.plane_spacing": "0.2 um",
    "phases.copper.glide.exponent": 20,
    "phases.copper.hardening": {"law": "taylor", "coefficient": 0.25},
    "phases.copper.multiplication": {"storage": 0.04, "recovery": 30},
    "load": {
        "faces": {
            "ymin": {"displacement": dict.fromkeys("xyz", 0)},
            "ymax": {"velocity": {"x": 0, "y": "-4 nm/s", "z": 0}},
        }
    },
    "time": {"end": f"{1e3 * strain} s", "tolerance": 0.05 if chosen.quick else 1e-2},
}
reaction = {"rate": "1e-3 / s", "resistance": "1e12 Pa/m", "exponent": 20}
BOUNDARIES = {"blocked": {"interface.kappa": 0}, "reacting": {"interface.reaction": reaction}}
BOUNDARIES["reacting"]["interface.kappa"] = None


def side_view(fields):
    """The deformed faces of all cells in µm, from the back to the front, and their slips."""
    faces = fields["cells"][:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3)
    corners = 1e6 * (fields["position"] + fields["displacement"])[faces]
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    return corners[order, :, :2], np.abs(fields["slip"]).sum(axis=1)[faces[order]].mean(axis=1)


figure, (curve, *views) = panels(1, 3, 4.2, width_ratios=[3, 2, 2])
for axes, (name, boundary) in zip(views, BOUNDARIES.items(), strict=True):
    result = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=pillar | boundary)
    history, summary = result.history, result.summary
    turns = " and ".join(f"{grain['rotation_deg']:.1f}°" for grain in summary["grains"])
    say(
        f"{name}: {-history['stress_yy'][-1] / 1e6:.0f} MPa; the grains turn by {turns}; "
        f"{summary['solver']['steps']} steps, {summary['solver']['seconds']:.0f} s"
    )
    curve.plot(-100 * history["strain_yy"], -history["stress_yy"] / 1e6, label=name)
    if FIRST_RANK:
        corners, slip = side_view(result.fields)
        shapes = PolyCollection(corners, array=slip, edgecolors="face", clim=(0, 5 * strain))
        axes.add_collection(shapes)
        axes.set(aspect="equal", title=name, xlabel="x (µm)", xlim=(-0.5, 2.5), ylim=(0, 4))
if FIRST_RANK:
    figure.colorbar(shapes, ax=views, label="slip Σ|γ|")
curve.set(xlabel="compression (%)", ylabel="Cauchy stress (MPa)")
curve.legend()
save(figure, chosen.out / "pillar.png")
