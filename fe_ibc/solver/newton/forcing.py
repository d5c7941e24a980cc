"""How exactly each Newton iteration solves its linear system."""

import numpy as np

_TIGHTEST, _FIRST, _LOOSEST, _LOOSEST_LAST = 1e-4, 1e-2, 0.1, 0.5
_STALLED = 0.5


class Forcing:
    """A solve gains nothing once it passes what the nonlinearity leaves of the residual.

    That share changes slowly from step to step, so each iteration goes by its like in the last one.
    """

    def __init__(self, adapts: bool) -> None:
        self._adapts = adapts
        self._tolerances: dict[int, float] = {}

    def tolerance(self, iteration: int, needed: float) -> float:
        """`needed` is the target over the present residual."""
        if not self._adapts:
            return float(np.clip(0.3 * needed, _FIRST, 0.3))
        usual = self._tolerances.get(iteration, _FIRST)
        # A little more work on this solve can spare the next iteration.
        return min(0.6 * needed, _LOOSEST_LAST) if needed > usual / 2 else usual

    def note(self, iteration: int, share: float) -> None:
        """Of the residual, which an iteration has left without reaching the target."""
        self._tolerances[iteration] = float(np.clip(0.4 * share, _TIGHTEST, _LOOSEST))
        if share > _STALLED:  # far from the solution, rough directions would lengthen the search
            self._tolerances = {n: size for n, size in self._tolerances.items() if n < iteration}
