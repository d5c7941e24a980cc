"""Signs that a result may be inaccurate or outside the model's range. All are collective."""

import warnings
from collections.abc import Iterator

import numpy as np

from fe_ibc.base.parallel import Comm
from fe_ibc.case.schema import Case
from fe_ibc.crystal.orientation_columns import looks_like_radians
from fe_ibc.errors import ModelWarning
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.solver.model import Grains, Model
from fe_ibc.solver.stepping.integrator import Integrator

# Cells of this share of the plane spacing give pile-ups to within a few per cent.
_RESOLVING_SIZE = 0.25
_STRAIN_LIMIT = 0.1


def before_run(case: Case, space: Discretisation, model: Model) -> list[str]:
    notes = [*model.origin.warnings, *coarse_mesh(space, model.grains)]
    if case.is_local and case.interface:
        notes.append("[interface] has no effect: with no plane_spacing, boundaries are bonded")
    stated = np.array([grain.euler_deg for grain in case.grains if grain.euler_deg])
    if len(stated) and looks_like_radians(stated):
        notes.append("all euler_deg values are below 2π; if they are radians, use euler_rad")
    return notes


def warn(comm: Comm, notes: list[str]) -> list[str]:
    for note in notes if comm.rank == 0 else ():
        warnings.warn(note, ModelWarning, stacklevel=3)
    return notes


def watched_steps(integrator: Integrator, notes: list[str]) -> Iterator[None]:
    """The integrator's steps. What goes wrong on the way is said at once, and added to `notes`."""
    for _ in integrator.steps():
        if (note := integrator.collapse.note) and note not in notes:
            notes += warn(integrator.problem.comm, [note])
        yield


def after_run(integrator: Integrator) -> list[str]:
    notes, strain = [], integrator.progress.peak_strain
    if strain > _STRAIN_LIMIT:
        notes.append(
            f"the mean strain reaches {strain:.3g}, well past the small-strain limit of a few "
            "per cent; lattice rotation and change of shape are left out"
        )
    if integrator.steady and integrator.progress.linear_tail and integrator.has_steep_reactions:
        notes.append(
            "this is the limit of infinite time, in which no reaction's resistance counts. "
            "A linear law finished the approach, so the time and the sliding are not those of "
            "interface.reaction; give time.end a time to see them"
        )
    return notes


def coarse_mesh(space: Discretisation, grains: Grains) -> list[str]:
    points = space.points
    if not len(points.pairs):
        return []
    depths = points.pair_means(points.depth)
    needed = _RESOLVING_SIZE * grains.plane_spacing[points.pairs]
    coarse = np.any(depths > 1.001 * needed, axis=1)
    if not coarse.any():
        return []
    pair, side = np.unravel_index((depths / needed).argmax(), depths.shape)
    grain, other = space.domain.grain_ids[points.pairs[pair, [side, 1 - side]]]
    return [
        f"the cells are too coarse for the pile-ups at {coarse.sum()} of {len(coarse)} boundaries, "
        f"so results there are rough. In grain {grain}, beside grain {other}, cells are "
        f"{depths[pair, side]:.3g} deep; {needed[pair, side]:.3g} (plane_spacing / 4) would do"
    ]
