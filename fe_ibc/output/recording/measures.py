"""Means over grains and interfaces, for the summary and the history. All are collective."""

from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, apply, ratio
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import COMPONENTS, MANDEL_FACTORS, from_mandel, to_mandel, von_mises
from fe_ibc.crystal.orientation import bunge_angles
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.output.reading.piece import as_columns
from fe_ibc.output.reading.tables import DISSIPATED, STORED
from fe_ibc.output.recording.boundary_export import law_record
from fe_ibc.output.recording.deformed import Deformed
from fe_ibc.output.recording.feeds import largest_feeds
from fe_ibc.physics.interface.conservation import FLOWS, content_flows
from fe_ibc.solver.interface.constants import describe_boundaries
from fe_ibc.solver.model import Boundary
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
            self.grain_stress, self.stress = deformed.grain_stress, deformed.stress
        else:
            self.grain_stress = space.grain_means(problem.response(state).stress)
            self.stress = self.shares @ self.grain_stress
        self.strain = to_mandel(problem.loading.mean_gradient(state.unknowns))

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

    @cached_property
    def pile_up(self) -> Floats:
        return self._by_side(self._integrator.state.pile_up)

    @cached_property
    def edge_slip(self) -> Floats:
        return self._by_side(self._problem.edge_slip(self._integrator.state))

    def _by_side(self, values: Floats) -> Floats:
        points = self._problem.space.points
        return points.pair_means(values).reshape(len(points.pairs), 2, self._problem.grains.systems)

    def _on_interfaces(self) -> dict[str, Floats]:
        problem, state = self._problem, self._integrator.state
        vectors = {"density": problem.interface_density(state), "sliding": problem.jump(state)}
        return {name: np.linalg.norm(values, axis=1) for name, values in vectors.items()}

    def _overall_means(self) -> dict[str, float]:
        """In the history's order, from one exchange of a few numbers."""
        problem, state, space = self._problem, self._integrator.state, self._problem.space
        shares = {
            Place.NODE: space.volumes / space.grain_volumes.sum(),
            Place.POINT: space.points.surface / (space.points.pair_areas.sum() or 1.0),
            Place.GRAIN: self.shares * (problem.comm.rank == 0),
        }
        inside = self._on_interfaces()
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

    def _variables(self, place: Place) -> dict[str, Floats]:
        """Their means over each grain, or each pair of grains."""
        space, values = self._problem.space, self._integrator.state.values
        shown = self._problem.variables.shown(place, values, constants=True)
        if place is Place.GRAIN:
            return shown
        mean = space.grain_means if place is Place.NODE else space.points.pair_means
        return {
            name: mean(as_columns(field)).reshape(-1, *field.shape[1:])
            for name, field in shown.items()
        }

    def _plastic_strain(self) -> Floats:
        """The mean strain less the elastic one, so with the sliding."""
        stiffness = self._problem.grains.stiffness
        elastic = self.shares @ np.linalg.solve(stiffness, self.grain_stress[..., None])[..., 0]
        return (to_mandel(self._deformed.true_strain) if self._deformed else self.strain) - elastic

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
                ("pile_up", self.pile_up[0]),
                ("edge_slip", self.edge_slip[0]),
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
        integrator, problem = self._integrator, self._problem
        cells = problem.space.domain.mesh.topology.index_map(problem.space.domain.dim)
        return {
            "time": integrator.time,
            "steady": integrator.steady,
            "stress": from_mandel(self.stress).tolist(),
            "strain": from_mandel(self.strain).tolist(),
            **(self._deformed.summary() if self._deformed else {}),
            "grains": self._grains(),
            "interfaces": self._bonded_interfaces() if problem.is_local else self._interfaces(),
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
        variables = self._variables(Place.NODE) | self._variables(Place.GRAIN)
        return [
            {
                "id": int(grain_id),
                "phase": self._problem.grains.phases[grain],
                "euler_deg": bunge_angles(self._problem.grains.orientations[grain]).tolist(),
                **turned[grain],
                "volume": float(space.grain_volumes[grain]),
                "stress": from_mandel(self.grain_stress[grain]).tolist(),
                "slip": self.slip[grain, :count].tolist(),
                "total_density": self.density[grain, :count].tolist(),
                "resistance": resistance[grain, :count].tolist(),
                "resolved_stress": self.resolved_stress[grain, :count].tolist(),
                **{
                    name: (means[grain, :count] if means.ndim > 1 else means[grain]).tolist()
                    for name, means in variables.items()
                },
            }
            for grain, (grain_id, count) in enumerate(
                zip(space.domain.grain_ids, counts, strict=True)
            )
        ]

    def _bonded_interfaces(self) -> list[dict[str, Any]]:
        """The boundaries of a local model, at which nothing piles up, reacts or slides."""
        problem, space = self._problem, self._problem.space
        points, counts = space.boundaries, problem.grains.system_counts
        slip = points.pair_means(
            space.vertex_field(problem.slip(self._integrator.state))[points.nodes]
        )
        variables = self._variables(Place.POINT)
        normals, boundaries = describe_boundaries(points, problem.model)
        return [
            self._identity(points, pair, normals[pair], boundaries[pair])
            | dict.fromkeys((*FLOWS, "density", "sliding", "sliding_rate", *variables), 0.0)
            | {
                "feeds": [],
                "pile_up": [[0.0] * counts[grain] for grain in grains],
                "slip": [slip[pair, side, : counts[g]].tolist() for side, g in enumerate(grains)],
            }
            for pair, grains in enumerate(points.pairs)
        ]

    def _identity(
        self, points: InterfacePoints, pair: int, normal: Floats, boundary: Boundary
    ) -> dict[str, Any]:
        vectors = None
        if boundary.directions is not None:
            vectors = (boundary.directions * np.reshape(boundary.burgers, (-1, 1))).tolist()
        return {
            "grains": self._problem.space.domain.grain_ids[points.pairs[pair]].tolist(),
            "area": float(points.pair_areas[pair]),
            "normal": normal.tolist(),
            "misorientation_deg": boundary.misorientation_deg,
            "coincidence": boundary.coincidence,
            **law_record(boundary),
            "burgers_vectors": vectors,
        }

    def _interfaces(self) -> list[dict[str, Any]]:
        problem, progress, state = self._problem, self._integrator.progress, self._integrator.state
        points, counts = problem.space.points, problem.grains.system_counts
        interfaces, sides = problem.interfaces, (problem.grains.systems, problem.grains.systems)
        flows = points.pair_means(
            content_flows(interfaces.columns, state.extents, sides, state.values["residual"])
        )
        rate, feeds = np.zeros(len(points.pairs)), largest_feeds(problem, state)
        if len(progress.states) > 1:
            change = problem.jump(progress.states[-1]) - problem.jump(progress.states[-2])
            dt = progress.times[-1] - progress.times[-2]
            rate = points.pair_means(np.linalg.norm(change, axis=1)) / dt

        variables = self._variables(Place.POINT)

        inside = {name: points.pair_means(x) for name, x in self._on_interfaces().items()}

        def by_side(values: Floats, pair: int) -> list[list[float]]:
            return [
                values[pair, side, : counts[g]].tolist()
                for side, g in enumerate(points.pairs[pair])
            ]

        return [
            self._identity(points, pair, interfaces.mean_normals[pair], boundary)
            | dict(zip(FLOWS, flows[pair].tolist(), strict=True))
            | {
                "feeds": feeds[pair],
                "pile_up": by_side(self.pile_up, pair),
                "slip": by_side(self.edge_slip, pair),
                **{name: float(means[pair]) for name, means in inside.items()},
                "sliding_rate": float(rate[pair]),
                **{name: means[pair].tolist() for name, means in variables.items()},
            }
            for pair, boundary in enumerate(interfaces.boundaries)
        ]
