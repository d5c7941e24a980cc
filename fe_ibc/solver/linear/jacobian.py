"""The linear system of one Newton iteration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm
from fe_ibc.fem.sparse import INDEX, Sparse
from fe_ibc.solver.interface.flux_tangent import PointBlocks
from fe_ibc.solver.layout import renumber
from fe_ibc.solver.mechanics.base import Mechanics
from fe_ibc.solver.mechanics.response import Response


@dataclass(frozen=True)
class Jacobian:
    """diag(weights) · Hessian + diag(diagonal) + a dense block at each interface point.

    Held unknowns have weight zero and a positive diagonal.
    """

    response: Response
    """Its `change` is the Hessian."""
    weights: Floats
    diagonal: Floats
    blocks: PointBlocks | None = None
    hardening: Floats | None = None
    """(nodes, systems): a vector w at each node, for which the Hessian gains w⊗w."""
    drift: Floats | None = None
    """Further entries among the slips, at their `Links`: the slip moves what carries it."""


class Links:
    """The places of `Jacobian.drift`, as global rows and columns among the slips alone."""

    def __init__(self, mechanics: Mechanics, places: Ints) -> None:
        self._comm, self._places = mechanics.layout.comm, places
        self._diagonal = mechanics.diagonal[mechanics.layout.slip]
        self.slips = len(self._diagonal)

    @cached_property
    def _scale(self) -> Floats:
        """Collective."""
        scale, places = self._diagonal**-0.5, self._places
        rows, columns = (Sparse.selection(self._comm, part, self.slips) @ scale for part in places)
        return (rows * columns).reshape(places.shape[1:])

    def places(self, first_slip: int) -> tuple[Ints, Ints]:
        """In a matrix in which this rank's slips start at `first_slip`."""
        rows, columns = renumber(self._comm, self._places, self.slips, first_slip)
        return rows, columns

    def entries(self, jacobian: Jacobian) -> Floats:
        """With rows and columns scaled by the root of `Mechanics.diagonal`."""
        return self._scale * (0.0 if jacobian.drift is None else jacobian.drift)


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
