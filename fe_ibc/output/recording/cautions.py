"""Signs that a result may be inaccurate or outside the model's range. All are collective."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fe_ibc.base.parallel import Comm, total
from fe_ibc.case.schema import Case
from fe_ibc.crystal.orientation_columns import looks_like_radians
from fe_ibc.errors import ModelWarning
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.ksp import PetscOptions
from fe_ibc.meshing.layers import FINE_DEPTH
from fe_ibc.output.recording import material_scope
from fe_ibc.solver.model import Grains, Model
from fe_ibc.solver.stepping.integrator import Integrator

# The boundaries' effect is too large by about this, per plane spacing of the cells' depth.
_ERROR_PER_DEPTH = 0.07
_STRAIN_LIMIT = 0.1


def before_run(case: Case, space: Discretisation, model: Model) -> list[str]:
    notes = [*model.origin.warnings, *coarse_mesh(space, model.grains)]
    notes += material_scope.before_run(case, space)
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


def after_run(
    case: Case, integrator: Integrator, history: Sequence[Mapping[str, float]]
) -> list[str]:
    notes, strain = material_scope.after_run(case, history), integrator.progress.peak_strain
    if strain > _STRAIN_LIMIT and not integrator.problem.model.finite:
        notes.append(
            f"the mean strain reaches {strain:.3g}, well past the small-strain limit of a few "
            'per cent; lattice rotation and change of shape need kinematics = "finite"'
        )
    tolerances = [stage.jump_tolerance or 0.0 for stage in integrator.problem.model.load.distinct]
    if integrator.progress.jump_error > 5 * max(tolerances):
        notes.append(
            f"a jump over cycles has an estimated error of {integrator.progress.jump_error:.2g}, "
            "since their trend changed; compare with a lower cycles.jump_tolerance"
        )
    options = integrator.problem.settings.petsc
    for key in options.unused() if isinstance(options, PetscOptions) else ():
        notes.append(f"solver.petsc.{key} has no effect: this run has no such solver")
    steep = integrator.problem.interfaces.has_steep_reactions
    if integrator.steady and integrator.progress.linear_tail and steep:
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
    depths = np.mean(points.depth / grains.plane_spacing[points.grains], axis=1)
    depth = total(space.comm, points.surface @ depths) / points.total_surface
    if depth <= 1.05 * FINE_DEPTH:
        return []
    fine = FINE_DEPTH * grains.plane_spacing.min()
    error = f"about {100 * _ERROR_PER_DEPTH * depth:.0f} %" if depth < 5 else "over 35 %"
    return [
        f"the cells are too coarse for the pile-ups: at the boundaries they are {depth:.2g} plane "
        f"spacings deep, which overstates the boundaries' effect by {error}. Set "
        f'mesh.boundary_layers = "auto", or use cells {fine:.3g} deep'
    ]
