import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI  # noqa: F401  (before DOLFINx)
