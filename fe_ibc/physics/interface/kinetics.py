"""The fluxes q that the forces f drive."""

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, apply

BOLTZMANN = 1.380649e-23


def flux(mobility: ArrayLike, force: ArrayLike) -> Floats:
    """The Robin condition q = L f: Burgers flux into the interface per area, (..., n)."""
    return apply(np.asarray(mobility, float), np.asarray(force, float))


def arrhenius_kappa(
    prefactor: ArrayLike, energy: ArrayLike, temperature: ArrayLike, boltzmann: float = BOLTZMANN
) -> Floats:
    """κ = (κ₀/T) exp(−Q / k_B T). With the default k_B, Q is in joules and T in kelvin."""
    temperature = np.asarray(temperature, float)
    return prefactor / temperature * np.exp(-np.asarray(energy) / (boltzmann * temperature))
