"""Approximate inverses of the Jacobian among the slips, the slidings and Ē."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply
from fe_ibc.base.parallel import first_index
from fe_ibc.fem.ksp import Options, make_ksp, solve_array
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.layout import renumber
from fe_ibc.solver.linear.jacobian import Jacobian, Links, PatternMatrix
from fe_ibc.solver.linear.vertex_sweep import VertexSweep
from fe_ibc.solver.mechanics.elasticity import Elasticity


class SeparateBlocks:
    """A sweep for the slips; each point's own unknowns, and Ē, are solved for alone.

    A node's elasticity acts on its own slips with `mass_share` of its volume.
    """

    def __init__(self, mechanics: Elasticity, own: Ints, mass_share: float) -> None:
        self._mechanics, self._layout = mechanics, mechanics.layout
        self._sweep = VertexSweep(mechanics, mass_share * mechanics.space.volumes)
        self._inside = own[:, mechanics.interfaces.lattice_systems :]
        interfaces, count = mechanics.interfaces, self._inside.shape[1]
        part, by_inside = interfaces.inputs, mechanics.rest_inputs(of_sliding_alone=True)
        around = _own_part(mechanics, by_inside, self._inside)[
            :, part.traction.start - part.own_count :
        ]
        gradient = around[
            :, part.gradient.start - part.traction.start : part.gradient.stop - part.traction.start
        ]
        content = interfaces.content_per_source[:, interfaces.lattice_systems :, None] * gradient
        itself = np.broadcast_to(np.eye(count), (len(own), count, count))
        self._inner_by_inside = np.hstack([itself, content, around])

    def update(self, jacobian: Jacobian, converging: bool) -> None:
        """While Newton's method is `converging`, the sweep may stay as it is."""
        mean, self._slips = self._layout.mean_strain, jacobian.blocks is not None
        self._diagonal, count = jacobian.diagonal, mean.stop - mean.start
        stiffness = jacobian.weights[mean, None] * self._mechanics.mean_stiffness[:count, :count]
        self._mean_inverse = np.linalg.inv(stiffness + np.diag(jacobian.diagonal[mean]))
        if blocks := jacobian.blocks:
            if not (converging and self._sweep.suits(jacobian, blocks)):
                self._sweep.update(jacobian, blocks)
            inside, each = blocks.inner @ self._inner_by_inside, np.arange(self._inside.shape[1])
            inside[:, each, each] += jacobian.diagonal[self._inside]
            try:
                self._inside_inverse = np.linalg.inv(inside)
            except np.linalg.LinAlgError:  # the Krylov solver then fails, on all ranks
                self._inside_inverse = np.nan * inside

    def solve(self, force: Floats, change: Floats) -> None:
        """Sets all of `change` but the displacement."""
        slip, mean, inside = self._layout.slip, self._layout.mean_strain, self._inside
        change[mean] = self._mean_inverse @ force[mean]
        if self._slips:
            change[slip] = self._sweep.solve(force[slip])
            change[inside] = apply(self._inside_inverse, force[inside])
        else:
            held = slice(slip.start, mean.start)
            change[held] = force[held] / self._diagonal[held]


class AssembledBlock:
    """One matrix, for an `exact` solve, or for users who choose one with PETSc's options."""

    def __init__(
        self,
        mechanics: Elasticity,
        own: Ints,
        mass_share: float,
        options: Options,
        exact: bool = False,
    ) -> None:
        layout, space, grains = mechanics.layout, mechanics.space, mechanics.grains
        comm, skipped = layout.comm, layout.slip.start
        self._block = slice(skipped, layout.size)
        size = layout.size - skipped
        start = first_index(comm, size)
        self._own, self._scale = own, mechanics.diagonal**-0.5

        nodal = (grains.schmid @ grains.stiffness @ grains.schmid.swapaxes(1, 2))[space.node_grains]
        nodal *= mass_share * space.volumes[:, None, None]
        slip_scale = Sparse.from_blocks(comm, self._scale[layout.slip, None, None])
        slips = Sparse.from_blocks(comm, nodal) @ slip_scale
        rows, columns, values = slips.entries()
        columns = renumber(comm, columns, slips.shape[1], start)
        mean = np.arange(layout.mean_strain.start, layout.size)
        mean_values = mechanics.mean_stiffness[: len(mean), : len(mean)] * self._scale[mean]
        self._rows = np.append(skipped + rows, np.repeat(mean, len(mean)))
        self._values = np.append(values, mean_values)
        columns = np.append(columns, np.tile(mean - skipped + start, len(mean)))

        self._own_inputs = _own_part(mechanics, mechanics.rest_inputs(), own)
        self._links = Links(mechanics)
        shifted, diagonal = own - skipped + start, start + np.arange(size)
        places = [
            (self._rows - skipped + start, columns),
            (diagonal, diagonal),
            (shifted[:, :, None], shifted[:, None, :]),
            self._links.places(start),
        ]
        self._matrix = PatternMatrix(comm, size, places)
        defaults = {
            "ksp_type": "preonly",
            "pc_type": "bjacobi",
            "sub_pc_factor_shift_type": "nonzero",
        }
        if exact:
            defaults = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_shift_type": "nonzero"}
            defaults |= {"pc_factor_mat_solver_type": "petsc" if comm.size == 1 else "mumps"}
        self._ksp = make_ksp(comm, "slip_", defaults, options)
        self._ksp.setOperators(self._matrix.matrix)
        self._vectors = self._matrix.matrix.createVecs()

    def update(self, jacobian: Jacobian, converging: bool) -> None:
        scale, count = self._scale, self._own.shape[1]
        blocks = np.zeros((len(self._own), count, count))
        if jacobian.blocks:
            dense = jacobian.blocks.dense()
            blocks = dense[:, :, :count] + dense[:, :, count:] @ self._own_inputs
        own_scale = scale[self._own]
        self._matrix.fill(
            [
                self._values * (scale * jacobian.weights)[self._rows],
                (jacobian.diagonal * scale**2)[self._block],
                own_scale[:, :, None] * blocks * own_scale[:, None, :],
                self._links.entries(jacobian),
            ]
        )

    def solve(self, force: Floats, change: Floats) -> None:
        block, scale = self._block, self._scale[self._block]
        change[block] = scale * solve_array(self._ksp, self._vectors, scale * force[block])


def _own_part(mechanics: Elasticity, inputs: Sparse, own: Ints) -> Floats:
    """(points, inputs, own): how each point's inputs depend on its own unknowns."""
    columns = mechanics.layout.start + own[:, None]
    rows = np.arange(inputs.shape[0]).reshape(len(own), mechanics.inputs_per_point, 1)
    return inputs.values_at(*np.broadcast_arrays(rows, columns))
