"""The factors F of L = F Fᵀ at each point, turned so that the reactions' stiffness is diagonal."""

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply, dot, ratio
from fe_ibc.physics.interface.implicit import Eigenbasis

_BATCH = 1024


class FluxBasis:
    """`gather` is Fᵀ, (points, amplitudes, columns), and starts with orthogonal rows."""

    def __init__(self, gather: Floats) -> None:
        self.gather, self._metric = gather, np.ones(gather.shape[::2])
        self._squares = dot(gather, gather)
        self.largest = self._squares.max(axis=1, initial=0.0)[:, None]
        """The number that L is Π times, unless it is dense."""

    def turn(self, points: Ints, metric: Floats) -> None:
        """Make the rows of these points orthogonal under their (points, columns) weights."""
        self._metric[points] = metric
        for start in range(0, len(points), _BATCH):
            some = points[start : start + _BATCH]
            gather, weights = self.gather[some], self._metric[some, None]
            gather = np.linalg.eigh((gather * weights) @ gather.mT)[1].mT @ gather
            # Padding, into which the turn has mixed rounding errors.
            lengths = dot(gather, gather)
            gather[lengths < 1e-16 * lengths.max(axis=1, keepdims=True, initial=0)] = 0.0
            self.gather[some], self._squares[some] = gather, dot(gather * weights, gather)

    def eigenbasis(self, points: Ints | slice) -> Eigenbasis:
        return Eigenbasis(self._metric[points], self._squares[points])

    def amplitudes(self, fluxes: Floats, points: Ints | slice = slice(None)) -> Floats:
        """At some points, the `a` for which F a is closest to their fluxes."""
        weighted = self._metric[points] * fluxes[points]
        return ratio(apply(self.gather[points], weighted), self._squares[points])
