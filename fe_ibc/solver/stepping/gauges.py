"""Dimensionless measures of a step: its error, a safe first length, and what still drifts."""

from dataclasses import replace

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import von_mises
from fe_ibc.solver.grain.node_laws import Local
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.schedule import Progress
from fe_ibc.solver.variables.declaration import ErrorScale, Place

_SLIDING = ErrorScale(1.0, per_strain=0.01)


class Gauges:
    def __init__(self, problem: CoupledProblem) -> None:
        self._problem, space, grains = problem, problem.space, problem.grains
        area = total(problem.comm, space.points.area.sum()) or 1.0
        self._shares = {
            Place.NODE: space.volumes / space.grain_volumes.sum(),
            Place.POINT: space.points.area / area,
            Place.GRAIN: space.grain_volumes / space.grain_volumes.sum() / problem.comm.size,
        }
        self._strain_per_energy = float(space.grain_volumes @ grains.shear_modulus) ** -0.5
        # A slip error causes a stress error in proportion to the elastic strain. A steep law soon
        # corrects that, and what lasts of it is in the forest, whose error counts on its own.
        self._has_forest = has_forest = grains.forest_coefficient.any(axis=1).all()
        slack = float(np.clip(grains.exponent.min() / 10, 1, 3)) if has_forest else 1.0
        self._slip = ErrorScale(0.1 * slack, per_strain=slack)

    def energy(self, state: State) -> float:
        return self._problem.energy(self._problem.response(state).stress)

    def error(self, state: State, predicted: State, peak_energy: float) -> float:
        """The largest relative difference between a step's result and its prediction."""
        return self._largest(state, predicted, peak_energy, self._slip)

    def is_nearer(self, state: State, first: State, second: State) -> bool:
        """Whether the slip is clearly nearer to that of the first prediction."""
        slip = self._problem.slip
        misses = self._sizes([(Place.NODE, slip(state) - slip(one)) for one in (first, second)])
        return bool(misses[0] < 0.8 * misses[1])

    def cycle_error(self, state: State, predicted: State, peak_energy: float) -> float:
        """Only a forest's errors outlast a turn, and the slip of a prestrain is no scale here."""
        if not self._has_forest:
            return self.error(state, predicted, peak_energy)
        return self._largest(state, predicted, peak_energy, replace(self._slip, share=0.0)) / 4

    def lasting_error(self, state: State, predicted: State, peak_energy: float) -> float:
        """Without the density, where it only carries the slip and a forest hardens."""
        left_out = "density" if self._has_forest else ""
        return self._largest(state, predicted, peak_energy, self._slip, left_out)

    def _largest(
        self,
        state: State,
        predicted: State,
        peak_energy: float,
        slip: ErrorScale,
        left_out: str = "",
    ) -> float:
        problem, missed = self._problem, State.combine([1.0, -1.0], [state, predicted])
        gauged = [
            (slip, Place.NODE, problem.slip(state), problem.slip(missed)),
            (_SLIDING, Place.POINT, problem.sliding(state), problem.sliding(missed)),
        ]
        for variable in problem.variables:
            if (scale := variable.error) and variable.evolves and variable.name != left_out:
                name = variable.name
                miss = scale.counted(missed.values) if scale.counted else missed.values[name]
                gauged.append((scale, variable.place, state.values[name], miss))
        fields = [(place, field) for _, place, *both in gauged for field in both]
        sizes, errors = self._sizes(fields).reshape(-1, 2).T
        strain = self._strain_per_energy * max(peak_energy, self.energy(state))
        allowed = [
            scale.share * size + scale.floor + scale.per_strain * strain
            for (scale, *_), size in zip(gauged, sizes, strict=True)
        ]
        return float(ratio(errors, allowed).max())

    def relaxation_time(self, state: State, peak_energy: float) -> float:
        """How long a system at its best orientation would take to slip by the elastic strain."""
        problem = self._problem
        stress = von_mises(problem.response(state).stress)
        resolved = np.repeat(stress[:, None] / np.sqrt(3), problem.grains.systems, axis=1)
        local = Local(resolved, 0 * resolved, state.values)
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
            flows = [
                (Place.NODE, problem.slip(some)),
                (Place.POINT, some.extents),
                (Place.POINT, problem.sliding(some)),
            ]
            return np.array([elastic, piled, *self._sizes(flows)])

        before, stress = (problem.response(some).stress for some in (progress.states[-1], state))
        now = as_strains(state, stress)
        progress.peak_sizes = np.maximum(progress.peak_sizes, now[:4]).tolist()
        # Slips count against their own size, so that a slow start does not pass for the end.
        floors = strain * np.array([0.1, 0.1, 1e-6, 1e-6])
        drifts = ratio(as_strains(change, stress - before)[:4], progress.peak_sizes + floors)
        drifts[2:] *= now[2:4] < 1e3 * strain
        return float(drifts.max()), float(ratio(now[2:].max(), strain))

    def _sizes(self, fields: list[tuple[Place, Floats]]) -> Floats:
        """Root mean squares."""
        squares = [np.sum(self._shares[place] @ field**2) for place, field in fields]
        return np.sqrt(total(self._problem.comm, squares))
