"""The stored energy, elastic and back-stress, as a constant quadratic form of the unknowns."""

from functools import cached_property

import numpy as np

from fe_ibc.arrays import Floats
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.solver.interfaces import Interfaces
from fe_ibc.solver.layout import Layout
from fe_ibc.solver.model import Grains


class Mechanics:
    """σ = C : (ε(u) + ε(lift) + Ē − Σ γ sym(s⊗n)).

    The Hessian is kept in factors that pass through the six strain components at each node, so its
    cost grows with the number of slip systems and not with its square.
    """

    def __init__(self, space: Discretisation, grains: Grains, interfaces: Interfaces) -> None:
        self.space, self.grains, self.interfaces = space, grains, interfaces
        comm, own = space.comm, interfaces.own_systems
        self.layout = layout = Layout(
            comm,
            3 * space.displacement_space.dofmap.index_map.size_local,
            space.node_count * grains.systems,
            space.points.count * own,
        )
        self.node_stiffness = Sparse.from_blocks(comm, grains.stiffness[space.node_grains])
        self.eigenstrain = self._eigenstrain()
        """Unknowns → plastic strain less Ē, at each node."""
        self.eigenstress = self.node_stiffness @ self.eigenstrain
        self.elastic, *lifted = space.elastic_matrices(grains.stiffness, sliding=own > 0)
        self.back_stress = space.back_stress_matrix(
            grains.back_stress_modulus[:, None] * grains.present, grains.normals
        )
        self.direct = self._square(self.elastic, layout.displacement) + self._square(
            self.back_stress, layout.slip
        )
        """The part of the Hessian that does not pass through nodal strains."""
        self.strain_moments = layout.reading(space.strain_moments, layout.displacement)
        self.lift = self._lift()
        """Unknowns → the grain-wise displacement that carries ⟦u⟧ = Σ δ γ_k s_k."""
        if own:
            cross = layout.writing(lifted[0] @ self.lift, layout.displacement)
            self.direct += cross + cross.T + self.lift.T @ (lifted[1] @ self.lift)
            self.strain_moments += space.lift_strain_moments @ self.lift

        self.slip_stiffness = (space.volumes * grains.shear_modulus[space.node_grains])[:, None]
        self.diagonal = self.direct.diagonal()
        """The size of the Hessian's diagonal, by which equations and unknowns are scaled."""
        self.diagonal[layout.slip] += np.repeat(self.slip_stiffness, grains.systems)
        self.mean_stiffness = np.tensordot(space.grain_volumes, grains.stiffness, 1)
        if comm.rank == 0:
            self.diagonal[layout.mean_strain] = np.diag(self.mean_stiffness)
        self.diagonal[self.diagonal == 0] = 1.0

    def force(self, unknowns: Floats) -> Floats:
        """The energy's gradient; also the Hessian times `unknowns`."""
        moments = self.elastic_strain_moments(unknowns)
        return (
            self.direct @ unknowns
            - self.strain_moments.transposed_times(self.eigenstress @ unknowns)
            - self.eigenstress.transposed_times(moments)
        )

    def elastic_strain_moments(self, unknowns: Floats) -> Floats:
        plastic = self.space.tensor_mass @ (self.eigenstrain @ unknowns)
        return self.strain_moments @ unknowns - plastic

    def nodal_stress(self, unknowns: Floats) -> Floats:
        """(nodes, 6): the stress averaged around each node."""
        moments = self.node_stiffness @ self.elastic_strain_moments(unknowns)
        return moments.reshape(-1, 6) / self.space.volumes[:, None]

    def hessian(self) -> Sparse:
        """The Hessian as one matrix."""
        stress_t = self.eigenstress.T
        cross = stress_t @ self.strain_moments
        return (
            self.direct - cross - cross.T + stress_t @ (self.space.tensor_mass @ self.eigenstrain)
        )

    @cached_property
    def interface_inputs(self) -> Sparse:
        """Unknowns → what the interface law needs from around each point.

        In order: the elastic strain on both sides (12); then for the own systems the traction that
        does work on each, its in-plane slip gradient (2 each) and its upwind viscosity.
        """
        space, layout, interfaces = self.space, self.layout, self.interfaces
        points, own, comm = space.points, interfaces.own_systems, space.comm
        node_rows = 6 * (space.nodes.start + points.nodes[..., None]) + np.arange(6)
        at_points = Sparse.selection(comm, node_rows, 6 * space.node_count)
        strain = layout.reading(space.strain_traces, layout.displacement)
        strain -= at_points @ self.eigenstrain
        if not own:
            return strain
        strain += space.lift_strain_traces @ self.lift

        sliding = layout.pick(layout.sliding)
        traction = (sliding @ self.strain_moments.T) @ self.eigenstress - sliding @ self.direct
        traction.scale_rows(np.repeat(1 / self.sliding_volumes, own))

        # An arbitrary pair turns from point to point, so it is differentiated as a vector.
        size = max(3, own)
        frames = np.tile(np.eye(own, size), (points.count, 1, 1))
        frames[interfaces.isotropic, :, :3] = interfaces.own_directions[interfaces.isotropic]
        frames[interfaces.isotropic, :, 3:] = 0
        vector = Sparse.from_blocks(comm, frames.swapaxes(1, 2)) @ sliding
        gradient, viscosity = (
            d.for_each_component(size) @ vector for d in space.interface_differences
        )
        tangential = np.einsum("pai,pkj->pkaij", interfaces.tangents, frames)
        gradient = Sparse.from_blocks(comm, tangential.reshape(-1, 2 * own, 3 * size)) @ gradient
        viscosity = Sparse.from_blocks(comm, frames) @ viscosity
        parts = [(strain, 12), (traction, own), (gradient, 2 * own), (viscosity, own)]
        return stack_rows(points.count, parts)

    @property
    def inputs_per_point(self) -> int:
        return 12 + 4 * self.interfaces.own_systems

    @property
    def sliding_volumes(self) -> Floats:
        return self.space.points.area * self.interfaces.width[:, 0]

    def _square(self, matrix: Sparse, block: slice) -> Sparse:
        return self.layout.writing(self.layout.reading(matrix, block), block)

    def _eigenstrain(self) -> Sparse:
        space, layout = self.space, self.layout
        plastic = Sparse.from_blocks(
            space.comm, self.grains.schmid[space.node_grains].swapaxes(1, 2)
        )
        first = space.comm.bcast(layout.mean_strain.start)
        mean = Sparse.selection(
            space.comm, np.tile(first + np.arange(6), space.node_count), layout.size
        )
        return layout.reading(plastic, layout.slip) - mean

    def _lift(self) -> Sparse:
        space, layout, interfaces = self.space, self.layout, self.interfaces
        rows = 3 * (space.nodes.start + space.points.nodes[..., None, None]) + np.arange(3)
        columns = layout.start + np.arange(layout.sliding.start, layout.sliding.stop)
        jumps = interfaces.width[..., None] * interfaces.own_directions
        return Sparse.from_entries(
            space.comm,
            (3 * space.node_count, layout.size),
            rows,
            columns.reshape(space.points.count, 1, interfaces.own_systems, 1),
            jumps[:, None] * np.array([-0.5, 0.5])[:, None, None],
        )
