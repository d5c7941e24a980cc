"""From a case to the solver's model."""

import numpy as np

from fe_ibc.analysis.units import is_taken
from fe_ibc.base.input_files import recording_inputs
from fe_ibc.case.assignment import assign
from fe_ibc.case.boundaries import BoundaryBuilder
from fe_ibc.case.grains import build_grains
from fe_ibc.case.idle_keys import idle_keys
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.programs import build_program
from fe_ibc.case.reading import LoadedCase
from fe_ibc.case.schema import Case, TimeTable
from fe_ibc.errors import InputError
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.domain import Domain
from fe_ibc.fem.ksp import PetscOptions
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.model import BoundaryRule, Grains, Model, Origin, Settings
from fe_ibc.solver.program import Program
from fe_ibc.solver.stepping.schedule import Schedule

_MANY_CELLS = 10_000


def build_model(loaded: LoadedCase, facts: MeshFacts, laws: Laws) -> Model:
    finite = loaded.case.kinematics == "finite"
    for name in filter(is_taken, laws.variables):
        raise InputError(f'laws.variables: the results have a "{name}" already; rename yours')
    notes = [*facts.warnings, *idle_keys(loaded.case)]
    with recording_inputs() as inputs:
        assigned = assign(loaded, facts)
        program = build_program(loaded, facts, notes)

    def warmed(temperature: float | None) -> tuple[Grains, BoundaryRule]:
        grains = build_grains(assigned, temperature, loaded.has_units)
        return grains, BoundaryBuilder(loaded, facts, grains, laws)

    # Each is built now, so that none is refused half way.
    temperatures = dict.fromkeys(stage.temperature for stage in program.distinct)
    first, *_ = (warmed(temperature) for temperature in temperatures)
    end = loaded.case.time.end
    if program.is_staged and isinstance(end, float) and end > program.end:
        notes.append(f"time.end has no effect: the load's last stage ends at {program.end:.6g}")
    ratios = {
        name: table.c_over_a
        for name, table in assigned.tables.items()
        if table.c_over_a != loaded.case.phases[name].c_over_a
    }
    origin = Origin(inputs, ratios, (*notes, *assigned.warnings))
    return Model(*first, program, laws, origin, finite, warmed)


def displacement_degree(case: Case, domain: Domain) -> int:
    """Linear hexahedra with a mean dilatation serve large grids, which is what such cases have."""
    on_grid = case.is_local and domain.mesh.topology.cell_name() == "hexahedron"
    return case.solver.displacement_degree or (1 if on_grid and case.kinematics == "finite" else 2)


def newton_tolerance(case: Case, space: Discretisation, load: Program) -> float:
    """The default is a thousandth of a step's own error, where time is dear and that is safe.

    It is not safe for steady states and cycles, which hang on small changes, nor under the paper's
    force, where Newton's path picks among solutions.
    """
    interface, cells = case.interface, space.comm.allreduce(space.domain.own_cells)
    default = Settings.tolerance
    if interface and space.domain.dim == 3 and cells > _MANY_CELLS:
        schedule = build_schedule(case, load)
        is_plain = np.isfinite(schedule.end) and not (schedule.fixed or load.has_cycles)
        forces = {table.force or interface.force for table in (interface, *interface.rules)}
        if is_plain and forces == {"energetic"}:
            default = float(np.clip(schedule.tolerance / 1000, default, 1e-6))
    return case.solver.tolerance or default


def build_settings(case: Case, space: Discretisation, load: Program) -> Settings:
    solver = case.solver
    possible = space.degree == 1 and not space.domain.mesh.ufl_cell().is_simplex
    if solver.mean_dilatation and not possible:
        raise InputError(
            "solver.mean_dilatation: it needs quadrilaterals or hexahedra, and "
            "solver.displacement_degree = 1. Simplices of degree 2 do not need it"
        )
    averaged = (
        case.kinematics == "finite" if solver.mean_dilatation is None else solver.mean_dilatation
    )
    return Settings(
        newton_tolerance(case, space, load),
        solver.max_iterations,
        solver.linear,
        solver.elastic,
        PetscOptions(solver.petsc),
        averaged and possible,
    )


def build_schedule(case: Case, load: Program) -> Schedule:
    time = case.time
    named = {"steady": np.inf, "load": load.end}
    stated = named[time.end] if isinstance(time.end, str) else time.end
    end = time.steps[-1] if time.steps else stated
    assert end is not None
    end = min(end, load.end) if load.is_staged else end
    # Other meshes seldom resolve their pile-ups well enough to show a smaller time error.
    precise = case.mesh.kind == "bicrystal" and time.end != "steady"
    return Schedule(
        end=end,
        stops=tuple(t for t in (*(time.steps or ()), *case.output.times) if t < end),
        fixed=time.steps is not None,
        tolerance=time.tolerance or (2e-4 if precise else 1e-3),
        # A cycle's errors do not add up: each turn of the flow wipes out those of the last.
        cycle_tolerance=None if time.tolerance or precise else 5e-3,
        steady_tolerance=time.steady_tolerance,
        max_step=time.max_step or np.inf,
        max_steps=time.max_steps,
        open_ended=bool(np.isinf(end)) and time.end == "load",
    )


def refuse_too_many_steps(schedule: Schedule, load: Program, start: float = 0.0) -> None:
    """A limit below the default is a way to stop a run early, so it refuses nothing."""
    limit = max(schedule.max_steps, TimeTable.model_fields["max_steps"].default)
    kinks = sum(len(stage.kinks) + 1 for stage in load.stages if not stage.jump_tolerance)
    if not load.is_staged:
        kinks = min(kinks, int(np.searchsorted(load.stages[0].kinks, schedule.end)))
    counts = {
        "the load's history and the listed times": (kinks + len(schedule.stops))
        * (1 - start / schedule.end),
        "time.max_step": (schedule.end - start) / schedule.max_step if schedule.end < np.inf else 0,
    }
    for cause, count in counts.items():
        if count > limit:
            raise InputError(
                f"time.max_steps: {cause} would take {count:.3g} steps or more, and the limit is "
                f"{schedule.max_steps:,}; raise it, or ask for fewer"
            )
