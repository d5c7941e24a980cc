"""Each cycle's loop and its fatigue indicators, as a run goes. All is collective."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply
from fe_ibc.case.schema import FatigueTable
from fe_ibc.crystal.elasticity import schmid_tensors
from fe_ibc.fem import smoothing
from fe_ibc.output.reading.loops import loop
from fe_ibc.output.reading.tables import BOUNDARY_INDICATORS, GRAIN_INDICATORS
from fe_ibc.physics.fatigue import fatemi_socie
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.variables import tallies
from fe_ibc.solver.variables.declaration import Place

type Row = dict[str, Any]
type Tallied = dict[Place, dict[str, Floats]]

# The default length of the averages, as a share of the mean grain size.
_LENGTH = 0.1


class Cycles:
    """`rows` are those of cycles.csv so far, and `tallied` is from a checkpoint."""

    def __init__(
        self, table: FatigueTable, integrator: Integrator, rows: list[Row], tallied: Tallied
    ) -> None:
        self._table, self._integrator, self.rows = table, integrator, rows
        self._problem, space = integrator.problem, integrator.problem.space
        size = space.grain_volumes.mean() ** (1 / space.domain.dim)
        self.length = float(_LENGTH * size if table.length is None else table.length)
        systems, self._counted = self._problem.grains.systems, integrator.progress.cycles
        self.tallied: Tallied = {
            Place.NODE: {"last": np.zeros((space.node_count, systems + 2))},
            Place.POINT: {"last": np.zeros((space.points.count, 2))},
        }
        """What the cycle under way has come to, and the `last` whole one's indicators."""
        self._begin()
        for place, arrays in tallied.items():
            self.tallied[place] |= arrays
        self._averages: tuple[Floats, Floats] | None = None

    def note(self, history: Sequence[Row]) -> bool:
        """After each step, whose row ends the history. Says whether a cycle has been computed."""
        progress, nodes = self._integrator.progress, self.tallied[Place.NODE]
        is_over, self._counted = progress.cycles > self._counted, progress.cycles
        if progress.jumped or not progress.in_cycle:
            self._begin()
            return False
        slip = self._problem.slip(self._integrator.state)
        nodes["least"], nodes["most"] = (
            np.minimum(nodes["least"], slip),
            np.maximum(nodes["most"], slip),
        )
        nodes["normal"] = np.maximum(nodes["normal"], self._normal_stress())
        if is_over:
            self._close(history)
            self._begin()
        return is_over

    def fields(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The last cycle's indicators, averaged: at the grain-wise vertices, and at the points."""
        if self._averages is None:
            space = self._problem.space
            at_vertices = self._in_grains.spread(
                space.vertex_moments(self.tallied[Place.NODE]["last"])
            )
            at_points = self.tallied[Place.POINT]["last"]
            if len(space.points.pairs):
                at_points = self._on_boundaries.spread(space.points.surface[:, None] * at_points)
            self._averages = np.maximum(at_vertices, 0.0), np.maximum(at_points, 0.0)
        at_vertices, at_points = self._averages
        in_grains = at_vertices[:, 2:], at_vertices[:, 0], at_vertices[:, 1]
        return (
            dict(zip(GRAIN_INDICATORS, in_grains, strict=True)),
            dict(zip(BOUNDARY_INDICATORS, at_points.T, strict=True)),
        )

    def peaks(self) -> tuple[list[Row], list[Row]]:
        """Each indicator's largest: in each grain on rank 0, and on a rank's led boundaries."""
        space, (in_grains, on_boundaries) = self._problem.space, self.fields()
        ids, points = space.domain.grain_ids, space.points
        grains = space.nodes.keys % len(ids)
        by_grain = {name: self._largest(grains, len(ids), f) for name, f in in_grains.items()}
        systems = by_grain["fatemi_socie"].argmax(axis=1) + 1
        by_grain = {name: values.max(axis=1) for name, values in by_grain.items()}
        here = points.here
        by_pair = {name: here.largest(field)[here.leads] for name, field in on_boundaries.items()}
        sides = ids[points.pairs[here.numbers[here.leads]]].T
        by_pair = dict(zip(("grain_1", "grain_2"), sides, strict=True)) | by_pair
        by_grain = {"id": ids, **by_grain, "fatemi_socie_system": systems}
        return [] if space.comm.rank else _rows(by_grain), _rows(by_pair)

    def add_to(self, summary: dict[str, Any]) -> None:
        """The last cycle, and its indicators in the rows of the grains and boundaries."""
        if not self.rows:
            return
        progress = self._integrator.progress
        summary["cycles"] = {
            "count": len(self.rows),
            "jumped": sum(row["jumped"] for row in self.rows),
            "jump_error": progress.jump_error,
            "length": self.length,
            "last": self.rows[-1],
        }
        for table, peaks in zip(("grains", "interfaces"), self.peaks(), strict=True):
            for row, found in zip(summary[table], peaks, strict=False):
                row |= {k: v for k, v in found.items() if k not in ("id", "grain_1", "grain_2")}

    def _largest(self, groups: Ints, count: int, field: Floats) -> Floats:
        columns = field[:, None] if field.ndim == 1 else field
        found = np.zeros((count, columns.shape[1]))
        np.maximum.at(found, groups, columns)
        self._problem.comm.Allreduce(MPI.IN_PLACE, found, MPI.MAX)
        return found

    def _begin(self) -> None:
        slip = self._problem.slip(self._integrator.state).copy()
        self.tallied[Place.NODE] |= {"least": slip, "most": slip, "normal": self._normal_stress()}
        for place in self.tallied:
            self.tallied[place]["before"] = self._accumulated(place)

    def _accumulated(self, place: Place) -> Floats:
        names = tallies.AT_NODES if place is Place.NODE else tallies.AT_POINTS
        return np.hstack([self._integrator.state.values[name] for name in names])

    def _normal_stress(self) -> Floats:
        """The tension across each slip plane."""
        problem, normals = self._problem, self._problem.grains.normals
        across = schmid_tensors(normals, normals)[problem.space.node_grains]
        return np.maximum(apply(across, problem.response(self._integrator.state).stress), 0.0)

    def _close(self, history: Sequence[Row]) -> None:
        progress, table, nodes = self._integrator.progress, self._table, self.tallied[Place.NODE]
        count = next(
            n
            for n, row in enumerate(reversed(history), 1)
            if row["time"] <= progress.last_cycle_began
        )
        columns = {name: np.array([row[name] for row in history[-count:]]) for name in history[-1]}
        strength = table.yield_stress or columns["von_mises_stress"].max() or 1.0
        by_system = fatemi_socie(
            nodes["most"] - nodes["least"], nodes["normal"], table.normal_weight, strength
        )
        for place, arrays in self.tallied.items():
            arrays["last"] = self._accumulated(place) - arrays["before"]
        nodes["last"], self._averages = np.hstack([nodes["last"], by_system]), None
        row: Row = {"cycle": progress.cycles, "began": progress.last_cycle_began}
        row |= {"time": progress.times[-1], "jumped": 0}
        row |= loop(columns, table.offset)
        row["accumulated_slip"] = history[-1]["accumulated_slip"]
        for rows, names in zip(self.peaks(), (GRAIN_INDICATORS, BOUNDARY_INDICATORS), strict=True):
            row |= {name: max(some[name] for some in rows) for name in names if rows}
        self.rows += [*_between(self.rows[-1], row), row] if self.rows else [row]

    @cached_property
    def _in_grains(self) -> smoothing.Smoother:
        space = self._problem.space
        return smoothing.within_grains(space, np.full(len(space.grain_volumes), self.length))

    @cached_property
    def _on_boundaries(self) -> smoothing.Smoother:
        return smoothing.along_boundaries(self._problem.space.points, self.length)


def _rows(columns: dict[str, Any]) -> list[Row]:
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


def _between(before: Row, after: Row) -> list[Row]:
    """For the cycles that were jumped over."""
    count = after["cycle"] - before["cycle"]
    numbers = [n for n in after if isinstance(before[n], float) and isinstance(after[n], float)]
    return [
        after
        | {name: before[name] + step / count * (after[name] - before[name]) for name in numbers}
        | {"cycle": before["cycle"] + step, "jumped": 1}
        for step in range(1, count)
    ]
