"""Parallel numbering of things that several ranks know by the same key."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.base.exchange import Exchange
from fe_ibc.base.parallel import Comm, first_index


@dataclass(frozen=True)
class Numbering:
    """One number for each distinct key."""

    keys: Ints
    """The sorted keys that this rank owns, whichever ranks asked for them."""
    start: int
    """The global number of the first of them."""
    numbers: Ints
    """The global number of each key that this rank asked for."""
    local: Ints
    """The same as local numbers: owned keys first, then `ghosts`."""
    ghosts: Ints
    ghost_owners: Ints


def number_keys(comm: Comm, keys: Ints, owners: Ints) -> Numbering:
    """Number integer `keys`, each on the rank that `owners` names. All ranks must agree on that."""
    wanted, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    wanted_owners = owners.ravel()[first]
    to_owners = Exchange(comm, wanted_owners)
    owned, asked = np.unique(to_owners.send(wanted.astype(np.int64)), return_inverse=True)
    start = first_index(comm, len(owned))
    numbers = to_owners.reply(start + asked)

    ghost = wanted_owners != comm.rank
    local = numbers - start
    local[ghost] = len(owned) + np.arange(ghost.sum())
    return Numbering(
        keys=owned,
        start=start,
        numbers=numbers[inverse].reshape(keys.shape),
        local=local[inverse].reshape(keys.shape),
        ghosts=numbers[ghost],
        ghost_owners=wanted_owners[ghost].astype(np.int32),
    )
