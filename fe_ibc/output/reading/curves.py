"""Quantities that follow from a run's history."""

from collections.abc import Mapping

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.errors import InputError

DERIVED = ("plastic_strain", "flow_stress")


def offset_curve(history: Mapping[str, Floats]) -> dict[str, Floats]:
    """The sizes of the largest stress component, and of its strain less the elastic part.

    As in a test, the modulus is the curve's first slope. So 0.002 gives the 0.2 % proof stress.
    """
    name = max(COMPONENTS, key=lambda c: np.abs(history[f"stress_{c}"]).max())
    stress, strain = (history[f"{kind}_{name}"] for kind in ("stress", "strain"))
    first = np.argmax(stress != 0)
    plastic = strain - stress * ratio(strain[first], stress[first])
    return {"plastic_strain": np.abs(plastic), "flow_stress": np.abs(stress)}


def yield_stress(history: Mapping[str, Floats], offset: float) -> float:
    plastic, stress = offset_curve(history).values()
    if not offset > 0:
        raise InputError("offset: give a positive strain, such as 0.002 for the 0.2 % proof stress")
    if not (reached := plastic >= offset).any():
        raise InputError(
            f"the plastic strain reaches only {plastic.max():.3g}; take a smaller offset than "
            f"{offset:g}, or run for longer"
        )
    last = slice(reached.argmax() - 1, reached.argmax() + 1)
    return float(np.interp(offset, plastic[last], stress[last]))


def proof_stress(history: Mapping[str, Floats]) -> float | None:
    """At 0.2 %, if the run got that far."""
    return (
        yield_stress(history, 0.002)
        if offset_curve(history)["plastic_strain"].max() >= 0.002
        else None
    )


def load_curve(history: Mapping[str, Floats]) -> tuple[str, str]:
    """The two columns that show a run best: strain against time for creep, and so on."""
    name = max(
        COMPONENTS,
        key=lambda c: np.abs(history[f"stress_{c}"]).max() * np.abs(history[f"strain_{c}"]).max(),
    )
    stress, strain, steps = f"stress_{name}", f"strain_{name}", np.diff(history["time"])

    def is_mostly_held(values: Floats) -> bool:
        size = np.abs(values).max()
        held = (np.abs(np.diff(values)) <= 1e-6 * size) & (np.abs(values[1:]) > 1e-6 * size)
        return bool(steps[held].sum() > 0.5 * steps.sum())

    # A flow stress that has saturated is no held load: its strain grows at a fixed rate.
    rates = np.diff(history[strain]) / steps
    is_driven = len(rates) > 1 and np.ptp(np.abs(rates)) <= 1e-6 * np.abs(rates).max() > 0
    if is_mostly_held(history.get(f"nominal_{stress}", history[stress])) and not is_driven:
        return "time", strain
    return ("time", stress) if is_mostly_held(history[strain]) else (strain, stress)
