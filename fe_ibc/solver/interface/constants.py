"""The constants of the interface law at each interface point."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply, length, members_by_value, ratio
from fe_ibc.base.parallel import together
from fe_ibc.crystal.elasticity import schmid_tensors
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.physics.interface import conservation
from fe_ibc.physics.interface.alignment import reaction_size
from fe_ibc.physics.interface.content import absorbed_content, piled_up_content, stored_energy
from fe_ibc.physics.interface.forces import FORCES, Force
from fe_ibc.physics.interface.implicit import Reactions
from fe_ibc.physics.interface.kinetics import Kinetics
from fe_ibc.physics.interface.sliding import SlidingLaw
from fe_ibc.solver.interface.flux_basis import FluxBasis
from fe_ibc.solver.interface.geometry import reaction_geometry
from fe_ibc.solver.interface.inputs import Inputs
from fe_ibc.solver.interface.pair_laws import PairLaws
from fe_ibc.solver.model import Grains, Model

# F is turned anew each time that the ratio of two of a point's moduli passes a power of this.
_RUNG = 2 ** (1 / 12)


def layer_thickness(points: InterfacePoints, plane_spacing: Floats) -> Floats:
    """The layer over which slip drops to the transmitted slip.

    It shrinks as the cell size squared, so its error stays a small part of the mesh's own; a much
    thinner one makes the pile-ups so stiff that Newton's method cycles. At a
    junction one node serves two boundaries, which pass different slips. That difference is a
    gradient across part of a cell; a thin layer would turn it into huge opposed pile-ups. That
    gradient runs along the boundary, so cells that are merely thin do not make the layer thinner.
    """
    thin = 0.1 * plane_spacing * np.clip(points.depth / plane_spacing, 1e-3, 1.0) ** 2
    cell = np.maximum(points.depth, points.spacing[:, None])
    return np.where(points.at_junction[:, None], np.minimum(cell, plane_spacing) / 4, thin)


class Group(NamedTuple):
    """Points that share a force and a kind of kinetics."""

    rows: Ints | slice
    reactions: Reactions
    dense: bool
    """Whether their L is no multiple of Π: the user's own, or that of a cost."""


