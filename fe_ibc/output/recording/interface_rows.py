"""The summary's row for each boundary. Each rank makes those that it leads. All is collective."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.output.recording.boundary_export import law_record
from fe_ibc.output.recording.feeds import largest_feeds
from fe_ibc.physics.interface.conservation import FLOWS, content_flows
from fe_ibc.solver.interface.pair_laws import PairLaws
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.variables.declaration import Place

type Row = dict[str, Any]


def on_interfaces(problem: CoupledProblem, state: State) -> dict[str, Floats]:
    """|g| and |⟦u⟧| at the points."""
    vectors = {"density": problem.interface_density(state), "sliding": problem.jump(state)}
    return {name: np.linalg.norm(values, axis=1) for name, values in vectors.items()}


def interface_rows(integrator: Integrator) -> list[Row]:
    problem, progress, state = integrator.problem, integrator.progress, integrator.state
    if problem.is_local:
        return _bonded_rows(problem, state)
    points, interfaces, sides = (
        problem.space.points,
        problem.interfaces,
        (problem.grains.systems,) * 2,
    )
    flows = content_flows(interfaces.columns, state.extents, sides, state.values["residual"])
    rate = np.zeros(points.count)
    if len(progress.states) > 1:
        change = problem.jump(progress.states[-1]) - problem.jump(progress.states[-2])
        rate = np.linalg.norm(change, axis=1) / (progress.times[-1] - progress.times[-2])
    shown = problem.variables.shown(Place.POINT, state.values, constants=True)
    others = {**on_interfaces(problem, state), "sliding_rate": rate, **shown}
    columns = {
        **dict(zip(FLOWS, points.here.means(flows).T.tolist(), strict=True)),
        "feeds": largest_feeds(problem, state),
        "pile_up": _by_side(problem, points, state.pile_up),
        "slip": _by_side(problem, points, problem.edge_slip(state)),
        **{name: points.here.means(values).tolist() for name, values in others.items()},
    }
    return _rows(problem, points, interfaces.pair_laws, columns)


def _bonded_rows(problem: CoupledProblem, state: State) -> list[Row]:
    """The boundaries of a local model, at which nothing piles up, reacts or slides."""
    points, count = problem.space.boundaries, len(problem.space.boundaries.here.numbers)
    slip = problem.space.vertex_field(problem.slip(state))[points.nodes]
    shown = problem.variables.shown(Place.POINT, state.values, constants=True)
    columns: dict[str, list[Any]] = {
        **{name: [0.0] * count for name in (*FLOWS, "density", "sliding", "sliding_rate", *shown)},
        "feeds": [[] for _ in range(count)],
        "pile_up": _by_side(problem, points, np.zeros(slip.shape)),
        "slip": _by_side(problem, points, slip),
    }
    return _rows(problem, points, PairLaws(points, problem.model), columns)


def _by_side(problem: CoupledProblem, points: InterfacePoints, values: Floats) -> list[Any]:
    """The means for each grain's own systems."""
    means = points.here.means(values.reshape(points.count, 2, problem.grains.systems))
    counts = problem.grains.system_counts[points.pairs[points.here.numbers]]
    return [
        [first[:before], second[:after]]
        for (first, second), (before, after) in zip(means.tolist(), counts, strict=True)
    ]


def _rows(
    problem: CoupledProblem,
    points: InterfacePoints,
    laws: PairLaws,
    columns: Mapping[str, Sequence[Any]],
) -> list[Row]:
    rows = []
    for pair in np.flatnonzero(points.here.leads).tolist():
        boundary, vectors = laws.boundaries[pair], None
        if boundary.directions is not None:
            vectors = (boundary.directions * np.reshape(boundary.burgers, (-1, 1))).tolist()
        rows.append(
            {
                "grains": problem.space.domain.grain_ids[laws.grains[pair]].tolist(),
                "area": float(points.here.areas[pair]),
                "normal": laws.normals[pair].tolist(),
                "misorientation_deg": boundary.misorientation_deg,
                "coincidence": boundary.coincidence,
                **law_record(boundary),
                "burgers_vectors": vectors,
                **{name: values[pair] for name, values in columns.items()},
            }
        )
    return rows
