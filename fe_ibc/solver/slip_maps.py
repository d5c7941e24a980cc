"""Between the slips of a node's systems and tensors. `dyads` are each grain's (systems, 9) s⊗n."""

from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.kernels import Table
from fe_ibc.fem.routines import routines

_UPPER = np.triu_indices(9)


def summed(dyads: Table, slip: Floats) -> Floats:
    """Σ γ s⊗n."""
    tensors = np.empty((len(slip), dyads.values.shape[2]))
    _loops(dyads).summed(dyads=dyads.values, rows=dyads.rows, slip=slip, tensors=tensors)
    return tensors


def resolved(dyads: Table, tensors: Floats) -> Floats:
    """s·M n."""
    stress = np.empty((len(tensors), dyads.values.shape[1]))
    _loops(dyads).resolved(columns=dyads.values.mT, rows=dyads.rows, tensors=tensors, stress=stress)
    return stress


def condensed(dyads: Table, softness: Floats, w: Floats, pending: Floats) -> list[Floats]:
    """For slips that respond to τ by diag(softness), and gain the stiffness w⊗w from hardening.

    By Sherman and Morrison their response is diag(softness) − share · hardened⊗hardened. Gives
    `hardened` and `share`, the slips that `pending` comes to, their tensor, and the upper
    triangle of that tensor's (9, 9) response to the Mandel stress.
    """
    count, values = len(w), dyads.values
    found = {
        "hardened": np.empty(w.shape),
        "share": np.empty((count, 1)),
        "slip": np.empty(w.shape),
        "tensors": np.empty((count, 9)),
        "flow": np.empty((count, 45)),
    }
    _loops(dyads).condensed(
        dyads=values,
        products=values[..., _UPPER[0]] * values[..., _UPPER[1]],
        rows=dyads.rows,
        softness=softness,
        w=w,
        pending=pending,
        **found,
    )
    return list(found.values())


def _loops(dyads: Table) -> Any:
    return routines(__file__, SYSTEMS=dyads.values.shape[1], PARTS=dyads.values.shape[2])
