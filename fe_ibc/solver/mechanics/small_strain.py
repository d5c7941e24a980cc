"""The energy that elasticity and the interfaces store, as a constant quadratic form."""

from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.crystal.elasticity import to_mandel
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse, upper_triangle
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.response import LinearResponse
from fe_ibc.solver.model import Model
from fe_ibc.solver.state import State


class SmallStrain(Elasticity):
    """σ = C : (ε(u) + ε(lift) + Ē − Σ γ sym(s⊗n)).

    The Hessian is kept in factors that pass through the six strain components at each node, so its
    cost grows with the number of slip systems and not with its square.
    """

    def __init__(self, space: Discretisation, model: Model, interfaces: Interfaces) -> None:
        super().__init__(space, model, interfaces)
        grains = model.grains
        layout, slides = self.layout, interfaces.own_systems > 0
        self._inner = self.interface_back_stress
        """The part of the Hessian that involves neither the displacement nor nodal strains."""
        if slides:
            lifted, lift = space.elastic_matrix(grains.stiffness, True, True), self.sliding.lift
            self._inner = self._inner + lift.T @ (lifted @ lift)
        self._spare: Sparse | None = space.elastic_matrix(grains.stiffness, False, False)
        diagonal = self._inner.diagonal()
        diagonal[layout.displacement] = self._spare.diagonal()
        for block in (layout.displacement, layout.sliding):
            self.diagonal[block] = np.where(diagonal[block] > 0, diagonal[block], 1.0)

    def respond(self, unknowns: Floats, start: State) -> LinearResponse:
        return LinearResponse(self, unknowns)

    def rest_stiffness(self) -> Any:
        return self._elastic().matrix

    def rest_inputs(self, of_sliding_alone: bool = False) -> Sparse:
        if not of_sliding_alone:
            return self._inputs(False)
        strain = Sparse.zeros(self.space.comm, 12 * self.space.points.count, self.layout.size)
        if not self.interfaces.own_systems:
            return strain
        return self._with_sliding_inputs(
            strain, self.layout.pick(self.layout.sliding) @ self._inner
        )

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        eigenstrain = self.eigenstrain @ unknowns
        force = (
            self._direct @ unknowns
            - self.strain_moments.transposed_times(self.node_stiffness @ eigenstrain)
            - self.eigenstrain.transposed_times(self._stress_moments(unknowns, eigenstrain))
        )
        force[self.layout.displacement] += self._elastic_half @ unknowns[self.layout.displacement]
        return force, self.interface_inputs @ unknowns

    def driven(self, change: Floats) -> tuple[Floats, Floats]:
        stress = self.node_stiffness @ (self.strain_moments @ change)
        return -self.eigenstrain.transposed_times(stress), self.interface_inputs @ change

    def nodal_stress(self, unknowns: Floats) -> Floats:
        moments = self._stress_moments(unknowns, self.eigenstrain @ unknowns)
        return moments.reshape(-1, 6) / self.space.volumes[:, None]

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse]:
        stress_t = (self.node_stiffness @ self.eigenstrain).T
        cross = stress_t @ self.strain_moments
        direct = self._direct + self._square(self._elastic(), self.layout.displacement)
        plastic = stress_t @ (self.space.tensor_mass @ self.eigenstrain)
        return direct - cross - cross.T + plastic, self.interface_inputs

    @cached_property
    def interface_inputs(self) -> Sparse:
        return self._inputs(True)

    @cached_property
    def strain_moments(self) -> Sparse:
        moments = self.layout.reading(self.space.strain_moments, self.layout.displacement)
        return moments + self._lift_moments if self.interfaces.own_systems else moments

    @cached_property
    def _lift_moments(self) -> Sparse:
        return self.space.lift_strain_moments @ self.sliding.lift

    @cached_property
    def _direct(self) -> Sparse:
        """The part of the Hessian that is neither `_elastic` nor passes through nodal strains."""
        if not self.interfaces.own_systems:
            return self._inner
        lifted = self.space.elastic_matrix(self.grains.stiffness, False, True)
        cross = self.layout.writing(lifted @ self.sliding.lift, self.layout.displacement)
        return self._inner + cross + cross.T

    @cached_property
    def _elastic_half(self) -> Sparse:
        return Sparse(upper_triangle(self.rest_stiffness()))

    def _elastic(self) -> Sparse:
        """Among the displacements. It is large, so it is not kept."""
        matrix, self._spare = self._spare, None
        return matrix or self.space.elastic_matrix(self.grains.stiffness, False, False)

    def _inputs(self, with_displacement: bool) -> Sparse:
        space, layout = self.space, self.layout
        node_rows = 6 * (space.nodes.start + space.points.nodes[..., None]) + np.arange(6)
        at_points = Sparse.selection(space.comm, node_rows, 6 * space.node_count)
        strain = (at_points @ self.eigenstrain).scale_rows(np.full(node_rows.size, -1.0))
        if with_displacement:
            strain += layout.reading(space.strain_traces, layout.displacement)
        if not self.interfaces.own_systems:
            return strain
        strain += space.lift_strain_traces @ self.sliding.lift
        sliding = layout.pick(layout.sliding)
        direct = self._direct if with_displacement else self._inner
        plastic = (sliding @ self._lift_moments.T) @ self.node_stiffness @ self.eigenstrain
        return self._with_sliding_inputs(strain, sliding @ direct - plastic)

    def _stress_moments(self, unknowns: Floats, eigenstrain: Floats) -> Floats:
        elastic = self.strain_moments @ unknowns - self.space.tensor_mass @ eigenstrain
        return self.node_stiffness @ elastic

    @cached_property
    def node_stiffness(self) -> Sparse:
        return Sparse.from_blocks(self.space.comm, self.grains.stiffness[self.space.node_grains])

    @cached_property
    def eigenstrain(self) -> Sparse:
        """Unknowns → plastic strain less Ē, at each node."""
        space, layout = self.space, self.layout
        plastic = Sparse.from_blocks(
            space.comm, self.grains.schmid[space.node_grains].swapaxes(1, 2)
        )
        strains = to_mandel(self.mean_basis)
        columns = space.comm.bcast(layout.mean_strain.start) + np.arange(len(strains))
        rows = 6 * space.nodes.start + np.arange(6 * space.node_count).reshape(-1, 1, 6)
        mean = Sparse.from_entries(
            space.comm, (rows.size, layout.size), rows, columns[:, None], strains
        )
        return layout.reading(plastic, layout.slip) - mean
