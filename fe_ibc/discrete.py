"""The interface law for discrete dislocation codes: from lines to pile-ups, and fluxes to events.

Needs NumPy alone. The n lattice systems are those of both grains, the first grain's first, as for
`fe_ibc.facet.update_facet`, which stands between the two functions.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fe_ibc.base.arrays import Floats, unit
from fe_ibc.errors import InputError

__all__ = ["Event", "pile_ups", "whole_events"]


def pile_ups(
    segments: ArrayLike,
    systems: ArrayLike,
    distances: ArrayLike,
    *,
    plane_normals: ArrayLike,
    outward: ArrayLike,
    area: float,
    depth: float,
) -> Floats:
    """p of each system: its net length of line along the facet, per volume, within `depth` of it.

    Each of the `segments`, (count, 3), runs along a line whose Burgers vector is +b s of its
    system, so a positive τ moves it along n × segment. `systems` count from 0, and `distances` are
    from the facet. `outward`, (n, 3), is the outward normal of each system's grain. Lines count
    less with their distance, so that p does not jump as one moves.
    """
    if not (area > 0 and depth > 0):
        raise InputError("pile_ups: give a positive area and depth")
    planes, systems = np.asarray(plane_normals, float), np.asarray(systems, int)
    traces = unit(np.cross(np.asarray(outward, float), planes))
    along = np.sum(np.reshape(segments, (-1, 3)) * traces[systems], axis=-1)
    weights = 2 * np.maximum(1 - np.abs(distances) / depth, 0) / depth
    return np.bincount(systems, along * weights, len(planes)) / area


@dataclass(frozen=True)
class Event:
    """One dislocation across the whole facet leaves a grain, enters one, or both."""

    kind: str
    """"absorb", "transmit", "reflect" or "emit"."""
    source: int | None
    """The system that loses its leading dislocation."""
    target: int | None
    """The system that gains one."""
    passed: dict[int, int]
    """For each of those systems, the sign of the slip that this passes. A source loses a line
    whose p has that sign, and a target gains one whose p has the other."""
    kept: Floats
    """Σ ±b G: the Burgers content that this leaves in the boundary."""


def whole_events(
    owed: ArrayLike, waiting: ArrayLike, *, columns: ArrayLike, burgers: ArrayLike, first_count: int
) -> tuple[list[Event], Floats]:
    """The events that are due, and what is then still owed, which is under one for each system.

    `owed` counts dislocations: in each step, add dt q h / b to it, for a facet whose extent across
    the system's trace is h. `waiting` is the number of lines that each system can give up, with the
    sign of its p. `columns` are G, (9 or 3, n or more). The first grain has `first_count` systems.
    """
    owed, waiting = np.array(owed, float), np.array(waiting, int)
    if not np.isfinite(owed).all() or owed.shape != waiting.shape or owed.ndim != 1:
        raise InputError("whole_events: give one finite `owed` and one `waiting` for each system")
    contents = np.asarray(columns, float)[:, : len(owed)].T * np.reshape(burgers, (-1, 1))
    events = []
    while np.abs(owed).max() >= 1:
        signs, due = np.sign(owed).astype(int), int(np.abs(owed).argmax())
        gives, left = signs * waiting > 0, contents * signs[:, None]
        # The partner is half due or more, and leaves less in the boundary than this one alone.
        sizes = np.linalg.norm(left[due] + left, axis=1)
        fits = (gives != gives[due]) & (np.abs(owed) >= 0.5) & (sizes < np.linalg.norm(left[due]))
        members = [due, int(np.where(fits, sizes, np.inf).argmin())] if fits.any() else [due]
        source = next((system for system in members if gives[system]), None)
        target = next((system for system in members if not gives[system]), None)
        passed = {system: int(signs[system]) for system in members}
        kind = _kind(source, target, first_count)
        events.append(Event(kind, source, target, passed, left[members].sum(axis=0)))
        owed[members] -= signs[members]
        if source is not None:
            waiting[source] -= signs[source]
    return events, owed


def _kind(source: int | None, target: int | None, first_count: int) -> str:
    if source is None or target is None:
        return "emit" if source is None else "absorb"
    return "reflect" if (source < first_count) == (target < first_count) else "transmit"
