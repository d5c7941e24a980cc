"""Finite-element spaces, forms and operators on DOLFINx."""

# The PyPI wheel of DOLFINx finds libmpi only after mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401
