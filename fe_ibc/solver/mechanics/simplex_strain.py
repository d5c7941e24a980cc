"""Small strain on simplices, cell by cell. It reads a tenth of the memory that matrices would."""

import math
from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.cell_maps import CellNodes
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import Sparse, stack_rows
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.small_strain import SmallStrain
from fe_ibc.solver.model import Model


class _Field:
    """Values that follow from the unknowns at some nodes, for this rank's cells."""

    def __init__(self, nodes: CellNodes, from_unknowns: Sparse, width: int) -> None:
        self._gather = nodes.gather.for_each_component(width) @ from_unknowns
        self.nodes, self._width = nodes, width

    def of(self, unknowns: Floats) -> Floats:
        return (self._gather @ unknowns).reshape(-1, self._width)

    def force(self, on_nodes: Floats) -> Floats:
        return self._gather.transposed_times(on_nodes)


class SimplexStrain(SmallStrain):
    def __init__(self, space: Discretisation, model: Model, interfaces: Interfaces) -> None:
        super().__init__(space, model, interfaces)
        domain, layout = space.domain, self.layout
        cells = np.arange(domain.own_cells, dtype=np.int32)
        self._displacement = _Field(space.cell_displacements, layout.pick(layout.displacement), 3)
        parts = [(self.eigenstrain, 6)]
        parts += [(self.sliding.lift, 3)] if interfaces.own_systems else []
        nodes = space.cell_vertices
        self._vertices = _Field(nodes, stack_rows(space.node_count, parts), 3 + 3 * len(parts))
        corners = domain.corners[cells, :, : domain.dim]
        edges = corners[:, 1:] - corners[:, :1]
        slopes = np.zeros((len(cells), domain.dim + 1, 3))
        slopes[:, 1:, : domain.dim] = np.linalg.inv(edges).mT
        slopes[:, 0] = -slopes.sum(axis=1)
        volumes = np.abs(np.linalg.det(edges)) / math.factorial(domain.dim)
        self._cells = {
            "nodes": self._displacement.nodes.local,
            "vertices": nodes.local,
            "grains": domain.cell_grains[cells].astype(np.int32),
            "slopes": slopes,
            "volumes": volumes,
            "stiffness": model.grains.stiffness,
        }
        self._width, self._strain_shape = 3 + 3 * len(parts), (*nodes.local.shape, 6)
        count = space.displacement_space.dofmap.list.shape[1]
        self._loops = routines(__file__, CORNERS=domain.dim + 1, NODES=count, WIDTH=self._width)

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        on_nodes, on_vertices, strain = self._in_cells(unknowns)
        force = self.interface_force(unknowns)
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
        """What does work on the two fields, and the elastic strain at each cell's vertices."""
        displacement, at_vertices = self._displacement.of(unknowns), self._vertices.of(unknowns)
        on_nodes, on_vertices = np.zeros(displacement.shape), np.zeros(at_vertices.shape)
        strains = np.empty(self._strain_shape)
        self._loops.cell_forces(
            **self._cells,
            displacement=displacement,
            at_vertices=at_vertices,
            on_nodes=on_nodes,
            on_vertices=on_vertices,
            strains=strains,
        )
        return [on_nodes, on_vertices, strains]

    @cached_property
    def _stress_gather(self) -> Sparse:
        return self._vertices.nodes.gather.for_each_component(6)

    @cached_property
    def _traces(self) -> Sparse:
        domain = self.space.domain
        return self.space.points.trace_map(np.eye(domain.dim + 1)).for_each_component(6)
