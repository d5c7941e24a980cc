"""The unknowns, and what every source of stress shares: the back stress and the sliding."""

from abc import ABC, abstractmethod

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.crystal.elasticity import schmid_tensors
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.reactions import InterfaceStress
from fe_ibc.solver.layout import Layout
from fe_ibc.solver.model import Grains


class Mechanics(ABC):
    """A subclass says where the stress comes from."""

    def __init__(
        self, space: Discretisation, grains: Grains, interfaces: Interfaces, displacements: int
    ) -> None:
        self.space, self.grains, self.interfaces = space, grains, interfaces
        points, own = space.points, interfaces.own_systems
        self.layout = layout = Layout(
            space.comm, displacements, space.node_count * grains.systems, points.count * own
        )
        self.back_stress = space.back_stress_matrix(
            grains.back_stress_modulus[:, None] * grains.present, grains.normals
        )
        self.lift = self._lift()
        """Unknowns → the grain-wise displacement that carries ⟦u⟧ = Σ δ γ_k s_k."""
        self.sliding_volumes = points.area * interfaces.width[:, 0]
        self.inputs_per_point = interfaces.inputs.count - interfaces.inputs.own_count
        self._resolved_map, self._traction_map = self._stress_maps()

        self.diagonal = np.ones(layout.size)
        """The size of the Hessian's diagonal, by which equations and unknowns are scaled."""
        elastic = space.volumes * grains.shear_modulus[space.node_grains]
        self.diagonal[layout.slip] = self.back_stress.diagonal() + np.repeat(
            elastic, grains.systems
        )

    @abstractmethod
    def force(self, unknowns: Floats) -> Floats:
        """The stored energy's gradient."""

    @abstractmethod
    def hessian(self) -> Sparse:
        """Its Hessian as one matrix."""

    @abstractmethod
    def nodal_stress(self, unknowns: Floats) -> Floats:
        """(nodes, 6): the stress averaged around each node."""

    @property
    @abstractmethod
    def interface_inputs(self) -> Sparse:
        """Unknowns → what the interface law needs from around each point.

        In order: the elastic strain on both sides (12); then for the own systems the traction that
        does work on each, its in-plane slip gradient (2 each) and its upwind viscosity.
        """

    def interface_stress(self, strain: Floats) -> InterfaceStress:
        """Hooke's law, for the (points, 12) elastic strains on both sides of the points."""
        maps = self._resolved_map, self._traction_map
        return InterfaceStress(apply(maps[0], strain), apply(maps[1], strain), *maps)

    def _stress_maps(self) -> tuple[Floats, Floats]:
        points, grains, half = self.space.points, self.grains, self.grains.systems
        stiffness = grains.stiffness[points.grains]
        resolved = (grains.schmid @ grains.stiffness)[points.grains]
        resolved_map = np.zeros((points.count, 2 * half, 12))
        resolved_map[:, :half, :6], resolved_map[:, half:, 6:] = resolved[:, 0], resolved[:, 1]
        schmid = schmid_tensors(self.interfaces.own_directions, points.normal[:, None])
        return resolved_map, np.concatenate([schmid @ stiffness[:, i] / 2 for i in (0, 1)], axis=2)

    def _with_sliding_differences(self, strain: Sparse, traction: Sparse) -> Sparse:
        """`interface_inputs`, from its first two parts."""
        space, interfaces = self.space, self.interfaces
        comm, count, own = space.comm, space.points.count, interfaces.own_systems
        # An arbitrary pair turns from point to point, so it is differentiated as a vector.
        size = max(3, own)
        frames = np.tile(np.eye(own, size), (count, 1, 1))
        frames[interfaces.isotropic, :, :3] = interfaces.own_directions[interfaces.isotropic]
        frames[interfaces.isotropic, :, 3:] = 0
        vector = Sparse.from_blocks(comm, frames.swapaxes(1, 2)) @ self.layout.pick(
            self.layout.sliding
        )
        gradient, viscosity = (
            d.for_each_component(size) @ vector for d in space.interface_differences
        )
        tangential = np.einsum("pai,pkj->pkaij", interfaces.tangents, frames)
        gradient = Sparse.from_blocks(comm, tangential.reshape(-1, 2 * own, 3 * size)) @ gradient
        viscosity = Sparse.from_blocks(comm, frames) @ viscosity
        return stack_rows(
            count, [(strain, 12), (traction, own), (gradient, 2 * own), (viscosity, own)]
        )

    def _square(self, matrix: Sparse, block: slice) -> Sparse:
        return self.layout.writing(self.layout.reading(matrix, block), block)

    def _lift(self) -> Sparse:
        space, layout, interfaces = self.space, self.layout, self.interfaces
        rows = 3 * (space.nodes.start + space.points.nodes[..., None, None]) + np.arange(3)
        columns = layout.start + np.arange(layout.sliding.start, layout.sliding.stop)
        jumps = interfaces.width[..., None] * interfaces.own_directions
        return Sparse.from_entries(
            space.comm,
            (3 * len(space.nodes.keys), layout.size),
            rows,
            columns.reshape(space.points.count, 1, interfaces.own_systems, 1),
            jumps[:, None] * np.array([-0.5, 0.5])[:, None, None],
        )
