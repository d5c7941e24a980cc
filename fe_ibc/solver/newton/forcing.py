"""How exactly each Newton iteration solves its linear system."""

import numpy as np

_TIGHTEST, _LOOSEST, _LOOSEST_LAST = 1e-2, 0.1, 0.5


class Forcing:
    """A solve gains nothing once it passes what the nonlinearity leaves of the residual.

    That share changes slowly from step to step, so each iteration goes by its like in the last one.
    """

    def __init__(self) -> None:
        self._shares: dict[int, float] = {}

    def tolerance(self, iteration: int, needed: float) -> float:
        """`needed` is the target over the present residual."""
        usual = float(np.clip(0.4 * self._shares.get(iteration, 0.0), _TIGHTEST, _LOOSEST))
        # A little more work on this solve can spare the next iteration.
        return min(0.6 * needed, _LOOSEST_LAST) if needed > usual / 2 else usual

    def note(self, iteration: int, share: float) -> None:
        """Of the residual, which an iteration has left without reaching the target."""
        self._shares[iteration] = share if share < 1 else 0.0
