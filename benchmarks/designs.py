"""Whether each kind of designed microstructure meshes for many seeds, how well, and how fast."""

import sys
import time

import numpy as np

from fe_ibc.case.meshes import build_mesh
from fe_ibc.case.reading import load_case
from fe_ibc.meshing.simplices import upright_shares
from fe_ibc.meshing.survey import volumes_and_centres

SEEDS = int(sys.argv[1]) if sys.argv[1:] else 25
CASE = {"material": "annealed-copper", "load": {}, "time": {"end": "1 s"}}
LAYERS = [{"thickness": f"{size} um", "grain_size": f"{size} um"} for size in (20, 10)]
BIMODAL = [{"share": 0.4, "grain_size": "25 um"}, {"share": 0.6, "grain_size": "10 um"}]


def meshed(**table):
    loaded = load_case(CASE | {"mesh": {"kind": "voronoi", **table}})
    mesh = build_mesh(loaded)
    filled = volumes_and_centres(mesh)[0].sum() / np.prod(loaded.case.mesh.box)
    assert abs(filled - 1) < 1e-7
    return mesh


print(f"Method: {SEEDS} seeds each, periodic for the odd ones. A cell's quality is 1 if upright.")
for dim in (2, 3):
    box = ["60 um" if dim == 2 else "30 um"] * dim
    for name, table in {
        "plain": {"size": box, "grains": 20},
        "spread": {"size": box, "grains": 20, "size_spread": 0.5},
        "bimodal": {"size": box, "populations": BIMODAL},
        "layers": {"size": box, "layers": LAYERS},
        "gradient": {"size": box, "gradient": ["7 um", "20 um"]},
        "long": {"size": box, "grains": 20, "aspect": [3, 1, 1][:dim]},
        "twins": {"size": box, "grains": 8, "twins": {"spacing": "3 um"}},
    }.items():
        worst, shortest = [], []
        for seed in range(SEEDS):
            mesh = meshed(**table, seed=seed, periodic=bool(seed % 2))
            corners = mesh.points[mesh.cells]
            worst.append(upright_shares(corners).min())
            edges = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1)
            shortest.append(edges[edges > 0].min() / np.median(edges[edges > 0]))
        print(
            f"{dim}D {name}: the worst cell's quality is {np.median(worst):.3f} in the median and "
            f"{min(worst):.1g} at least; the shortest edge over the median one, "
            f"{np.median(shortest):.1g} and {min(shortest):.1g}",
            flush=True,
        )
began = time.perf_counter()
mesh = meshed(dim=3, grains=1000, grain_size="25 um", size_spread=0.35, periodic=True)
print(f"1,000 grains in 3D: {len(mesh.cells):,} cells in {time.perf_counter() - began:.0f} s")
