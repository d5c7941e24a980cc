"""The model's equations, one UFL term each."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, cast

import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.kinematics import FiniteKinematics, SmallKinematics, flat
from fe_ibc.coupling.weak_form.nodal_laws import (
    FlowMisfit,
    HeldContent,
    NodalLaw,
    OfVariables,
    ReactedExtents,
    Velocity,
)
from fe_ibc.coupling.weak_form.sliding import SlidingTerms
from fe_ibc.coupling.weak_form.state import DeclaredState
from fe_ibc.coupling.weak_form.transfer import Transfer
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.errors import InputError
from fe_ibc.fem import forms
from fe_ibc.physics import grain as laws
from fe_ibc.solver.mechanics.loading import Loading, facets_on
from fe_ibc.solver.state import State

type Expr = Any


def _once[F: Callable[..., Any]](term: F) -> F:
    """UFL numbers its indices anew in each call, so only a kept form is known again in a sum."""

    @wraps(term)
    def kept(self: "Terms", *given: Expr, **named: Expr) -> Any:
        key = (term.__name__, *given, *named.values())
        if key not in self._made:
            self._made[key] = term(self, *given, **named)
        return self._made[key]

    return cast(F, kept)


class Terms:
    """Each term is a linear form, or 0 where the case has no use for it.

    Stresses are 3×3. At finite strain they are the S that belongs to `elastic_strain`.
    """

    def __init__(self, fields: Fields) -> None:
        self.fields, space, grains = fields, fields.space, fields.grains
        self.mesh, self.dt = fields.mesh, fields.dt
        self.t = fem.Constant(self.mesh, 0.0)
        """The time at the step's end."""
        self.dx, self.dx_nodes, self.dS = space.dx, space.dx_vertices, fields.points.dS
        self.displacement, self.slip, self.resolved_stress, self.density, self.extent = (
            fields[name]
            for name in ("displacement", "slip", "resolved_stress", "density", "extent")
        )
        self.directions, self.normals, self.burgers = map(
            fields.by_grain, (grains.directions, grains.normals, grains.burgers)
        )
        self.transfer, self.state = Transfer(fields), DeclaredState(fields)
        self.moved = list(self.transfer.maps)
        """The names of the unknowns that forces act on."""
        state = self.state
        self.back_stress_modulus = state.modulus
        self.variables = state.functions.by_name
        """The other state variables that evolve, by name, as the last step has left them."""

        self.kinematics = (FiniteKinematics if fields.model.finite else SmallKinematics)(fields)
        self.laws: list[NodalLaw] = [self.kinematics.law]
        self._flow = self._values_of(FlowMisfit(fields, state))
        self._reacted = self._values_of(ReactedExtents(fields))
        self.velocity = self._values_of(Velocity(fields, state))
        """v = γ̇ / (bρ) of each system."""
        self._shift = self.source = None
        if state.laws.shifts:
            self._shift = self._values_of(OfVariables(fields, state, state.laws.shift))
        if fields.model.laws.source:
            self.source = self._values_of(OfVariables(fields, state, state.laws.source))
        self._held = [HeldContent(fields, inside) for inside in (False, True)[: 1 + fields.slides]]
        self.laws += self._held
        self.pile_ups = self._held[0].values("+")
        """p on `dS`, already restricted: for each system of the '+' grain, then of the other."""
        self.elastic_strain = self.kinematics.elastic_strain
        """Ē + sym ∇u − Σ γ sym(s⊗n), or ½(FeᵀFe − I)."""

        self._made: dict[tuple[Any, ...], Any] = {}
        self._stiffness = fields.by_grain(grains.stiffness)
        self._sliding = SlidingTerms(fields, self._held[1].values) if fields.slides else None
        self._load_stress = fem.Constant(self.mesh, np.zeros((3, 3)))
        faces = (face for stage in fields.model.load.distinct for face in stage.faces)
        self._tractions = {
            f.name: fem.Constant(self.mesh, np.zeros(3)) for f in faces if f.traction
        }
        self._start: Floats | None = None
        self._systems = range(grains.systems)
        self._gliding = np.flatnonzero(fields.evolves.any(axis=0)).tolist()
        self._columns = [(side, system) for side in "+-" for system in self._systems]
        self.stress = self.hooke(self.elastic_strain)

    def _values_of(self, law: NodalLaw) -> fem.Function:
        self.laws.append(law)
        return law.values

    def set_time(self, time: float, loading: Loading) -> None:
        self.t.value, amounts, stage = time, iter(loading.amounts(time)), loading.stage
        stress = np.zeros(6)
        stress[[*stage.stress]] = [next(amounts) for _ in stage.stress]
        self._load_stress.value = from_mandel(stress)
        for traction in self._tractions.values():
            traction.value = 0.0
        for face in stage.faces:
            for axis in face.traction:
                self._tractions[face.name].value[axis] += next(amounts)

    def start_from(self, latest: State) -> None:
        """Collective."""
        if self._start is not latest.unknowns:
            self.kinematics.start_from(latest)
            self._start = latest.unknowns

    def refresh_contents(self) -> None:
        """Collective. Makes `pile_ups` those of the unknowns."""
        self._held[0].refresh()

    def residual(self, stress: Expr | None = None) -> ufl.Form:
        """The sum of all the terms below, for Hooke's stress or for your own."""
        stress = self.stress if stress is None else stress
        balance = self.equilibrium(stress) - self.load()
        slip = self.driving_stress(stress) + self.back_stress() + self.robin() + self.flow_rule()
        density = self.transport() + self.outflow() - self.sources() + self.annihilation()
        boundaries = self.traces(stress) + self.reactions() + self.sliding_jump() + self.sliding()
        return balance + slip + density + boundaries

    @cached_property
    def standard(self) -> ufl.Form:
        return self.residual()

    def stress_in(self, residual: ufl.Form) -> Expr:
        """That which a residual has in its `equilibrium`; Hooke's, if it has no such term."""
        integrals = {*residual.integrals()}
        found = (
            key[1]
            for key, term in self._made.items()
            if key[0] == "equilibrium" and integrals.issuperset(term.integrals())
        )
        return next(found, self.stress)

    def test(self, unknown: fem.Function) -> Expr:
        """The test function of the equation for one of `unknowns`."""
        return self.fields.test(self._name(unknown))

    def rate(self, unknown: fem.Function) -> Expr:
        """Its change in the step, over `dt`."""
        return self.fields.rate(self._name(unknown))

    @_once
    def hooke(self, elastic_strain: Expr) -> Expr:
        """σ = C : ε, with each grain's stiffness."""
        return forms.from_mandel(self._stiffness * forms.mandel(elastic_strain))

    def net_density(self, system: int) -> Expr:
        """g = −P∇γ / b."""
        return forms.net_density(self.slip[system], self.normals[system, :], self.burgers[system])

    @cached_property
    def mobility(self) -> Expr:
        """L on `dS`, already restricted; for a steep law, (q*/f*) L̂."""
        gather = self.fields.interfaces.basis.gather
        return self.fields.points.coefficient(gather.mT @ gather)("+")

    @_once
    def equilibrium(self, stress: Expr) -> ufl.Form:
        """div σ = 0: ∫ σ : δε dx, or ∫ P : δF dx, with the mean strain's part."""
        return self.kinematics.work(stress, self.dx)

    @_once
    def load(self) -> ufl.Form:
        """The work of the case's mean stress and tractions. Subtract it."""
        fields, space, stress, form = self.fields, self.fields.space, self._load_stress, 0
        has_stress = any(stage.stress for stage in fields.model.load.distinct)
        if has_stress and "mean_strain" in fields.all:
            means = flat(stress) if fields.model.finite else forms.mandel(stress)
            form += ufl.inner(means, fields.test("mean_strain")) * self.dx
        parts = [(space.exterior, stress, ufl.zero(3))] * has_stress
        for name, traction in self._tractions.items():
            parts.append((space.exterior[facets_on(space, name)], ufl.zero(3, 3), traction))
        rows = [(i, part[0].astype(np.int32).ravel()) for i, part in enumerate(parts)]
        ds = ufl.ds(domain=self.mesh, subdomain_data=rows)
        for i, (_, nominal, traction) in enumerate(parts):
            form += forms.surface_work(nominal, traction, fields.test("displacement"), ds(i))
        return form

    @_once
    def driving_stress(self, stress: Expr) -> ufl.Form:
        """∫ (τ − s·σn) w dx. With the next two terms it states τ = τ_el − A b div g.

        Under a law that shifts the stress by χ, `resolved_stress` is τ − χ.
        """
        resolved = self.kinematics.resolved(stress)
        return self._flow_stress() - ufl.inner(resolved, self.fields.test("slip")) * self.dx

    @_once
    def _flow_stress(self) -> ufl.Form:
        shift = ufl.zero(len(self._systems)) if self._shift is None else self._shift
        return ufl.inner(self.resolved_stress + shift, self.fields.test("slip")) * self.dx_nodes

    @_once
    def back_stress(self) -> ufl.Form:
        """∫ A P∇γ·∇w dx."""
        test, modulus = self.fields.test("slip"), self.back_stress_modulus
        return sum(
            forms.back_stress_term(self.slip[i], test[i], self.normals[i, :], modulus, self.dx)
            for i in self._systems
        )

    @_once
    def robin(self) -> ufl.Form:
        """∫ A b p |PN| w dS, on both sides."""
        test, outward = self.fields.test("slip"), self.fields.space.points.mean_normal("+")
        modulus = self.back_stress_modulus
        return sum(
            forms.robin_term(
                p, test[i], self.normals[i, :], modulus, self.burgers[i], side, self.dS, outward
            )
            for p, (side, i) in zip(self.pile_ups, self._columns, strict=True)
        )

    @_once
    def flow_rule(self) -> ufl.Form:
        """γ̇ = b ρ v(τ), or the phase's power law, with its hardening."""
        return ufl.inner(self._flow, self.fields.test("resolved_stress")) * self.dx_nodes

    @_once
    def transport(self) -> ufl.Form:
        """∫ (ρ̇ w − v g·∇w) dx. The pairs drift at −v g/ρ, and that is upwinded."""
        test, rate, form = self.fields.test("density"), self.fields.rate("density"), 0
        half_cell = ufl.MinCellEdgeLength(self.mesh) / 2
        for i in self._gliding:
            pairs = forms.gradient(self.density[i] - self.state.levelled_net[i])
            viscosity = half_cell * self.state.net_share[i] * abs(self.velocity[i])
            flux = self.velocity[i] * self.net_density(i) - viscosity * pairs
            form += (rate[i] * test[i] - ufl.inner(flux, forms.gradient(test[i]))) * self.dx_nodes
        return form

    @_once
    def outflow(self) -> ufl.Form:
        """∫ v p |PN| w dS. Nothing crosses the outer surface, where p or v is zero."""
        test, fields = self.fields.test("density"), self.fields
        reach = fields.points.coefficient(fields.interfaces.reach)("+")
        return sum(
            self.pile_ups[column] * reach[column] * (self.velocity[i] * test[i])(side) * self.dS
            for column, (side, i) in enumerate(self._columns)
            if i in self._gliding
        )

    @_once
    def sources(self) -> ufl.Form:
        """∫ (2η|τ|ᵐ + k₁ √(Σρ) |γ̇| / b) w dx, with the extrapolated Σρ. Subtract it."""
        fields, grains = self.fields, self.fields.grains
        rate, exponent, storage = map(
            fields.by_grain, (grains.source_rate, grains.source_exponent, grains.storage)
        )
        forest, form = sum(self.state.total), 0
        for i in self._gliding:
            gain = 0
            if self.source is not None:
                gain += self.source[i]
            elif grains.source_rate.any():
                stress = abs(self.resolved_stress[i]) + 1e-30  # UFL's slope of 0ᵐ is not a number
                gain += laws.generation_rate(stress, rate[i], exponent[i])
            if grains.storage.any():
                gain += laws.storage_rate(
                    fields.rate("slip")[i], forest, self.burgers[i], storage[i]
                )
            form += gain * fields.test("density")[i] * self.dx_nodes if gain != 0 else 0
        return form

    @_once
    def annihilation(self) -> ufl.Form:
        """∫ (r_c |v| (ρ² − |g|²) + k₂ ρ |γ̇|) w dx, with the extrapolated |g|."""
        fields, grains, form = self.fields, self.fields.grains, 0
        radius, recovery = map(fields.by_grain, (grains.capture_radius, grains.recovery))
        for i in self._gliding:
            net = self.state.net[i]
            loss = laws.annihilation_rate(self.velocity[i], self.density[i], net, radius[i])
            loss += laws.recovery_rate(fields.rate("slip")[i], self.density[i], recovery[i])
            form += loss * fields.test("density")[i] * self.dx_nodes
        return form

    @_once
    def traces(self, stress: Expr) -> ufl.Form:
        """Averages at each point of `dS` the stress on both sides, and the slope of sliding."""
        test = self.fields.test("traces")("+")
        values = [component(side) for side in "+-" for component in forms.mandel(stress)]
        return self._traced() - sum(value * test[i] for i, value in enumerate(values)) * self.dS

    @_once
    def _traced(self) -> ufl.Form:
        slopes = [0] * 12 + ([*self._sliding.slope()] if self._sliding else [])
        misfit = self.fields["traces"]("+") - ufl.as_vector(slopes)
        return ufl.inner(misfit, self.fields.test("traces")("+")) * self.dS

    @_once
    def reactions(self) -> ufl.Form:
        """q = L f, or the steep law, with each boundary's own force and constants."""
        misfit = self.extent - self._reacted
        return ufl.inner(misfit, self.fields.test("extent"))("+") * self.dS

    @_once
    def sliding_jump(self) -> ufl.Form:
        """⟦u⟧ = Σ δ γ_k s_k, with the traction τ_k that this takes."""
        return self._sliding.jump() if self._sliding else 0

    @_once
    def sliding(self) -> ufl.Form:
        """γ̇_k = b (ρ₀ + |g_k|) v(τ_k)."""
        return self._sliding.glide() if self._sliding else 0

    def _name(self, unknown: fem.Function) -> str:
        for name, field in self.fields.all.items():
            if field.function is unknown:
                return name
        raise InputError("give one of the model's `unknowns`, such as its `slip`")
