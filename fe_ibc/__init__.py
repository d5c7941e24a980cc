"""Crystal plasticity with Burgers-conserving grain boundaries, on FEniCSx.

The solver's names load on first use, so that the NumPy-only modules import without MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fe_ibc.errors import InputError, ModelWarning, SolveError

if TYPE_CHECKING:
    from fe_ibc.crystal.orientation import orientation_matrix
    from fe_ibc.crystal.slip_systems import slip_systems
    from fe_ibc.fitting.study import fit
    from fe_ibc.output.drawing.user_figure import plot_field
    from fe_ibc.output.reading.frame import Frame
    from fe_ibc.output.reading.result import Result, load_result
    from fe_ibc.physics.custom_laws import Laws, Variable
    from fe_ibc.reference.steady_state import steady_bicrystal
    from fe_ibc.studies.simulation import run
    from fe_ibc.studies.sweeps import sweep
    from fe_ibc.transfer.prediction import slip_transfer

__version__ = "0.3.0"
__all__ = [
    "Frame",
    "InputError",
    "Laws",
    "ModelWarning",
    "Result",
    "SolveError",
    "Variable",
    "fit",
    "load_result",
    "orientation_matrix",
    "plot_field",
    "run",
    "slip_systems",
    "slip_transfer",
    "steady_bicrystal",
    "sweep",
]

_HOMES = {
    "Frame": "output.reading.frame",
    "Laws": "physics.custom_laws",
    "Result": "output.reading.result",
    "Variable": "physics.custom_laws",
    "fit": "fitting.study",
    "load_result": "output.reading.result",
    "orientation_matrix": "crystal.orientation",
    "plot_field": "output.drawing.user_figure",
    "run": "studies.simulation",
    "slip_systems": "crystal.slip_systems",
    "slip_transfer": "transfer.prediction",
    "steady_bicrystal": "reference.steady_state",
    "sweep": "studies.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fe_ibc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fe_ibc.{_HOMES[name]}"), name)
