"""The linear system of one Newton iteration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm
from fe_ibc.fem.sparse import INDEX
from fe_ibc.solver.interface.flux_tangent import PointBlocks
from fe_ibc.solver.layout import renumber
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.response import Response


@dataclass(frozen=True)
class Jacobian:
    """diag(weights) · Hessian + diag(diagonal) + `links` + a dense block at each interface point.

    Held unknowns have weight zero and a positive diagonal.
    """

    response: Response
    """Its `change` is the Hessian."""
    weights: Floats
    diagonal: Floats
    blocks: PointBlocks | None = None
    hardening: Floats | None = None
    """(nodes, systems): a vector w at each node, for which the Hessian gains w⊗w."""
    make_links: Callable[[], Floats] | None = None

    @cached_property
    def links(self) -> Floats | None:
        """(links, systems): entries among the slips, from the back stress and the carriers.

        An iterate that has converged never needs them.
        """
        return self.make_links() if self.make_links else None


class Links:
    """`Jacobian.links` as entries of an assembled matrix. Making one is collective."""

    def __init__(self, mechanics: Mechanics) -> None:
        self._comm, stencil = mechanics.layout.comm, mechanics.back_stress.stencil
        systems = mechanics.grains.systems
        scale = mechanics.diagonal[mechanics.layout.slip].reshape(-1, systems) ** -0.5
        self._slips = scale.size
        self._places, self._scale = np.zeros((2, 0, systems), int), np.zeros((0, systems))
        if stencil:
            self._places = np.array(stencil.places(systems))
            self._scale = scale[stencil.nodes] * stencil.with_ghosts(scale)[stencil.ends]

    def places(self, first_slip: int) -> tuple[Ints, Ints]:
        """In a matrix in which this rank's slips start at `first_slip`."""
        rows, columns = renumber(self._comm, self._places, self._slips, first_slip)
        return rows, columns

    def entries(self, jacobian: Jacobian) -> Floats:
        """With rows and columns scaled by the root of `Mechanics.diagonal`."""
        return self._scale * (0.0 if jacobian.links is None else jacobian.links)


class PatternMatrix:
    """A square PETSc matrix whose entries, given in parts, change while their places stay."""

    def __init__(self, comm: Comm, size: int, places: list[tuple[Ints, Ints]]) -> None:
        pairs = [np.broadcast_arrays(rows, columns) for rows, columns in places]
        rows, columns = (np.concatenate([pair[i].ravel() for pair in pairs]) for i in (0, 1))
        self.matrix: Any = PETSc.Mat().create(comm)
        self.matrix.setSizes(((size, None), (size, None)))
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows.astype(INDEX), columns.astype(INDEX))

    def fill(self, parts: list[Floats]) -> None:
        self.matrix.setValuesCOO(np.concatenate([part.ravel() for part in parts]))
