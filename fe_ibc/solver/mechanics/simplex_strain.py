"""Small strain on simplices, cell by cell. It reads a tenth of the memory that matrices would."""

import math
from functools import cache, cached_property

import basix
import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.crystal.elasticity import from_mandel, to_mandel
from fe_ibc.fem.cell_maps import CellNodes
from fe_ibc.fem.discretisation import Discretisation, global_dofs
from fe_ibc.fem.kernels import Table, compiled
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.point_law import symmetric
from fe_ibc.solver.mechanics.small_strain import SmallStrain
from fe_ibc.solver.model import Model


@cache
def _slopes(cell: basix.CellType, degree: int) -> Floats:
    """(vertices × axes, nodes): the shape functions' reference derivatives at the vertices."""
    variant = basix.LagrangeVariant.equispaced
    table = basix.create_element(basix.ElementFamily.P, cell, degree, variant).tabulate(
        1, basix.geometry(cell)
    )
    return np.round(table[1:, :, :, 0].swapaxes(0, 1)).reshape(-1, table.shape[2]).astype(object)


@compiled
def cell_forces(
    cell: basix.CellType,
    degree: int,
    displacement: Floats,
    at_vertices: Floats,
    inverse: Floats,
    volume: Floats,
    stiffness: Floats,
) -> list[Floats]:
    """What does work on the displacement and on `at_vertices`, and the elastic strain there.

    Those are the eigenstrain and then, if anything slides, the lift. `inverse` is ∂ξ/∂X, (axes, 3).
    The strain is linear, so its values at the vertices integrate exactly.
    """
    (count, vertices, width), axes = at_vertices.shape, inverse.shape[1]
    slopes, linear = _slopes(cell, degree), _slopes(cell, 1)
    along_axes = slopes @ displacement + (linear @ at_vertices[..., 6:] if width > 6 else 0)
    gradient = along_axes.reshape(count, vertices, axes, 3).mT @ inverse[:, None]
    strain = to_mandel((gradient + gradient.mT) / 2) - at_vertices[..., :6]
    stress = apply(symmetric(stiffness)[:, None], strain)
    share = volume[:, None, None] / (vertices * (vertices + 1))
    moments = share * (stress + stress.sum(axis=1, keepdims=True))
    on_axes = (inverse[:, None] @ from_mandel(moments)).reshape(count, vertices * axes, 3)
    on_vertices = [-moments] + [linear.T @ on_axes] * (width > 6)
    return [slopes.T @ on_axes, np.concatenate(on_vertices, axis=-1), strain]


class _Field:
    """Values that follow from the unknowns at some nodes, for this rank's cells."""

    def __init__(self, nodes: CellNodes, from_unknowns: Sparse, width: int) -> None:
        self._gather = nodes.gather.for_each_component(width) @ from_unknowns
        self._rows, self._width, self.nodes = nodes.local.astype(np.int64), width, nodes

    def of(self, unknowns: Floats) -> Table:
        return Table((self._gather @ unknowns).reshape(-1, self._width), self._rows)

    def zeros(self) -> Table:
        return Table(np.zeros((self.nodes.gather.shape[0], self._width)), self._rows)

    def force(self, on_nodes: Floats) -> Floats:
        return self._gather.transposed_times(on_nodes)


class SimplexStrain(SmallStrain):
    def __init__(self, space: Discretisation, model: Model, interfaces: Interfaces) -> None:
        super().__init__(space, model, interfaces)
        comm, domain, layout = space.comm, space.domain, self.layout
        cells = np.arange(domain.own_cells, dtype=np.int32)
        numbers = global_dofs(space.displacement_space, cells)[:, ::3] // 3
        nodes = CellNodes(comm, numbers, space.displacement_count // 3)
        self._displacement = _Field(nodes, layout.pick(layout.displacement), 3)
        parts = [(self.eigenstrain, 6)]
        parts += [(self.sliding.lift, 3)] if interfaces.own_systems else []
        nodes = CellNodes(comm, space.nodes.numbers[cells], space.node_count)
        self._vertices = _Field(nodes, stack_rows(space.node_count, parts), 3 + 3 * len(parts))
        corners = domain.corners[cells, :, : domain.dim]
        edges = corners[:, 1:] - corners[:, :1]
        inverse = np.zeros((len(cells), domain.dim, 3))
        inverse[:, :, : domain.dim] = np.linalg.inv(edges).mT
        volumes = np.abs(np.linalg.det(edges)) / math.factorial(domain.dim)
        grains = domain.cell_grains[cells].astype(np.int64)
        self._constants = inverse, volumes, Table(model.grains.stiffness, grains)

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        on_nodes, on_vertices, strain = self._in_cells(unknowns)
        force = self.back_stresses @ unknowns
        force += self._displacement.force(on_nodes) + self._vertices.force(on_vertices)
        return force, self.inputs_from(self._traces @ strain, force, unknowns)

    def driven(self, change: Floats) -> tuple[Floats, Floats]:
        _, on_vertices, strain = self._in_cells(change)
        force = self._vertices.force(on_vertices)
        return force, self.inputs_from(self._traces @ strain, force, change)

    def nodal_stress(self, unknowns: Floats) -> Floats:
        moments = -self._in_cells(unknowns)[1][:, :6]
        return (
            self._stress_gather.transposed_times(moments).reshape(-1, 6)
            / self.space.volumes[:, None]
        )

    def _in_cells(self, unknowns: Floats) -> list[Floats]:
        fields = self._displacement.of(unknowns), self._vertices.of(unknowns)
        cell = self.space.domain.mesh.basix_cell()
        sums = self._displacement.zeros(), self._vertices.zeros()
        return cell_forces(cell, self.space.degree, *fields, *self._constants, into=sums)

    @cached_property
    def _stress_gather(self) -> Sparse:
        return self._vertices.nodes.gather.for_each_component(6)

    @cached_property
    def _traces(self) -> Sparse:
        domain = self.space.domain
        return self.space.points.trace_map(np.eye(domain.dim + 1)).for_each_component(6)
