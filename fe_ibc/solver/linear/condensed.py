"""The linear solver of local plasticity: slips are eliminated point by point."""

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Bools, Floats, apply
from fe_ibc.base.parallel import total
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.solver.linear.elastic import ElasticSolver
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.linear.krylov import ShellSolver
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.model import Settings


class CondensedSolver:
    """Conjugate gradients on the displacement and Ē, with the unassembled consistent tangent.

    The preconditioner is built on an earlier tangent, and renewed once it has cost as many extra
    iterations as a new one would.
    """

    def __init__(self, mechanics: Elasticity, held: Bools, settings: Settings) -> None:
        space, layout, grains = mechanics.space, mechanics.layout, mechanics.grains
        assert isinstance(space, QuadratureDiscretisation)
        self._space, self._layout = space, layout
        self._kept = np.r_[layout.displacement, layout.mean_strain]
        self._count, self._free = layout.displacement.stop, ~held[self._kept]
        self._scale = mechanics.diagonal[self._kept] ** -0.5
        self._slip_scale = mechanics.diagonal**-0.5
        self._held_mean = layout.comm.bcast(held[layout.mean_strain])
        self._schmid = grains.schmid[space.node_grains]
        self._compliance = np.linalg.inv(grains.stiffness)[space.node_grains]
        self._elastic = ElasticSolver(
            space, mechanics.elastic, held[layout.displacement], settings, plastic=True
        )
        self._assembled: PETSc.Mat | None = None
        self._fresh_rate, self._waste = 1.0, 0.0
        defaults = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_max_it": 300}
        self._krylov = ShellSolver(
            layout.comm,
            len(self._kept),
            self._multiply,
            self._precondition,
            defaults,
            settings.petsc,
        )

    @property
    def iterations(self) -> int:
        return self._krylov.iterations

    def solve(self, jacobian: Jacobian, right_side: Floats, tolerance: float) -> Floats:
        """A solution whose scaled residual is `tolerance` times the right side's."""
        space, slip, shape = self._space, self._layout.slip, self._schmid.shape[:2]
        diagonal = jacobian.diagonal[slip].reshape(shape)
        softness = jacobian.weights[slip].reshape(shape) * space.volumes[:, None] / diagonal
        # The slips respond to stress by diag(softness) − relief⊗relief (Sherman and Morrison).
        w = np.zeros(shape) if jacobian.hardening is None else jacobian.hardening
        w = w / np.sqrt(space.volumes)[:, None]
        root = np.sqrt(1 + np.sum(softness * w**2, axis=1, keepdims=True))
        relief = softness * w / root
        pending = right_side[slip].reshape(shape) / diagonal
        pending -= relief * np.sum(w * pending, axis=1, keepdims=True) / root
        schmid_t = self._schmid.swapaxes(1, 2)
        relieved = apply(schmid_t, relief)
        plastic = (schmid_t * softness[:, None]) @ self._schmid
        plastic -= relieved[:, :, None] * relieved[:, None, :]
        self._moduli = np.linalg.inv(self._compliance + plastic)
        mean = total(space.comm, np.tensordot(space.volumes, self._moduli, 1))
        free = np.ix_(~self._held_mean, ~self._held_mean)
        self._mean_inverse = np.zeros((6, 6))
        self._mean_inverse[free] = np.linalg.inv(mean[free])
        renewed = self._waste > self._elastic.cost_in_solves
        if renewed:
            self._assembled = space.tangent_matrix(self._moduli, self._assembled)
            self._elastic.set_matrix(self._assembled)

        released = apply(schmid_t, pending)
        force = (
            self._scale
            * self._free
            * (right_side[self._kept] + self._force(self._stress(released)))
        )
        sizes = total(space.comm, [np.sum((self._slip_scale * right_side) ** 2), force @ force])
        reduction = min(0.5, tolerance * np.sqrt(sizes[0] / (sizes[1] or 1.0)))
        before = self.iterations
        kept = self._scale * self._krylov.solve(force, reduction)
        used, digits = self.iterations - before, max(1.0, -np.log10(reduction or 1.0))
        if renewed:
            self._fresh_rate, self._waste = used / digits, 0.0
        self._waste += max(0.0, used - self._fresh_rate * digits)

        change = np.zeros(len(right_side))
        change[self._kept] = kept
        stress = self._stress(self._strain(kept) - released)
        slipped = pending + softness * apply(self._schmid, stress)
        change[slip] = (slipped - relief * np.sum(relieved * stress, axis=1, keepdims=True)).ravel()
        return change

    def _strain(self, kept: Floats) -> Floats:
        space = self._space
        strain = (space.strain_moments @ kept[: self._count]).reshape(-1, 6) / space.volumes[
            :, None
        ]
        return strain if self._held_mean.all() else strain + space.comm.bcast(kept[self._count :])

    def _stress(self, strain: Floats) -> Floats:
        return np.einsum("pij,pj->pi", self._moduli, strain)

    def _force(self, stress: Floats) -> Floats:
        space = self._space
        mean = np.zeros(6) if self._held_mean.all() else total(space.comm, space.volumes @ stress)
        return np.append(
            space.strain_moments.transposed_times(stress), mean[: 6 * (space.comm.rank == 0)]
        )

    def _multiply(self, scaled: Floats) -> Floats:
        return (
            self._scale * self._free * self._force(self._stress(self._strain(self._scale * scaled)))
        )

    def _precondition(self, scaled: Floats) -> Floats:
        force = scaled / self._scale
        mean = force[self._count :]
        change = np.append(
            self._elastic.solve(force[: self._count]),
            self._mean_inverse[: len(mean), : len(mean)] @ mean,
        )
        return self._free * change / self._scale
