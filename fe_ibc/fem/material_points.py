"""The quadrature points of this rank's cells, for stresses that are computed point by point."""

from functools import cached_property
from typing import Any

import basix
import numpy as np
import scipy.sparse
from dolfinx import fem
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import first_index
from fe_ibc.fem.cell_maps import CellMap, CellNodes
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import INDEX, Sparse

# The most numbers in the cell matrices of one batch.
_BATCH = 100_000


def quadrature_rule(space: Discretisation) -> tuple[Floats, Floats]:
    """The places and weights with which the space's forms are integrated."""
    order = space.dx.metadata()["quadrature_degree"]
    return basix.make_quadrature(space.domain.mesh.basix_cell(), order)


class MaterialPoints:
    """Arrays go cell by cell, and within a cell point by point."""

    def __init__(self, space: Discretisation) -> None:
        self._space, self._comm, domain = space, space.comm, space.domain
        self._cells = np.arange(domain.own_cells, dtype=np.int32)
        self._cell_type = domain.mesh.basix_cell()
        self._places, weights = quadrature_rule(space)
        self.per_cell = len(weights)
        self.grains = np.repeat(domain.cell_grains[self._cells], self.per_cell)
        self.count = len(self.grains)
        self.first_point = first_index(self._comm, self.count)
        self.cell_keys = np.array(domain.mesh.topology.original_cell_index)[self._cells]
        """Names of the cells that do not depend on the partition."""
        self._linear = self._tabulate(space.slip_space)
        self.cell_nodes = space.cell_displacements.numbers
        self.volumes = (np.abs(np.linalg.det(self._jacobians())) * weights).ravel()
        by_cell = self.volumes.reshape(-1, self.per_cell)
        self.shares = by_cell / by_cell.sum(axis=1, keepdims=True)
        """Of each cell's volume."""
        self.gradient = self._gradient(
            space.cell_displacements, self._tabulate(space.displacement_space)
        )
        """A vector field → its (points, 3, 3) gradient, ∂u_i/∂X_j at [i, j]."""

    @cached_property
    def to_cells(self) -> Sparse:
        """From the displacement's nodes to each cell's."""
        return Sparse.selection(self._comm, self.cell_nodes, self._space.displacement_count // 3)

    @cached_property
    def lift_gradient(self) -> CellMap:
        return self._gradient(self._space.cell_vertices, self._linear)

    @cached_property
    def to_vertices(self) -> Sparse:
        """The transpose of the interpolation from the grain-wise vertices."""
        return self._interpolation(1).matrix.T

    @cached_property
    def tensor_interpolation(self) -> CellMap:
        return self._interpolation(9)

    @cached_property
    def traces(self) -> Sparse:
        """To both sides of each interface point, by the polynomial through a cell's points."""
        space, mesh = self._space, self._space.domain.mesh
        degree = 1 if mesh.ufl_cell().is_simplex else space.degree
        at_places, at_vertices = (
            basix.tabulate_polynomials(basix.PolynomialType.legendre, self._cell_type, degree, x)
            for x in (self._places, basix.geometry(self._cell_type))
        )
        return space.points.trace_map(np.linalg.solve(at_places, at_vertices).T)

    def cell_means(self, values: Floats) -> Floats:
        """At each point, the mean of a scalar over its cell."""
        means = np.einsum("cq,cq->c", self.shares, values.reshape(self.shares.shape))
        return np.repeat(means, self.per_cell)

    def mean_product(self, first: Floats, second: Floats) -> Floats:
        """The `cell_means` of the contraction of two tensors."""
        means, loops = np.empty(self.count), routines(__file__, POINTS=self.per_cell)
        loops.mean_product(shares=self.shares, first=first, second=second, means=means)
        return means

    def add_mean_times(self, values: Floats, tensors: Floats, to: Floats) -> None:
        """Adds the `cell_means` of the values, times each point's tensor."""
        loops = routines(__file__, POINTS=self.per_cell)
        loops.add_mean_times(shares=self.shares, values=values, tensors=tensors, to=to)

    def centre(self, point: int) -> Floats:
        """Of the point's cell."""
        return self._space.domain.corners[point // self.per_cell].mean(axis=0)

    def stiffness_matrix(
        self, moduli: Floats, rows: Ints, strain: Floats, averaged: Floats | None, matrix: Any
    ) -> Any:
        """∫ ε(v)·C ε(u) as a PETSc matrix with 3×3 blocks, in `matrix` if that is given.

        C is `moduli[rows]`, and `strain` is the (points, 6, 9) derivative of ε by ∇u. A seventh row
        of it gives a scalar, whose cell mean adds `averaged`, (points, 6), times itself to ε.
        """
        if matrix is None:
            matrix = self._empty_matrix()
        matrix.zeroEntries()
        count, size = self.per_cell, 3 * self.cell_nodes.shape[1]
        step = max(1, _BATCH // (size * max(size, 7 * count)))
        for start in range(0, len(self._cells), step):
            cells, points = slice(start, start + step), slice(start * count, (start + step) * count)
            slopes = np.ascontiguousarray(np.moveaxis(self.gradient.weights[cells], 1, 3))
            by_node = strain[points].reshape(len(slopes), count, -1, 3) @ slopes
            maps = by_node.reshape(len(slopes), count, -1, 3, size // 3).mT
            maps = maps.reshape(len(slopes), count, -1, size)
            if averaged is not None:
                mean = self.shares[cells, None] @ maps[:, :, 6]
                maps = maps[:, :, :6] + averaged[points].reshape(-1, count, 6, 1) * mean[:, None]
            weighted = moduli[rows[points]] * self.volumes[points, None, None]
            stresses = (weighted.reshape(-1, count, 6, 6) @ maps).reshape(len(slopes), -1, size)
            blocks = maps.reshape(stresses.shape).mT @ stresses
            nodes = self.cell_nodes[cells].astype(INDEX)
            values = blocks.reshape(len(nodes), -1)
            matrix.setValuesBlockedRCV(nodes, nodes, values, PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        return matrix

    def _empty_matrix(self) -> Any:
        count, nodes = self._space.displacement_count // 3, self.cell_nodes
        shape, ends = (count, count), (nodes[:, :, None], nodes[:, None])
        links = Sparse.from_entries(self._comm, shape, *ends, 1.0).rows()
        blocks = np.ones((links.nnz, 3, 3), np.int8)
        rows = scipy.sparse.bsr_array((blocks, links.indices, links.indptr)).tocsr()
        csr, size = (rows.indptr.astype(INDEX), rows.indices.astype(INDEX)), (3 * count, None)
        return PETSc.Mat().createAIJ((size, size), bsize=3, csr=csr, comm=self._comm)

    def _interpolation(self, components: int) -> CellMap:
        return CellMap(
            self._space.cell_vertices, self._linear[0].T[None, ..., None], self.volumes, components
        )

    def _tabulate(self, space: fem.FunctionSpace) -> Floats:
        """(1 + dim, points, nodes): the shape functions, then their reference derivatives."""
        return space.element.basix_element.tabulate(1, self._places)[..., 0]

    def _jacobians(self) -> Floats:
        """(cells, points, dim, dim): ∂X_j/∂ξ_k at [k, j]."""
        corners = self._space.domain.corners[self._cells, :, : self._space.domain.dim]
        return self._linear[1:].swapaxes(0, 1) @ corners[:, None]

    def _gradient(self, nodes: CellNodes, table: Floats) -> CellMap:
        slopes = np.zeros((len(self._cells), self.per_cell, 3, table.shape[2]))
        slopes[:, :, : len(table) - 1] = np.linalg.inv(self._jacobians()) @ table[1:].swapaxes(0, 1)
        return CellMap(nodes, np.moveaxis(slopes, 3, 1), self.volumes, 3)
