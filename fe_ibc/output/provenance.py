"""What produced a result: its resolved case, the library versions and checksums."""

import hashlib
import platform
from importlib import import_module
from typing import Any

import numpy as np

from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.reading import leaves
from fe_ibc.case.schema import Case
from fe_ibc.physics.interface.kinetics import BOLTZMANN, KINETICS
from fe_ibc.solver.model import Model

_LIBRARIES = ("fe_ibc", "dolfinx", "ufl", "petsc4py", "mpi4py", "numpy", "scipy")


def versions() -> dict[str, str]:
    found = {name: import_module(name).__version__ for name in _LIBRARIES}
    return found | {"python": platform.python_version()}


def resolved_case(case: Case) -> dict[str, Any]:
    """The case with its changes and defaults, and plain numbers. It can be run again."""
    tables = case.model_dump(exclude_none=True)
    tables["mesh"] = {key: value for key, value in tables["mesh"].items() if key in case.mesh.keys}
    interface = tables.get("interface", {})
    for table in (interface, *interface.get("rules", ())):
        # Only a case with units may leave it out, and those units are gone here.
        for holder in (table, *(table.get(name, {}) for name in KINETICS)):
            holder.get("arrhenius", {}).setdefault("boltzmann", BOLTZMANN)
    return tables


def identity(case: Case, facts: MeshFacts, model: Model) -> dict[str, Any]:
    """By dotted key, what a resumed run must share with the run that it continues.

    Defaults are left out, so that a key added in a later release does not count as a change.
    """
    tables = case.model_dump(
        include={"phases", "grains", "interface", "load"}, exclude_defaults=True
    )
    if tables.get("interface", {}).get("force") == "paper":  # the default, stated
        del tables["interface"]["force"]
    # Rounded, because another processor may compute the last digits differently.
    grains = (np.round(model.grains.orientations, 8) + 0.0).tobytes() + repr(
        model.grains.phases
    ).encode()
    return dict(leaves(tables)) | {
        "the mesh's checksum": facts.checksum,
        "the checksum of the grains' orientations and phases": hashlib.sha256(grains).hexdigest()[
            :16
        ],
        "solver.displacement_degree": case.solver.displacement_degree,
        "the Python laws": sorted(name for name, law in vars(model.laws).items() if law),
    }
