"""The rolling texture of an FCC polycrystal: plane-strain compression of random grains."""

import numpy as np
from demos.common import EXAMPLES, FIRST_RANK, options, say
from scipy.spatial.transform import Rotation

import fe_ibc

# Bunge angles of the usual components, with x the rolling direction and z the sheet's normal.
COMPONENTS = {
    "copper": [90, 35.3, 45],
    "S": [59, 36.7, 63.4],
    "brass": [35.3, 45, 0],
    "Goss": [0, 45, 0],
    "cube": [0, 0, 0],
}
CUBIC, SHEET = (Rotation.create_group(name).as_matrix() for name in ("O", "D2"))


def share_near(table, angles):
    """The share of the volume within 15° of a component, in any of its variants."""
    variants = (CUBIC[:, None] @ fe_ibc.orientation_matrix("euler_deg", angles) @ SHEET).reshape(
        -1, 9
    )
    traces = fe_ibc.orientation_matrix("euler_deg", table["euler_deg"]).reshape(-1, 9) @ variants.T
    return np.average(traces.max(axis=1) > 1 + 2 * np.cos(np.radians(15)), weights=table["volume"])


chosen = options(__doc__)
grains, cells, reduction = (8, 3, 0.2) if chosen.quick else (300, 12, 0.7)
changes = {
    "title": f"{grains} copper grains, rolled by {100 * reduction:.0f} %",
    "kinematics": "finite",
    "mesh.grains": grains,
    "mesh.cell_size": 1 / cells,
    "mesh.element": "hexahedron",
    "mesh.periodic": True,
    "load": {"strain_rate": {"zz": -1e-3, "yy": 0, "xy": 0, "xz": 0, "yz": 0}},
    "time": {"end": 1e3 * reduction, "tolerance": 1e-2},
}
out = chosen.out / "rolling_texture"
result = fe_ibc.run(EXAMPLES / "voce.toml", out, changes=changes, overwrite=True)
if FIRST_RANK:
    rows = result.summary["grains"]
    before = {key: np.array([row[key] for row in rows]) for key in ("euler_deg", "volume")}
    for name, angles in COMPONENTS.items():
        shares = (100 * share_near(table, angles) for table in (before, result.texture))
        say("{}: {:.1f} % of the volume before, {:.1f} % after".format(name, *shares))
say(f"{result.summary['solver']['steps']} steps, {result.summary['solver']['seconds']:.0f} s")
say(f"Wrote {out / 'texture.png'}")
