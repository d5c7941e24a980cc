"""The time steps that a host can trust: those that are stable, and those that are accurate."""

from dataclasses import dataclass, replace

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.base.parallel import largest, total
from fe_ibc.coupling.host_stress import Sampled
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.mechanics.given_stress import GivenLoad, GivenStress
from fe_ibc.solver.newton.problem import Problem
from fe_ibc.solver.state import State

type HostedProblem = Problem[GivenStress, GivenLoad]

# A first step is this share of the one that is stable at the flow stress. Later ones grow from it.
_FIRST_SHARE, _MOST_GROWTH = 1e-4, 10.0


@dataclass(frozen=True)
class StepReview:
    """The verdict on a trial."""

    error: float
    """The root-mean-square stress error of this step, over the largest such stress so far."""
    accepted: bool
    next_step: float
    """For the next trial, whether this one is committed or repeated."""


@dataclass(frozen=True)
class Taken:
    """A step, and the stress under which it was taken."""

    state: State
    stress: Sampled
    dt: float


def compliance(problem: HostedProblem, state: State, stress: Floats, dt: float) -> Floats:
    """(nodes, 6, 6): d(plastic strain)/dσ of the flow rule alone, at these resolved stresses."""
    flow = problem.node_laws.flow(Local(stress, 0 * stress, state.values), dt)
    nudge = 1e-6 * np.abs(stress) + 1e-9 * state.values["strength"]
    softness = ratio(flow.slip(stress + nudge) - flow.slip(stress - nudge), 2 * nudge)
    schmid = problem.grains.schmid[problem.space.node_grains]
    return (schmid.swapaxes(1, 2) * softness[:, None]) @ schmid


def stable_step(problem: HostedProblem, state: State, now: Sampled, last: Taken | None) -> float:
    """2/λ. A steep law stiffens within a step, so λ is also taken where the stress is heading."""
    step = _limit(problem, state, now)
    sliding = largest(problem.comm, problem.interfaces.sliding.exponent)
    if max(problem.grains.exponent.max(), sliding) == 1 and not problem.model.laws.mobility:
        return step
    if last is None:
        return min(step, _FIRST_SHARE * _limit(problem, state, now, flowing=True))
    step = min(step, _MOST_GROWTH * last.dt)
    for _ in range(200):
        ahead = (a + (a - b) * step / last.dt for a, b in zip(now, last.stress, strict=True))
        if step <= 1.01 * (limit := _limit(problem, state, Sampled(*ahead))):
            break
        step = max(limit, 0.7 * step)
    return step


def _limit(problem: HostedProblem, state: State, stress: Sampled, flowing: bool = False) -> float:
    """2/λ, where λ bounds the rate at which flow relaxes a stress that is fully constrained."""
    space, grains, interfaces = problem.space, problem.grains, problem.interfaces
    resolved = apply(grains.schmid[space.node_grains], stress.moments / space.volumes[:, None])
    resolved = resolved - problem.node_laws.shift(Local(resolved, 0 * resolved, state.values))
    law, strain = interfaces.sliding, problem.mechanics.effect_of(*stress)[1]
    traction = problem.mechanics.interface_stress(strain).traction
    if flowing:
        resolved, traction = problem.resistance(state), law.resistance + 0 * traction
    law = replace(law, sharing=np.ones(law.sharing.shape))  # all own systems add up
    carriers = law.carriers(problem.interface_density(state))
    with np.errstate(all="ignore"):
        relaxation = grains.stiffness[space.node_grains] @ compliance(problem, state, resolved, 1.0)
        sliding = law.burgers * carriers * law.exponent * law.mobility(traction)
    if largest(space.comm, ~np.isfinite(relaxation)):
        return 0.0
    fastest = largest(space.comm, np.linalg.eigvals(relaxation).real)
    stiffness = grains.shear_modulus[space.points.grains] / space.points.depth * interfaces.width
    fastest += largest(space.comm, sliding * stiffness.sum(axis=1, keepdims=True) / 4)
    return 2 / fastest if fastest else np.inf


def relieved_stress(problem: HostedProblem, change: Floats) -> float:
    """The stress, in the measure of `Problem.energy`, that a change of the slips would relieve."""
    space, layout = problem.space, problem.layout
    slip = change[layout.slip].reshape(-1, problem.grains.systems)
    strain = apply(problem.grains.schmid[space.node_grains].swapaxes(1, 2), slip)
    by_slip = problem.energy(apply(problem.grains.stiffness[space.node_grains], strain))
    by_sliding = problem.mechanics.diagonal[layout.sliding] @ change[layout.sliding] ** 2
    return float(np.sqrt(by_slip**2 + total(space.comm, by_sliding)))


def verdict(error: float, dt: float, tolerance: float) -> StepReview:
    factor = np.clip(0.8 * np.sqrt(tolerance / max(error, 1e-300)), 0.2, 2.0)
    return StepReview(error, error <= tolerance, float(factor * dt))
