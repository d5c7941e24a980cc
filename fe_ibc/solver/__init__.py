"""The time-dependent solve."""

# The PyPI wheel of PETSc finds libmpi only after mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401
