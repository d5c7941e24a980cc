"""The energy balance: work done, energy stored, and energy dissipated. All is collective."""

from dataclasses import dataclass

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.parallel import total
from fe_ibc.solver.newton.problem import CoupledProblem
from fe_ibc.solver.state import State


@dataclass(frozen=True)
class Snapshot:
    """What the balance needs of one state."""

    stored: Floats
    """The whole body's energy in elasticity, pile-ups and boundaries."""
    unknowns: Floats
    load: Floats
    """The outer forces on the unknowns, those that hold a displacement or a strain included."""


def snapshot(problem: CoupledProblem, state: State, time: float) -> Snapshot:
    mechanics, layout, unknowns = problem.mechanics, problem.layout, state.unknowns
    force, slip = mechanics.force(unknowns), unknowns[layout.slip]
    stored = [
        mechanics.elastic_energy(unknowns, force),
        slip @ (mechanics.back_stress @ slip) / 2 + problem.interfaces.layer_energy(state.pile_up),
        mechanics.sliding.energy(unknowns, state.extents),
    ]
    load = np.where(problem.loading.held, force, problem.loading.force(time))
    return Snapshot(total(problem.comm, stored), unknowns, load)


def work_between(problem: CoupledProblem, before: Snapshot, after: Snapshot) -> float:
    """By the trapezoidal rule, which is exact for elastic loading and for a constant load."""
    moved = after.unknowns - before.unknowns
    return float(total(problem.comm, (before.load + after.load) @ moved / 2))
