"""What loads, linear solvers and time stepping need from an elastic law."""

from abc import abstractmethod

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.model import Grains


class Elasticity(Mechanics):
    """Mechanics in which the stress follows from a displacement and the slips."""

    elastic: Sparse
    """The stiffness among the displacements, for preconditioners."""
    mean_stiffness: Floats
    """The same among the components of Ē."""

    def __init__(self, space: Discretisation, grains: Grains, interfaces: Interfaces) -> None:
        super().__init__(space, grains, interfaces, space.displacement_count)

    @abstractmethod
    def elastic_energy(self, unknowns: Floats, force: Floats) -> float:
        """This rank's part of it, for unknowns whose `force` is at hand."""

    @abstractmethod
    def force_change(self, change: Floats) -> Floats:
        """The Hessian times a change of the unknowns, without assembling it."""

    @abstractmethod
    def force_on_slips(self, change: Floats) -> Floats:
        """The part of `force_change` on slips and Ē, for a change of the displacement alone."""
