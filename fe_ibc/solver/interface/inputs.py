"""The values that the law at one interface point depends on."""

import numpy as np


class Inputs:
    """Their places: the point's own unknowns, then `Mechanics.interface_inputs`."""

    def __init__(self, lattice: int, own: int, absorbed: int, strains: int = 12) -> None:
        ends = np.cumsum([0, lattice, own, absorbed, strains, own, 2 * own, own]).tolist()
        parts = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self.slip, self.sliding, self.absorbed = parts[:3]
        self.strain, self.traction, self.gradient, self.viscosity = parts[3:]
        self.own_count: int = self.strain.start
        self.count: int = ends[-1]
        self.sources = np.r_[self.slip, self.gradient]
        """For each column of the law, the input that brings it content."""
