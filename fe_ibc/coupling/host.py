"""Dislocations, reactions and sliding beside a host program that owns the mechanics."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.base.parallel import largest
from fe_ibc.case import build
from fe_ibc.case.reading import CaseSource
from fe_ibc.coupling.tagged_mesh import hosted
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.errors import InputError, SolveError
from fe_ibc.fem import bindings, forms
from fe_ibc.fem.compiler import compile_expression, compile_form
from fe_ibc.fem.sparse import own_part
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.solver.grain.node_laws import Local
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
        self._space, domain = space, space.domain
        self._given = GivenStress(space, model, Interfaces(space.points, model))
        self._problem = Problem(
            self._given, GivenLoad(self._given), model, build.build_settings(loaded.case, space)
        )
        self._committed = self._trial = self._problem.virgin_state()
        self._samplers: dict[Expr, tuple[fem.Form, fem.Expression]] = {}
        self._schmid = model.grains.schmid[space.node_grains]

        def field(*shape: int) -> fem.Function:
            return fem.Function(bindings.numbered_space(mesh, space.nodes, shape))

        self.slip, self.density = field(model.grains.systems), field(model.grains.systems)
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
        """Step from the committed state under a 3×3 UFL `stress`. Raises `SolveError`."""
        if not 0 < dt < np.inf:
            raise InputError(f"dt must be a positive number, not {dt}")
        self._given.set_stress(*self._sample(stress))
        base, problem = self._committed, self._problem
        problem.peak_energy = max(
            problem.peak_energy, problem.energy(self._given.nodal_stress(base.unknowns))
        )
        try:
            self._trial = problem.step(base, base, base, 0.0, dt)
        except NotConverged as failure:
            self.rollback()
            raise SolveError(f"{failure}; the state is unchanged, so try a shorter step") from None
        assert problem.latest is not None
        softness = self._softness(problem.latest.stress, dt)
        bindings.set_own(
            self.compliance, (self._schmid.swapaxes(1, 2) * softness[:, None]) @ self._schmid
        )
        self._show()

    def commit(self) -> None:
        """Make the latest trial the start of the next step."""
        self._committed = self._trial

    def rollback(self) -> None:
        """Forget the latest trial."""
        self._trial, self._problem.latest = self._committed, None
        self._show()

    def tangent(self, stress_change: Expr) -> None:
        """Set `inelastic_change` to the latest trial's derivative along a 3×3 UFL stress change."""
        problem, given = self._problem, self._given
        if problem.latest is None:
            raise InputError("the tangent is that of a trial; call trial first")
        jacobian, parts = problem.latest.jacobian, given.interfaces.inputs
        force, strain = given.effect_of(*self._sample(stress_change))
        right_side = jacobian.weights * force
        terms = apply(jacobian.blocks[:, :, parts.strain], strain)
        terms += apply(
            jacobian.blocks[:, :, parts.traction], given.interface_stress(strain).traction
        )
        np.subtract.at(right_side, problem.equations.own, terms)
        self._set_strains(problem.linear.solve(jacobian, right_side, 1e-12), *self._changes)

    def stable_step(self, stress: Expr) -> float:
        """A step below which a trial at the start-of-step stress, with no iteration, is stable.

        It is 2/λ, where λ bounds the rate at which slip relaxes a stress that is fully constrained.
        The part for sliding is an estimate from the latest trial, and grows with the density that
        the boundaries have absorbed.
        """
        moments, traces = self._sample(stress)
        resolved = apply(self._schmid, moments / self._space.volumes[:, None])
        rates = (
            self._schmid.swapaxes(1, 2) * self._softness(resolved, 1.0)[:, None]
        ) @ self._schmid
        relaxation = self._problem.grains.stiffness[self._space.node_grains] @ rates
        fastest = largest(self._space.comm, np.linalg.eigvals(relaxation).real)
        interfaces, points = self._problem.interfaces, self._space.points
        strain = self._given.effect_of(moments, traces)[1]
        law, traction = interfaces.sliding, self._given.interface_stress(strain).traction
        law = replace(law, sharing=np.ones(law.sharing.shape))  # all own systems add up
        carriers = law.carriers(self._problem.interface_density(self._trial))
        sliding = law.burgers * carriers * law.exponent * law.mobility(traction)
        stiffness = (
            self._problem.grains.shear_modulus[points.grains] / points.depth * interfaces.width
        )
        fastest += largest(self._space.comm, sliding * stiffness.sum(axis=1, keepdims=True) / 4)
        return 2 / fastest if fastest else np.inf

    def _softness(self, stress: Floats, dt: float) -> Floats:
        """dΔγ/dτ of the flow rule."""
        state = self._committed
        flow = self._problem.node_laws.flow(
            Local(stress, 0 * stress, state.density, state.strength), dt
        )
        nudge = 1e-6 * np.abs(stress) + 1e-9 * state.strength
        return ratio(flow.slip(stress + nudge) - flow.slip(stress - nudge), 2 * nudge)

    def _sample(self, stress: Expr) -> tuple[Floats, Floats]:
        """∫ σ w at the nodes, and σ on both sides of each interface point."""
        space, points, mesh = self._space, self._space.points, self._space.domain.mesh
        if getattr(stress, "ufl_shape", None) != (3, 3):
            raise InputError("the stress must be a UFL expression or a Function of shape (3, 3)")
        if stress not in self._samplers:
            test = ufl.TestFunction(bindings.numbered_space(mesh, space.nodes, (6,)))
            self._samplers[stress] = (
                compile_form(ufl.inner(forms.mandel(stress), test) * space.dx),
                compile_expression(
                    space.comm, forms.mandel(stress), basix.geometry(mesh.basix_cell())
                ),
            )
        form, at_vertices = self._samplers[stress]
        values = at_vertices.eval(mesh, points.facet_cells.ravel().astype(np.int32))
        corners = points.at_corners(values.reshape(-1, 2, space.domain.cell_vertices.shape[1], 6))
        return own_part(form).reshape(-1, 6), points.corner_means.map_field(
            corners.reshape(-1, 2, 6)
        )

    def _show(self) -> None:
        state: State = self._trial
        bindings.set_own(self.slip, self._problem.slip(state))
        bindings.set_own(self.density, state.density)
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
