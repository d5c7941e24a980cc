"""What a run returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Result:
    """The outcome of a run. docs/outputs.md lists the keys."""

    summary: dict[str, Any]
    """The final state, as in summary.json."""
    history: dict[str, np.ndarray]
    """One value a time step, as in history.csv."""
    fields: dict[str, np.ndarray]
    """The final fields in the grains, by point. Empty on all ranks but 0."""
    interface_fields: dict[str, np.ndarray]
    """The final fields on the interfaces, by point. Empty on all ranks but 0."""
    files: list[Path] = field(default_factory=list)
    """What the run wrote."""
