"""Seeds and weights whose cells have given sizes, are round, and have no very short edges.

The volumes come from Kitagawa, Mérigot and Thibert's damped Newton method, and the shapes from
moving each seed to its cell's centre, as in Bourne, Kok, Roper and Spanjer (2020).
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import cg, lsqr
from scipy.special import ndtri
from scipy.stats import qmc

from fe_ibc.base.arrays import Floats, Ints, length, unit
from fe_ibc.meshing.design.power import (
    SKEW,
    TOUCHING,
    WALL,
    Box,
    Diagram,
    following,
    nearest_seeds,
    power_diagram,
)

SHORTEST_EDGE = 0.08
"""As a share of the smallest grain that it touches."""
_ROUNDING_ROUNDS, _EDGE_ROUNDS, _TRIES = 3, 40, 12

type SizeField = Callable[[Floats], Floats]


def lognormal_factors(count: int, spread: float, rng: np.random.Generator) -> Floats:
    """Evenly spaced quantiles, so that even a few have the spread."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    return np.exp(spread * rng.permutation(scores) / (scores.std() or 1.0))


def graded_places(field: SizeField, least: float, box: Box, rng: np.random.Generator) -> Floats:
    """One for each grain of the local size, which is `least` or more."""
    count = round(box.size.prod() / least**box.dim)
    points = qmc.Halton(box.dim + 1, seed=rng).random(count)
    places = points[:, 1:] * box.size
    odds = points[:, 0] * (field(places) / least) ** box.dim
    return places[odds <= max(1.0, odds.min())]


