"""Signs that a result may be inaccurate or outside the model's range. All are collective."""

import numpy as np

from fe_ibc.solver.problem import Problem

# Cells of this share of the plane spacing give pile-ups to within a few per cent.
_RESOLVING_SIZE = 0.25


def coarse_mesh(problem: Problem) -> list[str]:
    points = problem.space.points
    if not len(points.pairs):
        return []
    depths = points.pair_means(points.depth)
    needed = _RESOLVING_SIZE * problem.grains.plane_spacing[points.pairs]
    coarse = np.any(depths > 1.001 * needed, axis=1)
    if not coarse.any():
        return []
    pair, side = np.unravel_index((depths / needed).argmax(), depths.shape)
    grain, other = problem.space.domain.grain_ids[points.pairs[pair, [side, 1 - side]]]
    return [
        f"the cells are too coarse for the pile-ups at {coarse.sum()} of {len(coarse)} boundaries, "
        f"which makes them too stiff. In grain {grain}, beside grain {other}, cells are "
        f"{depths[pair, side]:.3g} deep; {needed[pair, side]:.3g} (plane_spacing / 4) would do"
    ]
