"""Where a run is to go, and how far it has come."""

from dataclasses import dataclass, field

import numpy as np

from fe_ibc.solver.state import State


@dataclass(frozen=True)
class Schedule:
    end: float
    """Infinite for the steady state."""
    stops: tuple[float, ...] = ()
    """Times that a step must end on."""
    fixed: bool = False
    """Take backward Euler steps from stop to stop, with no error control."""
    replayed: bool = False
    """With `fixed`: the stops are those of an error-controlled run, so take its kind of step."""
    tolerance: float = 2e-4
    steady_tolerance: float = 1e-5
    max_step: float = np.inf
    max_steps: int = 100_000
    gives_up: bool = False
    """Whether steps that stay far too short end the run, long before `max_steps` would."""


@dataclass
class Progress:
    """All that a run needs to go on."""

    times: list[float]
    states: list[State]
    """The latest accepted states, oldest first, since the load last changed its course."""
    dt: float = 0.0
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
