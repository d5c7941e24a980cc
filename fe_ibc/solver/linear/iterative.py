"""GMRES on the unassembled Jacobian, with a block preconditioner."""

import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import largest, total
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.ksp import has_options
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.fem.routines import routines
from fe_ibc.fem.stencil import Stencil
from fe_ibc.solver.linear.elastic import ElasticSolver
from fe_ibc.solver.linear.inelastic import AssembledBlock, SeparateBlocks
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.linear.krylov import ShellSolver
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.point_response import PointResponse
from fe_ibc.solver.model import Settings

# The change of F after which the elastic solve is renewed.
_NEW_SHAPE = 0.15
# A factor on the elastic solve, and the share of its lumped mass with which a node's elasticity
# acts on rough slips. Multigrid is slow on the modes that slip makes soft, unless it overshoots.
_EXACT, _OVERSHOOTING = (1.0, 0.5), (1.7, 0.85)
# In grains far below d, the sweep misses the nearly uniform slips. Once a solve has taken this many
# iterations, up to this many slips are factorised whole.
_SLOW_ITERATIONS, _FEW_SLIPS = 40, 3000
# GMRES's vectors would be a third of a large run's memory, so it restarts early, until one solve
# has needed this many restarts.
_SHORT_RESTART, _RESTART, _MOST_RESTARTS = 18, 60, 4


class IterativeSolver:
    """Preconditioned by an elastic solve, then a solve for the slips that its stress drives."""

    def __init__(self, mechanics: Elasticity, own: Ints, held: Bools, settings: Settings) -> None:
        layout = mechanics.layout
        self._mechanics, self._own, self._held = mechanics, own, np.flatnonzero(held)
        self._scale, self._unscale = mechanics.diagonal**-0.5, mechanics.diagonal**0.5
        self._assembled, self._gradient = mechanics.rest_stiffness(), np.zeros((3, 3))
        self._elastic = ElasticSolver(
            mechanics.space, self._assembled, held[layout.displacement], settings
        )
        if mechanics.is_linear:
            self._assembled = None  # it is never renewed
        self._factor, self._mass_share = _OVERSHOOTING if self._elastic.multigrid else _EXACT
        self._inelastic = (
            AssembledBlock(mechanics, own, self._mass_share, settings.petsc)
            if has_options("slip_", settings.petsc)
            else SeparateBlocks(mechanics, own, self._mass_share)
        )
        self._may_factorise = (
            isinstance(self._inelastic, SeparateBlocks)
            and total(layout.comm, layout.slip.stop - layout.slip.start) <= _FEW_SLIPS
        )
        self._size = 0.0
        """Of the last right side."""
        self._stencil = mechanics.space.shared(Stencil)
        restart = _SHORT_RESTART if self._elastic.multigrid else _RESTART
        defaults = {"ksp_type": "fgmres", "ksp_gmres_restart": restart, "ksp_max_it": 400}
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
        before, scaled = self.iterations, self._scale * right_side
        squares = float(total(self._mechanics.space.comm, scaled @ scaled))
        last, self._size = self._size, squares**0.5
        self._inelastic.update(jacobian, converging=self._size < 0.2 * last)
        solution = self._krylov.solve(scaled, tolerance)
        del self._jacobian  # to make room for the next
        used = self.iterations - before
        if used > _MOST_RESTARTS * _SHORT_RESTART:
            self._krylov.restart_after(_RESTART)
        if self._may_factorise and used > _SLOW_ITERATIONS:
            self._inelastic = AssembledBlock(
                self._mechanics, self._own, self._mass_share, {}, exact=True
            )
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

    def _multiply(self, scaled: Floats, product: Floats) -> None:
        change, jacobian, slip = self._scale * scaled, self._jacobian, self._mechanics.layout.slip
        force, around = jacobian.response.change(change)
        slips = change[slip].reshape(-1, self._mechanics.grains.systems)
        hardening, links = jacobian.hardening, jacobian.links
        routines(__file__, SYSTEMS=slips.shape[1]).weigh(
            **self._stencil.links,
            first=slip.start,
            nodes=len(slips),
            weights=jacobian.weights,
            diagonal=jacobian.diagonal,
            change=change,
            hardening=slips[:0] if hardening is None else hardening,
            entries=slips[:0] if links is None else links,
            slip=slips if links is None else self._stencil.with_ghosts(slips),
            force=force,
        )
        if jacobian.blocks:
            jacobian.blocks.add_to(force, self._own, change, around)
        np.multiply(self._scale, force, out=product)

    def _precondition(self, scaled: Floats, change: Floats) -> None:
        jacobian, force = self._jacobian, scaled * self._unscale
        displacement = self._mechanics.layout.displacement
        rest = slice(displacement.stop, None)
        factor = self._factor if jacobian.blocks else 1.0
        change[displacement], change[rest] = self._elastic.solve(force[displacement], factor), 0.0
        driven, around = jacobian.response.driven(change)
        driven[rest] *= jacobian.weights[rest]
        if jacobian.blocks and jacobian.blocks.follow_strain:
            jacobian.blocks.add_to(driven, self._own, change, around)
        force[rest] -= driven[rest]
        self._inelastic.solve(force, change)
        change[self._held] = 0.0
        change *= self._unscale
