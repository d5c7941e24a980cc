"""What produced a result: its resolved case, the library versions and checksums."""

import hashlib
import platform
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.input_files import Checksums
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.reading import leaves
from fe_ibc.case.schema import Case
from fe_ibc.output.recording.law_stamps import law_stamps
from fe_ibc.physics.custom_laws import Laws
from fe_ibc.physics.interface.kinetics import BOLTZMANN, KINETICS
from fe_ibc.solver.model import Model
from fe_ibc.solver.newton.loaded import CoupledProblem

_LIBRARIES = ("fe_ibc", "dolfinx", "ufl", "petsc4py", "mpi4py", "numpy", "scipy")
_FACE = "the checksum of the face "


def versions() -> dict[str, str]:
    found = {name: import_module(name).__version__ for name in _LIBRARIES}
    return found | {"python": platform.python_version()}


def resolved_case(case: Case, problem: CoupledProblem | None = None) -> dict[str, Any]:
    """The case with its changes and defaults, and plain numbers. It can be run again.

    `problem` has the defaults that the mesh settles.
    """
    tables = case.model_dump(exclude_none=True, exclude={"material"})
    tables["mesh"] = {key: value for key, value in tables["mesh"].items() if key in case.mesh.keys}
    if problem is not None:
        tables["solver"]["displacement_degree"] = problem.space.degree
        tables["solver"]["tolerance"] = problem.settings.tolerance
    interface = tables.get("interface", {})
    for table in (interface, *interface.get("rules", ())):
        # Only a case with units may leave it out, and those units are gone here.
        for holder in (table, *(table.get(name, {}) for name in KINETICS)):
            holder.get("arrhenius", {}).setdefault("boltzmann", BOLTZMANN)
    for name, phase in case.phases.items():
        if phase.feels_temperature:
            tables["phases"][name].setdefault("boltzmann", BOLTZMANN)
    return tables


def identity(case: Case, facts: MeshFacts, model: Model) -> dict[str, Any]:
    """By dotted key, what a resumed run must share with the run that it continues.

    Defaults are left out, so that a key added in a later release does not count as a change.
    """
    tables = case.model_dump(
        include={"kinematics", "temperature", "phases", "grains", "interface", "load"},
        exclude_defaults=True,
    )
    if tables.get("interface", {}).get("force") == "paper":  # the default, stated
        del tables["interface"]["force"]
    # Rounded, because another processor may compute the last digits differently.
    grains = (np.round(model.grains.orientations, 8) + 0.0).tobytes() + repr(
        model.grains.phases
    ).encode()
    return dict(leaves(tables)) | {
        **model.load.checksums,
        "the mesh's checksum": facts.checksum,
        "the checksum of the grains' orientations and phases": hashlib.sha256(grains).hexdigest()[
            :16
        ],
        **{f"phases.{name}.c_over_a": ratio for name, ratio in model.origin.c_over_a.items()},
        **law_identity(model.laws),
        **{
            _FACE + name: facts.face_checksums[name]
            for name in model.load.face_names
            if name in facts.face_checksums
        },
    }


def element(problem: CoupledProblem) -> dict[str, Any]:
    """The part of a run's identity that the mesh has a say in."""
    averaged = {"solver.mean_dilatation": True} if problem.settings.mean_dilatation else {}
    return {"solver.displacement_degree": problem.space.degree, **averaged}


def law_identity(laws: Laws) -> dict[str, Any]:
    return {"the Python laws": sorted(n for n, law in vars(laws).items() if law)} | law_stamps(laws)


def changed_keys(stored: dict[str, Any], present: dict[str, Any]) -> list[str]:
    """Checksums of faces and laws count only where both have them: older files have none."""
    optional = {
        key for key in {*stored} ^ {*present} if key.startswith(_FACE) or "in Python" in key
    }
    return [k for k in stored | present if k not in optional and stored.get(k) != present.get(k)]


def inputs(checksums: Checksums, case_folder: Path) -> dict[str, str]:
    """By their names as seen from the case."""
    return {
        str(path.relative_to(case_folder) if path.is_relative_to(case_folder) else path): content
        for path, content in checksums.items()
    }
