"""The total density's time step, once the step's slip is known."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, ratio, unit
from fe_ibc.fem import forms
from fe_ibc.fem.compiler import compile_form
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.linear.krylov import NotConverged, make_ksp
from fe_ibc.solver.model import Grains


class TransportEquation:
    """One system's compiled equation for the correction to a predicted density.

    The step's flux ρv is already fixed, so a larger ρ means a lower v. That makes ρ drift at
    −v g / ρ, against the dislocations, and the upwinding follows this drift.
    """

    def __init__(self, space: Discretisation) -> None:
        self._space = space
        nodal = space.slip_space
        names = ("slip", "predicted", "excess", "velocity", "source")
        self._fields = {name: fem.Function(nodal) for name in names}
        slip, predicted, excess, velocity, source = self._fields.values()
        self._normal, self._burgers = space.cell_coefficient((3,)), space.cell_coefficient()
        correction, test, dx = ufl.TrialFunction(nodal), ufl.TestFunction(nodal), space.dx_vertices
        net = forms.net_density(slip, self._normal, self._burgers)
        # A node's ρ may lie below a cell's |g|, as at a peak of slip. The drift must still not
        # outrun the dislocations, and a node that has run out of them must not send out more.
        size = ufl.sqrt(ufl.dot(net, net)) + 1e-100
        drift = -velocity * net / ufl.max_value(predicted, size)
        velocity *= ufl.min_value(1, 2 * predicted / size)
        # Inside a grain only ρ − |g| is smoothed: smoothing ρ itself would split a pulse of one
        # sign into pairs. At an interface it is ρ whose gradient must vanish.
        at_edge = space.cell_coefficient()
        marks = fem.Function(nodal)
        marks.x.array[space.points.nodes.ravel()] = 1.0
        marks.x.scatter_forward()
        at_edge.x.array[at_edge.function_space.dofmap.list[:, 0]] = marks.x.array[
            nodal.dofmap.list
        ].max(axis=1)
        middle = ufl.dx(space.domain.mesh, degree=1)
        # The correction is only carried along. Its compression, a smaller term, could make the
        # matrix singular.
        carried = (
            ufl.dot(drift, forms.gradient(correction)) * test * middle
            + forms.upwinding(correction, drift, test, middle)
            + forms.upwinding(predicted, at_edge * drift, test, middle)
            + forms.upwinding(excess, (1 - at_edge) * drift, test, middle)
        )
        balance = forms.density_transport(0, velocity, net, source, test, dx)
        # In one form, FFCx would use the one-point rule's coefficient values in the other rule.
        self._left = compile_form(ufl.lhs(carried))
        self._right = [compile_form(form) for form in (ufl.rhs(carried), -balance)]
        self._matrix = petsc.create_matrix(self._left)
        self._vector = petsc.create_vector(nodal)
        self._solution = self._matrix.createVecRight()

    def solve(self, ksp: PETSc.KSP, normals: Floats, burgers: Floats, **nodal: Floats) -> Floats:
        space = self._space
        space.domain.set_by_grain(self._normal, normals)
        space.domain.set_by_grain(self._burgers, burgers)
        for name, function in self._fields.items():
            function.x.array[: space.node_count] = nodal[name]
            function.x.scatter_forward()
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._left)
        self._matrix.assemble()
        self._solution.array[:] = space.volumes * nodal["decay"]
        self._matrix.setDiagonal(self._solution, addv=True)
        with self._vector.localForm() as local:
            local.set(0.0)
        for form in self._right:
            petsc.assemble_vector(self._vector, form)
        self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        # PETSc's test for a zero pivot is absolute, so take out the units.
        scale = self._matrix.getSize()[0] / self._matrix.getDiagonal().norm(PETSc.NormType.N1)
        self._matrix.scale(scale)
        self._vector.scale(scale)
        ksp.setOperators(self._matrix)
        ksp.solve(self._vector, self._solution)
        if ksp.getConvergedReason() < 0:
            raise NotConverged("the density transport's linear solver did not converge")
        return self._solution.array_r.copy()


class Transport:
    """The net density, and a linearly implicit step of the total density."""

    def __init__(
        self, space: Discretisation, grains: Grains, interfaces: Interfaces, options: dict
    ) -> None:
        self._space, self._grains, self._interfaces = space, grains, interfaces
        self._equation = space.shared(TransportEquation)
        defaults = {"ksp_type": "gmres", "ksp_rtol": 1e-10, "pc_type": "bjacobi"}
        self._ksp = make_ksp(space.comm, "density_", defaults, options)
        self._node_areas = self._sum_at_nodes(interfaces.robin_weights)

    def net_density(self, slip: Floats, pile_up: Floats) -> Floats:
        """g at the nodes, (nodes, systems, 3). At an interface its normal part is the pile-up."""
        space, interfaces = self._space, self._interfaces
        normals = self._grains.normals[space.node_grains]
        gradient = space.nodal_gradient.map_field(slip).reshape(-1, 3, slip.shape[1]).swapaxes(1, 2)
        net = -_in_plane(gradient, normals) / self._grains.burgers[space.node_grains, :, None]
        toward = unit(_in_plane(interfaces.outward, interfaces.normals))
        at_points = net[space.points.nodes].reshape(toward.shape)
        excess = (pile_up - np.sum(at_points * toward, axis=-1)) * interfaces.robin_weights
        corrections = self._sum_at_nodes(excess[..., None] * toward)
        return net + ratio(corrections, self._node_areas[..., None])

    def least_density(self, gain: Floats, decay: Floats, velocity: Floats) -> Floats:
        """New dislocations take time to leave a node.

        Without this bound a long step could empty a node for good, and a run would stall short of
        its steady state.
        """
        space = self._space
        leaving = 2 * np.abs(velocity) / space.volumes[:, None] ** (1 / space.domain.dim)
        return 0.1 * gain / (decay + leaving)

    def advance(
        self,
        slip: Floats,
        pile_up: Floats,
        predicted: Floats,
        net: Floats,
        velocity: Floats,
        source: Floats,
        decay: Floats,
    ) -> Floats:
        """The ρ with decay · (ρ − predicted) + div(v g) = source."""
        space, grains = self._space, self._grains
        outflow = self._sum_at_nodes(space.points.area[:, None] * self._interfaces.reach * pile_up)
        nodal = {
            "slip": slip,
            "predicted": predicted,
            "excess": predicted - net,
            "velocity": velocity,
            "source": source - outflow / space.volumes[:, None] * velocity,
            "decay": np.broadcast_to(decay, slip.shape),
        }
        density = predicted.copy()
        for system in range(grains.systems):
            density[:, system] += self._equation.solve(
                self._ksp,
                grains.normals[:, system],
                grains.burgers[:, system],
                **{name: values[:, system] for name, values in nodal.items()},
            )
        return density

    def _sum_at_nodes(self, values: Floats) -> Floats:
        """From (points, lattice systems, ...) to (nodes, systems, ...)."""
        shape = (self._grains.systems, *values.shape[2:])
        sums = np.zeros((self._space.node_count, *shape))
        np.add.at(sums, self._space.points.nodes.ravel(), values.reshape(-1, *shape))
        return sums


def _in_plane(vectors: Floats, normals: Floats) -> Floats:
    projected = vectors - normals * np.sum(vectors * normals, axis=-1, keepdims=True)
    return projected * np.any(normals != 0, axis=-1, keepdims=True)
