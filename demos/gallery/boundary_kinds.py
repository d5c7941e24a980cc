"""One polycrystal with Voce hardening under bonded local, blocked and reacting boundaries."""

import numpy as np
from demos.common import EXAMPLES, FIRST_RANK, options, panels, save, say
from scipy.spatial import KDTree

import fe_ibc

chosen = options(__doc__)
copper = {
    "lattice": "fcc",
    "stiffness": {"c11": "168.4 GPa", "c12": "121.4 GPa", "c44": "75.4 GPa"},
    "burgers": "0.256 nm",
    "plane_spacing": "0.6 um",
    "power_law": {"rate": "1e-3 / s", "exponent": 10},
    "hardening": {
        "law": "voce",
        "initial": "30 MPa",
        "saturation": "150 MPa",
        "modulus": "500 MPa",
    },
}
case = {
    "phases.copper": copper,
    "mesh.cell_size": "0.7 um" if chosen.quick else "0.12 um",
    "time": {"end": "3 s", "tolerance": 0.05 if chosen.quick else 3e-3},
}
kinds = {
    "reacting": {},
    "blocked": {"interface.kappa": 0},
    "bonded local": {"phases.copper.plane_spacing": 0, "interface": None},
}

figure, (curve, near) = panels(1, 2)
for name, changes in kinds.items():
    result = fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=case | changes)
    history, fields = result.history, result.fields
    curve.plot(100 * history["strain_xx"], history["stress_xx"] / 1e6, label=name)
    if FIRST_RANK:
        if result.interface_fields["position"].size:
            boundaries = KDTree(result.interface_fields["position"] % 4e-6 % 4e-6, boxsize=4e-6)
        distance = 1e6 * boundaries.query(fields["position"] % 4e-6 % 4e-6)[0]
        bands = np.digitize(distance, np.arange(0.03, 0.8, 0.12))
        used = np.unique(bands)
        x, y = (
            np.bincount(bands, v)[used] / np.bincount(bands)[used]
            for v in (distance, fields["von_mises_stress"] / 1e6)
        )
        near.plot(x, y, "o-")
        say(
            f"{name}: {history['stress_xx'][-1] / 1e6:.1f} MPa; von Mises {y[0]:.0f} MPa "
            f"at boundaries, {y[-1]:.0f} far from them"
        )
curve.set(xlabel="strain (%)", ylabel="stress (MPa)")
curve.legend()
near.set(xlabel="distance from a boundary (µm)", ylabel="mean von Mises stress (MPa)")
save(figure, chosen.out / "boundary_kinds.png")
