"""Upwind finite volumes for ρ₊ and ρ₋ in the periodic bicrystal, with the wall convolution.

Both grains have width 1, linear glide with v*/τ* = 1, and ε_yy = 0. The far field of the walls
sums to −Hγ. Their near field acts within a grain only: it averages to zero on the planes of the
other grain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from fe_ibc import interface_law
from fe_ibc.base.arrays import Floats
from fe_ibc.errors import SolveError
from fe_ibc.reference.walls import near_field


@dataclass(frozen=True)
class WallResult:
    """One entry a grain."""

    mean_slip: Floats
    pile_up: Floats
    """The net density in the cell at the interface."""


@dataclass(frozen=True)
class WallBicrystal:
    """Stress is in units of μ / (2π(1−ν)). Angles lie strictly between ±90°."""

    angles_deg: tuple[float, float]
    plane_spacing: float
    kappa: float
    cells: int = 100
    stress: float = 0.2
    burgers: float = 1e-3
    interface_width: float = 0.01
    initial_density: float = 200.0
    source_rate: float = 500.0
    capture_radius: float = 6e-3

    def solve(self, end: float) -> WallResult:
        scheme = _Scheme(self)
        start = np.append(np.full(4 * self.cells, self.initial_density / 2), 0.0)
        floor = np.append(1e-7 * start[:-1], 1e-9)
        solved = solve_ivp(
            scheme.rates, (0, end), start, "BDF", rtol=1e-7, atol=floor, vectorized=True
        )
        if not solved.success:
            raise SolveError(f"the finite-volume solve failed: {solved.message}")
        _, _, net, slip = scheme.unpack(solved.y[:, -1:])
        return WallResult(np.trapezoid(slip, dx=1 / self.cells, axis=1)[:, 0], net[:, -1, 0])


class _Scheme:
    """Arrays run over (grain, cell or face, trial state). Both interfaces react alike."""

    def __init__(self, case: WallBicrystal) -> None:
        self.case, self.h = case, 1 / case.cells
        theta = np.radians(case.angles_deg)
        faces = np.linspace(0, 1, case.cells + 1)
        offsets = faces[:, None] - faces[:-1] - self.h / 2
        self.kernel = np.pi * case.burgers * self.h * np.array(
            [near_field(offsets * np.cos(t) / case.plane_spacing, t) for t in theta]
        )  # fmt: skip
        # Outward normals are opposite, so the second grain's direction counts negative.
        signed = [
            [np.cos(theta[0]), np.sin(theta[0])],
            [-np.cos(theta[1]), -np.sin(theta[1])],
            [0, 1],
        ]
        self.c = interface_law.reaction_vector(signed)
        theta = theta[:, None, None]
        self.cos, self.applied = np.cos(theta), case.stress * np.cos(2 * theta)
        self.hardening = np.pi * np.sin(2 * theta) ** 2
        self.slip_per_extent = self.c[:2, None, None] / self.cos

    def unpack(self, state: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        positive, negative = state[:-1].reshape(2, 2, self.case.cells, -1)
        net = positive - negative
        passed = np.pad(np.cumsum(net, axis=1), ((0, 0), (1, 0), (0, 0)))
        slip = self.slip_per_extent * state[-1] - self.case.burgers * self.h * passed / self.cos
        return positive, negative, net, slip

    def rates(self, _: float, state: Floats) -> Floats:
        case = self.case
        positive, negative, net, slip = self.unpack(state)
        elastic = self.applied - self.hardening * slip
        velocity = elastic + self.kernel @ net

        push = interface_law.driving_force(elastic[:, -1], net[:, -1], case.burgers)
        push_back = self.c[2] ** 2 * abs(case.stress) * state[-1] / case.interface_width
        reaction = case.kappa * (self.c[:2] @ push - push_back)
        ends = [0, -1]
        velocity[:, ends] = (
            self.slip_per_extent * reaction / case.burgers / (positive + negative)[:, ends]
        )

        speed = np.abs(velocity[:, 1:] + velocity[:, :-1]) / 2
        production = speed * (case.source_rate - 2 * case.capture_radius * positive * negative)
        changes = []
        for density, drift in ((positive, velocity), (negative, -velocity)):
            padded = np.pad(density, ((0, 0), (1, 1), (0, 0)), mode="edge")
            flux = drift * np.where(drift > 0, padded[:, :-1], padded[:, 1:])
            changes.append(production - self.cos * np.diff(flux, axis=1) / self.h)
        return np.vstack([np.reshape(changes, (4 * case.cells, -1)), reaction])
