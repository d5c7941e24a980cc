"""Between the slips of a node's systems and tensors, compiled. `dyads` are the (systems, 9) s⊗n."""

import numpy as np

from fe_ibc.base.arrays import Floats, apply
from fe_ibc.fem.kernels import compiled


@compiled
def summed(dyads: Floats, slip: Floats) -> list[Floats]:
    """Σ γ s⊗n."""
    return [apply(dyads.mT, slip)]


@compiled
def resolved(dyads: Floats, tensors: Floats) -> list[Floats]:
    """s·M n."""
    return [apply(dyads, tensors)]


@compiled
def condensed(dyads: Floats, softness: Floats, w: Floats, pending: Floats) -> list[Floats]:
    """For slips that respond to τ by diag(softness), and gain the stiffness w⊗w from hardening.

    By Sherman and Morrison their response is diag(softness) − share · hardened⊗hardened. Gives
    `hardened` and `share`, the slips that `pending` comes to, their tensor, and the upper
    triangle of that tensor's (9, 9) response to the Mandel stress.
    """
    hardened = softness * w
    share = 1 / (1 + (hardened * w).sum(axis=1, keepdims=True))
    pending = pending - hardened * (share * (w * pending).sum(axis=1, keepdims=True))
    tensor = apply(dyads.mT, hardened)
    flow = (dyads.mT * softness[:, None]) @ dyads - (share * tensor)[:, :, None] * tensor[:, None]
    return [hardened, share, pending, apply(dyads.mT, pending), flow[:, *np.triu_indices(9)]]
