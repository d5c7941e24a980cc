"""The Burgers content of the net densities."""

import numpy as np

from fe_ibc.base.arrays import Floats, length


def gnd_density(net: Floats) -> Floats:
    """Σ |g|, for (..., systems, 3) net densities."""
    return length(net).sum(axis=-1)


def nye_tensor(burgers: Floats, directions: Floats, normals: Floats, net: Floats) -> Floats:
    """α = Σ b s ⊗ (g × n) = −curl Σ γ s⊗n, for (..., systems, 3) vectors.

    αN is the Burgers vector of the lines that pierce a unit area with the normal N.
    """
    return (burgers[..., None] * directions).mT @ np.cross(net, normals)
