"""Elasticity that is evaluated at material points: finite strain, F-bar and the local model."""

from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.point_maps import PointMaps
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.mechanics.small_strain import SmallStrain
from fe_ibc.solver.model import Model
from fe_ibc.solver.state import State


class Pointwise(PointMaps):
    def __init__(
        self, space: Discretisation, model: Model, interfaces: Interfaces, averaged: bool
    ) -> None:
        super().__init__(space, model, interfaces, averaged)
        self._model = model
        if not self.is_local:
            at_rest = SmallStrain(space, model, interfaces)
            self._sliding_inputs = at_rest.rest_inputs(of_sliding_alone=True)
            self.diagonal = at_rest.diagonal
        self._rest_stiffness = self._stiffness_at_rest()
        diagonal = self._rest_stiffness.getDiagonal().array
        self.diagonal[self.layout.displacement] = np.where(diagonal > 0, diagonal, 1.0)

    def virgin_plastic(self) -> Floats:
        return np.zeros((0 if self.is_linear else self.material.count, 3, 3))

    def respond(self, unknowns: Floats, start: State) -> PointResponse:
        if self.is_linear:
            return PointResponse(self, unknowns, self.motion(unknowns), None)
        return PointResponse(self, unknowns, self.motion(unknowns, start.unknowns), start.plastic)

    def rest_stiffness(self) -> Any:
        matrix, self._rest_stiffness = self._rest_stiffness, None
        return self._stiffness_at_rest() if matrix is None else matrix

    def rest_inputs(self, of_sliding_alone: bool = False) -> Sparse:
        if of_sliding_alone:
            return self._sliding_inputs
        return SmallStrain(self.space, self._model, self.interfaces).rest_inputs()

    def _stiffness_at_rest(self) -> Any:
        zeros = np.zeros(self.layout.size)
        plastic = None if self.is_linear else self.virgin_plastic()
        return PointResponse(self, zeros, self.motion(zeros), plastic).stiffness(self.stiffness)[0]