def scattered(sizes: Floats, box: Box, rng: np.random.Generator) -> Floats:
    """From the largest down, each at the roomiest of a few random places."""
    order = np.argsort(-sizes, kind="stable")
    tries = box.inside(rng.random((len(sizes), _TRIES, box.dim)) * box.size)
    seeds, done = tries[:, 0].copy(), 1
    while done < len(sizes):
        placed, batch = order[:done], order[done : done + 1 + done // 20]
        tree = nearest_seeds(seeds[placed], (0.6 * sizes[placed]) ** 2, box)
        room = tree.query(np.pad(tries[batch], [(0, 0), (0, 0), (0, 1)]))[0]
        seeds[batch], done = tries[batch, room.argmax(axis=1)], done + len(batch)
    return seeds


def packed(seeds: Floats, sizes_at: SizeField, box: Box, rng: np.random.Generator) -> Diagram:
    """`sizes_at` gives each seed's size, from the places of all. They are scaled to the box."""
    weights = (0.5 * sizes_at(seeds)) ** 2
    for number in range(_ROUNDING_ROUNDS + 1):
        volumes = sizes_at(seeds) ** box.dim
        volumes *= box.size.prod() / volumes.sum()
        is_last = number == _ROUNDING_ROUNDS
        weights, diagram = _with_volumes(seeds, weights, volumes, box, 0.01 if is_last else 0.2)
        if not is_last:
            # The shake keeps a few grains from settling into a symmetry, where corners coincide.
            shake = rng.normal(0, 0.02, seeds.shape) * volumes[:, None] ** (1 / box.dim)
            seeds = box.inside(diagram.centres + shake)
    return _without_short_edges(seeds, weights, diagram, box)


def _with_volumes(
    seeds: Floats, weights: Floats, wanted: Floats, box: Box, tolerance: float
) -> tuple[Floats, Diagram]:
    sizes = wanted ** (1 / box.dim)
    for share in (1.0, 0.8, 0.5, 0.25, 0.0):
        diagram = power_diagram(seeds, share * weights, box, sizes)
        if np.min(diagram.volumes / wanted) > 0.01:
            break
    weights, step = share * weights, 1.0
    for _ in range(200):
        if np.abs(diagram.volumes / wanted - 1).max() < tolerance or step < 1e-6:
            break
        change, step = _newton_step(diagram, wanted), min(1.0, 2 * step)
        least = min(np.min(diagram.volumes / wanted), 1.0) / 2
        miss = np.linalg.norm(diagram.volumes - wanted)
        while step >= 1e-6:
            trial = power_diagram(seeds, weights + step * change, box, sizes)
            is_closer = np.linalg.norm(trial.volumes - wanted) <= (1 - step / 4) * miss
            if is_closer and np.min(trial.volumes / wanted) >= least:
                weights, diagram = weights + step * change, trial
                break
            step /= 2
    return weights, diagram


def _newton_step(diagram: Diagram, wanted: Floats) -> Floats:
    inner, count = diagram.neighbours != WALL, len(wanted)
    slopes = (diagram.areas / (2 * diagram.distances))[inner]
    links = coo_array((slopes, (diagram.owners[inner], diagram.neighbours[inner])), (count, count))
    diagonal = (1 + 1e-9) * links.sum(axis=1)
    matrix = (diags_array(diagonal) - links).tocsr()
    change = cg(matrix, wanted - diagram.volumes, rtol=1e-6, M=diags_array(1 / diagonal))[0]
    return change - change.mean()


def _without_short_edges(seeds: Floats, weights: Floats, diagram: Diagram, box: Box) -> Diagram:
    """The least moves of seeds and weights that lengthen them. All faces stay flat."""
    sizes, best, shortest = diagram.volumes ** (1 / box.dim), diagram, 0.0
    scales = np.column_stack([*[sizes] * box.dim, sizes**2])
    for _ in range(_EDGE_ROUNDS):
        starts, ends = diagram.corners, diagram.corners[following(diagram.faces)]
        lengths, owners = length(ends - starts), diagram.owners[diagram.faces]
        is_short = lengths < 1.4 * SHORTEST_EDGE * sizes[owners]
        rows = np.flatnonzero(is_short & ((ends - starts) @ SKEW[: box.dim] > 0))
        (first, by_first), (second, by_second) = (
            _corner_slopes(corners[rows], seeds, weights, box) for corners in (starts, ends)
        )
        sites = np.hstack([first, second])
        limits = SHORTEST_EDGE * sizes[sites].min(axis=1)
        if (worst := np.min(lengths[rows] / limits, initial=2.0)) > shortest:
            best, shortest = diagram, worst
        if worst >= 1:
            break
        slopes = np.einsum(
            "ei,eisk->esk", unit((ends - starts)[rows]), np.dstack([-by_first, by_second])
        )
        slopes *= scales[sites] / limits[:, None, None]
        columns = sites[..., None] * (box.dim + 1) + np.arange(box.dim + 1)
        places = np.repeat(np.arange(len(rows)), columns[0].size), columns.ravel()
        matrix = coo_array((slopes.ravel(), places), (len(rows), scales.size)).tocsr()
        lacking = 1.3 - lengths[rows] / limits
        moves = lsqr(matrix[lacking > 0], lacking[lacking > 0], damp=15.0)[0].reshape(scales.shape)
        moves = np.clip(moves, -0.05, 0.05) * scales
        seeds, weights = box.inside(seeds + moves[:, :-1]), weights + moves[:, -1]
        diagram = power_diagram(seeds, weights, box, sizes)
        if np.min(diagram.volumes / sizes**box.dim) < 0.3:
            break
    return best


def _corner_slopes(
    corners: Floats, seeds: Floats, weights: Floats, box: Box
) -> tuple[Ints, Floats]:
    """Each corner's seeds, and its (corners, dim, seeds, dim + 1) derivatives by place and weight.

    At a corner all its seeds have one power. Each wall that it lies on stands in for a seed.
    """
    count, dim = corners.shape
    images = (seeds + box.shifts()[:, None]).reshape(-1, dim)
    open_box = Box(8 * box.size, np.zeros(dim, bool))
    tree = nearest_seeds(images + 3 * box.size, np.resize(weights, len(images)), open_box)
    nearest = tree.query(np.pad(corners + 3 * box.size, [(0, 0), (0, 1)]), dim + 1)[1]
    nearest = np.where(nearest < len(images), nearest, nearest[:, :1])
    arms = 2 * (corners[:, None] - images[nearest])
    rows = np.dstack([arms, -np.ones((count, dim + 1))])
    sources = np.dstack([arms, np.ones((count, dim + 1))])
    on_walls = ~box.periodic & (np.minimum(corners, box.size - corners) < 10 * TOUCHING)
    corner, axis = np.nonzero(on_walls)
    replaced = dim + 1 - np.cumsum(on_walls, axis=1)[corner, axis]
    rows[corner, replaced], sources[corner, replaced] = np.eye(dim + 1)[axis], 0.0
    nearest[corner, replaced] = nearest[corner, 0]
    return nearest % len(seeds), np.linalg.pinv(rows)[:, :dim, :, None] * sources[:, None]
