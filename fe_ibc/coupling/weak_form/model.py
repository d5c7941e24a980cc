"""The weak form of a case, and its steps in time."""

import weakref
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import Comm, largest, sum_by_group, together
from fe_ibc.case import build
from fe_ibc.case.reading import CaseSource, load_case
from fe_ibc.coupling.tagged_mesh import hosted, refuse_other_models
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.newton import Linearisation, derivative
from fe_ibc.coupling.weak_form.terms import Expr, Terms
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fem import bindings
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.sparse import own_part
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.studies.simulation import discretise

_MOST_HALVINGS = 12


class WeakForm(Terms):
    """The whole small-strain model of a case, as UFL terms to add up. All methods are collective.

    With a `mesh` and its `grain_tags`, the case gives only the phases, grains and interface, and
    the loads and supports are yours.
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
        if mesh is not None and grain_tags is not None:
            loaded, space, model = hosted(mesh, grain_tags, case, changes, laws)
        elif mesh is None and grain_tags is None:
            loaded = together(comm, lambda: load_case(case, changes))
            refuse_other_models(loaded)
            specimen = discretise(loaded, comm)
            space, facts = specimen.space, specimen.facts
            model = together(comm, lambda: build.build_model(loaded, facts, laws or Laws()))
        else:
            raise InputError("give both a mesh and its grain_tags, or neither")
        if loaded.case.solver.mean_dilatation:
            raise InputError("solver.mean_dilatation: the weak form has none; remove this key")
        super().__init__(fields := Fields(space, model, loaded=mesh is None))
        self.grain_ids, self.time = space.domain.grain_ids, 0.0
        self.unknowns = [field.function for field in fields.all.values()]
        self.bcs = [bc for field in fields.all.values() if (bc := field.condition())]
        self.entity_maps = fields.points.entity_maps
        self.solver_options = {
            "snes_linesearch_type": "basic",
            "snes_rtol": 1e-9,
            "snes_atol": 1e-7,
            "snes_stol": 0,
            "snes_divergence_tolerance": 1e30,
            "snes_max_it": 30,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_icntl_14": 100,
        }
        self._rates = [np.zeros(unknown.x.array.shape) for unknown in self.unknowns]
        self._equations: list[list[ufl.Form]] = []
        self._prepared: weakref.WeakSet[Any] = weakref.WeakSet()

    def equations(self, residual: ufl.Form) -> list[ufl.Form]:
        """A sum of terms, split into one form for each of `unknowns`."""
        fields, zero = self._fields, fem.Constant(self.mesh, 0.0)
        tests = {fields.test(name): name for name in fields.all}
        integrals: dict[str, list[Any]] = {name: [] for name in fields.all}
        for integral in residual.integrals():
            found = ufl.algorithms.extract_arguments(integral)
            if len(found) != 1 or found[0] not in tests:
                raise InputError("each integrand needs one test function, from the model's `test`")
            integrals[tests[found[0]]].append(integral)
        equations = []
        for test, name in tests.items():
            field, form = fields.all[name], ufl.Form(integrals[name])
            if form.empty() and not fields.space.comm.allreduce(field.held.all(), MPI.LAND):
                raise InputError(f"the residual has no equation for `{name}`; add its terms")
            kind = field.measure.integral_type()
            # DOLFINx needs the whole diagonal in its pattern.
            if field.function not in ufl.Form(form.integrals_by_type(kind)).coefficients():
                side = "+" if kind == "interior_facet" else None
                product = field.function[0] * test[0]
                form += zero * (product(side) if side else product) * field.measure
            equations.append(ufl.replace(form, {test: ufl.TestFunction(test.ufl_function_space())}))
        self._equations.append(equations)
        return equations

    def jacobian(self, equations: list[ufl.Form]) -> list[list[ufl.Form | None]]:
        """UFL's derivatives of `equations`. DOLFINx's own would compile each empty block too."""
        return [[derivative(form, unknown) for unknown in self.unknowns] for form in equations]

    def advance(self, problem: Any, time: float) -> None:
        """Go on to a `time` by one backward Euler step.

        The step is halved if Newton's method fails, or if a node loses half of its density.
        `problem` is a NonlinearProblem of the latest `equations`. Raises `SolveError`, and the
        unknowns then keep their values at `self.time`.
        """
        if not self.time < time < np.inf:
            raise InputError(f"the time must be later than {self.time:g}, and {time} is not")
        if problem not in self._prepared:
            if not self._equations or list(map(id, problem.u)) != list(map(id, self.unknowns)):
                raise InputError("make the problem from the model's `equations` and `unknowns`")
            Linearisation(problem, self._equations[-1], self._fields, self._laws)
            self._prepared.add(problem)
        targets, least = [time], (time - self.time) / 2**_MOST_HALVINGS
        while targets:
            can_halve = targets[-1] - self.time > 1.5 * least
            if self._step(problem, targets[-1], can_halve):
                targets.pop()
            elif can_halve:
                targets.append((self.time + targets[-1]) / 2)
            else:
                raise SolveError(
                    f"Newton's method failed after time {self.time:g}, with the step cut to "
                    f"{least:.3g} (PETSc's reason {problem.solver.getConvergedReason()}). Check "
                    "that the body is held, and any terms of your own; or take shorter steps"
                )

    def grain_means(self, value: Expr) -> Floats:
        """The mean of any expression over each of `grain_ids`."""
        space, shape = self._fields.space, value.ufl_shape
        test = ufl.TestFunction(space.cell_coefficient(shape).function_space)
        sums = own_part(compile_form(ufl.inner(value, test) * self.dx)).reshape(-1, *shape)
        own = space.domain.own_cells
        sums = sums[test.ufl_function_space().dofmap.list[:own, 0]]
        sums = sum_by_group(space.comm, space.domain.cell_grains[:own], sums, len(self.grain_ids))
        return (sums.T / space.grain_volumes).T

    def _step(self, problem: Any, time: float, can_halve: bool) -> bool:
        fields, converged = self._fields, False
        self.dt.value = dt = time - self.time
        self._load_factor.value = fields.model.load.factors(time)[0]
        for field, rate in zip(fields.all.values(), self._rates, strict=True):
            field.function.x.array[:] = field.previous.x.array + dt * rate
        fields.impose(time)
        try:
            self._state.start()
            problem.solve()
            converged = problem.solver.getConvergedReason() > 0
            converged &= not (can_halve and self._empties_a_node())
            converged = converged and self._state.finish()
        finally:
            if converged:
                self._commit(time, dt)
            else:
                for field in fields.all.values():
                    field.function.x.array[:] = field.previous.x.array
            self._eigenstrain.refresh()
        return converged

    def _empties_a_node(self) -> bool:
        """A step that is too long can, and such a node never slips again."""
        field, comm = self._fields.all["density"], self._fields.space.comm
        before, after = (
            ~field.held * bindings.own_values(f) for f in (field.previous, field.function)
        )
        return bool(largest(comm, (after < before / 2) & (before > 0.01 * largest(comm, before))))

    def _commit(self, time: float, dt: float) -> None:
        fields, net = self._fields, self._state.net_density()
        bindings.set_own(self._last_net, net)
        bindings.set_own(
            self.density, np.maximum(self._state.laws.has_density * fields.own("density"), net)
        )
        bindings.set_own(self._net_share, ratio(net, fields.own("density")))
        bindings.set_own(self._levelled_net, self._levelled(net))
        for (name, field), rate in zip(fields.all.items(), self._rates, strict=True):
            if name != "density":
                rate[:] = (field.function.x.array - field.previous.x.array) / dt
            field.previous.x.array[:] = field.function.x.array
        self.time = time

    def _levelled(self, net: Floats) -> Floats:
        """At an interface it is ρ whose gradient must vanish, as far as its pairs allow."""
        space, pairs = self._fields.space, self._fields.own("density") - net
        inner = ~np.isin(np.arange(space.node_count), space.points.nodes)[:, None]
        weights = space.mass.map_field(1.0 * inner)
        beside = ratio(space.mass.map_field(net * inner), weights)
        return net + ~inner * (weights > 0) * np.clip(beside - net, -pairs, pairs)
