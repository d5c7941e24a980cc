"""The terms of a boundary's own slip."""

from typing import Any

import numpy as np
import ufl

from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.fem import forms
from fe_ibc.physics import grain as laws
from fe_ibc.solver.interface.sliding import ZIGZAGGING
from fe_ibc.solver.mechanics.sliding import FACET_SHARE

type Expr = Any

# The stiffness that ties the jump to the slips, over that of the cells beside it.
_PENALTY = 1e6


class SlidingTerms:
    """Slips and tractions are stored as vectors, since an arbitrary pair of systems turns."""

    def __init__(self, fields: Fields, absorbed: Expr) -> None:
        self._fields, interfaces, points = fields, fields.interfaces, fields.space.points
        self._dS, self._own = fields.points.dS, interfaces.own_systems

        def at_points(values: Any) -> Expr:
            return fields.points.coefficient(np.asarray(values, float))("+")

        self._at_points, self._frames = at_points, at_points(fields.frames)
        self._tangents, self._width = at_points(interfaces.tangents), at_points(interfaces.width)[0]
        self._share = at_points(points.area / points.surface)
        self._modulus = at_points(interfaces.mean_modulus * interfaces.feels_back_stress)
        self._slip, self._traction = _halves(fields["sliding"]("+"))
        self._slip_test, self._traction_test = _halves(fields.test("sliding")("+"))
        self._mean_slope = ufl.as_vector([*fields["traces"]("+")][12:])
        self._content = absorbed("+")

    def slope(self, vector: Expr | None = None) -> Expr:
        """∂_a γ_k on each facet, with a running fastest."""
        vector = self._slip if vector is None else vector
        gradient = ufl.as_tensor([forms.gradient(component) for component in vector])
        slopes = self._frames * gradient * self._tangents.T
        return ufl.as_vector([slopes[k, a] for k in range(self._own) for a in range(2)])

    def jump(self) -> ufl.Form:
        """⟦u⟧ = Σ δ γ_k s_k, and the τ_k = s_k·σN − Ā b ∂_a g_ka that the tie then carries."""
        fields = self._fields
        interfaces = self._fields.interfaces
        points = self._fields.space.points
        directions = interfaces.own_directions.swapaxes(1, 2) @ fields.frames
        directions[interfaces.isotropic] = np.eye(*directions.shape[1:])
        per_slip = self._at_points(interfaces.width[..., None] * directions)
        stiffness = _PENALTY * (fields.grains.shear_modulus[points.grains] / points.depth).mean(1)
        gap = -ufl.jump(fields["displacement"]) - per_slip * self._slip
        traction, degree = self._at_points(stiffness) * gap, 2 * fields.space.degree
        exact = self._dS(scheme="default", degree=degree)
        form = -ufl.inner(traction, ufl.jump(fields.test("displacement"))) * exact
        form -= ufl.inner(traction, per_slip * self._slip_test) * exact
        felt = ufl.inner(self._traction, self._slip_test)
        if interfaces.absorbed_unknowns:
            content = self._content - FACET_SHARE**2 * (self.slope() - self._mean_slope)
            felt -= self._modulus * ufl.inner(content, self.slope(self._slip_test))
        return form + self._share * self._width * felt * self._dS

    def glide(self) -> ufl.Form:
        """γ̇_k = b (ρ₀ + |g_k|) v(τ_k), upwinded where no back stress smooths it."""
        fields, law = self._fields, self._fields.interfaces.sliding
        spacing = self._at_points(fields.space.points.spacing)
        constants = np.hstack([law.initial_density, law.speed, law.resistance, law.exponent])
        initial, speed, resistance, exponent = self._at_points(constants)
        sharing, burgers = self._at_points(law.sharing), self._at_points(law.burgers)
        traction, tests = self._frames * self._traction, self._frames * self._traction_test
        content, own = self._content, range(self._own)
        slopes, test_slopes = self.slope(), self.slope(self._traction_test)
        residual = ufl.inner(_halves(fields.rate("sliding")("+"))[0], self._traction_test)
        for k in own:
            size = _norm([sharing[k, j] * traction[j] for j in own], 1e-12 * resistance)
            absorbed = [sharing[k, j] * content[2 * j + a] for j in own for a in range(2)]
            density = initial + _norm(absorbed, 1e-14 / self._width) / burgers[k]
            velocity = laws.glide_velocity(size, speed, resistance, exponent)
            rate = laws.orowan_rate(burgers[k], density, velocity) * traction[k] / size
            residual -= rate * tests[k]
            if fields.space.domain.dim > 1:
                smoothing = (
                    2 * ZIGZAGGING * exponent * self._modulus * burgers[k] * density / spacing
                )
                viscosity = size**2 / (size**2 + smoothing**2) * velocity * spacing / 2
                residual += viscosity * sum(slopes[i] * test_slopes[i] for i in (2 * k, 2 * k + 1))
        return residual * self._dS


def _halves(vector: Expr) -> tuple[Expr, Expr]:
    parts, half = [*vector], vector.ufl_shape[0] // 2
    return ufl.as_vector(parts[:half]), ufl.as_vector(parts[half:])


def _norm(components: list[Expr], least: Expr) -> Expr:
    """`least` rounds off the kink at zero."""
    return ufl.sqrt(sum(component**2 for component in components) + least**2)
