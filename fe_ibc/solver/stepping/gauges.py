"""Dimensionless measures of a step: its error, a safe first length, and what still drifts."""

from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import von_mises
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.newton.problem import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.schedule import Progress


class Gauges:
    def __init__(self, problem: CoupledProblem) -> None:
        self._problem, space, grains = problem, problem.space, problem.grains
        self._volume_shares = space.volumes / space.grain_volumes.sum()
        self._area_shares = space.points.area / (
            total(problem.comm, space.points.area.sum()) or 1.0
        )
        self._strain_per_energy = float(space.grain_volumes @ grains.shear_modulus) ** -0.5
        lengths = grains.burgers.max(axis=1) * grains.plane_spacing
        self._density_per_slip = 1e-4 * float(ratio(1.0, lengths).min())
        # A steep law puts a kink in each point's extents where it starts to react. The error there
        # does not last: the force that it leaves in the pile-up changes the flux n times as much.
        self._steepness = np.ones((space.points.count, 1))
        for rows, reactions, _ in problem.interfaces.laws:
            if kinetics := reactions.kinetics:
                self._steepness[rows, 0] = kinetics.steepness(kinetics.constants["resistance"])

    def energy(self, state: State) -> float:
        return self._problem.energy(self._problem.response(state).stress)

    def error(self, state: State, predicted: State, peak_energy: float) -> float:
        """The largest relative difference between a step's result and its prediction."""
        missed = State.combine([1.0, -1.0], [state, predicted])
        extents = missed.extents / np.clip(self._steepness, 1, 10)
        errors = self._sizes(
            replace(missed, density=missed.density - missed.raised, extents=extents)
        )
        strain = self._strain_per_energy * max(peak_energy, self.energy(state))
        # A slip error causes a stress error in proportion to the elastic strain. Of the density
        # only the mobility matters, whose errors slip already shows.
        floors = strain * np.array([1, 1, 0.01, self._density_per_slip])
        return float(ratio(errors, self._sizes(state) * [0.1, 0.1, 1, 5] + floors).max())

    def relaxation_time(self, state: State, peak_energy: float) -> float:
        """How long a system at its best orientation would take to slip by the elastic strain."""
        problem = self._problem
        stress = von_mises(problem.response(state).stress)
        resolved = np.repeat(stress[:, None] / np.sqrt(3), problem.grains.systems, axis=1)
        local = Local(resolved, 0 * resolved, state.density, state.strength)
        with np.errstate(all="ignore"):
            rate = largest(
                problem.comm, np.nan_to_num(problem.node_laws.flow(local, 1.0).slip(resolved))
            )
        return self._strain_per_energy * peak_energy / rate if rate else np.inf

    def drift(self, state: State, change: State, progress: Progress) -> tuple[float, float]:
        """A change relative to the run's peaks, which it updates; and the flow in elastic strains.

        Sliding, and slip that meets no obstacle, go on for ever without changing stress or
        pile-ups, so once they are large they are left out.
        """
        problem, strain = self._problem, self._strain_per_energy * progress.peak_energy
        per_pile_up = problem.interfaces.lattice_burgers * problem.grains.plane_spacing.max()

        def as_strains(some: State, stress: Floats) -> Floats:
            elastic = self._strain_per_energy * problem.energy(stress)
            piled = largest(problem.comm, some.pile_up * per_pile_up)
            return np.array([elastic, piled, *self._sizes(some)[:3]])

        before, stress = (problem.response(some).stress for some in (progress.states[-1], state))
        now = as_strains(state, stress)
        progress.peak_sizes = np.maximum(progress.peak_sizes, now[:4]).tolist()
        # Slips count against their own size, so that a slow start does not pass for the end.
        floors = strain * np.array([0.1, 0.1, 1e-6, 1e-6])
        drifts = ratio(as_strains(change, stress - before)[:4], progress.peak_sizes + floors)
        drifts[2:] *= now[2:4] < 1e3 * strain
        return float(drifts.max()), float(ratio(now[2:].max(), strain))

    def _sizes(self, state: State) -> Floats:
        """Root mean squares: slip, reaction extent, interface slip and total density."""
        problem = self._problem
        pairs = [
            (self._volume_shares, problem.slip(state)),
            (self._area_shares, state.extents),
            (self._area_shares, problem.sliding(state)),
            (self._volume_shares, state.density),
        ]
        return np.sqrt(total(problem.comm, [w @ np.sum(field**2, axis=1) for w, field in pairs]))
