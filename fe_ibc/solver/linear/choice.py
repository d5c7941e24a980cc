"""Which solver a Newton iteration gets."""

from typing import Protocol

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.fem.quadrature import QuadratureDiscretisation
from fe_ibc.solver.linear.condensed import CondensedSolver
from fe_ibc.solver.linear.direct import DirectSolver
from fe_ibc.solver.linear.iterative import IterativeSolver
from fe_ibc.solver.linear.jacobian import Jacobian
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.elasticity import Elasticity
from fe_ibc.solver.mechanics.pointwise import Pointwise
from fe_ibc.solver.model import Settings

# The most unknowns that are factorised whole, beyond one dimension.
_DIRECT_UNKNOWNS = 600


class LinearSolver(Protocol):
    @property
    def iterations(self) -> int: ...

    def solve(self, jacobian: Jacobian, right_side: Floats, tolerance: float) -> Floats: ...


def linear_solver(mechanics: Mechanics, own: Ints, held: Bools, settings: Settings) -> LinearSolver:
    space = mechanics.space
    small = space.domain.dim == 1 or mechanics.layout.global_size <= _DIRECT_UNKNOWNS
    if isinstance(mechanics, Elasticity) and settings.linear != "direct":
        if isinstance(space, QuadratureDiscretisation) and isinstance(mechanics, Pointwise):
            return CondensedSolver(mechanics, held, settings)
        if settings.linear == "iterative" or not small:
            return IterativeSolver(mechanics, own, held, settings)
    return DirectSolver(mechanics, own, settings.petsc)
