"""One sparse factorisation of the whole Jacobian: for 1D and small problems."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import first_index
from fe_ibc.fem.ksp import Options, make_ksp, solve_array
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.layout import renumber
from fe_ibc.solver.linear.jacobian import Jacobian, Links, PatternMatrix
from fe_ibc.solver.linear.krylov import NotConverged
from fe_ibc.solver.mechanics.base import Mechanics


class DirectSolver:
    """The interface inputs join the unknowns, which keeps the matrix sparse."""

    def __init__(self, mechanics: Mechanics, own: Ints, options: Options) -> None:
        self._mechanics, self._own, self._options = mechanics, own, options
        self._links = Links(mechanics)
        self._scale = mechanics.diagonal**-0.5
        self._matrices: tuple[Sparse, Sparse] | None = None
        self.iterations = 0

    def _prepare(self, hessian: Sparse, inputs: Sparse) -> None:
        mechanics = self._mechanics
        own = self._own
        links = self._links
        layout = self._mechanics.layout
        comm, size = layout.comm, layout.size + inputs.shape[0]
        start = first_index(comm, size)
        scale = mechanics.layout.diagonal_matrix(self._scale)
        self._rows, columns, self._hessian = (hessian @ scale).entries()
        scaled_inputs = inputs @ scale
        self._input_scale = np.sqrt(scaled_inputs.rows().power(2).sum(axis=1))
        self._input_scale[self._input_scale == 0] = 1.0
        input_rows, input_columns, values = scaled_inputs.entries()
        self._definitions = [-values / self._input_scale[input_rows], np.ones(inputs.shape[0])]
        per_point = mechanics.inputs_per_point
        added = start + layout.size + np.arange(inputs.shape[0])
        self._block_scale = np.hstack([self._scale[own], self._input_scale.reshape(-1, per_point)])
        block_columns = np.hstack([start + own, added.reshape(-1, per_point)])
        unknowns = start + np.arange(layout.size)
        self._slip = layout.slip
        self._nodal = (mechanics.space.node_count, mechanics.grains.systems)
        slips = unknowns[layout.slip].reshape(self._nodal)
        self._matrix = PatternMatrix(
            comm,
            size,
            [
                (start + self._rows, renumber(comm, columns, layout.size, start)),
                (unknowns, unknowns),
                (slips[:, :, None], slips[:, None, :]),
                (start + own[:, :, None], block_columns[:, None, :]),
                (added[input_rows], renumber(comm, input_columns, layout.size, start)),
                (added, added),
                links.places(start + layout.slip.start),
            ],
        )
        defaults = {"ksp_type": "preonly", "pc_type": "lu"}
        if comm.size > 1 or mechanics.space.domain.dim > 1:
            defaults["pc_factor_mat_solver_type"] = "mumps"
        else:
            defaults |= {"pc_factor_mat_ordering_type": "qmd", "pc_factor_zeropivot": "1e-40"}
        self._ksp = make_ksp(comm, "step_", defaults, self._options)
        self._ksp.setOperators(self._matrix.matrix)
        self._vectors = self._matrix.matrix.createVecs()

    def solve(self, jacobian: Jacobian, right_side: Floats, tolerance: float) -> Floats:
        """The solution, to rounding whatever the `tolerance`."""
        if self._matrices is None or not self._mechanics.is_linear:
            self._matrices = jacobian.response.matrices
            self._prepare(*self._matrices)
        scale, blocks = self._scale, jacobian.blocks.dense() if jacobian.blocks else 0.0
        w = np.zeros(self._nodal) if jacobian.hardening is None else jacobian.hardening
        w = w * scale[self._slip].reshape(w.shape)
        self._matrix.fill(
            [
                self._hessian * (scale * jacobian.weights)[self._rows],
                jacobian.diagonal * scale**2,
                (w * jacobian.weights[self._slip].reshape(w.shape))[:, :, None] * w[:, None, :],
                scale[self._own][:, :, None] * blocks * self._block_scale[:, None, :],
                *self._definitions,
                self._links.entries(jacobian),
            ]
        )
        padded = np.append(scale * right_side, np.zeros(len(self._input_scale)))
        solution = solve_array(self._ksp, self._vectors, padded)
        self.iterations += self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() < 0:
            raise NotConverged("the linear solver failed")
        return scale * solution[: len(scale)]
