"""The energy balance: work done, energy stored, and energy dissipated. All is collective."""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import total
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.variables.forest import modulus_factors


@dataclass(frozen=True)
class Snapshot:
    """What the balance needs of one state."""

    stored: Floats
    """The whole body's energy in elasticity, pile-ups, boundaries, and any kinematic hardening."""
    unknowns: Floats
    load: Floats
    """The outer forces on the unknowns, those that hold a displacement or a strain included."""


def snapshot(problem: CoupledProblem, state: State, time: float) -> Snapshot:
    mechanics, unknowns, response = problem.mechanics, state.unknowns, problem.response(state)
    factors = modulus_factors(problem.grains, state.values)
    stored = [
        response.elastic_energy,
        mechanics.back_stress.energy(problem.slip(state), state.pile_up, factors),
        mechanics.sliding.energy(unknowns, state.extents),
    ]
    if "kinematic_stress" in state.values:
        per_volume = problem.node_laws.kinematic_energy(state.values).sum(axis=(1, 2))
        stored.append(problem.space.volumes @ per_volume)
    return Snapshot(total(problem.comm, stored), unknowns, problem.outer_force(state, time))


def work_between(problem: CoupledProblem, before: Snapshot, after: Snapshot) -> float:
    """By the trapezoidal rule, which is exact for elastic loading and for a constant load."""
    moved = after.unknowns - before.unknowns
    return float(total(problem.comm, (before.load + after.load) @ moved / 2))


def rises_unaided(problem: CoupledProblem, before: Snapshot, after: Snapshot) -> bool:
    """Whether the stored energy rises with no work done, in a model that forbids it."""
    stored = before.stored.sum()
    rises = after.stored.sum() > stored * (1 + 1e-13)
    return bool(
        rises and problem.interfaces.dissipates and not work_between(problem, before, after)
    )


def with_recent_dissipation(
    problem: CoupledProblem, times: list[float], states: list[State]
) -> list[State]:
    """For states that have none recorded: counted back from the last, as BDF2 needs it.

    What the balance leaves after the reactions is put down to glide.
    """
    last, filled = snapshot(problem, states[-1], times[-1]), []
    for time, state in zip(times, states, strict=True):
        then = snapshot(problem, state, time)
        spent = work_between(problem, then, last) - np.sum(last.stored - then.stored)
        content = (problem.content(state) + problem.content(states[-1])) / 2
        released = problem.interfaces.released_energy(content, states[-1].extents - state.extents)
        reacted = total(problem.comm, released.sum())
        filled.append(replace(state, dissipated=-np.array([spent - reacted, reacted, 0.0])))
    return filled