class Interfaces:
    """Arrays over this rank's points.

    Lattice systems are listed for the first grain, then the second. Columns of the law are those
    systems, then the two density components of each of the interface's own systems.
    """

    def __init__(self, points: InterfacePoints, model: Model) -> None:
        self.points, self._grains = points, model.grains
        grains, normal = model.grains, points.normal
        self.pair_laws = pairs = PairLaws(points, model)
        self.lattice_systems = 2 * grains.systems
        self.own_systems, self.absorbed_unknowns = pairs.own_counts()
        self.width = pairs.by_point("width")
        self.debris = pairs.by_point("debris")
        self.keeps_residual = ~np.isnan(pairs.by_point("residual_cost"))
        self.inputs = Inputs(self.lattice_systems, self.own_systems, self.absorbed_unknowns)
        self.inner = Inputs(0, self.own_systems, self.absorbed_unknowns, 2 * self.own_systems)
        """Those of the equations inside the interface. The content b g_ka stands for the strain."""
        self.feels_back_stress = pairs.by_point("feels_back_stress")[:, 0] > 0

        def per_system(values: Floats) -> Floats:
            return np.repeat(values, grains.systems, axis=1)

        self.lattice_burgers = grains.burgers[points.grains].reshape(-1, self.lattice_systems)
        self.reach = conservation.incidence(self.normals, normal)
        """|PN|."""
        self.thickness = per_system(layer_thickness(points, grains.plane_spacing[points.grains]))
        modulus = per_system(grains.back_stress_modulus[points.grains])
        self.mean_modulus = modulus.mean(axis=1)
        """Ā, which keeps its first value, as `thickness` does."""
        own_moduli = np.repeat(self.mean_modulus[:, None], 2 * self.own_systems, axis=1)
        self.moduli = np.hstack([modulus, own_moduli])
        """A or Ā, for each column."""
        self._first_moduli = self.moduli
        together(points.comm, lambda: self._set_reactions(grains))
        self.sliding = SlidingLaw(
            burgers=self.burgers,
            sharing=np.where(self.isotropic[:, None, None], 1.0, np.eye(self.own_systems)),
            **{
                k: pairs.by_point(k) for k in ("initial_density", "speed", "resistance", "exponent")
            },
        )
        ones, zeros = np.ones(self.columns.shape[::2]), np.zeros(self.columns.shape[::2])
        self.content_per_source = self.content(ones, zeros)
        self.content_per_extent = self.content(zeros, -ones)
        self.dissipates = not pairs.anywhere(
            lambda b: b.reacts_or_slides and not FORCES[b.force].conjugate
        )
        """Whether no boundary, on any rank, can create energy."""
        self.has_steep_reactions = pairs.anywhere(lambda boundary: boundary.kinetics)
        self.reacts = np.any(self.columns != 0, axis=1) * (self.basis.largest > 0)
        self.constraints = self._constraints()
        """(points, at most six, columns): orthonormal rows that span those of G, where G q = 0."""
        self._conjugate = pairs.where(lambda boundary: FORCES[boundary.force].conjugate)
        self._rungs = np.full((points.count, 2), np.nan)
        self.laws = self._group_by_law()
        self._diagonalise(np.ones(len(grains.phases)))

    @property
    def normals(self) -> Floats:
        """(points, lattice systems, 3): of the slip planes."""
        return self._grains.normals[self.points.grains].reshape(-1, self.lattice_systems, 3)

    @property
    def outward(self) -> Floats:
        """The same shape: N."""
        sides = np.stack([self.points.normal, -self.points.normal], axis=1)
        return np.repeat(sides, self._grains.systems, axis=1)

    @cached_property
    def first_robin_weights(self) -> Floats:
        """Collective."""
        grains = self._grains
        weights = self.points.robin_weights(
            grains.normals, grains.back_stress_modulus, grains.burgers
        )
        return weights * (self.reach > 0)

    @cached_property
    def robin_weights(self) -> Floats:
        """Collective. The force on a node's slip per unit pile-up."""
        return self.first_robin_weights

    def scale_moduli(self, factors: Floats) -> None:
        """Collective. Make each grain's A this factor times its first."""
        by_column = self._by_column(factors[self.points.grains])
        self.moduli = self._first_moduli.copy()
        self.moduli[:, : self.lattice_systems] *= by_column
        self.robin_weights = self.first_robin_weights * by_column
        self._diagonalise(factors)

    def _by_column(self, by_side: Floats) -> Floats:
        return np.repeat(by_side, self._grains.systems, axis=1)

    def traction_map(self) -> Floats:
        """From the (points, 12) strains on both sides to the mean traction s_k·σN."""
        points = self.points
        halves = schmid_tensors(self.own_directions, points.normal[:, None]) / 2
        return np.dstack([halves @ self._grains.stiffness[side] for side in points.grains.T])

    def content(self, sources: Floats, extents: Floats) -> Floats:
        """b p and b g_ka, (points, columns), from `Inputs.sources` and the integrated fluxes."""
        lattice = self.lattice_systems
        passed = ratio(extents[:, :lattice], self.reach)
        piled_up = piled_up_content(sources[:, :lattice], passed, self.thickness)
        absorbed = absorbed_content(sources[:, lattice:], extents[:, lattice:], self.width)
        return np.hstack([piled_up * (self.reach > 0), absorbed])

    def densities(self, content: Floats) -> tuple[Floats, Floats]:
        """p and g_ka."""
        piled_up, absorbed = np.hsplit(content, [self.lattice_systems])
        return piled_up / self.lattice_burgers, absorbed / np.repeat(self.burgers, 2, axis=1)

    def layer_energy(self, pile_up: Floats, factors: Floats) -> float:
        """This rank's part of the energy in the pile-ups' thin layers, for these factors of A."""
        by_column = self._by_column(factors[self.points.grains])
        moduli = self._first_moduli[:, : self.lattice_systems] * by_column
        content = self.lattice_burgers * pile_up
        per_area = stored_energy(moduli, self.thickness * self.reach, content)
        return float(self.points.area @ per_area.sum(axis=1))

    def released_energy(self, content: Floats, extents: Floats) -> Floats:
        """At each point, the energy that reactions of these extents take from this content."""
        return self.points.area * np.sum(self.moduli * content * extents, axis=1)

    def reaction_sizes(self, fluxes: Floats) -> Floats:
        """|q|. Since F Fᵀ is a multiple of M⁻¹, the amplitudes give it, and M need not be kept."""
        sizes = np.sqrt(self._weights) * length(self.basis.amplitudes(fluxes))
        for rows, cost in self._users_costs:
            sizes[rows] = reaction_size(fluxes[rows, : cost.shape[1]], cost)
        return sizes

    def _set_reactions(self, grains: Grains) -> None:
        points, own, pairs = self.points, self.own_systems, self.pair_laws
        size = self.lattice_systems + 2 * own
        self.tangents = np.zeros((points.count, 2, 3))
        self.own_directions = np.zeros((points.count, own, 3))
        self.burgers = np.ones((points.count, own))
        self.isotropic = pairs.where(lambda boundary: boundary.directions is None)
        """Whether the own systems are an arbitrary pair, which obeys one law as a vector."""
        self.columns, self._weights = np.zeros((points.count, 9, size)), np.zeros(points.count)
        self._users_costs: list[tuple[Ints, Floats]] = []
        """M, where L is the user's own."""
        gather, rank = np.zeros((points.count, size, size)), 0
        for pair, rows in members_by_value(points.here.rows).items():
            boundary, sides = pairs.boundaries[pair], pairs.grains[pair]
            found = reaction_geometry(
                boundary, grains.directions[sides], grains.normals[sides], points.normal[rows]
            )
            count, (_, height, width) = found.own_directions.shape[1], found.columns.shape
            self.tangents[rows], self._weights[rows] = found.tangents, found.weights
            self.own_directions[rows, :count] = found.own_directions
            self.burgers[rows, :count] = boundary.burgers
            self.columns[rows, :height, :width] = found.columns
            gather[rows, : found.factors.shape[2], :width] = found.factors.mT
            if boundary.mobility and boundary.debris:
                cost = np.eye(width)[None] if found.cost is None else found.cost
                self._users_costs.append((rows, cost))
            rank = max(rank, found.factors.shape[2])
        self.basis = FluxBasis(np.ascontiguousarray(gather[:, :rank]))

    def _constraints(self) -> Floats:
        bound = ~self.keeps_residual[:, 0]
        rows = conservation.constraint_rows(self.columns[bound])
        rows = rows[:, rows.any(axis=(0, 2))]
        constraints = np.zeros((len(bound), *rows.shape[1:]))
        constraints[bound] = rows
        return constraints

    def _diagonalise(self, factors: Floats) -> None:
        """Under a conjugate force K only changes in size, while the ratios of the moduli stay."""
        by_side = factors[self.points.grains]
        if not self.own_systems:
            by_side = by_side / by_side[:, :1]
        rungs = np.round(np.log(by_side) / np.log(_RUNG))
        due = np.flatnonzero(self._conjugate & np.any(rungs != self._rungs, axis=1))
        metric = self._first_moduli[due] * self.content_per_extent[due]
        metric[:, : self.lattice_systems] *= self._by_column(_RUNG ** rungs[due])
        self.basis.turn(due, metric)
        self._rungs = rungs
        self.laws = [
            Group(rows, self._reactions(rows, known.force, known.kinetics), dense)
            for rows, known, dense in self.laws
        ]

    def _reactions(self, rows: Ints | slice, force: Force, kinetics: Kinetics | None) -> Reactions:
        gather, basis = self.basis.gather[rows], self.basis.eigenbasis(rows)
        return Reactions(force, kinetics, gather.mT, gather, basis if force.conjugate else None)

    def _group_by_law(self) -> list[Group]:
        boundaries, of_points = self.pair_laws.boundaries, self.points.here.rows
        kinds = [
            (b.force, b.kinetics.name if b.kinetics else "", bool(b.mobility) or b.has_costs)
            for b in boundaries
        ]
        groups = []
        for force, name, dense in sorted(set(kinds)):
            pairs = np.flatnonzero([kind == (force, name, dense) for kind in kinds])
            inside = np.isin(of_points, pairs)
            rows = slice(None) if inside.all() else np.flatnonzero(inside)
            kinetics = None
            if tables := [k.constants for pair in pairs if (k := boundaries[pair].kinetics)]:
                place = np.searchsorted(pairs, of_points[rows])
                constants = {key: np.array([t[key] for t in tables])[place] for key in tables[0]}
                kinetics = Kinetics(name, constants)
            groups.append(Group(rows, self._reactions(rows, FORCES[force], kinetics), dense))
        return groups

    def conserving(self, fluxes: Floats) -> Floats:
        """The allowed part of q, at the points that react."""
        fluxes = fluxes * self.reacts
        if not self.constraints.size:
            return fluxes
        return fluxes - apply(self.constraints.mT, apply(self.constraints, fluxes))
