import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests start more ranks than there are cores, and a waiting rank should give way.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "200")

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

from browser import chromium, open_page  # noqa: F401
