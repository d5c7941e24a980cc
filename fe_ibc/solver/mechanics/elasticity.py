"""What loads, linear solvers and time stepping need from an elastic law."""

from abc import abstractmethod
from typing import Any

import numpy as np

from fe_ibc.crystal.elasticity import to_mandel
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.model import Model


class Elasticity(Mechanics):
    """Mechanics in which the stress follows from a displacement and the slips."""

    def __init__(self, space: Discretisation, model: Model, interfaces: Interfaces) -> None:
        super().__init__(space, model, interfaces, space.displacement_count)
        strains = to_mandel(model.mean_basis)
        summed = np.tensordot(space.grain_volumes, model.grains.stiffness, 1)
        self.mean_stiffness = strains @ summed @ strains.T
        """Among the components of the mean strain, at rest."""
        if space.comm.rank == 0:
            self.diagonal[self.layout.mean_strain] = np.diag(self.mean_stiffness)

    @abstractmethod
    def rest_stiffness(self) -> Any:
        """Among the displacements, as a PETSc matrix with 3×3 blocks that the caller may change."""

    @abstractmethod
    def rest_inputs(self, of_sliding_alone: bool = False) -> Sparse:
        """Slips and slidings → interface inputs, at rest. Both are for preconditioners.

        With `of_sliding_alone`, only the sliding's inputs by the interface's unknowns are right.
        """
