"""A residual's time steps: by the built-in solver with the user's changes, or all assembled."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import largest
from fe_ibc.coupling.weak_form.added_forces import AddedForces, ChangedResponse, ShownStress
from fe_ibc.coupling.weak_form.changes import Changes
from fe_ibc.coupling.weak_form.givens import Givens, Supported
from fe_ibc.coupling.weak_form.newton import Linearisation
from fe_ibc.coupling.weak_form.terms import Terms
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.sparse import own_part
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.mechanics.response import Response
from fe_ibc.solver.mechanics.rigid_motion import free_motions
from fe_ibc.solver.model import Settings
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.program import StageStart
from fe_ibc.solver.state import State

# The relative change of the density over which a user's term gets its slope.
_NUDGE = 1e-6


class ChangedProblem(CoupledProblem):
    """The terms that a user has left alone are the built-in solver's. The rest is assembled."""

    def __init__(
        self,
        terms: Terms,
        changes: Changes,
        stress: Any,
        loading: Supported,
        givens: Givens,
        settings: Settings,
    ) -> None:
        fields = terms.fields
        self._terms, self._givens = terms, givens
        self._added = added = AddedForces(terms, changes.forces) if changes.forces else None
        varies = added is not None and not added.are_constant
        settings = replace(settings, linear="iterative") if varies else settings
        super().__init__(fields.mechanics, loading, fields.model, settings)
        self.is_linear &= not varies
        self._stress = None if stress is terms.stress else ShownStress(terms, stress)
        if changes.production is not None and not changes.obstacles:
            self._production = compile_form(changes.production)
            self.density.further_loss = self._further_loss
        self._start: State | None = None
        self._times: list[tuple[Floats, float]] = []
        """Of the last accepted unknowns, and of the latest trial's."""
        self._shown: tuple[Floats, Response] | None = None

    def show(self, state: State, time: float) -> None:
        """Give the model's Functions the values of a state."""
        self._set_time(time)
        self._show_unknowns(state.unknowns, state)
        self._terms.transfer.show(state)
        self._terms.state.show(state.values)
        self._terms.refresh_contents()

    def respond(self, unknowns: Floats, start: State) -> Response:
        own = super().respond(unknowns, start)
        if self._added is None:
            return own
        self._show_unknowns(unknowns, start)
        return ChangedResponse(own, self._added)

    def response(self, state: State) -> Response:
        own = super().response(state)
        if self._stress is None:
            return own
        if self._shown is None or self._shown[0] is not state.unknowns:
            for time in [time for unknowns, time in self._times if unknowns is state.unknowns]:
                self._set_time(time)
            self._show_unknowns(state.unknowns, state)
            self._shown = state.unknowns, self._stress.put_in(own)
        return self._shown[1]

    def outer_force(self, state: State, time: float) -> Floats:
        """The user's terms count as part of the load, so the energy balance has their work."""
        force = super().outer_force(state, time)
        if self._added is None:
            return force
        self._set_time(time)
        self._show_unknowns(state.unknowns, state)
        return force - ~self.loading.held * self._added.value()[0]

    def elastic_response(self, state: State, time: float, tolerance: float = 1e-11) -> State:
        self._begin(state, state, state, time, np.inf)
        return self._noted(state, super().elastic_response(state, time, tolerance), time)

    def step(
        self, latest: State, base: State, guess: State, time: float, dt: float, **options: Any
    ) -> State:
        self._begin(latest, base, guess, time, dt)
        return self._noted(latest, self._stepped(latest, base, guess, time, dt, **options), time)

    @property
    def _stepped(self) -> Callable[..., State]:
        return super().step

    def _begin(self, latest: State, base: State, guess: State, time: float, dt: float) -> None:
        terms = self._terms
        self._set_time(time)
        terms.dt.value = dt
        terms.transfer.show(base, previous=True)
        terms.transfer.show(guess.with_values(density=np.maximum(guess.density, 0.0)))
        terms.state.show(latest.values)

    def _noted(self, latest: State, state: State, time: float) -> State:
        kept = [entry for entry in self._times if entry[0] is latest.unknowns]
        self._times = [*kept, (state.unknowns, time)]
        return state

    def _set_time(self, time: float) -> None:
        self._terms.set_time(time, self.loading)
        self._givens.set_time(time)

    def _show_unknowns(self, unknowns: Floats, start: State) -> None:
        terms = self._terms
        terms.start_from(start)
        terms.transfer.show_unknowns(unknowns, {name: terms.fields[name] for name in terms.moved})
        terms.kinematics.law.refresh()

    def _further_loss(
        self, state: State, local: Local, velocity: Floats, net: Floats
    ) -> tuple[Floats, Floats]:
        terms = self._terms
        terms.transfer.show(state)
        terms.kinematics.law.refresh()
        terms.state.expect(local.density, net)
        bindings.set_own(terms.resolved_stress, local.stress)
        bindings.set_own(terms.velocity, velocity)
        if terms.source is not None:
            bindings.set_own(terms.source, self.node_laws.source(local))
        losses = []
        for density in (local.density, (1 + _NUDGE) * local.density):
            bindings.set_own(terms.density, density)
            losses.append(own_part(self._production).reshape(density.shape))
        if largest(self.comm, ~np.isfinite(losses)):
            raise NotConverged("a term of your own in the density's equation is not a number")
        lost, more = self.node_laws.has_density * np.array(losses) / self.space.volumes[:, None]
        return lost, ratio(more - lost, _NUDGE * local.density)


