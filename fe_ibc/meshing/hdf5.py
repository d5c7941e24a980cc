"""Loading h5py beside DOLFINx."""

import os
import sys


def load_h5py() -> None:
    """Call this before anything imports h5py.

    PETSc can expose DOLFINx's HDF5 to all later libraries, and h5py's wheel, built for another
    version, then fails to import. Deep binding makes h5py use the one that it came with.
    """
    flags = sys.getdlopenflags()
    if "petsc4py.PETSc" in sys.modules and hasattr(os, "RTLD_DEEPBIND"):
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        import h5py  # noqa: F401
    finally:
        sys.setdlopenflags(flags)
