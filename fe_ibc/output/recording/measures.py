"""Means over the body and its grains, for the summary and the history. All are collective."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio, sums_by_row
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import COMPONENTS, MANDEL_FACTORS, from_mandel, to_mandel, von_mises
from fe_ibc.crystal.orientation import bunge_angles
from fe_ibc.output.reading.piece import as_columns
from fe_ibc.output.reading.tables import DISSIPATED, STORED
from fe_ibc.output.recording.deformed import Deformed
from fe_ibc.output.recording.interface_rows import interface_rows, on_interfaces
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.variables.declaration import Place


class Measures:
    """The means of the latest state. Those by system or by boundary are made only when needed."""

    def __init__(self, integrator: Integrator) -> None:
        self._integrator = integrator
        self._problem = problem = integrator.problem
        state, space = integrator.state, problem.space
        self.shares = space.grain_volumes / space.grain_volumes.sum()
        self._deformed = deformed = Deformed(problem, state) if problem.model.finite else None
        if deformed:
            self.stress = deformed.stress
            compliance = np.linalg.inv(problem.grains.stiffness)
            self._elastic_strain = self.shares @ apply(compliance, deformed.grain_stress)
        else:
            here, rows = np.unique(space.node_grains, return_inverse=True)
            moments = space.volumes[:, None] * problem.response(state).stress
            parts = sums_by_row(rows, moments, len(here)) / space.grain_volumes.sum()
            strains = np.linalg.solve(problem.grains.stiffness[here], parts[..., None])[..., 0]
            self.stress, self._elastic_strain = total(space.comm, [parts.sum(0), strains.sum(0)])
        self.strain = to_mandel(problem.loading.mean_gradient(state.unknowns))

    @cached_property
    def grain_stress(self) -> Floats:
        if self._deformed:
            return self._deformed.grain_stress
        return self._problem.space.grain_means(
            self._problem.response(self._integrator.state).stress
        )

    @cached_property
    def slip(self) -> Floats:
        return self._problem.space.grain_means(self._problem.slip(self._integrator.state))

    @cached_property
    def density(self) -> Floats:
        return self._problem.space.grain_means(self._integrator.state.density)

    @cached_property
    def resolved_stress(self) -> Floats:
        if self._deformed:
            return self._deformed.resolved_stress
        return apply(self._problem.grains.schmid, self.grain_stress)

    def _overall_means(self) -> dict[str, float]:
        """In the history's order, from one exchange of a few numbers."""
        problem, state, space = self._problem, self._integrator.state, self._problem.space
        shares = {
            Place.NODE: space.volumes / space.grain_volumes.sum(),
            Place.POINT: space.points.surface / (space.points.total_surface or 1.0),
            Place.GRAIN: self.shares * (problem.comm.rank == 0),
        }
        inside = on_interfaces(problem, state)
        parts = {
            "slip": shares[Place.NODE] @ np.abs(problem.slip(state)).sum(axis=1),
            "total_density": shares[Place.NODE] @ state.density.sum(axis=1),
            "max_pile_up": 0.0,
            "interface_density": shares[Place.POINT] @ inside["density"],
            "sliding": shares[Place.POINT] @ inside["sliding"],
        }
        for place in Place:
            shown = problem.variables.shown(place, state.values)
            parts |= {name: shares[place] @ x for name, x in shown.items() if x.ndim == 1}
        means = dict(zip(parts, total(problem.comm, list(parts.values())), strict=True))
        return means | {"max_pile_up": largest(problem.comm, state.pile_up)}

    def _variables(self) -> dict[str, Floats]:
        """Their means over each grain."""
        space, values = self._problem.space, self._integrator.state.values
        shown = partial(self._problem.variables.shown, values=values, constants=True)
        return {
            name: space.grain_means(as_columns(field)).reshape(-1, *field.shape[1:])
            for name, field in shown(Place.NODE).items()
        } | shown(Place.GRAIN)

    def _plastic_strain(self) -> Floats:
        """The mean strain less the elastic one, so with the sliding."""
        strain = to_mandel(self._deformed.true_strain) if self._deformed else self.strain
        return strain - self._elastic_strain

    def _on_only_boundary(self, values: Floats) -> Floats:
        """(2, 1): the mean on each side."""
        points = self._problem.space.points
        return total(points.comm, points.surface @ values)[:, None] / points.total_surface

    def history_row(self) -> dict[str, float]:
        integrator, problem = self._integrator, self._problem
        row: dict[str, Any] = {"time": integrator.time}
        tensors = {
            "stress": self.stress,
            "strain": self.strain,
            "plastic_strain": self._plastic_strain(),
        }
        for name, tensor in tensors.items():
            values = tensor / MANDEL_FACTORS
            row |= {f"{name}_{c}": value for c, value in zip(COMPONENTS, values, strict=True)}
        row |= {"von_mises_stress": von_mises(self.stress), **self._overall_means()}
        if problem.model.load.is_staged:
            row["stage"] = integrator.progress.stage.number + 1
        row |= self._deformed.history_columns() if self._deformed else {}
        if len(problem.space.points.pairs) == problem.grains.systems == 1:
            for name, values in (
                ("pile_up", self._on_only_boundary(integrator.state.pile_up)),
                ("edge_slip", self._on_only_boundary(problem.edge_slip(integrator.state))),
                ("mean_slip", self.slip),
                ("resolved_stress", self.resolved_stress),
                ("mean_total_density", self.density),
            ):
                row |= {f"{name}_1": values[0, 0], f"{name}_2": values[1, 0]}
        row |= {
            "burgers_residual": integrator.burgers_residual,
            "newton_iterations": integrator.progress.newton_iterations,
            "linear_iterations": integrator.progress.linear_iterations,
        }
        return {name: float(value) for name, value in (row | self._energy()).items()}

    def summary(self) -> dict[str, Any]:
        """Only rank 0 lists the grains, and each rank the boundaries that it leads."""
        integrator, problem = self._integrator, self._problem
        cells = problem.space.domain.mesh.topology.index_map(problem.space.domain.dim)
        return {
            "time": integrator.time,
            "steady": integrator.steady,
            "stress": from_mandel(self.stress).tolist(),
            "strain": from_mandel(self.strain).tolist(),
            **(self._deformed.summary() if self._deformed else {}),
            "grains": self._grains(),
            "interfaces": interface_rows(integrator),
            "variables": problem.variables.units(),
            "burgers_residual": integrator.burgers_residual,
            "energy": self._energy(),
            "solver": {
                "ranks": problem.comm.size,
                "unknowns": problem.layout.global_size,
                "imbalance": largest(problem.comm, problem.layout.size)
                * problem.comm.size
                / problem.layout.global_size,
                "ghost_share": problem.comm.allreduce(cells.num_ghosts) / cells.size_global,
                "steps": integrator.progress.steps,
                "rejected_steps": integrator.progress.rejected,
                "newton_iterations": integrator.progress.newton_iterations,
                "linear_iterations": integrator.progress.linear_iterations,
            },
        }

    def _energy(self) -> dict[str, float]:
        """The terms of the balance per volume, and what it misses over the largest work so far."""
        integrator, volume = self._integrator, self._problem.space.grain_volumes.sum()
        work = integrator.progress.work or 0.0
        parts = (*integrator.stored_energy, *integrator.state.dissipated)
        terms = zip(
            ("work", *STORED[: len(integrator.stored_energy)], *DISSIPATED),
            (work, *parts),
            strict=True,
        )
        missed = ratio(work - sum(parts), integrator.progress.peak_work)
        return {name: float(term / volume) for name, term in terms} | {
            "energy_residual": float(missed)
        }

    def _grains(self) -> list[dict[str, Any]]:
        space, counts = self._problem.space, self._problem.grains.system_counts
        resistance = space.grain_means(self._problem.resistance(self._integrator.state))
        turned = self._deformed.grain_orientations() if self._deformed else [{}] * len(counts)
        variables, stress, slip = self._variables(), self.grain_stress, self.slip
        density, resolved = self.density, self.resolved_stress
        if space.comm.rank:
            return []
        return [
            {
                "id": int(grain_id),
                "phase": self._problem.grains.phases[grain],
                "euler_deg": bunge_angles(self._problem.grains.orientations[grain]).tolist(),
                **turned[grain],
                "volume": float(space.grain_volumes[grain]),
                "stress": from_mandel(stress[grain]).tolist(),
                "slip": slip[grain, :count].tolist(),
                "total_density": density[grain, :count].tolist(),
                "resistance": resistance[grain, :count].tolist(),
                "resolved_stress": resolved[grain, :count].tolist(),
                **{
                    name: (means[grain, :count] if means.ndim > 1 else means[grain]).tolist()
                    for name, means in variables.items()
                },
            }
            for grain, (grain_id, count) in enumerate(
                zip(space.domain.grain_ids, counts, strict=True)
            )
        ]
