"""The linear system of one Newton iteration."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.parallel import Comm
from fe_ibc.fem.sparse import INDEX


@dataclass(frozen=True)
class Jacobian:
    """diag(weights) · Hessian + diag(diagonal) + a dense block at each interface point.

    Held unknowns have weight zero and a positive diagonal.
    """

    weights: Floats
    diagonal: Floats
    blocks: Floats
    """(points, own unknowns, inputs): the own unknowns first, then the interface inputs."""
    hardening: Floats | None = None
    """(nodes, systems): a vector w at each node, for which the Hessian gains w⊗w."""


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
