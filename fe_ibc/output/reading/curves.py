"""Quantities that follow from a run's history."""

from collections.abc import Mapping

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.errors import InputError

DERIVED = ("plastic_strain", "flow_stress")
# A change below this share of the largest component is the solver's noise.
_NOISE = 1e-6


def _tensor(history: Mapping[str, Floats], kind: str) -> Floats:
    """(rows, components)."""
    return np.column_stack([history[f"{kind}_{c}"] for c in COMPONENTS])


def loaded_component(history: Mapping[str, Floats]) -> str:
    """That whose stress and strain sweep the most. In creep or relaxation, that of most work."""
    stress, strain = _tensor(history, "stress"), _tensor(history, "strain")
    ranges = [
        np.ptp(x, axis=0) * (np.ptp(x, axis=0) > 10 * _NOISE * np.abs(x).max())
        for x in (stress, strain)
    ]
    swept = ranges[0] * ranges[1]
    return COMPONENTS[(swept if swept.any() else np.abs(stress * strain).max(axis=0)).argmax()]


def load_axis(history: Mapping[str, Floats]) -> int:
    """That of a tension or compression, or the first of a shear."""
    return "xyz".index(loaded_component(history)[0])


def _first_slope(history: Mapping[str, Floats], name: str) -> tuple[float, int]:
    """A component's compliance, and the row in which the loading that shows it ends."""
    stress, strain = history[f"stress_{name}"], history[f"strain_{name}"]
    stresses, strains = np.abs(_tensor(history, "stress")), np.abs(_tensor(history, "strain"))
    least_stress, least_strain = _NOISE * stresses.max(), _NOISE * strains.max()
    # What is applied at time 0 is purely elastic, but other components' loads show no slope.
    if abs(stress[0]) >= max(stresses[0].max(), least_stress) and stress[0] * strain[0] > 0:
        return float(strain[0] / stress[0]), 0
    rises, stretches = np.diff(stress), np.diff(strain)
    loads = (np.abs(rises) > least_stress) & (stretches * np.sign(rises) > least_strain)
    if not loads.any():
        return 0.0, 0
    first = int(loads.argmax())
    return float(stretches[first] / rises[first]), first + 1


def offset_curve(history: Mapping[str, Floats]) -> dict[str, Floats]:
    """The sizes of the loaded component's stress, and of its strain less the elastic part.

    As in a test, the modulus is the curve's first slope. So 0.002 gives the 0.2 % proof stress.
    """
    name = loaded_component(history)
    plastic, stress = _less_first_slope(history, name), history[f"stress_{name}"]
    return {"plastic_strain": np.abs(plastic), "flow_stress": np.abs(stress)}


def _less_first_slope(history: Mapping[str, Floats], name: str) -> Floats:
    stress, strain = (history[f"{kind}_{name}"] for kind in ("stress", "strain"))
    return strain - strain[0] - (stress - stress[0]) * _first_slope(history, name)[0]


def signed_plastic_strain(history: Mapping[str, Floats], name: str) -> Floats:
    """Of a component. An earlier release's history has no column for it."""
    recorded = history.get(f"plastic_strain_{name}", np.array(np.nan))
    return recorded if np.isfinite(recorded).all() else _less_first_slope(history, name)


def slope_warnings(history: Mapping[str, Floats], offset: float = 0.002) -> list[str]:
    """If slip in the first step shifts a plastic strain of `offset` by over 5 %."""
    name = loaded_component(history)
    row, stress = _first_slope(history, name)[1], history[f"stress_{name}"]
    if not row or "slip" not in history:
        return []
    # A step's slip Σ|γ| is about three times its plastic strain.
    flowed = (history["slip"][row] - history["slip"][row - 1]) / 3
    before = np.maximum.accumulate(offset_curve(history)["plastic_strain"]) < offset
    rise = np.ptp(stress[: max(int(before.sum()), row) + 1])
    if flowed * rise / abs(stress[row] - stress[row - 1]) < 0.05 * offset:
        return []
    return [
        "the first loading step is not elastic, so the plastic strain is too small and the yield "
        "stress too high; lower time.tolerance, or begin time.steps with a shorter step"
    ]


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
    name = loaded_component(history)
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
