"""The equations of one implicit step, and Newton's method for them."""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc import laws
from fe_ibc.arrays import Floats, apply, ratio
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.parallel import total
from fe_ibc.solver import reactions
from fe_ibc.solver.direct import DirectSolver
from fe_ibc.solver.flow import PowerFlow
from fe_ibc.solver.interfaces import Interfaces
from fe_ibc.solver.iterative import IterativeSolver
from fe_ibc.solver.jacobian import Jacobian
from fe_ibc.solver.krylov import NotConverged
from fe_ibc.solver.loading import Loading
from fe_ibc.solver.mechanics import Mechanics
from fe_ibc.solver.model import Model, Settings
from fe_ibc.solver.state import State
from fe_ibc.solver.transport import Transport

_DIRECT_UNKNOWNS = 3000


@dataclass(frozen=True)
class _Linearised:
    jacobian: Jacobian
    right_side: Floats
    error: float
    right_size: float
    condensed: reactions.Condensed
    stress: Floats


class Problem:
    """Displacement, slip, pile-ups, reactions and sliding are solved together."""

    def __init__(self, space: Discretisation, model: Model, settings: Settings) -> None:
        self.space, self.model, self.settings, self.comm = space, model, settings, space.comm
        self.grains = grains = model.grains
        self.interfaces = Interfaces(space.points, model)
        self.mechanics = mechanics = Mechanics(space, grains, self.interfaces)
        self.layout = layout = mechanics.layout
        self.loading = Loading(mechanics, model.load)
        self.transport = Transport(space, grains, self.interfaces, settings.petsc)

        points, lattice = space.points, self.interfaces.lattice_systems
        slips = points.nodes[..., None] * grains.systems + np.arange(grains.systems)
        self._point_slips = layout.slip.start + slips.reshape(-1, lattice)
        slidings = np.arange(layout.sliding.start, layout.sliding.stop)
        self._point_slidings = slidings.reshape(points.count, self.interfaces.own_systems)
        self._own = np.hstack([self._point_slips, self._point_slidings])
        self._parts = reactions.Inputs(self.interfaces)
        self._volumes = np.repeat(space.volumes, grains.systems)

        # The stiffness against which each slip is returned to its flow rule.
        self._return_stiffness = mechanics.diagonal[layout.slip] / self._volumes

        small = space.domain.dim == 1 or layout.global_size <= _DIRECT_UNKNOWNS
        self.linear: DirectSolver | IterativeSolver
        if settings.linear == "direct" or (settings.linear == "auto" and small):
            self.linear = DirectSolver(mechanics, self._own, settings.petsc)
        else:
            self.linear = IterativeSolver(mechanics, self._own, self.loading.held, settings.petsc)
        self.iterations = 0
        self.peak_energy = 0.0
        """The root of the largest elastic energy so far, against which residuals are measured."""

    def slip(self, state: State) -> Floats:
        return state.unknowns[self.layout.slip].reshape(-1, self.grains.systems)

    def sliding(self, state: State) -> Floats:
        return state.unknowns[self._point_slidings]

    def edge_slip(self, state: State) -> Floats:
        """The slip that has passed into the interface; that at the edge where none can."""
        reach = self.interfaces.reach
        passed = ratio(state.extents[:, : reach.shape[1]], reach)
        return np.where(reach > 0, passed, state.unknowns[self._point_slips])

    def interface_inputs(self, unknowns: Floats) -> Floats:
        around = self.mechanics.interface_inputs @ unknowns
        width = self._parts.count - self._parts.own_count
        return np.hstack([unknowns[self._own], around.reshape(-1, width)])

    def interface_density(self, state: State) -> Floats:
        gradient = self.interface_inputs(state.unknowns)[:, self._parts.gradient]
        return reactions.interface_density(self.interfaces, gradient, state.extents)

    def energy(self, unknowns: Floats) -> float:
        """About the root of twice the elastic energy."""
        stress = self.mechanics.nodal_stress(unknowns)
        compliance = self.space.volumes / self.grains.shear_modulus[self.space.node_grains]
        return float(np.sqrt(total(self.comm, compliance @ np.sum(stress**2, axis=1)) / 2))

    def virgin_state(self) -> State:
        interfaces, count = self.interfaces, self.space.points.count
        return State(
            unknowns=np.zeros(self.layout.size),
            density=self.grains.initial_density[self.space.node_grains],
            raised=np.zeros((self.space.node_count, self.grains.systems)),
            pile_up=np.zeros((count, interfaces.lattice_systems)),
            extents=np.zeros((count, interfaces.columns.shape[2])),
        )

    def elastic_response(self, state: State, time: float) -> State:
        """The state in equilibrium with the load at `time`, with nothing slipping."""
        layout, unknowns = self.layout, state.unknowns.copy()
        self.loading.impose(unknowns, time)
        free = ~self.loading.held
        free[layout.slip] = free[layout.sliding] = False
        blocks = np.zeros((*self._own.shape, self._parts.count))
        jacobian = Jacobian(free * 1.0, ~free * self.mechanics.diagonal, blocks)
        residual = self.mechanics.force(unknowns) - self.loading.force(time)
        unknowns -= free * self.linear.solve(jacobian, free * residual, 1e-11)
        return replace(state, unknowns=unknowns)

    def flow(self, density: Floats, dt: float) -> PowerFlow:
        grains, nodes = self.grains, self.space.node_grains
        reference = dt * laws.orowan_rate(grains.burgers[nodes], density, grains.speed[nodes])
        return PowerFlow(
            reference.ravel(), grains.resistance[nodes].ravel(), grains.exponent[nodes].ravel()
        )

    def step(
        self, base: State, guess: State, time: float, dt: float, linear: bool = False
    ) -> State:
        """Solve `state = base + dt · rate(state)`. Raises `NotConverged`.

        The density that sets the mobility is the guess's, which keeps the step a gradient flow.
        `linear` sets the glide exponent to one.
        """
        unknowns, pile_up = guess.unknowns.copy(), guess.pile_up.copy()
        self.loading.impose(unknowns, time)
        amplitudes = self.interfaces.amplitudes(guess.extents - base.extents)
        flow = self.flow(guess.density, dt)
        if linear:
            flow = replace(flow, exponent=np.ones_like(flow.exponent))
        target = self.settings.tolerance * max(self.peak_energy, self.energy(unknowns))
        # Large slips or slidings cancel in the stress, and leave their rounding errors in it.
        target += 1e-14 * self._norm(self.mechanics.diagonal * unknowns)
        best, setbacks = np.inf, 0
        for iteration in range(self.settings.max_iterations + 1):
            with np.errstate(all="ignore"):
                system = self._linearise(unknowns, pile_up, amplitudes, base, flow, time, dt)
            if __import__("os").environ.get("DBG") and self.comm.rank == 0:
                print(
                    f"  t {time:.4g} it {iteration} err {system.error / target:.2e} rhs {system.right_size / target:.2e} lin {self.linear.iterations}",
                    flush=True,
                )  # DBG
            if not np.isfinite(system.error):
                raise NotConverged("the iteration diverged")
            if system.error <= target and (iteration or not system.error):
                break
            if iteration == self.settings.max_iterations:
                raise NotConverged(f"Newton's method did not converge in {iteration} iterations")
            self.iterations += 1
            tolerance = float(np.clip(0.3 * target / (system.right_size or 1), 1e-2, 0.3))
            tolerance *= min(1, system.error / (system.right_size or 1))
            change = self.linear.solve(system.jacobian, system.right_side, tolerance)
            change[self.loading.held] = 0.0
            inputs = np.pad(self.interface_inputs(change), ((0, 0), (0, 1)), constant_values=1)
            # Full steps can cycle around the kinks of f, so shorten them after setbacks.
            setbacks += system.error > 0.9 * best
            length = 1.0 if system.error <= 0.9 * best or setbacks < 2 else 2 / (2 + setbacks)
            best = min(best, system.error)
            unknowns += length * change
            pile_up += length * apply(system.condensed.pile_up_change, inputs)
            amplitudes += length * apply(system.condensed.amplitude_change, inputs)

        grains, nodes = self.grains, self.space.node_grains
        stress = system.stress.reshape(-1, grains.systems)
        velocity = laws.glide_velocity(
            stress,
            grains.speed[nodes],
            grains.resistance[nodes],
            flow.exponent.reshape(stress.shape),
        )
        slip = unknowns[self.layout.slip].reshape(stress.shape)
        density, raised = self.transport.advance(
            base.density, guess.density, slip, pile_up, stress, velocity, dt
        )
        extents = base.extents + apply(self.interfaces.factors, amplitudes)
        return State(unknowns, density, base.raised + raised, pile_up, extents)

    def _on_slips(self, values: Floats) -> Floats:
        return np.bincount(self._point_slips.ravel(), values.ravel(), self.layout.size)

    def _norm(self, force: Floats) -> float:
        return float(np.sqrt(total(self.comm, force**2 @ (1 / self.mechanics.diagonal))))

    def _linearise(
        self,
        unknowns: Floats,
        pile_up: Floats,
        amplitudes: Floats,
        base: State,
        flow: PowerFlow,
        time: float,
        dt: float,
    ) -> _Linearised:
        layout, interfaces, held = self.layout, self.interfaces, self.loading.held
        mechanics, slip = self.mechanics, layout.slip
        residual = mechanics.force(unknowns) - self.loading.force(time)
        residual += self._on_slips(interfaces.robin_weights * pile_up)
        weights, diagonal = np.ones(layout.size), np.zeros(layout.size)

        stiffness = self._return_stiffness
        trial = stiffness * (unknowns[slip] - base.unknowns[slip]) - residual[slip] / self._volumes
        stress, softness = flow.project(trial * ~held[slip], stiffness)
        residual[slip] += self._volumes * stress
        weights[slip] = softness / (1 + softness)
        diagonal[slip] = self._volumes * stiffness / (1 + softness)

        inputs = self.interface_inputs(unknowns)
        volumes = mechanics.sliding_volumes[:, None]
        inputs[:, self._parts.traction] = -residual[self._point_slidings] / volumes
        sliding_diagonal = mechanics.diagonal[self._point_slidings]
        condensed = reactions.condense(
            interfaces,
            inputs,
            pile_up,
            amplitudes,
            base.extents,
            self.sliding(base),
            sliding_diagonal / volumes,
            dt,
        )
        robin = interfaces.robin_weights[..., None] * condensed.pile_up_change
        sliding = sliding_diagonal[..., None] * condensed.sliding_equation
        residual[layout.sliding] = sliding[:, :, -1].ravel()
        weights[layout.sliding] = 0.0

        residual[held] = weights[held] = 0.0
        diagonal[held] = mechanics.diagonal[held]
        blocks = np.concatenate(
            [
                weights[self._point_slips, None] * robin[:, :, :-1],
                ~held[self._point_slidings, None] * sliding[:, :, :-1],
            ],
            axis=1,
        )
        pending = robin[:, :, -1]
        right_side = -residual - weights * self._on_slips(pending)
        squares = [
            residual**2 @ (1 / mechanics.diagonal)
            + np.sum(pending**2 / mechanics.diagonal[self._point_slips]),
            right_side**2 @ (1 / mechanics.diagonal),
        ]
        error, right_size = np.sqrt(total(self.comm, squares))
        jacobian = Jacobian(weights, diagonal, blocks)
        return _Linearised(jacobian, right_side, error, right_size, condensed, stress)
