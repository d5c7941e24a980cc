"""From a measured EBSD map of copper to its strain field, beside the measured one.

The data are those of Depriester et al. (doi 10.1016/j.ijsolstr.2024.113077), from the repository
DorianDepriester/SSLIP-CP.
"""

import sys
from pathlib import Path

import numpy as np
from demos.common import FIRST_RANK, options, panels, save, say
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

import fe_ibc

DATA = Path(__file__).resolve().parents[3] / "shared/data/measured/copper"
MODELS = {
    "local": {"phases.copper.plane_spacing": 0, "interface": None},
    "annealed-copper": {},
    "copper": {"material": "copper"},
}
COMPONENTS, NEAR, LEAST_PIXELS = ("xx", "yy", "xy"), 2.0, 30

chosen = options(__doc__, models=list(MODELS))
if not DATA.is_dir():
    say(f"Skipped: {DATA} lacks ebsd_clean.ctf and Step_2.txt.")
    sys.exit()

# Both files have one row for each indexed point. The mesh's origin is the first pixel's corner.
places = np.loadtxt(DATA / "ebsd_clean.ctf", skiprows=15, usecols=(1, 2)) + 0.425
f11, f21, f12, f22 = np.loadtxt(DATA / "Step_2.txt").T
strains = {"measured": np.column_stack([f11 - 1, f22 - 1, (f12 + f21) / 2])}
end = 1e3 * np.nanmean(f11 - 1)
cell = 30 if chosen.quick else 6
case = {
    "material": "annealed-copper",
    "mesh": {
        "file": str(DATA / "ebsd_clean.ctf"),
        "scale": "1 um",
        "ebsd": {"frame": "same", "min_pixels": 600 if chosen.quick else 20},
        "cell_size": f"{cell} um",
        "thickness": f"{cell} um",
        "thickness_cells": 1,
    },
    "load": {"tension": {"axis": "x", "rate": "1e-3 / s"}},
    "time": {"steps": ["0.2 s"]} if chosen.quick else {"end": f"{end} s", "tolerance": 2e-2},
}


def on_surface(fields):
    """The strain and the grain at each measured point, and the boundaries as segments."""
    position = fields["position"] * 1e6
    on_top = position[fields["cells"], 2] > 0.99 * cell
    faces = fields["cells"][on_top & (on_top.sum(axis=1) == 3)[:, None]].reshape(-1, 3)
    corners, moved = position[faces, :2], fields["displacement"][faces, :2] * 1e6
    gradient = np.linalg.solve(corners[:, 1:] - corners[:, :1], moved[:, 1:] - moved[:, :1])
    strain = np.column_stack(
        [gradient[:, 0, 0], gradient[:, 1, 1], gradient[:, [0, 1], [1, 0]].mean(axis=1)]
    )
    points, welded = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    mesh, grains = Triangulation(*points.T, welded.reshape(-1, 3)), fields["grain"][faces[:, 0]]
    own, side = np.nonzero((mesh.neighbors >= 0) & (grains[mesh.neighbors] > grains[:, None]))
    segments = points[mesh.triangles[own[:, None], (side[:, None] + [0, 1]) % 3]]
    found = mesh.get_trifinder()(*places.T)
    return strain[found], grains[found], segments


for name in chosen.models:
    result = fe_ibc.run(case, changes=MODELS[name])
    stress, seconds = result.summary["stress"][0][0] / 1e6, result.summary["solver"]["seconds"]
    say(f"{name}: {stress:.0f} MPa, in {seconds:.0f} s")
    if FIRST_RANK:
        strains[name], grains, segments = on_surface(result.fields)
if not FIRST_RANK:
    sys.exit()

valid = np.isfinite(strains["measured"]).all(axis=1)
along = np.linspace(segments[:, 0], segments[:, 1], 20).reshape(-1, 2)
near = valid & (KDTree(along).query(places)[0] < NEAR)
counts = np.bincount(grains, valid)


def grain_means(strain):
    sums = [np.bincount(grains[valid], column, len(counts)) for column in strain[valid].T]
    return np.column_stack(sums) / np.maximum(counts, 1)[:, None]


VIEWS = {
    f"Means of {np.sum(counts >= LEAST_PIXELS)} grains": lambda s: grain_means(s)[
        counts >= LEAST_PIXELS
    ],
    "All points": lambda s: s[valid],
    f"Within {NEAR:g} µm of a boundary": lambda s: s[near],
    "The same, less each grain's mean": lambda s: (s - grain_means(s)[grains])[near],
}
say(f"| Correlation in {', '.join(COMPONENTS)} | {' | '.join(chosen.models)} |")
say("|---" * (1 + len(chosen.models)) + "|")
correlations = {name: [] for name in chosen.models}
for title, view in VIEWS.items():
    for name, rows in correlations.items():
        pairs = zip(view(strains["measured"]).T, view(strains[name]).T, strict=True)
        rows.append([np.corrcoef(pair)[0, 1] for pair in pairs])
    cells = (", ".join(f"{value:.2f}" for value in rows[-1]) for rows in correlations.values())
    say(f"| {title} | {' | '.join(cells)} |")
for name in chosen.models[1:]:
    gap = np.subtract(correlations[chosen.models[0]], correlations[name]).max()
    say(f"{name}: no correlation is over {gap:.3f} below that of {chosen.models[0]}")
for name, strain in strains.items():
    scatter = grain_means(strain)[counts >= LEAST_PIXELS, 0].std()
    say(f"{name}: the grains' mean xx strains scatter by {100 * scatter:.2f} %")

figure, grid = panels(len(strains), 3, 2.5, sharex=True, sharey=True, squeeze=False)
for component, column in enumerate(grid.T):
    low, high = 100 * np.nanpercentile(strains["measured"][:, component], [2, 98])
    for axes, (name, strain) in zip(column, strains.items(), strict=True):
        dots = axes.scatter(
            *places.T, c=100 * strain[:, component], s=3, marker="s", lw=0, vmin=low, vmax=high
        )
        axes.add_collection(LineCollection(segments, color="white", lw=0.5))
        axes.set(
            aspect="equal", title=f"{name}, {COMPONENTS[component]}", xlim=(0, 155), ylim=(93, 0)
        )
    column[-1].set(xlabel="x (µm)")
    figure.colorbar(dots, ax=column, location="bottom", label="strain (%)", pad=0.01)
save(figure, chosen.out / "copper_map.png")
