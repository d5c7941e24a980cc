"""How the fluxes at each point follow its inputs, kept in factors.

Conservation takes at most six constraints, however many systems there are. So the fluxes' response
to their forces is a diagonal matrix and a few outer products, and its cost grows with the number of
systems and not with its cube. Only a dense L takes an outer product for each system.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply
from fe_ibc.fem.routines import routines
from fe_ibc.solver.interface.constants import Interfaces


class FluxResponse:
    """dq/df = diag(weights) + Σ gain · vector⊗vector, with the relief that the fluxes bring."""

    def __init__(self, interfaces: Interfaces, weights: Floats, rank: int) -> None:
        """That of unconstrained fluxes with these (points, columns) weights, made to conserve.

        Vectors beyond those of the constraints, up to `rank`, start as zeros with a gain of one.
        """
        (points, columns), count = weights.shape, interfaces.constraints.shape[1]
        self.weights, self.vectors = weights, np.zeros((points, rank, columns))
        self.gains = np.tile(np.where(np.arange(rank) < count, -1.0, 1.0), (points, 1))
        self.loops: Any = routines(
            __file__,
            COLUMNS=columns,
            LATTICE=interfaces.lattice_systems,
            INSIDE=interfaces.inner.own_count,
            RANK=rank,
        )
        self.loops.weigh_constraints(
            constraints=interfaces.constraints, weights=weights, vectors=self.vectors
        )
        self.arrays = {"weights": weights, "vectors": self.vectors, "gains": self.gains}
        """As the C loops take them."""

    def __matmul__(self, forces: Floats) -> Floats:
        fluxes = np.empty(forces.shape)
        self.loops.times(**self.arrays, forces=forces, fluxes=fluxes)
        return fluxes


@dataclass(frozen=True)
class Condensed:
    """The reactions' Newton step, as a function of the change of the points' inputs."""

    interfaces: Interfaces
    step: Floats
    """Of the fluxes, if the inputs stay."""
    response: FluxResponse
    by_source: Floats
    """(points, columns): the derivative of each force by its source."""
    force_by_strain: Callable[[], Floats]
    uptake: Floats
    """The content that a unit flux takes from each column during the step."""

    @cached_property
    def by_strain(self) -> Floats:
        """(points, columns, 12). An iterate that has converged never needs it."""
        return self.force_by_strain()

    @property
    def pending(self) -> Floats:
        """The change of the content, if the inputs stay."""
        return -self.uptake * self.step

    def flux_change(self, inputs: Floats) -> Floats:
        part = self.interfaces.inputs
        force = self.by_source * inputs[:, part.sources] + apply(
            self.by_strain, inputs[:, part.strain]
        )
        return self.step + self.response @ force

    def flux_by_inputs(self) -> Floats:
        """(points, columns, inputs)."""
        part, response, each = self.interfaces.inputs, self.response, np.arange(self.step.shape[1])
        force = np.zeros((*self.step.shape, part.count))
        force[:, each, part.sources], force[:, :, part.strain] = self.by_source, self.by_strain
        shares = response.gains[..., None] * (response.vectors @ force)
        force *= response.weights[..., None]
        force += response.vectors.mT @ shares
        return force


@dataclass(frozen=True)
class PointBlocks:
    """How the equations for each point's own unknowns depend on its inputs."""

    condensed: Condensed
    lattice: Floats
    """(points, lattice systems): each slip's equation, by the content of its own pile-up."""
    inner: Floats
    """The equations inside the interface, by `Interfaces.inner`."""

    def add_to(self, result: Floats, own: Ints, change: Floats, around: Floats) -> None:
        """For a change of the unknowns, and the change of what a `Response` has of them."""
        condensed, response = self.condensed, self.condensed.response
        response.loops.add_blocks(
            **response.arrays,
            by_source=condensed.by_source,
            by_strain=condensed.by_strain,
            per_source=condensed.interfaces.content_per_source,
            uptake=condensed.uptake,
            lattice=self.lattice,
            inner=self.inner,
            own=own,
            change=change,
            around=around.ravel(),
            result=result,
        )

    def dense(self) -> Floats:
        """(points, own unknowns, inputs)."""
        condensed, interfaces = self.condensed, self.condensed.interfaces
        part, inner, count = interfaces.inputs, interfaces.inner, interfaces.lattice_systems
        content = condensed.flux_by_inputs()
        content *= -condensed.uptake[..., None]
        content[:, np.arange(len(part.sources)), part.sources] += interfaces.content_per_source
        blocks = np.empty((len(content), part.own_count, part.count))
        np.multiply(self.lattice[..., None], content[:, :count], out=blocks[:, :count])
        blocks[:, count:] = self.inner[:, :, inner.strain] @ content[:, count:]
        blocks[:, count:, count : part.own_count] += self.inner[:, :, : inner.own_count]
        blocks[:, count:, part.strain.stop :] += self.inner[:, :, inner.strain.stop :]
        return blocks
