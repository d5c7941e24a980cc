"""Mechanics and load for a stress that another program supplies."""

from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.loading import idle_slips
from fe_ibc.solver.mechanics.response import LinearResponse
from fe_ibc.solver.model import Model
from fe_ibc.solver.state import State


class GivenStress(Mechanics):
    """Only the back stress stores energy here, and the given stress acts as a load on the slips."""

    def __init__(self, space: Discretisation, model: Model, interfaces: Interfaces) -> None:
        super().__init__(space, model, interfaces, displacements=0)
        points, layout, grains = space.points, self.layout, model.grains
        modulus = grains.shear_modulus[points.grains].mean(axis=1)
        stiffness = (
            self.sliding.volumes * modulus * interfaces.width[:, 0] / points.depth.mean(axis=1)
        )
        self.diagonal[layout.sliding] = np.repeat(stiffness, interfaces.own_systems)
        self.diagonal[layout.sliding] += self.interface_back_stress.diagonal()[layout.sliding]
        self.held = idle_slips(self)
        self.held[layout.mean_strain] = True
        self._compliance = np.linalg.inv(grains.stiffness)[points.grains]
        self.set_stress(np.zeros((space.node_count, 6)), np.zeros((points.count, 2, 6)))

    def effect_of(self, moments: Floats, traces: Floats) -> tuple[Floats, Floats]:
        """The force on the unknowns and the elastic strain at the interface points.

        `moments` is ∫ σ w at the nodes, and `traces` is σ on both sides of each point.
        """
        force, layout = np.zeros(self.layout.size), self.layout
        force[layout.slip] = apply(self.grains.schmid[self.space.node_grains], moments).ravel()
        strain = apply(self._compliance, traces).reshape(-1, 12)
        traction = self.interface_stress(strain).traction
        force[layout.sliding] = (self.sliding.volumes[:, None] * traction).ravel()
        return force, strain

    def set_stress(self, moments: Floats, traces: Floats) -> None:
        self._stress = moments / self.space.volumes[:, None]
        self.load, self.strain = self.effect_of(moments, traces)

    def respond(self, unknowns: Floats, start: State) -> LinearResponse:
        return LinearResponse(self, unknowns)

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        return self.interface_force(unknowns), self.interface_inputs @ unknowns

    driven = evaluate

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse]:
        return self.interface_back_stress, self.interface_inputs

    def nodal_stress(self, unknowns: Floats) -> Floats:
        return self._stress

    @cached_property
    def interface_inputs(self) -> Sparse:
        layout, count = self.layout, self.space.points.count
        strain = Sparse.zeros(self.space.comm, 12 * count, layout.size)
        if not self.interfaces.own_systems:
            return strain
        return self._with_sliding_inputs(
            strain, layout.pick(layout.sliding) @ self.interface_back_stress
        )


class GivenLoad:
    """`GivenStress` in the role of the load."""

    def __init__(self, source: GivenStress) -> None:
        self._source, self.held = source, source.held

    @property
    def interface_strain(self) -> Floats:
        return self._source.strain

    def force(self, time: float) -> Floats:
        return self._source.load

    def impose(self, unknowns: Floats, time: float) -> None:
        unknowns[self.held] = 0.0
