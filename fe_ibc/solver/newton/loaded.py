"""The problem with its own elasticity, through the stages of its load."""

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.loading import Loading
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.mechanics.pointwise import Pointwise
from fe_ibc.solver.mechanics.simplex_strain import SimplexStrain
from fe_ibc.solver.mechanics.small_strain import SmallStrain
from fe_ibc.solver.model import Model, Settings
from fe_ibc.solver.newton.problem import Problem
from fe_ibc.solver.program import StageStart
from fe_ibc.solver.state import State


def coupled_problem(space: Discretisation, model: Model, settings: Settings) -> "CoupledProblem":
    mechanics = elasticity_of(space, model, settings)
    return CoupledProblem(mechanics, Loading(mechanics, model.load), model, settings)


def elasticity_of(space: Discretisation, model: Model, settings: Settings) -> Elasticity:
    interfaces, averaged = Interfaces(space.points, model), settings.mean_dilatation
    if model.finite or averaged or isinstance(space, QuadratureDiscretisation):
        return Pointwise(space, model, interfaces, averaged)
    if space.domain.dim > 1 and space.domain.mesh.ufl_cell().is_simplex:
        return SimplexStrain(space, model, interfaces)
    return SmallStrain(space, model, interfaces)


class CoupledProblem(Problem[Elasticity, Loading]):
    """All methods are collective."""

    def enter(self, start: StageStart) -> None:
        """Another temperature renews all that holds a constant, and other supports the solver."""
        held, temperature = self.loading.held, self.model.load.stages[start.number].temperature
        self.loading.enter(start)
        if temperature != self.model.grains.temperature:
            model = self.model.at_temperature(temperature)
            self.take_up(elasticity_of(self.space, model, self.settings), model)
            self.renew_solver()
        elif largest(self.comm, held != self.loading.held):
            self.renew_solver()

    def outer_force(self, state: State, time: float) -> Floats:
        """On the unknowns, with the forces that hold a displacement or a strain."""
        return np.where(self.loading.held, self.response(state).force, self.loading.force(time))

    def mean_nominal_stress(self, state: State) -> Floats:
        response, volume = self.response(state), self.space.grain_volumes.sum()
        if isinstance(response, PointResponse) and isinstance(self.mechanics, Pointwise):
            summed = np.tensordot(self.mechanics.material.volumes, response.forces.nominal, 1)
            return total(self.comm, summed) / volume
        return from_mandel(total(self.comm, self.space.volumes @ response.stress)) / volume
