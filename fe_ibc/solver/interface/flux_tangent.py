"""How the fluxes at each point follow its inputs, kept in factors.

Conservation takes at most six constraints, however many systems there are. So the fluxes' response
to their forces is a diagonal matrix and a few outer products, and its cost grows with the number of
systems and not with its cube. A dense L takes an outer product for each system, which under a
conjugate force are those of F itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply, dot
from fe_ibc.fem.routines import routines
from fe_ibc.physics.interface.implicit import Reacted
from fe_ibc.solver.interface.constants import Interfaces


class FluxResponse:
    """dq/df = diag(weights) + Σ gain · vector⊗vector, with the relief that the fluxes bring.

    The sum is over `vectors`, and `with_basis` over the rows of Fᵀ as well.
    """

    def __init__(
        self, interfaces: Interfaces, weights: Floats, rank: int, with_basis: bool = False
    ) -> None:
        """That of unconstrained fluxes with these (points, columns) weights, made to conserve.

        Vectors beyond those of the constraints, up to `rank`, start as zeros with a gain of one.
        """
        (points, columns), constraints = weights.shape, interfaces.constraints
        self.weights, self.vectors = weights, np.zeros((points, rank, columns))
        self.gains, self.basis = np.ones((points, rank)), interfaces.basis.gather
        if not with_basis:
            self.basis = np.zeros((points, 0, columns))
        self.basis_gains = np.zeros(self.basis.shape[:2])
        self.sizes = {"COLUMNS": columns, "RANK": rank, "BASIS": self.basis.shape[1]}
        self.loops: Any = routines(
            __file__,
            LATTICE=interfaces.lattice_systems,
            INSIDE=interfaces.inner.own_count,
            **self.sizes,
        )
        if weights.any():
            self.gains[:, : constraints.shape[1]] = -1.0
            self.loops.weigh_constraints(
                constraints=constraints, weights=weights, vectors=self.vectors
            )
        names = "weights", "vectors", "gains", "basis", "basis_gains"
        self.arrays = {name: getattr(self, name) for name in names}
        """As the C loops take them."""

    def make_dense(self, rows: Ints | slice, spread: Floats, reacted: Reacted) -> None:
        """At these points, that of `reacted`. Where that has `gains`, its lean is left out."""
        self.weights[rows], self.vectors[rows], self.gains[rows] = 0.0, 0.0, 1.0
        if reacted.gains is not None:
            self.basis_gains[rows] = reacted.gains
            return
        values, axes = np.linalg.eigh(np.nan_to_num(spread @ reacted.by_force()))
        count, left_out = spread.shape[2], spread.shape[1] - spread.shape[2]
        self.vectors[rows, :count] = axes.mT[:, left_out:]
        self.gains[rows, :count] = np.maximum(values[:, left_out:], 0.0)

    def __matmul__(self, forces: Floats) -> Floats:
        fluxes = np.empty(forces.shape)
        self.loops.times(**self.arrays, forces=forces, fluxes=fluxes)
        return fluxes


class ByStrain(NamedTuple):
    """The derivative of f by the strains: a (points, columns, 12) `left` alone, with no `right`;
    or a (points, columns, 1) `left` times a (points, 12) `right`."""

    left: Floats
    right: Floats

    @property
    def is_factored(self) -> bool:
        return self.left.shape[2] == 1

    def whole(self) -> Floats:
        return self.left * self.right[:, None] if self.is_factored else self.left

    def times(self, strains: Floats) -> Floats:
        if self.is_factored:
            return self.left[..., 0] * dot(self.right, strains)[:, None]
        return apply(self.left, strains)


@dataclass(frozen=True)
class Condensed:
    """The reactions' Newton step, as a function of the change of the points' inputs."""

    interfaces: Interfaces
    step: Floats
    """Of the fluxes, if the inputs stay."""
    response: FluxResponse
    by_source: Floats
    """(points, columns): the derivative of each force by its source."""
    force_by_strain: Callable[[], ByStrain]
    uptake: Floats
    """The content that a unit flux takes from each column during the step."""

    @cached_property
    def by_strain(self) -> ByStrain:
        """An iterate that has converged never needs it."""
        return self.force_by_strain()

    @property
    def pending(self) -> Floats:
        """The change of the content, if the inputs stay."""
        return -self.uptake * self.step

    def flux_change(self, inputs: Floats) -> Floats:
        part = self.interfaces.inputs
        force = self.by_source * inputs[:, part.sources]
        force += self.by_strain.times(inputs[:, part.strain])
        return self.step + self.response @ force

    def flux_by_inputs(self) -> Floats:
        """(points, columns, inputs)."""
        part, response, each = self.interfaces.inputs, self.response, np.arange(self.step.shape[1])
        force = np.zeros((*self.step.shape, part.count))
        force[:, each, part.sources] = self.by_source
        force[:, :, part.strain] = self.by_strain.whole()
        fluxes = response.weights[..., None] * force
        for vectors, gains in (
            (response.vectors, response.gains),
            (response.basis, response.basis_gains),
        ):
            fluxes += vectors.mT @ (gains[..., None] * (vectors @ force))
        return fluxes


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
            by_strain=condensed.by_strain.left,
            to_level=condensed.by_strain.right,
            per_source=condensed.interfaces.content_per_source,
            uptake=condensed.uptake,
            lattice=self.lattice,
            inner=self.inner,
            own=own,
            change=change,
            around=around.ravel(),
            result=result,
        )

    @property
    def follow_strain(self) -> bool:
        """Enough for a preconditioner to gain by it. A stress level alone matters too little."""
        return bool(self.inner.shape[1] or not self.condensed.by_strain.is_factored)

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
