"""The weak form of a case, and its steps in time."""

import os
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import Comm, ending_all_ranks, sum_by_group, together
from fe_ibc.case import build
from fe_ibc.case.reading import CaseSource, LoadedCase, load_case
from fe_ibc.coupling.tagged_mesh import facts_of, hosted, hosted_case, refuse_local_model
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.newton import block_jacobian
from fe_ibc.coupling.weak_form.posed import SOLVER_OPTIONS, Stated, WeakProblem
from fe_ibc.coupling.weak_form.stepping import ChangedProblem
from fe_ibc.coupling.weak_form.terms import Expr, Terms
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.sparse import own_part
from fe_ibc.output.reading.result import Result
from fe_ibc.output.recording.progress import progress_bar
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.program import Drive, Program, Stage
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Progress, Schedule
from fe_ibc.studies.simulation import Job, carry_out
from fe_ibc.studies.specimens import Specimen, discretise


class WeakForm(Terms):
    """The whole model of a case, as UFL terms to add up. All methods are collective.

    With a `mesh` and its `grain_tags`, the case's mesh and load are not read, and the loads and
    supports are yours.
    """

    def __init__(
        self,
        case: CaseSource,
        mesh: dolfinx.mesh.Mesh | None = None,
        grain_tags: dolfinx.mesh.MeshTags | None = None,
        *,
        changes: Mapping[str, Any] | None = None,
        laws: Laws | None = None,
        comm: Comm = MPI.COMM_WORLD,
    ) -> None:
        self._whole_case: Callable[[], LoadedCase]
        if mesh is not None and grain_tags is not None:
            loaded, space, model = hosted(mesh, grain_tags, case, changes, laws)
            no_means = dict.fromkeys(range(len(model.mean_basis)), Drive())
            still = Stage(strain=no_means, temperature=loaded.case.temperature)
            model = replace(model, load=Program((still,)))
            specimen = Specimen(space, facts_of(space.domain), {})
            self._whole_case = partial(hosted_case, mesh.comm, case, changes)
        elif mesh is None and grain_tags is None:
            loaded = together(comm, lambda: load_case(case, changes))
            refuse_local_model(loaded)
            specimen = discretise(loaded, comm)
            space, facts = specimen.space, specimen.facts
            model = together(comm, lambda: build.build_model(loaded, facts, laws or Laws()))
            self._whole_case = lambda: loaded
        else:
            raise InputError("give both a mesh and its grain_tags, or neither")
        self._specimen = specimen
        self._settings = build.build_settings(loaded.case, space, model.load)
        if self._settings.mean_dilatation:
            raise InputError("solver.mean_dilatation: the weak form has none; set this to false")
        if len({stage.temperature for stage in model.load.distinct}) > 1:
            raise InputError("load.stages: the weak form has one temperature; or use fe_ibc.run")
        super().__init__(fields := Fields(space, model, self._settings, loaded=mesh is None))
        self.grain_ids, self.time = space.domain.grain_ids, 0.0
        self.unknowns = [field.function for field in fields.all.values()]
        self.bcs, self.entity_maps = list(fields.conditions), fields.points.entity_maps
        self.solver_options = dict(SOLVER_OPTIONS)
        self._schedule = replace(build.build_schedule(loaded.case, model.load), gives_up=True)
        self._stated: Stated | None = None
        self._adopted: weakref.WeakKeyDictionary[Any, WeakProblem] = weakref.WeakKeyDictionary()
        self._progress: Progress | None = None

    def problem(
        self,
        residual: ufl.Form,
        bcs: Sequence[fem.DirichletBC] = (),
        update: Callable[[float], None] | None = None,
    ) -> WeakProblem:
        """A sum of terms, with any conditions of your own, for `advance` and `solve`.

        `update` is called with the time before each solve, to set your Constants and Functions.
        """
        return WeakProblem(self, Stated(self, residual), self._others(bcs), update, self._settings)

    def equations(self, residual: ufl.Form) -> list[ufl.Form]:
        """A sum of terms, split into one form for each of `unknowns`, for a NonlinearProblem."""
        self._stated = Stated(self, residual)
        return self._stated.equations

    def jacobian(self, equations: list[ufl.Form]) -> list[list[ufl.Form | None]]:
        """UFL's derivatives of `equations`. DOLFINx's own would compile each empty block too."""
        return block_jacobian(equations, self.unknowns)

    def advance(
        self, problem: Any, time: float, *, tolerance: float | None = None, progress: bool = True
    ) -> None:
        """Go on to a `time`, in steps whose error is within `tolerance`: by default, the case's.

        An infinite one, or a case with `time.steps`, asks for one backward Euler step. `problem`
        is from `problem`, or a NonlinearProblem of the latest `equations`. Raises `SolveError`,
        and the unknowns then have their values at `self.time`.
        """
        if not self.time < time < np.inf:
            raise InputError(f"the time must be later than {self.time:g}, and {time} is not")
        if tolerance is not None and not tolerance > 0:
            raise InputError(f"the tolerance must be a positive number, not {tolerance}")
        schedule, start = replace(self._schedule, end=time, stops=(), open_ended=False), self.time
        if tolerance is not None:
            fixed = np.isinf(tolerance)
            schedule = replace(
                schedule, fixed=fixed, tolerance=1e-3 if fixed else tolerance, cycle_tolerance=None
            )
        comm, posed = self.fields.space.comm, self._posed(problem)
        shown = progress_bar(time - start, progress and comm.rank == 0)
        with ending_all_ranks(comm), posed.givens.ramping(start, time), shown as show:
            stepper = posed.stepper()
            if self._progress:
                stepper.enter(self._progress.stage)
                stepper.loading.note(self._progress.states[-1].unknowns, self.time)
            integrator = Integrator(stepper, schedule, self._progress)
            try:
                iterations = stepper.iterations
                for _ in integrator.steps():
                    posed.report_iterations(stepper.iterations - iterations)
                    iterations, now = stepper.iterations, integrator.time
                    show(now - start, f"time {now:.4g}, step {integrator.progress.steps}")
            except SolveError as error:
                integrator.progress.dt = 0.0
                raise SolveError(f"`advance` failed after time {start:g}: {error}") from None
            finally:
                self._take(stepper, integrator)
        if self.time < time:
            raise InputError(f"the load's last stage has ended at time {self.time:g}")

    def solve(
        self,
        problem: Any,
        out: str | os.PathLike[str] | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        progress: bool = True,
    ) -> Result:
        """Run the case's whole load from time 0, as `fe_ibc.run` does, with the same results.

        The unknowns then have their last values, and `advance` can go on from there.
        """
        job = _WeakJob(self._whole_case(), self._specimen, self._posed(problem))
        try:
            return carry_out(job, out, resume, overwrite, progress)
        finally:
            if job.started:
                self._take(*job.started)

    def grain_means(self, value: Expr) -> Floats:
        """The mean of any expression over each of `grain_ids`."""
        space, shape = self.fields.space, value.ufl_shape
        test = ufl.TestFunction(space.cell_coefficient(shape).function_space)
        sums = own_part(compile_form(ufl.inner(value, test) * self.dx)).reshape(-1, *shape)
        own = space.domain.own_cells
        sums = sums[test.ufl_function_space().dofmap.list[:own, 0]]
        sums = sum_by_group(space.comm, space.domain.cell_grains[:own], sums, len(self.grain_ids))
        return (sums.T / space.grain_volumes).T

    def _others(self, bcs: Sequence[fem.DirichletBC]) -> list[fem.DirichletBC]:
        return [bc for bc in bcs if all(bc is not own for own in self.fields.conditions)]

    def _posed(self, problem: Any) -> WeakProblem:
        if isinstance(problem, WeakProblem):
            return problem
        unknowns = getattr(problem, "u", None)
        is_ours = isinstance(unknowns, Sequence) and [*map(id, unknowns)] == [
            *map(id, self.unknowns)
        ]
        if self._stated is None or not is_ours:
            raise InputError(
                "make the problem by the model's `problem`, or of its `equations` and `unknowns`"
            )
        if problem not in self._adopted:
            bcs = self._others(problem.solver.getJacobian()[2][2]["bcs"])
            self._adopted[problem] = WeakProblem(
                self, self._stated, bcs, None, self._settings, problem
            )
        return self._adopted[problem]

    def _take(self, stepper: ChangedProblem, integrator: Integrator) -> None:
        self._progress, self.time = integrator.progress, integrator.time
        stepper.show(integrator.state, integrator.time)


class _WeakJob(Job):
    def __init__(self, loaded: LoadedCase, specimen: Specimen, posed: WeakProblem) -> None:
        super().__init__(loaded, Laws(), specimen.space.comm)
        self._specimen, self._stepper = specimen, posed.stepper()
        self.stamps = {"the checksum of your terms": posed.stamp()}
        self.started: tuple[ChangedProblem, Integrator] | None = None

    def specimen(self) -> Specimen:
        return self._specimen

    def problem(self, specimen: Specimen) -> CoupledProblem:
        return self._stepper

    def integrator(
        self, problem: CoupledProblem, schedule: Schedule, progress: Progress | None
    ) -> Integrator:
        integrator = Integrator(problem, replace(schedule, gives_up=True), progress)
        self.started = self._stepper, integrator
        return integrator
