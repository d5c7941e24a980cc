"""The model's equations, one UFL term each."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.coupling.weak_form.nodal_laws import (
    Eigenstrain,
    FlowMisfit,
    HeldContent,
    ReactedExtents,
    Shift,
    Velocity,
)
from fe_ibc.coupling.weak_form.sliding import SlidingTerms
from fe_ibc.coupling.weak_form.state import DeclaredState
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.errors import InputError
from fe_ibc.fem import forms
from fe_ibc.physics import grain as laws
from fe_ibc.solver.mechanics.loading import facets_on

type Expr = Any


class Terms:
    """Each term is a linear form, or 0 where the case has no use for it. Stresses are 3×3."""

    def __init__(self, fields: Fields) -> None:
        self._fields, space, grains = fields, fields.space, fields.grains
        self.mesh, self.dt = fields.mesh, fields.dt
        self.dx, self.dx_nodes, self.dS = space.dx, space.dx_vertices, fields.points.dS
        self.displacement, self.slip, self.resolved_stress, self.density, self.extent = (
            fields[name]
            for name in ("displacement", "slip", "resolved_stress", "density", "extent")
        )
        self.directions, self.normals, self.burgers = map(
            fields.by_grain, (grains.directions, grains.normals, grains.burgers)
        )
        self._state = state = DeclaredState(fields)
        self.back_stress_modulus = state.modulus
        self.variables = state.functions.by_name
        """The other state variables that evolve, by name, as the last step has left them."""
        self._eigenstrain, self._flow = Eigenstrain(fields), FlowMisfit(fields, state)
        self._shift = Shift(fields, state) if state.laws.shifts else None
        self._reacted, velocity = ReactedExtents(fields), Velocity(fields)
        held = [HeldContent(fields, absorbed) for absorbed in (False, True)[: 1 + fields.slides]]
        self._laws = [self._eigenstrain, self._flow, self._reacted, velocity, *held]
        self._laws += [self._shift] if self._shift else []
        self.velocity = velocity.values
        """v = γ̇ / (bρ) of each system."""
        self.pile_ups = held[0].values("+")
        """p on `dS`, already restricted: for each system of the '+' grain, then of the other."""
        self.elastic_strain = forms.from_mandel(
            forms.strain(self.displacement) - self._eigenstrain.values
        )
        """Ē + sym ∇u − Σ γ sym(s⊗n)."""
        self._stiffness = fields.by_grain(grains.stiffness)
        self._sliding = SlidingTerms(fields, held[1].values) if fields.slides else None
        self._load_factor = fem.Constant(self.mesh, 1.0)
        self._last_net, self._levelled_net, self._net_share = (
            fem.Function(fields.nodal_space(grains.systems)) for _ in range(3)
        )
        self._systems = range(grains.systems)
        self._gliding = np.flatnonzero(fields.evolves.any(axis=0)).tolist()
        self._columns = [(side, system) for side in "+-" for system in self._systems]

    def test(self, unknown: fem.Function) -> Expr:
        """The test function of the equation for one of `unknowns`."""
        return self._fields.test(self._name(unknown))

    def rate(self, unknown: fem.Function) -> Expr:
        """Its change in the step, over `dt`."""
        return self._fields.rate(self._name(unknown))

    def hooke(self, elastic_strain: Expr) -> Expr:
        """σ = C : ε, with each grain's stiffness."""
        return forms.from_mandel(self._stiffness * forms.mandel(elastic_strain))

    def net_density(self, system: int) -> Expr:
        """g = −P∇γ / b."""
        return forms.net_density(self.slip[system], self.normals[system, :], self.burgers[system])

    @cached_property
    def mobility(self) -> Expr:
        """L on `dS`, already restricted; for a steep law, (q*/f*) L̂."""
        factors = self._fields.interfaces.factors
        return self._fields.points.coefficient(factors @ factors.swapaxes(1, 2))("+")

    def equilibrium(self, stress: Expr) -> ufl.Form:
        """div σ = 0: ∫ σ : δε dx, with the mean strain's part."""
        stress = forms.mandel(stress)
        form = forms.equilibrium(stress, self._fields.test("displacement"), self.dx)
        if "mean_strain" in self._fields.all:
            form += ufl.inner(stress, self._fields.test("mean_strain")) * self.dx
        return form

    def load(self) -> ufl.Form:
        """The work of the case's mean stress and tractions. Subtract it."""
        fields, load, space = self._fields, self._fields.model.load, self._fields.space
        stress, form = self._load_factor * fem.Constant(self.mesh, from_mandel(load.stress)), 0
        if load.stress.any() and "mean_strain" in fields.all:
            form += ufl.inner(forms.mandel(stress), fields.test("mean_strain")) * self.dx
        parts = [(space.exterior, stress, ufl.zero(3))] * bool(load.stress.any())
        for face in (face for face in load.faces if face.traction.any()):
            traction = self._load_factor * fem.Constant(self.mesh, face.traction)
            parts.append((space.exterior[facets_on(space, face)], ufl.zero(3, 3), traction))
        rows = [(i, part[0].astype(np.int32).ravel()) for i, part in enumerate(parts)]
        ds = ufl.ds(domain=self.mesh, subdomain_data=rows)
        for i, (_, nominal, traction) in enumerate(parts):
            form += forms.surface_work(nominal, traction, fields.test("displacement"), ds(i))
        return form

    def driving_stress(self, stress: Expr) -> ufl.Form:
        """∫ (τ − s·σn) w dx. With the next two terms it states τ = τ_el − A b div g.

        Under a law that shifts the stress by χ, `resolved_stress` is τ − χ.
        """
        test, schmid = self._fields.test("slip"), self._fields.by_grain(self._fields.grains.schmid)
        shift = self._shift.values if self._shift else ufl.zero(len(self._systems))
        own = ufl.inner(self.resolved_stress + shift, test) * self.dx_nodes
        return own - ufl.inner(schmid * forms.mandel(stress), test) * self.dx

    def back_stress(self) -> ufl.Form:
        """∫ A P∇γ·∇w dx."""
        test, modulus = self._fields.test("slip"), self.back_stress_modulus
        return sum(
            forms.back_stress_term(self.slip[i], test[i], self.normals[i, :], modulus, self.dx)
            for i in self._systems
        )

    def robin(self) -> ufl.Form:
        """∫ A b p |PN| w dS, on both sides."""
        test, outward = self._fields.test("slip"), self._fields.space.points.mean_normal("+")
        modulus = self.back_stress_modulus
        return sum(
            forms.robin_term(
                p, test[i], self.normals[i, :], modulus, self.burgers[i], side, self.dS, outward
            )
            for p, (side, i) in zip(self.pile_ups, self._columns, strict=True)
        )

    def flow_rule(self) -> ufl.Form:
        """γ̇ = b ρ v(τ), or the phase's power law, with its hardening."""
        return ufl.inner(self._flow.values, self._fields.test("resolved_stress")) * self.dx_nodes

    def transport(self) -> ufl.Form:
        """∫ (ρ̇ w − v g·∇w) dx. The pairs drift at −v g/ρ, and that is upwinded."""
        test, rate, form = self._fields.test("density"), self._fields.rate("density"), 0
        half_cell = ufl.MinCellEdgeLength(self.mesh) / 2
        for i in self._gliding:
            pairs = forms.gradient(self.density[i] - self._levelled_net[i])
            viscosity = half_cell * self._net_share[i] * abs(self.velocity[i])
            flux = self.velocity[i] * self.net_density(i) - viscosity * pairs
            form += (rate[i] * test[i] - ufl.inner(flux, forms.gradient(test[i]))) * self.dx_nodes
        return form

    def outflow(self) -> ufl.Form:
        """∫ v p |PN| w dS. Nothing crosses the outer surface, where p or v is zero."""
        test, fields = self._fields.test("density"), self._fields
        reach = fields.points.coefficient(fields.interfaces.reach)("+")
        return sum(
            self.pile_ups[column] * reach[column] * (self.velocity[i] * test[i])(side) * self.dS
            for column, (side, i) in enumerate(self._columns)
            if i in self._gliding
        )

    def sources(self) -> ufl.Form:
        """∫ (2η|τ|ᵐ + k₁ √(Σρ) |γ̇| / b) w dx, with the Σρ of the step's start. Subtract it."""
        fields, grains = self._fields, self._fields.grains
        if fields.model.laws.source:
            raise InputError("laws.source: write your sources in UFL, in place of this term")
        rate, exponent, storage = map(
            fields.by_grain, (grains.source_rate, grains.source_exponent, grains.storage)
        )
        forest, form = sum(fields.all["density"].previous), 0
        for i in self._gliding:
            gain = 0
            if grains.source_rate.any():
                stress = abs(self.resolved_stress[i]) + 1e-30  # UFL's slope of 0ᵐ is not a number
                gain += laws.generation_rate(stress, rate[i], exponent[i])
            if grains.storage.any():
                gain += laws.storage_rate(
                    fields.rate("slip")[i], forest, self.burgers[i], storage[i]
                )
            form += gain * fields.test("density")[i] * self.dx_nodes if gain != 0 else 0
        return form

    def annihilation(self) -> ufl.Form:
        """∫ (r_c |v| (ρ² − |g|²) + k₂ ρ |γ̇|) w dx, with the |g| of the step's start."""
        fields, grains, form = self._fields, self._fields.grains, 0
        radius, recovery = map(fields.by_grain, (grains.capture_radius, grains.recovery))
        for i in self._gliding:
            net = self._last_net[i]
            loss = laws.annihilation_rate(self.velocity[i], self.density[i], net, radius[i])
            loss += laws.recovery_rate(fields.rate("slip")[i], self.density[i], recovery[i])
            form += loss * fields.test("density")[i] * self.dx_nodes
        return form

    def traces(self, stress: Expr) -> ufl.Form:
        """Averages at each point of `dS` the stress on both sides, and the slope of sliding."""
        values = [component(side) for side in "+-" for component in forms.mandel(stress)]
        values += self._sliding.slope() if self._sliding else []
        misfit = self._fields["traces"]("+") - ufl.as_vector(values)
        return ufl.inner(misfit, self._fields.test("traces")("+")) * self.dS

    def reactions(self) -> ufl.Form:
        """q = L f, or the steep law, with each boundary's own force and constants."""
        misfit = self.extent - self._reacted.values
        return ufl.inner(misfit, self._fields.test("extent"))("+") * self.dS

    def sliding_jump(self) -> ufl.Form:
        """⟦u⟧ = Σ δ γ_k s_k, with the traction τ_k that this takes."""
        return self._sliding.jump() if self._sliding else 0

    def sliding(self) -> ufl.Form:
        """γ̇_k = b (ρ₀ + |g_k|) v(τ_k)."""
        return self._sliding.glide() if self._sliding else 0

    def _name(self, unknown: fem.Function) -> str:
        for name, field in self._fields.all.items():
            if field.function is unknown:
                return name
        raise InputError("give one of the model's `unknowns`, such as its `slip`")
