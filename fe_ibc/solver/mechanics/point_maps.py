"""The linear maps between the unknowns and the material points."""

from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.base.parallel import total
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.fem.sparse import Sparse
from fe_ibc.physics.deformation import Finite, Small
from fe_ibc.solver import slip_maps
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.interface.reactions import InterfaceStress
from fe_ibc.solver.mechanics import point_law
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.point_law import Forces, Motion
from fe_ibc.solver.model import Model


class PointMaps(Elasticity):
    """`PointResponse` has the stresses at those points, and `Pointwise` joins the two."""

    def __init__(
        self, space: Discretisation, model: Model, interfaces: Interfaces, averaged: bool
    ) -> None:
        super().__init__(space, model, interfaces)
        self.kinematics = Finite if model.finite else Small
        self.is_linear, self.averaged = not model.finite, averaged
        """Whether each cell's mean dilatation stands in for its points' own."""
        self.material = material = space.shared(MaterialPoints)
        self.stiffness = Table(model.grains.stiffness, material.grains)
        self.is_local = isinstance(space, QuadratureDiscretisation)
        self._slides = interfaces.own_systems > 0
        self.dyads = Table(model.grains.dyads, space.node_grains)
        self._basis = model.mean_basis.reshape(-1, 9)

    def interface_stress(self, strain: Floats) -> InterfaceStress:
        stress, points = super().interface_stress(strain), self.space.points
        if self.is_linear or not points.count:
            return stress
        sides = Table(self.grains.stiffness, points.grains.ravel())
        mandel, slope = point_law.mandel_of_strain(self.kinematics, strain.reshape(-1, 6), sides)
        dyads = self.grains.dyads[points.grains.ravel()]
        resolved = apply(dyads, mandel).reshape(stress.resolved.shape)
        slopes = Table(dyads @ slope, np.arange(len(dyads)))
        return InterfaceStress(resolved, stress.traction, slopes, stress.traction_by_strain)

    def motion(self, unknowns: Floats, start: Floats | None = None) -> Motion:
        """With the slip since `start`."""
        layout, lift = self.layout, None
        slip = unknowns[layout.slip] - (0.0 if start is None else start[layout.slip])
        tensors = self.slip_tensors(slip.reshape(-1, self.grains.systems))
        if not self.is_local:
            tensors = self.material.tensor_interpolation @ tensors
        if self._slides:
            lift = self.material.lift_gradient @ (self.sliding.lift @ unknowns)
        gradient = self.gradient(unknowns[layout.displacement], unknowns[layout.mean_strain])
        return Motion(gradient, tensors.reshape(-1, 3, 3), lift)

    def gradient(self, displacement: Floats, mean: Floats) -> Floats:
        gradient = self.material.gradient @ displacement
        gradient += (self.space.comm.bcast(mean) @ self._basis).reshape(3, 3)
        return gradient

    def slip_tensors(self, slip: Floats) -> Floats:
        """Σ γ s⊗n at the nodes, as (nodes, 9)."""
        return slip_maps.summed(self.dyads, slip)

    def resolve(self, tensors: Floats) -> Floats:
        """s·M n of each system, at the nodes."""
        return slip_maps.resolved(self.dyads, tensors.reshape(-1, 9))

    def divergence(self, nominal: Floats) -> tuple[Floats, Floats]:
        """The forces of a nominal stress on the displacement and on the mean strain."""
        comm, volumes = self.space.comm, self.material.volumes
        mean = self._basis @ total(comm, volumes @ nominal.reshape(-1, 9))
        on_nodes = self.material.gradient.moments(nominal)
        return on_nodes, mean[: len(mean) * (comm.rank == 0)]

    def moments(self, tensors: Floats) -> Floats:
        """∫ T w at the nodes, as (nodes, 9)."""
        if self.is_local:
            return tensors.reshape(-1, 9) * self.material.volumes[:, None]
        return self.material.tensor_interpolation.moments(tensors).reshape(-1, 9)

    def assemble(self, forces: Forces, unknowns: Floats) -> Floats:
        """The force on the unknowns: the transpose of `motion`, and the interfaces' back stress."""
        layout, material = self.layout, self.material
        force = self.interface_force(unknowns)
        force[layout.displacement], force[layout.mean_strain] = self.divergence(forces.nominal)
        force[layout.slip] -= self.resolve(self.moments(forces.mandel)).ravel()
        if self._slides:
            on_lift = material.lift_gradient.moments(forces.on_lift)
            force += self.sliding.lift.transposed_times(on_lift)
        return force

    def inputs(self, strain: Floats, force: Floats, unknowns: Floats) -> Floats:
        if self.is_local:
            return np.zeros(0)
        return self.inputs_from(self._strain_traces @ strain, force, unknowns)

    def input_matrix(self, strain: Sparse, hessian: Sparse) -> Sparse:
        """The matrix of `inputs`, from those of its arguments."""
        if self.is_local:
            return Sparse.zeros(self.space.comm, 0, self.layout.size)
        traces = self._strain_traces @ strain
        if not self._slides:
            return traces
        return self._with_sliding_inputs(traces, self.layout.pick(self.layout.sliding) @ hessian)

    @cached_property
    def motion_matrices(self) -> list[Sparse]:
        """Those of `motion`."""
        comm, layout, material = self.space.comm, self.layout, self.material
        mean = comm.bcast(layout.mean_strain.start) + np.arange(len(self._basis))
        rows = 9 * material.first_point + np.arange(9 * material.count).reshape(-1, 1, 9)
        uniform = Sparse.from_entries(
            comm, (9 * material.count, layout.size), rows, mean[:, None], self._basis
        )
        slip = layout.reading(
            Sparse.from_blocks(comm, self.grains.dyads[self.space.node_grains].mT), layout.slip
        )
        matrices = [
            layout.reading(material.gradient.matrix, layout.displacement) + uniform,
            slip if self.is_local else material.tensor_interpolation.matrix @ slip,
        ]
        if self._slides:
            matrices.append(material.lift_gradient.matrix @ self.sliding.lift)
        return matrices

    @cached_property
    def _strain_traces(self) -> Sparse:
        return self.material.traces.for_each_component(6)
