"""The discretisation of local crystal plasticity, whose slips sit at quadrature points."""

from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from fe_ibc.base.arrays import Floats
from fe_ibc.fem import forms
from fe_ibc.fem.compiler import compile_expression, compile_form
from fe_ibc.fem.discretisation import Discretisation, global_dofs
from fe_ibc.fem.domain import Domain
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.fem.sparse import Sparse, empty_matrix, index_range


class QuadratureDiscretisation(Discretisation):
    """The nodes are the quadrature points of this rank's cells, and no interface law acts."""

    def __init__(self, domain: Domain, degree: int = 2) -> None:
        super().__init__(domain, degree)
        mesh, self._cells = domain.mesh, np.arange(domain.own_cells, dtype=np.int32)
        self._order = self.dx.metadata()["quadrature_degree"]
        self._places, weights = basix.make_quadrature(mesh.basix_cell(), self._order)
        self.points = InterfacePoints(domain, self.nodes, np.empty((0, 4), int))
        self.node_grains = np.repeat(domain.cell_grains[self._cells], len(weights))
        self.node_count = len(self.node_grains)
        cells = np.array(mesh.topology.original_cell_index)[self._cells, None]
        self.node_keys = (cells * len(weights) + np.arange(len(weights))).ravel()
        self.volumes = (self._at_points(abs(ufl.JacobianDeterminant(mesh))) * weights).ravel()
        self.mass = Sparse.from_blocks(self.comm, self.volumes[:, None, None])

    @cached_property
    def strain_moments(self) -> Sparse:
        return self._weighted(forms.strain(ufl.TrialFunction(self.displacement_space)), 6)

    @cached_property
    def strain_traces(self) -> Sparse:
        return Sparse.selection(self.comm, np.empty(0, int), self.strain_moments.shape[1])

    def back_stress_matrix(self, modulus: Floats, normals: Floats) -> Sparse:
        return Sparse.from_blocks(self.comm, np.zeros((self.node_count * normals.shape[1], 1, 1)))

    def node_position(self, node: int) -> Floats:
        return self.domain.corners[node // len(self._places)].mean(axis=0)

    def vertex_field(self, values: Floats) -> Floats:
        """The mean around each vertex, which keeps signs and bounds."""
        return self.vertex_moments(values) / self.vertex_moments(np.ones((self.node_count, 1)))

    def vertex_moments(self, means: Floats) -> Floats:
        return self._to_vertices.map_field(means)

    def tangent_matrix(self, moduli: Floats, matrix: Any = None) -> Any:
        """The PETSc matrix of ∫ ε(v)·C ε(u) for (nodes, 6, 6) moduli, in `matrix` if given."""
        coefficient, form = self._tangent
        dofs = coefficient.function_space.dofmap.list[self._cells].ravel()
        coefficient.x.array.reshape(-1, 6, 6)[dofs] = moduli
        if matrix is None:
            matrix = empty_matrix(self.comm, form)
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        return matrix

    @cached_property
    def _tangent(self) -> tuple[fem.Function, fem.Form]:
        mesh, space = self.domain.mesh, self.displacement_space
        element = basix.ufl.quadrature_element(mesh.basix_cell(), (6, 6), degree=self._order)
        moduli = fem.Function(fem.functionspace(mesh, element))
        stress = moduli * forms.strain(ufl.TrialFunction(space))
        return moduli, compile_form(forms.equilibrium(stress, ufl.TestFunction(space), self.dx))

    @cached_property
    def _to_vertices(self) -> Sparse:
        return self._weighted(ufl.TrialFunction(self.slip_space), 1).T

    def _at_points(self, expression: Any) -> Floats:
        compiled = compile_expression(self.comm, expression, self._places)
        return compiled.eval(self.domain.mesh, self._cells)

    def _weighted(self, expression: Any, size: int) -> Sparse:
        """A trial function's expression at each point, times the point's volume."""
        (trial,) = ufl.algorithms.extract_arguments(expression)
        space, count = trial.ufl_function_space(), len(self._cells)
        values = self._at_points(expression).reshape(count, len(self._places) * size, -1)
        return Sparse.from_entries(
            self.comm,
            (self.node_count * size, space.dofmap.bs * space.dofmap.index_map.size_local),
            index_range(self.comm, self.node_count * size).reshape(count, -1, 1),
            global_dofs(space, self._cells)[:, None],
            values * np.repeat(self.volumes, size).reshape(count, -1, 1),
        )
