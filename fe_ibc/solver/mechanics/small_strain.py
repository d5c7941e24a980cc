"""The stored energy, elastic and back-stress, as a constant quadratic form of the unknowns."""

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
        comm, layout, slides = space.comm, self.layout, interfaces.own_systems > 0
        self.node_stiffness = Sparse.from_blocks(comm, grains.stiffness[space.node_grains])
        self.eigenstrain = self._eigenstrain()
        """Unknowns → plastic strain less Ē, at each node."""
        self.elastic, *lifted = space.elastic_matrices(grains.stiffness, slides)
        self.direct = self.back_stresses
        """The part of the Hessian that is neither `elastic` nor passes through nodal strains."""
        self.strain_moments = layout.reading(space.strain_moments, layout.displacement)
        if slides:
            cross = layout.writing(lifted[0] @ self.sliding.lift, layout.displacement)
            self.direct += cross + cross.T + self.sliding.lift.T @ (lifted[1] @ self.sliding.lift)
            self.strain_moments += space.lift_strain_moments @ self.sliding.lift

        diagonal = self.direct.diagonal()
        diagonal[layout.displacement] = self.elastic.diagonal()
        for block in (layout.displacement, layout.sliding):
            self.diagonal[block] = np.where(diagonal[block] > 0, diagonal[block], 1.0)

    def respond(self, unknowns: Floats, start: State) -> LinearResponse:
        return LinearResponse(self, unknowns)

    def rest_stiffness(self) -> Any:
        return self.elastic.in_blocks()

    def rest_inputs(self) -> Sparse:
        return self.interface_inputs

    def force(self, unknowns: Floats) -> Floats:
        eigenstrain = self.eigenstrain @ unknowns
        force = (
            self.direct @ unknowns
            - self.strain_moments.transposed_times(self.node_stiffness @ eigenstrain)
            - self.eigenstrain.transposed_times(self._stress_moments(unknowns, eigenstrain))
        )
        force[self.layout.displacement] += self._elastic_half @ unknowns[self.layout.displacement]
        return force

    def force_on_slips(self, change: Floats) -> Floats:
        stress = self.node_stiffness @ (self.strain_moments @ change)
        return -self.eigenstrain.transposed_times(stress)

    def nodal_stress(self, unknowns: Floats) -> Floats:
        moments = self._stress_moments(unknowns, self.eigenstrain @ unknowns)
        return moments.reshape(-1, 6) / self.space.volumes[:, None]

    @cached_property
    def matrices(self) -> tuple[Sparse, Sparse]:
        stress_t = (self.node_stiffness @ self.eigenstrain).T
        cross = stress_t @ self.strain_moments
        direct = self.direct + self._square(self.elastic, self.layout.displacement)
        plastic = stress_t @ (self.space.tensor_mass @ self.eigenstrain)
        return direct - cross - cross.T + plastic, self.interface_inputs

    @cached_property
    def interface_inputs(self) -> Sparse:
        space, layout, own = self.space, self.layout, self.interfaces.own_systems
        node_rows = 6 * (space.nodes.start + space.points.nodes[..., None]) + np.arange(6)
        at_points = Sparse.selection(space.comm, node_rows, 6 * space.node_count)
        strain = layout.reading(space.strain_traces, layout.displacement)
        strain -= at_points @ self.eigenstrain
        if not own:
            return strain
        strain += space.lift_strain_traces @ self.sliding.lift
        sliding = layout.pick(layout.sliding)
        plastic = (sliding @ self.strain_moments.T) @ self.node_stiffness @ self.eigenstrain
        return self._with_sliding_inputs(strain, sliding @ self.direct - plastic)

    @cached_property
    def _elastic_half(self) -> Sparse:
        return Sparse(upper_triangle(self.elastic.in_blocks()))

    def _stress_moments(self, unknowns: Floats, eigenstrain: Floats) -> Floats:
        elastic = self.strain_moments @ unknowns - self.space.tensor_mass @ eigenstrain
        return self.node_stiffness @ elastic

    def _eigenstrain(self) -> Sparse:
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
