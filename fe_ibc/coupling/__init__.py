"""The model inside other people's DOLFINx programs. docs/coupling.md shows each way."""

from mpi4py import MPI  # noqa: F401  (before DOLFINx, which needs its library)

from fe_ibc.coupling.host import Plasticity
from fe_ibc.coupling.terms import GrainBoundaries
from fe_ibc.fem.forms import back_stress_term, net_density, robin_term, slip_resistance_term

__all__ = [
    "GrainBoundaries",
    "Plasticity",
    "back_stress_term",
    "net_density",
    "robin_term",
    "slip_resistance_term",
]
