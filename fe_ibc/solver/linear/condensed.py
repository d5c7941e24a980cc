"""The linear solver of local plasticity: slips are eliminated point by point."""

from typing import Any, NamedTuple

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, dot
from fe_ibc.base.parallel import total
from fe_ibc.fem.kernels import Table
from fe_ibc.solver import slip_maps
from fe_ibc.solver.linear.elastic import ElasticSolver
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.linear.krylov import NotConverged, ShellSolver
from fe_ibc.solver.mechanics.point_law import Motion
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.mechanics.pointwise import Pointwise
from fe_ibc.solver.model import Settings


class _Condensed(NamedTuple):
    """The slips' softness, and what `slip_maps.condensed` and `point_law.relieve` make of it."""

    softness: Floats
    hardened: Floats
    share: Floats
    pending: Floats
    tensors: Floats
    relief: Floats


class CondensedSolver:
    """A Krylov solver on the displacement and the mean strain, with the unassembled tangent.

    The preconditioner is built on an earlier tangent, and renewed once it has cost as many extra
    iterations as a new one would.
    """

    def __init__(self, mechanics: Pointwise, held: Bools, settings: Settings) -> None:
        space, layout, grains = mechanics.space, mechanics.layout, mechanics.grains
        self._mechanics, self._space, self._layout = mechanics, space, layout
        self._kept = np.r_[layout.displacement, layout.mean_strain]
        self._count, self._free = layout.displacement.stop, ~held[self._kept]
        self._scale = mechanics.diagonal[self._kept] ** -0.5
        self._slip_scale = mechanics.diagonal**-0.5
        self._free_mean = ~layout.comm.bcast(held[layout.mean_strain])
        self._compliance = Table(np.linalg.inv(grains.stiffness), space.node_grains)
        self._assembled: Any = mechanics.rest_stiffness()
        self._elastic = ElasticSolver(
            space, self._assembled, held[layout.displacement], settings, plastic=True
        )
        self._set_mean(mechanics.mean_stiffness)
        self._fresh_rate, self._waste = 1.0, 0.0
        # At finite strain, the slips' turn within a step makes the tangent slightly unsymmetric.
        defaults = {"ksp_type": "fgmres", "ksp_gmres_restart": 100, "ksp_max_it": 300}
        if mechanics.is_linear:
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
        space, slip, response = self._space, self._layout.slip, jacobian.response
        assert isinstance(response, PointResponse)
        mechanics, self._response = self._mechanics, response
        renewed = self._waste > self._elastic.cost_in_solves
        if renewed:
            # Condensing twice leaves the memory to the factorisation.
            self._assemble(self._condense(jacobian, right_side)[1])
            self._elastic.set_matrix(self._assembled)
        slips = self._condense(jacobian, right_side)[0]
        self._relief = slips.relief

        pending = slips.tensors.reshape(-1, 3, 3)
        released = response.relieved_nominal(Motion(None, pending), slips.relief)
        force = right_side[self._kept] - self._force(released)
        force *= self._scale * self._free
        sizes = total(space.comm, [np.sum((self._slip_scale * right_side) ** 2), force @ force])
        reduction = min(0.5, tolerance * np.sqrt(sizes[0] / (sizes[1] or 1.0)))
        # A solve that fails may owe it to a preconditioner from a wild iterate.
        before, waste, self._waste = self.iterations, self._waste, np.inf
        kept = self._scale * self._krylov.solve(force, reduction)
        used, digits = self.iterations - before, max(1.0, -np.log10(reduction or 1.0))
        if renewed:
            self._fresh_rate, waste = used / digits, 0.0
        self._waste = waste + max(0.0, used - self._fresh_rate * digits)

        change = np.zeros(len(right_side))
        change[self._kept] = kept
        moved = Motion(self._gradient(kept), pending)
        stress = mechanics.resolve(response.relieved_mandel(moved, slips.relief))
        hardening = slips.hardened * (slips.share * dot(slips.hardened, stress)[:, None])
        change[slip] = (slips.pending + slips.softness * stress - hardening).ravel()
        del self._response, self._relief
        return change

    def _condense(self, jacobian: Jacobian, right_side: Floats) -> tuple[_Condensed, Floats]:
        """With the moduli that the slips leave."""
        slip, volumes = self._layout.slip, self._space.volumes[:, None]
        shape = (-1, self._mechanics.grains.systems)
        diagonal = jacobian.diagonal[slip].reshape(shape)
        softness = jacobian.weights[slip].reshape(shape) * volumes / diagonal
        w = np.zeros(softness.shape) if jacobian.hardening is None else jacobian.hardening
        w, pending = w / np.sqrt(volumes), right_side[slip].reshape(shape) / diagonal
        hardened, share, pending, tensors, flow = slip_maps.condensed(
            self._mechanics.dyads, softness, w, pending
        )
        relief, moduli = self._response.relieve(self._compliance, flow)
        if not np.isfinite(total(self._space.comm, moduli.sum())):
            raise NotConverged("the iteration diverged")
        return _Condensed(softness, hardened, share, pending, tensors, relief), moduli

    def _assemble(self, moduli: Floats) -> None:
        symmetric = Table((moduli + moduli.mT) / 2, np.arange(len(moduli)))
        self._assembled, mean = self._response.stiffness(symmetric, self._assembled)
        basis = self._mechanics.mean_basis.reshape(-1, 9)
        self._set_mean(basis @ total(self._space.comm, mean) @ basis.T)

    def _set_mean(self, stiffness: Floats) -> None:
        free = np.ix_(self._free_mean, self._free_mean)
        self._mean_inverse = np.zeros(stiffness.shape)
        self._mean_inverse[free] = np.linalg.pinv(stiffness[free])

    def _gradient(self, kept: Floats) -> Floats:
        return self._mechanics.gradient(kept[: self._count], kept[self._count :])

    def _force(self, nominal: Floats) -> Floats:
        return np.concatenate(self._mechanics.divergence(nominal))

    def _multiply(self, scaled: Floats, product: Floats) -> None:
        change = Motion(self._gradient(self._scale * scaled), None)
        stress = self._response.relieved_nominal(change, self._relief)
        product[:] = self._scale * self._free * self._force(stress)

    def _precondition(self, scaled: Floats, product: Floats) -> None:
        force = scaled / self._scale
        mean = force[self._count :]
        change = np.append(
            self._elastic.solve(force[: self._count]),
            self._mean_inverse[: len(mean), : len(mean)] @ mean,
        )
        product[:] = self._free * change / self._scale
