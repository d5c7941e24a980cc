"""The model inside other people's DOLFINx programs. docs/coupling.md shows each way."""

import fe_ibc.fem  # noqa: F401  (it loads DOLFINx)
from fe_ibc.coupling.host import Plasticity
from fe_ibc.coupling.host_steps import StepReview
from fe_ibc.coupling.terms import GrainBoundaries
from fe_ibc.coupling.weak_form.model import WeakForm
from fe_ibc.fem.forms import back_stress_term, net_density, robin_term, slip_resistance_term

__all__ = [
    "GrainBoundaries",
    "Plasticity",
    "StepReview",
    "WeakForm",
    "back_stress_term",
    "net_density",
    "robin_term",
    "slip_resistance_term",
]
