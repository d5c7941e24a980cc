"""Quantities that follow from a run's history."""

from collections.abc import Mapping

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.crystal.elasticity import COMPONENTS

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
