"""GMRES on the unassembled Jacobian, with a block preconditioner."""

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import largest, total
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.linear.elastic import ElasticSolver
from fe_ibc.solver.linear.inelastic import AssembledBlock, SeparateBlocks
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.linear.krylov import ShellSolver, has_options
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.model import Settings

# The change of F after which the elastic solve is renewed.
_NEW_SHAPE = 0.15
# In grains far below d, the sweep misses the nearly uniform slips. Once a solve has taken this many
# iterations, up to this many slips are factorised whole.
_SLOW_ITERATIONS, _FEW_SLIPS = 40, 3000


class IterativeSolver:
    """Preconditioned by an elastic solve, then a solve for the slips that its stress drives."""

    def __init__(self, mechanics: Elasticity, own: Ints, held: Bools, settings: Settings) -> None:
        layout = mechanics.layout
        self._mechanics, self._own, self._held = mechanics, own, held
        self._scale = mechanics.diagonal**-0.5
        self._assembled, self._gradient = mechanics.rest_stiffness(), np.zeros((3, 3))
        self._elastic = ElasticSolver(
            mechanics.space, self._assembled, held[layout.displacement], settings
        )
        self._inelastic = (
            AssembledBlock(mechanics, own, settings.petsc)
            if has_options("slip_", settings.petsc)
            else SeparateBlocks(mechanics, own)
        )
        self._may_factorise = (
            isinstance(self._inelastic, SeparateBlocks)
            and total(layout.comm, layout.slip.stop - layout.slip.start) <= _FEW_SLIPS
        )
        self._stencil = mechanics.space.shared(Stencil)
        defaults = {"ksp_type": "fgmres", "ksp_gmres_restart": 60, "ksp_max_it": 400}
        self._krylov = ShellSolver(
            layout.comm, layout.size, self._multiply, self._precondition, defaults, settings.petsc
        )

    @property
    def iterations(self) -> int:
        return self._krylov.iterations

    def solve(self, jacobian: Jacobian, right_side: Floats, tolerance: float) -> Floats:
        """A solution whose scaled residual is `tolerance` times the right side's."""
        self._jacobian, response = jacobian, jacobian.response.unchanged
        if isinstance(response, PointResponse) and not self._mechanics.is_linear:
            self._follow_shape(response)
        self._inelastic.update(jacobian)
        before = self.iterations
        solution = self._krylov.solve(self._scale * right_side, tolerance)
        if self._may_factorise and self.iterations - before > _SLOW_ITERATIONS:
            self._inelastic = AssembledBlock(self._mechanics, self._own, {}, exact=True)
            self._may_factorise = False
        return self._scale * solution

    def _follow_shape(self, response: PointResponse) -> None:
        """The elastic solve is that of an earlier shape, until some cell has moved far from it."""
        gradient, mechanics = response.motion.gradient, self._mechanics
        if largest(mechanics.space.comm, gradient - self._gradient) > _NEW_SHAPE:
            moduli = Table(
                mechanics.grains.stiffness, mechanics.space.shared(MaterialPoints).grains
            )
            self._assembled = response.stiffness(moduli, self._assembled)[0]
            self._elastic.set_matrix(self._assembled)
            self._gradient = gradient

    def _add_interface(self, change: Floats, around: Floats, result: Floats) -> None:
        if self._jacobian.blocks:
            self._jacobian.blocks.add_to(result, self._own, change, around)

    def _multiply(self, scaled: Floats) -> Floats:
        change, jacobian = self._scale * scaled, self._jacobian
        (force, around), slip = jacobian.response.change(change), self._mechanics.layout.slip
        if (w := jacobian.hardening) is not None:
            force[slip] += (w * np.sum(w * change[slip].reshape(w.shape), axis=1)[:, None]).ravel()
        result = jacobian.weights * force + jacobian.diagonal * change
        self._add_interface(change, around, result)
        if jacobian.links is not None:
            result[slip] += self._stencil.times(jacobian.links, change[slip]).ravel()
        return self._scale * result

    def _precondition(self, scaled: Floats) -> Floats:
        mechanics, force = self._mechanics, scaled / self._scale
        displacement = mechanics.layout.displacement
        change = np.zeros(len(force))
        change[displacement] = self._elastic.solve(force[displacement])
        driven, around = self._jacobian.response.driven(change)
        driven *= self._jacobian.weights
        self._add_interface(change, around, driven)
        self._inelastic.solve(force - driven, change)
        change[self._held] = 0.0
        return change / self._scale
