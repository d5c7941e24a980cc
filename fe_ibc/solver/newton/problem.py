"""One implicit time step, by Newton's method."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import largest, total
from fe_ibc.fem.sparse import free_garbage
from fe_ibc.meshing.microstructure import place
from fe_ibc.solver.grain.density import Flowed, Prediction, density_of
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.linear.choice import LinearSolver, linear_solver
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.response import Response
from fe_ibc.solver.model import Model, Settings
from fe_ibc.solver.newton.body import Body
from fe_ibc.solver.newton.equations import FlowRule, Iterate, Linearised, Load
from fe_ibc.solver.newton.forcing import Forcing
from fe_ibc.solver.state import State
from fe_ibc.solver.variables.declaration import Step
from fe_ibc.solver.variables.forest import modulus_factors
from fe_ibc.solver.variables.hardening import Hardening

# For so many iterations, slips that overshoot may raise the residual. Later, each must lower it.
_BOLD_ITERATIONS = 6


class Problem[M: Mechanics, L: Load](Body[M, L]):
    """Displacement, slip, hardening, pile-ups, reactions and sliding are solved together."""

    def __init__(self, mechanics: M, loading: L, model: Model, settings: Settings) -> None:
        self.settings = settings
        super().__init__(mechanics, loading, model)
        self.renew_solver()
        self.iterations = 0
        self.has_one_solution = self.interfaces.dissipates
        """Under the paper's force a step may have several, and Newton's path picks among them.
        That path is then kept plain, so that runs on any number of ranks follow the same one."""
        self._forcing = Forcing(adapts=self.has_one_solution)
        self.peak_energy = 0.0
        """The root of the largest elastic energy so far, against which residuals are measured."""
        self.poll: Callable[[], None] = lambda: None
        """Called on all ranks at each iteration; it may raise to stop the run."""
        self.latest: Linearised | None = None
        """The equations at the last iterate, converged or not."""

    def take_up(self, mechanics: M, model: Model) -> None:
        super().take_up(mechanics, model)
        self.is_linear = mechanics.is_linear
        self.density = density_of(mechanics, self.node_laws, self.settings.petsc)

    @cached_property
    def linear(self) -> LinearSolver:
        """Collective, when first used."""
        return linear_solver(self.mechanics, self.equations.own, self.loading.held, self.settings)

    def drop_solver(self) -> None:
        """To make room. The next solve makes another."""
        vars(self).pop("linear", None)

    def renew_solver(self) -> None:
        self.drop_solver()
        _ = self.linear

    def respond(self, unknowns: Floats, start: State) -> Response:
        """The stresses and forces that Newton's method balances."""
        return self.mechanics.respond(unknowns, start)

    def worst_place(self) -> str:
        """Where the last iterate was furthest from its flow rule, for messages."""
        if self.latest is None:
            return "the first solve"
        block, space = self.layout.slip, self.space
        misfit = np.abs(self.latest.residual[block] / self.mechanics.diagonal[block])
        worst = int(np.nan_to_num(misfit, nan=np.inf).argmax()) if len(misfit) else None
        text, size = "", -1.0
        if worst is not None:
            node, system = divmod(worst, self.grains.systems)
            grain = space.domain.grain_ids[space.node_grains[node]]
            position = place(space.node_position(node)[: space.domain.dim])
            text = f"grain {grain}, system {system + 1}, near {position}"
            size = np.nan_to_num(misfit[worst], nan=np.inf)
        return max(self.comm.allgather((size, text)))[1]

    def elastic_response(self, state: State, time: float, tolerance: float = 1e-11) -> State:
        """The state in equilibrium with the load at `time`, with nothing slipping."""
        unknowns, block = state.unknowns.copy(), self.layout.displacement
        self.loading.impose(unknowns, time)
        # Held faces move along with the rest, by the tangent. Alone they could invert their cells.
        moved = np.zeros(len(unknowns))
        if not self.is_linear:
            moved[block] = unknowns[block] - state.unknowns[block]
        response = self.respond(unknowns - moved, state)
        jacobian, right_side = self.equations.elastic(response, time)
        if self.is_linear:
            unknowns += jacobian.weights * self.linear.solve(jacobian, right_side, tolerance)
            return replace(state, unknowns=unknowns)
        right_side -= jacobian.weights * response.change(moved)[0]
        for _ in range(self.settings.max_iterations):
            unknowns = unknowns + jacobian.weights * self.linear.solve(jacobian, right_side, 1e-5)
            response = self.respond(unknowns, state)
            jacobian, right_side = self.equations.elastic(response, time)
            if self.equations.norm(right_side) <= self._target(unknowns, response):
                return replace(state, unknowns=unknowns, plastic=self._sound(response).plastic)
        raise NotConverged(response.flaw() or "Newton's method found no elastic equilibrium")

    def _target(self, unknowns: Floats, response: Response) -> float:
        """The residual below which Newton's method has converged."""
        target = self.settings.tolerance * max(self.peak_energy, self.energy(response.stress))
        # Large slips or slidings cancel in the stress, and leave their rounding errors in it.
        return target + 1e-14 * self.equations.norm(self.mechanics.diagonal * unknowns)

    @staticmethod
    def _sound(response: Response) -> Response:
        if flaw := response.flaw():
            raise NotConverged(flaw)
        return response

    def step(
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
        """Solve `state = base + dt · rate(state)`, going on from `latest`. Raises `NotConverged`.

        A `guess` that is not `extrapolated` has the slips of `base`. `linear` stands linear laws in
        for the flow rule and the reactions' kinetics. Newton's method begins at `start`, if given.
        """
        free_garbage(self.comm)
        self._responses, self.latest = [], None
        fluxes = self.interfaces.conserving((guess.extents - base.extents) / dt)
        iterate = Iterate(guess.unknowns.copy(), fluxes)
        if start is not None:
            iterate = Iterate(
                start.unknowns.copy(),
                self.interfaces.conserving((start.extents - base.extents) / dt),
            )
        self.loading.impose(iterate.unknowns, time)
        with np.errstate(all="ignore"):
            rate = (self.slip(guess) - self.slip(base)) / dt
            local = Local(
                0 * rate, rate, {**guess.values, "density": np.maximum(guess.density, 0.0)}
            )
            step = Step(dt, base.values, latest.values, local, fluxes)
            step = step.with_values(self.variables.predict(step))
            factors = modulus_factors(self.grains, step.local.values)
            if not np.isfinite(factors).all():
                raise NotConverged(self.variables.flaw(step.local.values) or "the guess diverged")
            self.mechanics.back_stress.scale(factors)
            predicted = self.density.predict(latest, base, guess, extrapolated)
            step = step.with_values({"density": predicted.density})
            local, system = self._solve(iterate, latest, base, step, predicted, time, linear)

            at_points = system.at_points
            response = self._keep(iterate.unknowns, self._sound(at_points.response.unchanged))
            state = replace(base, unknowns=iterate.unknowns, plastic=response.plastic)
            state = state.with_values(pile_up=at_points.pile_up, extents=at_points.extents)
            state = self.density.advance(
                state, Flowed(predicted, local, system.firmness, dt, linear)
            )
            step = replace(step, local=replace(local, values=state.values), fluxes=iterate.fluxes)
            state = state.with_values(**self.variables.finish(step))
            if flaw := self.variables.flaw(state.values):
                raise NotConverged(flaw)
        if self.model.laws.hardening and largest(self.comm, self.resistance(state) <= 0):
            raise NotConverged("the hardening law takes the resistance to zero")
        return self._with_dissipation(base, state, system.traction, at_points.content)

    def _solve(
        self,
        iterate: Iterate,
        latest: State,
        base: State,
        step: Step,
        predicted: Prediction,
        time: float,
        linear: bool,
    ) -> tuple[Local, Linearised]:
        equations, node_laws, limit = self.equations, self.node_laws, self.settings.max_iterations
        local, dt, hardening = step.local, step.dt, Hardening(self.variables, node_laws, step)
        # In the local model, stopping slips can double the iterations of a long step.
        may_stop = self.has_one_solution and self.mechanics.back_stress.stencil is not None
        last_bold = self.iterations + _BOLD_ITERATIONS * may_stop

        def evaluate() -> Linearised:
            nonlocal local
            slip = iterate.unknowns[self.layout.slip].reshape(local.stress.shape)
            local = hardening.updated(replace(local, slip_rate=(slip - self.slip(base)) / dt))
            response, carried = self.respond(iterate.unknowns, latest), None
            at_points = equations.at_points(iterate, response, base, dt)
            if predicted.carriers:
                carried = predicted.carriers.at(slip, at_points.pile_up)
                local = replace(local, mobile=carried.density)
            flow = node_laws.flow(local, dt, linear)
            before = local.stress if self.iterations < last_bold else None
            rule = FlowRule(flow, hardening.slope(local), carried, *hardening.shift(local), before)
            self.latest = system = equations.linearise(
                iterate, base, at_points, rule, time, dt, linear
            )
            stress = system.stress
            if not np.isfinite(stress.sum()):
                stress = np.nan_to_num(stress, posinf=0.0, neginf=0.0)
            local = replace(local, stress=stress)
            return system

        system = evaluate()
        target = self._target(iterate.unknowns, system.at_points.response)
        for iteration in range(limit):
            self.poll()
            if not np.isfinite(system.error):
                raise NotConverged(self.variables.flaw(local.values) or "the iteration diverged")
            error, change = system.error, self._newton_step(system, target, iteration)
            self.iterations += 1
            # The whole step, then back by halves: full steps can cycle around the kinks of f.
            for move in (1.0, -0.5, -0.25, -0.125):
                equations.update(iterate, change, move)
                del system  # to make room for the next
                self.latest = None
                system = evaluate()
                if system.error <= target and (
                    self.variables.follow_stress or node_laws.reads_stress
                ):
                    system = evaluate()  # a user's laws saw the stress of the iterate before
                if system.error <= target and not self.is_linear:
                    # The guess, on a straight line past a turn, can have far too much stress.
                    target = min(target, self._target(iterate.unknowns, system.at_points.response))
                if system.error <= target:
                    return local, system
                if system.lasting_error < error:
                    break
            self._forcing.note(iteration, float(ratio(system.error, error)))
        flaw = system.at_points.response.flaw()
        raise NotConverged(flaw or f"Newton's method did not converge in {limit} iterations")

    def _newton_step(self, system: Linearised, target: float, iteration: int) -> Iterate:
        change, size = np.zeros(self.layout.size), system.right_size
        if size:
            tolerance = self._forcing.tolerance(iteration, target / size) * min(
                1, system.error / size
            )
            change = self.linear.solve(system.jacobian, system.right_side, float(tolerance))
        return self.equations.whole_change(system, change)

    def _with_dissipation(
        self, base: State, state: State, traction: Floats, content: Floats
    ) -> State:
        """Adds force times flow in one step, for glide, reactions and sliding."""
        glide = state.values["accumulated_dissipation"] - base.values["accumulated_dissipation"]
        sliding = traction * (self.sliding(state) - self.sliding(base))
        parts = [
            self.space.volumes @ glide.sum(axis=1) + self._released_by_spacing(base, state),
            self.interfaces.released_energy(content, state.extents - base.extents).sum(),
            self.mechanics.sliding.volumes @ sliding.sum(axis=1),
        ]
        return replace(state, dissipated=base.dissipated + total(self.comm, parts))

    def _released_by_spacing(self, base: State, state: State) -> float:
        """The pile-ups' energy that a falling A sets free in one step. It counts as glide's."""
        if not self.grains.similitude.any():
            return 0.0
        before, after = (some.values["plane_spacing"] for some in (base, state))
        fall = 2 * (before / after - 1) * modulus_factors(self.grains, state.values)
        return self.mechanics.back_stress.energy(self.slip(state), state.pile_up, fall)