class WholeProblem(ChangedProblem):
    """Every term is assembled, and a NonlinearProblem solves for all unknowns at once."""

    def solved_by(self, problem: Any, linearisation: Linearisation) -> "WholeProblem":
        self._problem, self._linearisation = problem, linearisation
        held = self.loading.held[self.layout.displacement]
        self._floats = free_motions(self.space, held).shape[1] > 0
        return self

    def elastic_response(self, state: State, time: float, tolerance: float = 1e-11) -> State:
        """It is only a guess, so a body that the user's terms alone hold goes without."""
        if self._floats:
            self._begin(state, state, state, time, np.inf)
            return state
        return super().elastic_response(state, time, tolerance)

    def enter(self, start: StageStart) -> None:
        held = self.loading.held
        super().enter(start)
        if largest(self.comm, held != self.loading.held):
            raise InputError(
                f"{self.loading.stage.name}: it holds other components than the first stage, and "
                "the conditions of an assembled residual cannot change"
            )

    def worst_place(self) -> str:
        return self._linearisation.worst_equation()

    def _stepped(
        self,
        latest: State,
        base: State,
        guess: State,
        time: float,
        dt: float,
        *,
        extrapolated: bool = True,
        linear: bool = False,
        start: State | None = None,
    ) -> State:
        if linear:
            raise NotConverged("an assembled residual cannot finish a steady state; give an end")
        terms, fields, snes = self._terms, self._terms.fields, self._problem.solver
        self._responses, guess = [], start or guess
        unknowns = guess.unknowns.copy()
        self.loading.impose(unknowns, time)
        terms.transfer.show(replace(guess, unknowns=unknowns))
        terms.start_from(latest)
        inner = [f.function for name, f in fields.all.items() if name not in terms.moved]
        before = [function.x.array.copy() for function in inner]
        try:
            with np.errstate(all="ignore"):
                bindings.set_own(terms.density, terms.state.start(latest, base, guess).density)
                self.poll()
                self._problem.solve()
                self.iterations += snes.getIterationNumber()
                if (reason := snes.getConvergedReason()) <= 0:
                    raise NotConverged(f"Newton's method failed, with PETSc's reason {reason}")
                return self._solution(latest, base)
        except NotConverged:
            for function, values in zip(inner, before, strict=True):
                function.x.array[:] = values
            raise

    def _solution(self, latest: State, base: State) -> State:
        terms, fields = self._terms, self._terms.fields
        density, has_density = fields.own("density").copy(), self.node_laws.has_density
        full = has_density * latest.density > 0.01 * largest(self.comm, latest.density)
        may_empty = full & (terms.state.least_carriers == 0)
        if largest(self.comm, may_empty & (density < latest.density / 2)):
            raise NotConverged("a node loses over half of its density, and would not slip again")
        unknowns, content = terms.transfer.unknowns(), fields.content()
        response = self._keep(unknowns, self._sound(self.mechanics.respond(unknowns, latest)))
        state = replace(base, unknowns=unknowns, plastic=response.plastic).with_values(
            pile_up=self.interfaces.densities(content)[0], extents=fields.own("extent").copy()
        )
        density = np.where(has_density, density, base.density)
        raised = np.maximum(has_density * density, terms.state.net_density(state)) - density
        state = state.with_values(density=density + raised, raised=base.values["raised"] + raised)
        local = terms.state.finish(state)
        if flaw := self.variables.flaw(local.values):
            raise NotConverged(flaw)
        traction = terms.transfer.sliding_and_traction()[1]
        return self._with_dissipation(base, state.with_values(**local.values), traction, content)
