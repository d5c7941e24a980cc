"""The twinned volume."""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.solver.grain.node_laws import NodeLaws
from fe_ibc.solver.variables.declaration import Declaration, Place, Step


def twin_variables(laws: NodeLaws, systems: int) -> list[Declaration]:
    """Each variant's fraction at the base of the step and at its end, and their sum."""
    if not (twins := laws.twins):
        return []

    def fractions(step: Step) -> Floats:
        sheared = step.dt * step.local.slip_rate[:, twins.columns]
        return step.base["variant_fraction"] + ratio(sheared, twins.shear)

    def by_system(values: Floats) -> Floats:
        shown = np.zeros((len(values), systems))
        shown[:, twins.columns] = np.clip(values, 0.0, 1.0)
        return shown

    zeros = np.broadcast_to(0.0, twins.shear.shape)
    return [
        Declaration(
            "variant_base",
            Place.NODE,
            zeros,
            "",
            update=lambda step: step.base["variant_fraction"],
            staggered=True,
            reverses=True,
        ),
        Declaration(
            "variant_fraction",
            Place.NODE,
            zeros,
            "",
            update=fractions,
            staggered=True,
            reverses=True,
            shown=by_system,
        ),
        Declaration(
            "twin_fraction",
            Place.NODE,
            zeros[:, :1],
            "",
            update=lambda step: step.local.values["variant_fraction"].sum(axis=1, keepdims=True),
            passive=True,
            reverses=True,
            shown=lambda values: np.clip(values[:, 0], 0.0, 1.0),
        ),
    ]
