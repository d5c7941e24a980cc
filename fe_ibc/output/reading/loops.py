"""What follows from a history that turns back: each cycle's loop, and each unloading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.errors import InputError
from fe_ibc.output.reading.curves import loaded_component, signed_plastic_strain

type History = Mapping[str, Floats]

MOST_UNLOADINGS = 50
"""In a summary."""


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """An empty cell is NaN."""
    names = rows[-1] if rows else ()
    return {n: np.array([np.nan if row.get(n) is None else row[n] for row in rows]) for n in names}


def loop(history: History, offset: float) -> dict[str, float | str | None]:
    """Of the loaded component, from the rows of one cycle."""
    name = loaded_component(history)
    stress, strain = history[f"stress_{name}"], history[f"strain_{name}"]
    first = next(iter(unloadings(history, offset)), {})
    return {
        "component": name,
        "max_stress": float(stress.max()),
        "min_stress": float(stress.min()),
        "mean_stress": float(stress.max() + stress.min()) / 2,
        "max_strain": float(strain.max()),
        "min_strain": float(strain.min()),
        "plastic_strain_range": float(np.ptp(signed_plastic_strain(history, name))),
        "loop_work": float(history["work"][-1] - history["work"][0]),
        "back_stress": first.get("back_stress"),
        "friction_stress": first.get("friction_stress"),
    }


def unloadings(history: History, offset: float) -> list[dict[str, float]]:
    """Each turn of the flow, where the plastic strain goes back by `offset` or more.

    The elastic range lies between the stress at the turn and that at the offset. Its middle is the
    back stress, and half its width the friction stress, as Cottrell has them.
    """
    if not offset > 0:
        raise InputError("offset: give a positive plastic strain, such as 1e-4")
    name = loaded_component(history)
    stress, plastic = history[f"stress_{name}"], signed_plastic_strain(history, name)
    found, sense, farthest, peak = [], 0.0, 0, 0
    for row in range(1, len(stress)):
        moved = plastic[row] - plastic[farthest]
        if not sense:
            if abs(moved) >= offset:
                sense, farthest, peak = np.sign(moved), row, row
        elif sense * moved > 0:
            farthest = row
            # Flow goes on a little while the stress falls, which is no softening.
            strain = history[f"strain_{name}"]
            peak = row if sense * (strain[row] - strain[peak]) > 0 else peak
        elif -sense * moved >= offset:
            back = -sense * (plastic[row - 1 : row + 2] - plastic[farthest])
            reverse = _at_offset(back / offset, stress[row - 1 : row + 2])
            found.append(
                {
                    "time": float(history["time"][peak]),
                    "strain": float(history[f"strain_{name}"][peak]),
                    "peak_stress": float(stress[peak]),
                    "reverse_yield_stress": reverse,
                    "back_stress": float(stress[peak] + reverse) / 2,
                    "friction_stress": abs(float(stress[peak]) - reverse) / 2,
                }
            )
            sense, farthest, peak = -sense, row, row
    return found


def _at_offset(shares: Floats, stresses: Floats) -> float:
    """From the row before the offset and up to two after it, with their shares of the offset.

    Past yield the stress goes about as the root of the plastic strain. A row that is still elastic
    says nothing of where that began, so the curve is then followed back from the other two.
    """
    roots = np.sqrt(np.maximum(shares, 0.0))
    chord = float(np.interp(1.0, roots[:2], stresses[:2]))
    if shares[0] > 0.02 or len(roots) < 3 or roots[2] <= roots[1]:
        return chord
    slope = (stresses[2] - stresses[1]) / (roots[2] - roots[1])
    return float(np.median([chord, stresses[1] + slope * (1 - roots[1]), stresses[1]]))
