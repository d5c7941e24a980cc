"""Where a run is to go, and how far it has come."""

from dataclasses import dataclass, field

import numpy as np

from fe_ibc.solver.program import StageStart
from fe_ibc.solver.state import State


@dataclass(frozen=True)
class Schedule:
    end: float
    """Infinite for the steady state, or if it is `open_ended`."""
    stops: tuple[float, ...] = ()
    """Times that a step must end on."""
    fixed: bool = False
    """Take backward Euler steps from stop to stop, with no error control."""
    replayed: bool = False
    """With `fixed`: the stops are those of an error-controlled run, so take its kind of step."""
    tolerance: float = 2e-4
    cycle_tolerance: float | None = None
    """In its place, once a cycle has turned."""
    steady_tolerance: float = 1e-5
    max_step: float = np.inf
    max_steps: int = 100_000
    gives_up: bool = False
    """Whether steps that stay far too short end the run, long before `max_steps` would."""
    open_ended: bool = False
    """Whether a condition of the load ends the run."""

    @property
    def seeks_steady_state(self) -> bool:
        return bool(np.isinf(self.end)) and not self.open_ended


@dataclass
class Progress:
    """All that a run needs to go on."""

    times: list[float]
    states: list[State]
    """The latest accepted states, oldest first, since the load last changed its course."""
    dt: float = 0.0
    """The next step, or zero where the load has just changed its course."""
    last_dt: float = 0.0
    error: float = 1.0
    steps: int = 0
    rejected: int = 0
    newton_iterations: int = 0
    linear_iterations: int = 0
    calm_steps: int = 0
    """How many steps in a row have met the test for steadiness."""
    linear_tail: bool = False
    peak_energy: float = 0.0
    peak_sizes: list[float] = field(default_factory=lambda: [0.0] * 4)
    peak_strain: float = 0.0
    peak_flux: float = 0.0
    peak_imbalance: float = 0.0
    work: float | None = None
    """On the whole body. None starts the balance: what is stored then counts as work done."""
    peak_work: float = 0.0
    stage: StageStart = field(default_factory=StageStart)
    stage_is_over: bool = False
    """The next one begins with the next step."""
    cycles: int = 0
    """Those that are over, in all stages."""
    in_cycle: bool = False
    """Whether the last step was part of one."""
    cycle_began: float = 0.0
    last_cycle_began: float = 0.0
    """The times at which the next or present cycle began, and the last whole one."""
    least_gap: float = 1.0
    """The closest that the stage has come to its condition."""
    jumped: int = 0
    """How many cycles the last step has jumped over."""
    jump_error: float = 0.0
    """The largest estimate for one jump."""
