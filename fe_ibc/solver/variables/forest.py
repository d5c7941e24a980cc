"""The forest, the debris that boundaries add to it, and the spacing that follows it."""

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import sum_by_group
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.smoothing import within_grains
from fe_ibc.physics.forest import grown_forest, similar_spacing
from fe_ibc.physics.interface.content import debris_rate
from fe_ibc.physics.thermal import recovery_factor
from fe_ibc.solver.grain.node_laws import NodeLaws
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.model import Grains
from fe_ibc.solver.state import Values
from fe_ibc.solver.variables.declaration import Declaration, ErrorScale, Place, Step


def forest_variables(
    space: Discretisation, grains: Grains, interfaces: Interfaces, laws: NodeLaws
) -> list[Declaration]:
    """Collective. w, ρ_F and d."""
    first_forest = grains.forest_density.sum(axis=1)
    shares = laws.at_nodes(ratio(grains.forest_density, first_forest[:, None]))
    storage, coldest = map(laws.at_nodes, (grains.forest_storage, grains.forest_recovery))
    activation = [*map(laws.at_nodes, (grains.recovery_limit_rate, grains.recovery_barrier))]

    def forest(step: Step) -> Floats:
        local = step.local
        debris = step.dt * local.values["debris_rate"] * shares
        start = np.maximum(step.base["forest_density"], 0.0) + debris
        slipped, recovery = step.dt * local.slip_rate, coldest
        if grains.recovery_barrier.any():
            rate = np.abs(local.slip_rate).sum(axis=1, keepdims=True)
            recovery = coldest * recovery_factor(rate, *activation)
        return grown_forest(start, local.density, slipped, laws.burgers, storage, recovery)

    def spacing(step: Step) -> Floats:
        means = space.grain_means(step.local.values["forest_density"].sum(axis=1, keepdims=True))
        similar = similar_spacing(grains.plane_spacing, first_forest, means[:, 0])
        latest = step.latest["plane_spacing"]
        return np.where(grains.similitude, np.minimum(similar, latest), latest)

    has_debris = interfaces.pair_laws.anywhere(lambda boundary: boundary.debris)
    first = grains.forest_density[space.node_grains] if first_forest.any() else 0.0
    return [
        Declaration(
            "debris_rate",
            Place.NODE,
            np.zeros((space.node_count, 1)),
            "m^-2/s",
            update=Debris(space, grains, interfaces).spread if has_debris else None,
            staggered=True,
        ),
        Declaration(
            "forest_density",
            Place.NODE,
            np.broadcast_to(first, (space.node_count, grains.systems)),
            "m^-2",
            ErrorScale(share=2.0),  # the stress goes as its root
            update=forest if first_forest.any() else None,
            positive=True,
            shown=lambda values: values.sum(axis=1),
        ),
        Declaration(
            "plane_spacing",
            Place.GRAIN,
            grains.plane_spacing,
            "m",
            update=spacing if grains.similitude.any() else None,
            staggered=True,
            positive=True,
            shown=lambda values: values,
        ),
    ]


def modulus_factors(grains: Grains, values: Values) -> Floats:
    """Each grain's A over its first, which goes as d²."""
    return np.where(grains.similitude, ratio(values["plane_spacing"], grains.plane_spacing) ** 2, 1)


class Debris:
    """w − ℓ² Δw = 0 in each grain, with ℓ² ∂w/∂N = `debris_rate` on its boundaries.

    ℓ is the grain's volume over their area.
    """

    def __init__(self, space: Discretisation, grains: Grains, interfaces: Interfaces) -> None:
        self._interfaces, self._count, points = interfaces, space.node_count, space.points
        self._burgers = grains.burgers.min(axis=1)[points.grains]
        count = len(grains.phases)
        areas = sum_by_group(space.comm, points.grains.ravel(), points.surface.repeat(2), count)
        self._smoother = within_grains(space, ratio(space.grain_volumes, areas))

    def spread(self, step: Step) -> Floats:
        """Collective. w, (nodes, 1)."""
        interfaces, points = self._interfaces, self._interfaces.points
        size = interfaces.reaction_sizes(step.fluxes)[:, None]
        left = points.area[:, None] * debris_rate(interfaces.debris, size, self._burgers)
        at_nodes = np.bincount(points.nodes.ravel(), left.ravel(), self._count)
        return np.maximum(self._smoother.spread(at_nodes[:, None]), 0.0)
