"""The unknowns, and what every source of stress shares: the back stress and the sliding."""

from abc import ABC, abstractmethod

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.solver import slip_maps
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.reactions import InterfaceStress
from fe_ibc.solver.layout import Layout
from fe_ibc.solver.mechanics.back_stress import BackStress
from fe_ibc.solver.mechanics.response import NO_HISTORY, Response
from fe_ibc.solver.mechanics.sliding import SlidingOperators
from fe_ibc.solver.model import Model
from fe_ibc.solver.state import State


class Unknowns:
    """Their order, and the jump that they make. Loads need no more than this."""

    def __init__(
        self, space: Discretisation, model: Model, interfaces: Interfaces, displacements: int
    ) -> None:
        self.space, self.grains, self.interfaces = space, model.grains, interfaces
        self.finite, self.mean_basis = model.finite, model.mean_basis
        self.layout = Layout(
            space.comm,
            displacements,
            space.node_count * model.grains.systems,
            space.points.count * interfaces.own_systems,
            space.points.count * interfaces.absorbed_unknowns,
            len(model.mean_basis),
        )
        self.sliding = SlidingOperators(space, interfaces, self.layout)


class Mechanics(Unknowns, ABC):
    """A subclass says where the stress comes from."""

    is_linear = True

    def __init__(
        self, space: Discretisation, model: Model, interfaces: Interfaces, displacements: int
    ) -> None:
        super().__init__(space, model, interfaces, displacements)
        layout = self.layout
        self.back_stress = BackStress(space, model.grains, interfaces)
        """In the grains. It is no part of a `Response`, since A may change from step to step."""
        self.interface_back_stress = Sparse.zeros(space.comm, layout.size)
        """The part of the Hessian that the interfaces' dislocations store."""
        if interfaces.absorbed_unknowns:
            self.interface_back_stress = self.sliding.back_stress()
        self.inputs_per_point = interfaces.inputs.count - interfaces.inputs.own_count
        slopes = model.grains.schmid @ model.grains.stiffness
        self._side_slopes = Table(slopes, space.points.grains.ravel())
        self._traction_map = interfaces.traction_map()

        self.diagonal = np.ones(layout.size)
        """The size of the Hessian's diagonal, by which equations and unknowns are scaled."""
        self.diagonal[layout.slip] = self.back_stress.stiffness.ravel()
        self.diagonal[layout.absorbed] = np.repeat(
            interfaces.mean_modulus * self.sliding.volumes, interfaces.absorbed_unknowns
        )

    @abstractmethod
    def respond(self, unknowns: Floats, start: State) -> Response:
        """At unknowns that are reached from `start` in one step."""

    def interface_force(self, unknowns: Floats) -> Floats:
        """`interface_back_stress` times the unknowns."""
        if self.interfaces.absorbed_unknowns:
            return self.interface_back_stress @ unknowns
        return np.zeros(len(unknowns))

    def virgin_plastic(self) -> Floats:
        return NO_HISTORY

    def interface_stress(self, strain: Floats) -> InterfaceStress:
        """Hooke's law, for the (points, 12) elastic strains on both sides of the points."""
        slopes, traction = self._side_slopes, self._traction_map
        resolved = slip_maps.resolved(slopes, strain.reshape(-1, 6))
        resolved = resolved.reshape(-1, self.interfaces.lattice_systems)
        return InterfaceStress(resolved, apply(traction, strain), slopes, traction)

    def inputs_from(self, traces: Floats, force: Floats, unknowns: Floats) -> Floats:
        """The interface inputs, from their strains and the force on the unknowns."""
        count, own = self.space.points.count, self.interfaces.own_systems
        if not own:
            return traces.ravel()
        traction = -force[self.layout.sliding].reshape(count, own) / self.sliding.volumes[:, None]
        along = (self.sliding.inputs @ unknowns).reshape(count, self.sliding.inputs_per_point)
        return np.hstack([traces.reshape(count, 12), traction, along]).ravel()

    def _with_sliding_inputs(self, strain: Sparse, force: Sparse) -> Sparse:
        """The interface inputs, from their strains and the Hessian's rows for the sliding."""
        own, sliding = self.interfaces.own_systems, self.sliding
        traction = force.scale_rows(np.repeat(-1 / sliding.volumes, own))
        parts = [(strain, 12), (traction, own), (sliding.inputs, sliding.inputs_per_point)]
        return stack_rows(self.space.points.count, parts)

    def _square(self, matrix: Sparse, block: slice) -> Sparse:
        return self.layout.writing(self.layout.reading(matrix, block), block)
