"""Dislocations, reactions and sliding beside a host program that owns the mechanics."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.case import build
from fe_ibc.case.reading import CaseSource
from fe_ibc.coupling import host_steps as steps
from fe_ibc.coupling.host_steps import StepReview, Taken
from fe_ibc.coupling.host_stress import Sampled, StressSampler
from fe_ibc.coupling.tagged_mesh import hosted
from fe_ibc.coupling.variables import VariableFunctions
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fem import bindings, forms
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.mechanics.given_stress import GivenLoad, GivenStress
from fe_ibc.solver.newton.problem import Problem
from fe_ibc.solver.state import State

type Expr = Any


class Plasticity:
    """Backward Euler steps of the model under a stress that the host hands over.

    `case` gives the phases, grains and interface; its mesh, load and time are not read. The
    Functions and expressions below always show the latest trial, or the committed state after a
    rollback. All methods are collective.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        grain_tags: dolfinx.mesh.MeshTags,
        case: CaseSource,
        *,
        changes: Mapping[str, Any] | None = None,
        laws: Laws | None = None,
    ) -> None:
        loaded, space, model = hosted(mesh, grain_tags, case, changes, laws, degree=1)
        if model.finite:
            raise InputError("kinematics: Plasticity is for small strains; remove this key")
        self._space, domain = space, space.domain
        self._given = GivenStress(space, model, Interfaces(space.points, model))
        settings = build.build_settings(loaded.case, space, model.load)
        self._problem = Problem(self._given, GivenLoad(self._given), model, settings)
        self._committed = self._trial = self._problem.virgin_state()
        self._taken: Taken | None = None
        self._last: Taken | None = None
        self._rate = self._end_rate = np.zeros(self._given.layout.size)
        """Of the unknowns, at the end of the last step and of the trial."""
        self._sample = StressSampler(space)
        self._schmid = model.grains.schmid[space.node_grains]

        def field(*shape: int) -> fem.Function:
            return fem.Function(bindings.numbered_space(mesh, space.nodes, shape))

        self.slip, self.density = field(model.grains.systems), field(model.grains.systems)
        self._functions = VariableFunctions(space, self._problem.variables)
        self.variables = self._functions.by_name
        """The other state variables that evolve, by name."""
        self.plastic_strain, self.plastic_increment = field(3, 3), field(3, 3)
        self.sliding = field(3)
        """A grain-wise displacement that has the boundaries' jumps; add it to the host's own."""
        self.inelastic_strain = _inelastic(self.plastic_strain, self.sliding)
        """For the host's σ = C : (sym ∇u − inelastic_strain), with a continuous u."""
        self._changes = field(3, 3), field(3)
        self.inelastic_change = _inelastic(*self._changes)
        """What `tangent` last gave."""
        self.compliance = field(6, 6)
        """The trial's local d(plastic strain)/dσ in Mandel form, without the back stress."""
        self.stiffness = space.cell_coefficient((6, 6))
        """The case's elastic stiffness in Mandel form: xx, yy, zz, √2 yz, √2 xz, √2 xy."""
        domain.set_by_grain(self.stiffness, model.grains.stiffness)
        self._show()

    def trial(self, stress: Expr, dt: float) -> None:
        """Step from the committed state under a 3×3 `stress`. Raises `SolveError`."""
        if not 0 < dt < np.inf:
            raise InputError(f"dt must be a positive number, not {dt}")
        base, problem, sampled = self._committed, self._problem, self._sample(stress)
        try:
            self._trial = self._step(sampled, dt)
        except NotConverged as failure:
            self.rollback()
            raise SolveError(f"{failure}; the state is unchanged, so try a shorter step") from None
        assert problem.latest is not None
        self._taken = Taken(self._trial, sampled, dt)
        self._end_rate = (self._trial.unknowns - base.unknowns) / dt
        bindings.set_own(
            self.compliance, steps.compliance(problem, base, problem.latest.stress, dt)
        )
        self._show()

    def commit(self) -> None:
        """Make the latest trial the start of the next step."""
        if self._taken is not None:
            problem, moments = self._problem, self._taken.stress.moments
            energy = problem.energy(moments / self._space.volumes[:, None])
            problem.peak_energy = max(problem.peak_energy, energy)
            self._committed, self._last, self._rate = self._trial, self._taken, self._end_rate

    def rollback(self) -> None:
        """Forget the latest trial."""
        self._trial, self._taken, self._problem.latest = self._committed, None, None
        self._show()

    def tangent(self, stress_change: Expr) -> None:
        """Set `inelastic_change` to the latest trial's derivative along a 3×3 UFL stress change."""
        problem, given = self._problem, self._given
        if problem.latest is None:
            raise InputError("the tangent is that of a trial; call trial first")
        jacobian, parts = problem.latest.jacobian, given.interfaces.inputs
        force, strain = given.effect_of(*self._sample(stress_change))
        right_side, inputs = jacobian.weights * force, np.zeros((len(strain), parts.count))
        inputs[:, parts.strain] = -strain
        inputs[:, parts.traction] = -given.interface_stress(strain).traction
        assert jacobian.blocks is not None
        around = inputs[:, parts.own_count :]
        jacobian.blocks.add_to(right_side, problem.equations.own, 0 * force, around)
        self._set_strains(problem.linear.solve(jacobian, right_side, 1e-12), *self._changes)

    def review(self, stress: Expr, tolerance: float = 1e-3) -> StepReview:
        """Judge the latest trial by the stress that is in equilibrium with it at the step's end.

        The error is half the difference between the flow at the step's start and at its end. That
        takes a second solve, unless the trial was made under this stress.
        """
        problem, base, taken = self._problem, self._committed, self._taken
        if taken is None or taken is self._last:
            raise InputError("there is no trial to review; call trial first, and commit afterwards")
        if not 0 < tolerance < np.inf:
            raise InputError(f"the tolerance must be a positive number, not {tolerance}")
        end, latest, volumes = self._sample(stress), problem.latest, self._space.volumes[:, None]
        size = max(problem.peak_energy, problem.energy(end.moments / volumes))
        moved = problem.energy((end.moments - taken.stress.moments) / volumes)
        try:
            state = taken.state if moved <= 1e-3 * tolerance * size else self._step(end, taken.dt)
        except NotConverged:
            return steps.verdict(np.inf, taken.dt, tolerance)
        finally:
            problem.latest = latest
        own, at_end = (some.unknowns - base.unknowns for some in (taken.state, state))
        misses = (own - other for other in (at_end, taken.dt * self._rate))
        error = max(steps.relieved_stress(problem, miss) for miss in misses) / 2
        self._end_rate = at_end / taken.dt
        return steps.verdict(float(ratio(error, size)), taken.dt, tolerance)

    def stable_step(self, stress: Expr) -> float:
        """A step below which a trial at the start-of-step stress, with no iteration, is stable."""
        return steps.stable_step(self._problem, self._trial, self._sample(stress), self._last)

    def _step(self, stress: Sampled, dt: float) -> State:
        self._given.set_stress(*stress)
        start = self._committed
        return self._problem.step(start, start, start, 0.0, dt, extrapolated=False)

    def _show(self) -> None:
        state: State = self._trial
        bindings.set_own(self.slip, self._problem.slip(state))
        bindings.set_own(self.density, state.density)
        self._functions.show(state.values)
        self._set_strains(state.unknowns, self.plastic_strain, self.sliding)
        self._set_strains(state.unknowns - self._committed.unknowns, self.plastic_increment, None)

    def _set_strains(
        self, unknowns: Floats, plastic: fem.Function, lift: fem.Function | None
    ) -> None:
        slip = unknowns[self._given.layout.slip].reshape(self._schmid.shape[:2])
        bindings.set_own(plastic, from_mandel(apply(self._schmid.swapaxes(1, 2), slip)))
        if lift is not None:
            bindings.set_own(lift, self._given.sliding.lift @ unknowns)


def _inelastic(plastic: fem.Function, lift: fem.Function) -> Expr:
    return plastic - ufl.sym(ufl.as_tensor([forms.gradient(lift[i]) for i in range(3)]))
