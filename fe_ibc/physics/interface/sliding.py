"""Glide of an interface's own dislocations, which makes it slide. Leading axes are batches."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats, ratio, shared_norms, shared_norms_slope
from fe_ibc.physics.grain import Value, glide_velocity, orowan_rate


@dataclass(frozen=True)
class SlidingLaw:
    """The constants of k own systems. They broadcast against the tractions τ_k, (..., k)."""

    burgers: Floats
    initial_density: Value
    speed: Value
    resistance: Value
    exponent: Value
    sharing: Floats
    """(..., k, k): one where two systems are the components of one vector."""

    def carriers(self, density: Floats) -> Floats:
        """ρ₀ + |g_k|, from the (..., 2k) densities g_ka."""
        return self.initial_density + shared_norms(np.repeat(self.sharing, 2, axis=-1), density)

    def carriers_by_density(self, density: Floats) -> Floats:
        return shared_norms_slope(np.repeat(self.sharing, 2, axis=-1), density)

    def size(self, traction: Floats) -> Floats:
        """|τ|."""
        return shared_norms(self.sharing, traction)

    def size_by_traction(self, traction: Floats) -> Floats:
        return shared_norms_slope(self.sharing, traction)

    def glide_speed(self, traction: Floats) -> Floats:
        """|v|."""
        return glide_velocity(self.size(traction), self.speed, self.resistance, self.exponent)

    def mobility(self, traction: Floats) -> Floats:
        """|v| / |τ|, which has a limit where there is no traction."""
        relative = self.size(traction) / self.resistance
        return self.speed / self.resistance * relative ** (self.exponent - 1)

    def velocity(self, traction: Floats) -> Floats:
        """v_k, which points along the traction."""
        return self.mobility(traction) * traction

    def velocity_by_traction(self, traction: Floats) -> Floats:
        along = (self.exponent - 1) * ratio(traction, self.size(traction))
        turning = along[..., None] * self.size_by_traction(traction)
        return self.mobility(traction)[..., None] * (np.eye(traction.shape[-1]) + turning)

    def slip_rate(self, traction: Floats, density: Floats) -> Floats:
        """γ̇_k = b (ρ₀ + |g_k|) v(τ_k)."""
        return orowan_rate(self.burgers, self.carriers(density), self.velocity(traction))
