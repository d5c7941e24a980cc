"""The constants of a phase's thermally activated laws, at one temperature."""

from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.case.phase_table import PhaseTable
from fe_ibc.crystal.elasticity import hill_average
from fe_ibc.errors import InputError
from fe_ibc.physics.interface.kinetics import BOLTZMANN
from fe_ibc.physics.thermal import recovery_factor

_ACTIVATION = {"energy": None, "peierls_stress": None, "p": 0.5, "q": 1.5}


def thermal_values(
    name: str,
    phase: PhaseTable,
    by_system: list[dict[str, Any]],
    values: dict[str, Floats],
    temperature: float | None,
    si: bool,
) -> dict[str, Floats]:
    """By system, from each one's keys and its other `values`. The forest's k₂ is that at 0 K."""

    def thermal_energy(at: float) -> float:
        if not (si or phase.boltzmann):
            raise InputError(f"phases.{name}.boltzmann: missing; give k_B in your units")
        return (phase.boltzmann or BOLTZMANN) * at

    flow, rows = "power_law" if phase.has_power_law else "glide", []
    for given in by_system:
        own: dict[str, Any] = {key: given.get(f"{flow}.activation.{key}") for key in _ACTIVATION}
        if not any(own.values()):
            rows.append([0.0, 1.0, 1.0, 1.0])
            continue
        own = {key: own[key] or default for key, default in _ACTIVATION.items()}
        for key in (key for key in own if own[key] is None):
            raise InputError(f"phases.{name}.{flow}.activation.{key}: missing; add this key")
        if temperature is None:
            raise InputError(f"temperature: missing; phases.{name}.{flow}.activation needs it")
        energy, *others = own.values()
        rows.append([energy / thermal_energy(temperature), *others])
    table, zeros = np.array(rows, float), np.zeros(len(rows))
    found = {
        "activation": table[:, 0],
        "peierls_stress": table[:, 1],
        "activation_shape": table[:, 2:],
    }
    if not (temperature and phase.thermal and (recovery := phase.thermal.recovery)):
        return found | {"recovery_barrier": zeros, "recovery_limit_rate": zeros}

    def barrier(at: float) -> Floats:
        modulus = hill_average(phase.stiffness_matrix(at))[0]
        return recovery.barrier * modulus * values["burgers"] ** 3 / thermal_energy(at)

    limit, reference = zeros + recovery.limit_rate, zeros + recovery.reference_rate
    stated = recovery_factor(reference, limit, barrier(phase.thermal.reference))
    return found | {
        "recovery_barrier": barrier(temperature),
        "recovery_limit_rate": limit,
        "forest_recovery": values["forest_recovery"] / stated,
    }
