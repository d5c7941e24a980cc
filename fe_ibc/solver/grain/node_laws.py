"""The point-wise laws at all nodes: flow, hardening, and the production of dislocations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, ratio
from fe_ibc.physics import grain as laws
from fe_ibc.physics.custom_laws import Laws, SlipState
from fe_ibc.solver.grain.flow_rule import ActivatedFlow, EitherFlow, Flow, GeneralFlow, PowerFlow
from fe_ibc.solver.grain.power_root import power_root
from fe_ibc.solver.grain.twin_flow import Twins
from fe_ibc.solver.model import Grains
from fe_ibc.solver.state import Values


@dataclass(frozen=True)
class Local:
    """(nodes, systems) fields that the laws depend on."""

    stress: Floats
    slip_rate: Floats
    values: Values
    mobile: Floats | None = None
    """The density that carries the slip, where that is not `density`."""

    @classmethod
    def at_rest(cls, values: Values) -> "Local":
        zeros = np.zeros(values["density"].shape)
        return cls(zeros, zeros, values)

    def with_values(self, values: Values) -> "Local":
        return replace(self, values={**self.values, **values})

    @property
    def density(self) -> Floats:
        return self.values["density"]

    @property
    def carriers(self) -> Floats:
        return self.density if self.mobile is None else self.mobile


class NodeLaws:
    """A system glides with its density (γ̇ = bρv), or follows a power law with a fixed rate."""

    def __init__(self, grains: Grains, node_grains: Ints, user: Laws) -> None:
        self._grains, self._user = grains, user

        def at_nodes(table: Floats) -> Floats:
            # One number where it can be, which is several times faster to compute with.
            return table.flat[0] if np.all(table == table.flat[0]) else table[node_grains]

        self.at_nodes = at_nodes
        self.burgers, self._speed, self._rate, self._exponent = map(
            at_nodes, (grains.burgers, grains.speed, grains.reference_rate, grains.exponent)
        )
        self.has_density = at_nodes(grains.present & (grains.reference_rate == 0))
        self._taylor, self._forest = (
            at_nodes(coefficient * grains.shear_modulus[:, None])
            for coefficient in (grains.taylor_coefficient, grains.forest_coefficient)
        )
        self._terms = grains.kinematic_modulus.shape[1]
        if self._terms:
            modulus, recovery = grains.kinematic_modulus, grains.kinematic_recovery
            self._kinematic = [*map(at_nodes, (modulus, recovery, ratio(1.0, modulus)))]
        self.reads_stress = user.shift is not None
        """Whether the shift may depend on the stress."""
        self.shifts = self.reads_stress or self._terms > 0
        self._activation = [
            at_nodes(table)
            for table in (
                grains.activation,
                grains.peierls_stress,
                *np.moveaxis(grains.activation_shape, -1, 0),
            )
        ]
        self.twins = Twins(grains, node_grains) if grains.twin_shear.any() else None
        self._phases = []
        for name in dict.fromkeys(grains.phases):
            members = np.array(grains.phases) == name
            self._phases.append((name, np.flatnonzero(members[node_grains]), int(members.argmax())))

    def resistance(self, local: Local) -> Floats:
        """τ*."""
        grains, resistance = self._grains, local.values["strength"]
        if grains.taylor_coefficient.any():
            obstacles = self._interaction(grains.interaction, local.density)
            resistance = resistance + laws.taylor_stress(self._taylor, self.burgers, obstacles)
        if grains.forest_coefficient.any():
            densities = local.values["forest_density"] + local.density
            obstacles = self._interaction(grains.forest_interaction, densities)
            resistance = resistance + laws.taylor_stress(self._forest, self.burgers, obstacles)
        return resistance

    def shift(self, local: Local) -> Floats:
        """The χ by which the flow rule's stress is below τ."""
        shift = self._users_shift(local)
        return (
            shift + self._by_term(local.values["kinematic_stress"]).sum(axis=1)
            if self._terms
            else shift
        )

    def kinematic_step(self, before: Floats, slipped: Floats) -> Floats:
        after = laws.kinematic_stress_after(
            self._by_term(before), slipped[:, None], *self._kinematic[:2]
        )
        return after.reshape(before.shape)

    def kinematic_energy(self, values: Values) -> Floats:
        """(nodes, terms, systems), per volume."""
        return laws.kinematic_energy(self._by_term(values["kinematic_stress"]), self._kinematic[2])

    def dissipation_rate(self, local: Local) -> Floats:
        """Of each system's glide, per volume. The work against a user's shift counts too."""
        stress = local.stress + self._users_shift(local) if self._user.shift else local.stress
        rate = stress * local.slip_rate
        if self._terms:
            recovered = 2 * self._kinematic[1] * self.kinematic_energy(local.values)
            rate += recovered.sum(axis=1) * np.abs(local.slip_rate)
        return rate

    def _users_shift(self, local: Local) -> Floats:
        return self.call(self._user.shift, local) if self._user.shift else 0 * local.stress

    def _by_term(self, values: Floats) -> Floats:
        return values.reshape(-1, self._terms, self._grains.systems)

    def flow(self, local: Local, dt: float, linear: bool = False) -> Flow:
        """The step's flow rule. `linear` stands a linear law in for it."""
        if not self.twins:
            return self._slip_flow(local, dt, linear)
        exponent = np.array(1.0) if linear else self._exponent
        slips = self._slip_flow(local, dt * self.twins.slip_factors(local.values, exponent), linear)
        law = PowerFlow(dt * self._rate, self.resistance(local), exponent)
        return self.twins.flow(slips, law, local.values)

    def _slip_flow(self, local: Local, dt: Floats | float, linear: bool) -> Flow:
        if self._user.mobility and not linear:
            carriers = dt * np.where(self.has_density, self.burgers * local.carriers, 1.0)
            mobility = self._user.mobility
            return GeneralFlow(
                lambda tau: carriers * self.call(mobility, replace(local, stress=tau))
            )
        rate = self._rate
        if np.any(self.has_density):
            rate = rate + laws.orowan_rate(self.burgers, local.carriers, self._speed)
        resistance = self.resistance(local)
        flow = PowerFlow(dt * rate, resistance, np.array(1.0) if linear else self._exponent)
        if linear or not self._grains.activation.any():
            return flow
        barrier, *constants = self._activation
        activated = ActivatedFlow(
            dt * rate, resistance, np.where(barrier > 0, barrier, 1.0), *constants
        )
        return (
            activated if self._grains.activation.all() else EitherFlow(barrier > 0, activated, flow)
        )

    def velocity(self, local: Local, linear: bool = False) -> Floats:
        """v, and zero for systems that have no density."""
        per_carrier = self.flow(replace(local, mobile=np.ones(local.density.shape)), 1.0, linear)
        return np.where(self.has_density, per_carrier.slip(local.stress) / self.burgers, 0.0)

    def harden(self, base: Floats, local: Local, dt: float) -> Floats:
        """The strength after a backward Euler step of Voce's law from `base`."""
        grains = self._grains
        saturation, exponent = map(self.at_nodes, (grains.saturation, grains.hardening_exponent))
        span = self.at_nodes(grains.saturation - grains.resistance)
        pace = self.at_nodes(ratio(grains.hardening_modulus, grains.saturation - grains.resistance))
        progress = laws.voce_rate(
            1.0, dt * pace, 1.0, self._interaction(grains.interaction, np.abs(local.slip_rate))
        )
        return saturation - span * _closed_gap(ratio(saturation - base, span), progress, exponent)

    def source(self, local: Local) -> Floats:
        """The rate at which sources add to ρ."""
        if self._user.source:
            return self.call(self._user.source, local)
        sources = map(self.at_nodes, (self._grains.source_rate, self._grains.source_exponent))
        return laws.generation_rate(local.stress, *sources)

    def production(
        self, local: Local, velocity: Floats, net: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The gain of ρ per time, its loss, and the loss's derivative by ρ."""
        grains, density = self._grains, local.density
        capture, storage, recovery = map(
            self.at_nodes, (grains.capture_radius, grains.storage, grains.recovery)
        )
        forest = density.sum(axis=1, keepdims=True)
        gain = self.source(local) + laws.storage_rate(
            local.slip_rate, forest, self.burgers, storage
        )
        loss = laws.annihilation_rate(velocity, density, net, capture)
        loss = loss + laws.recovery_rate(local.slip_rate, density, recovery)
        slope = 2 * capture * np.abs(velocity) * density + recovery * np.abs(local.slip_rate)
        return gain * self.has_density, loss, slope

    def _interaction(self, matrices: Floats, values: Floats) -> Floats:
        """Σ_j a_ij values_j."""
        if len(self._phases) == 1:
            return values @ matrices[0].T
        summed = np.zeros(values.shape)
        for _, nodes, grain in self._phases:
            summed[nodes] = values[nodes] @ matrices[grain].T
        return summed

    def call(
        self, law: Callable[[SlipState], Floats], local: Local, per_system: bool = True
    ) -> Floats:
        """A user's law, phase by phase."""
        fields = (local.stress, local.slip_rate, local.density, self.resistance(local))
        result = np.zeros((len(local.density), self._grains.systems if per_system else 1))
        for name, nodes, grain in self._phases:
            count = self._grains.system_counts[grain]
            stress, rate, density, resistance = (field[nodes, :count] for field in fields)
            burgers = self._grains.burgers[grain, :count]
            names = ("forest_density", *self._user.variables)
            variables = {key: local.values[key][nodes, :count] for key in names}
            state = SlipState(name, stress, rate, density, resistance, burgers, variables)
            values = np.asarray(law(state), float)
            try:
                result[nodes, :count] = values if per_system else values.reshape(-1, 1)
            except ValueError:
                shape = result[nodes, :count].shape
                raise ValueError(f"a law returned the shape {values.shape}, not {shape}") from None
        return result


def _closed_gap(gap: Floats, progress: Floats, exponent: Floats) -> Floats:
    """The x with x + progress · |x|ᵃ sgn(x) = gap: a backward Euler step of `voce_rate`."""
    if not progress.any():
        return gap
    return gap * power_root(progress, np.abs(gap), exponent)[0]
