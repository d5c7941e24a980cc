"""What the stress comes to at one value of the unknowns, and how it changes from there."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.sparse import Sparse

NO_HISTORY = np.zeros((0, 3, 3))


class Response(ABC):
    """Interface inputs are what the interface law needs from around each point.

    In order: the elastic strain on both sides (12); then for the own systems the traction that does
    work on each, its in-plane slip gradient (2 each) and its upwind viscosity.
    """

    @property
    @abstractmethod
    def force(self) -> Floats:
        """On each unknown, from the stresses and the interfaces' back stress."""

    @property
    @abstractmethod
    def inputs(self) -> Floats: ...

    @property
    @abstractmethod
    def stress(self) -> Floats:
        """(nodes, 6): the stress on the lattice, averaged around each node."""

    @property
    @abstractmethod
    def elastic_energy(self) -> float:
        """This rank's part."""

    @property
    def plastic(self) -> Floats:
        """`State.plastic`."""
        return NO_HISTORY

    @property
    def unchanged(self) -> "Response":
        """Without any terms that a user has added."""
        return self

    @abstractmethod
    def change(self, change: Floats) -> tuple[Floats, Floats]:
        """Of the force and of the inputs, for a change of the unknowns."""

    def driven(self, change: Floats) -> tuple[Floats, Floats]:
        """The same for a change of the displacement alone. It may leave out the force on that."""
        return self.change(change)

    def input_change(self, change: Floats) -> Floats:
        return self.change(change)[1]

    @property
    @abstractmethod
    def matrices(self) -> tuple[Sparse, Sparse]:
        """Those of `change`."""

    def flaw(self) -> str:
        """Collective. Why this cannot be a solution, if there is a reason."""
        return ""


class Linear(Protocol):
    """Mechanics whose stored energy is a constant quadratic form."""

    def interface_force(self, unknowns: Floats) -> Floats: ...

    @property
    def matrices(self) -> tuple[Sparse, Sparse]: ...

    def evaluate(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The force, and the interface inputs."""

    def driven(self, change: Floats) -> tuple[Floats, Floats]: ...

    def nodal_stress(self, unknowns: Floats) -> Floats: ...


class LinearResponse(Response):
    def __init__(self, mechanics: Linear, unknowns: Floats) -> None:
        self._mechanics, self._unknowns = mechanics, unknowns

    @cached_property
    def _evaluated(self) -> tuple[Floats, Floats]:
        return self._mechanics.evaluate(self._unknowns)

    @property
    def force(self) -> Floats:
        return self._evaluated[0]

    @property
    def inputs(self) -> Floats:
        return self._evaluated[1]

    @cached_property
    def stress(self) -> Floats:
        return self._mechanics.nodal_stress(self._unknowns)

    @property
    def elastic_energy(self) -> float:
        unknowns = self._unknowns
        return float(unknowns @ (self.force - self._mechanics.interface_force(unknowns)) / 2)

    def change(self, change: Floats) -> tuple[Floats, Floats]:
        return self._mechanics.evaluate(change)

    def driven(self, change: Floats) -> tuple[Floats, Floats]:
        return self._mechanics.driven(change)

    @property
    def matrices(self) -> tuple[Sparse, Sparse]:
        return self._mechanics.matrices
