"""The constants of the interface law at each interface point."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe_ibc.base.arrays import Floats, Ints, apply, ratio
from fe_ibc.base.parallel import together
from fe_ibc.crystal.elasticity import schmid_tensors
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.physics.interface import conservation
from fe_ibc.physics.interface.content import absorbed_content, piled_up_content, stored_energy
from fe_ibc.physics.interface.forces import FORCES
from fe_ibc.physics.interface.implicit import Reactions
from fe_ibc.physics.interface.kinetics import Kinetics
from fe_ibc.physics.interface.sliding import SlidingLaw
from fe_ibc.solver.interface.geometry import reaction_geometry
from fe_ibc.solver.interface.inputs import Inputs
from fe_ibc.solver.model import Boundary, Grains, Model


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
        self.mean_normals, self.boundaries = describe_boundaries(points, model)
        self.lattice_systems = 2 * grains.systems
        self.own_systems, self.absorbed_unknowns = own_counts(self.boundaries, points)
        self.width = self._by_point("width")
        self.debris = self._by_point("debris")
        self.keeps_residual = ~np.isnan(self._by_point("residual_cost"))
        self.inputs = Inputs(self.lattice_systems, self.own_systems, self.absorbed_unknowns)
        self.inner = Inputs(0, self.own_systems, self.absorbed_unknowns, 2 * self.own_systems)
        """Those of the equations inside the interface. The content b g_ka stands for the strain."""
        self.feels_back_stress = self._by_point("feels_back_stress")[:, 0] > 0

        def both_sides(table: Floats) -> Floats:
            return table[points.grains].reshape(-1, self.lattice_systems, *table.shape[2:])

        def per_system(values: Floats) -> Floats:
            return np.repeat(values, grains.systems, axis=1)

        self.normals = both_sides(grains.normals)
        self.lattice_burgers = both_sides(grains.burgers)
        self.outward = per_system(np.stack([normal, -normal], axis=1))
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
                k: self._by_point(k) for k in ("initial_density", "speed", "resistance", "exponent")
            },
        )
        ones, zeros = np.ones(self.columns.shape[::2]), np.zeros(self.columns.shape[::2])
        self.content_per_source = self.content(ones, zeros)
        self.content_per_extent = self.content(zeros, -ones)
        self._conjugate = np.array([FORCES[b.force].conjugate for b in self.boundaries], bool)[
            points.pair
        ]
        self.dissipates = all(
            FORCES[b.force].conjugate or not b.reacts_or_slides for b in self.boundaries
        )
        """Whether no boundary, on any rank, can create energy."""
        self.mobility = np.einsum("pca,pca->pa", self.factors, self.factors).max(
            axis=1, initial=0.0
        )[:, None]
        """The number that L is Π times, unless a boundary's L is dense."""
        self.reacts = np.any(self.columns != 0, axis=1) * (self.mobility > 0)
        rows = conservation.constraint_rows(self.columns * ~self.keeps_residual[..., None])
        self.constraints = np.ascontiguousarray(rows[:, rows.any(axis=(0, 2))])
        """(points, at most six, columns): orthonormal rows that span those of G, where G q = 0."""
        self._diagonalise()
        self.laws = self._group_by_law()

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
        by_column = self._by_column(factors)
        self.moduli = self._first_moduli.copy()
        self.moduli[:, : self.lattice_systems] *= by_column
        self.robin_weights = self.first_robin_weights * by_column
        self._diagonalise()
        self.laws = self._group_by_law()

    def _by_column(self, factors: Floats) -> Floats:
        return np.repeat(factors[self.points.grains], self._grains.systems, axis=1)

    def stress_maps(self) -> tuple[Floats, Floats]:
        """From the (points, 12) stresses on both sides to τ_el, and to the mean traction s_k·σN."""
        points, half = self.points, self._grains.systems
        schmid = self._grains.schmid[points.grains]
        resolved = np.zeros((points.count, 2 * half, 12))
        resolved[:, :half, :6], resolved[:, half:, 6:] = schmid[:, 0], schmid[:, 1]
        return resolved, np.tile(schmid_tensors(self.own_directions, points.normal[:, None]) / 2, 2)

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
        moduli = self._first_moduli[:, : self.lattice_systems] * self._by_column(factors)
        content = self.lattice_burgers * pile_up
        per_area = stored_energy(moduli, self.thickness * self.reach, content)
        return float(self.points.area @ per_area.sum(axis=1))

    def released_energy(self, content: Floats, extents: Floats) -> Floats:
        """At each point, the energy that reactions of these extents take from this content."""
        return self.points.area * np.sum(self.moduli * content * extents, axis=1)

    def _by_point(self, name: str) -> Floats:
        return np.array([getattr(b, name) for b in self.boundaries], float)[self.points.pair, None]

    def _set_reactions(self, grains: Grains) -> None:
        points, own = self.points, self.own_systems
        size = self.lattice_systems + 2 * own
        self.tangents = np.zeros((points.count, 2, 3))
        self.own_directions = np.zeros((points.count, own, 3))
        self.burgers = np.ones((points.count, own))
        self.isotropic = np.array([b.directions is None for b in self.boundaries], bool)[
            points.pair
        ]
        """Whether the own systems are an arbitrary pair, which obeys one law as a vector."""
        self.columns = np.zeros((points.count, 9, size))
        self.costs: Floats | None = None
        """M, where debris needs it."""
        if any(boundary.has_costs and boundary.debris for boundary in self.boundaries):
            self.costs = np.tile(np.eye(size), (points.count, 1, 1))
        factors, rank = np.zeros((points.count, size, size)), 0
        order = np.argsort(points.pair, kind="stable")
        pairs, starts = np.unique(points.pair[order], return_index=True)
        for pair, rows in zip(pairs, np.split(order, starts[1:]), strict=False):
            boundary, sides = self.boundaries[pair], points.pairs[pair]
            found = reaction_geometry(
                boundary, grains.directions[sides], grains.normals[sides], points.normal[rows]
            )
            count, (_, height, width) = found.own_directions.shape[1], found.columns.shape
            self.tangents[rows] = found.tangents
            self.own_directions[rows, :count] = found.own_directions
            self.burgers[rows, :count] = boundary.burgers
            self.columns[rows, :height, :width] = found.columns
            factors[rows, :width, : found.factors.shape[2]] = found.factors
            if self.costs is not None and found.cost is not None:
                self.costs[rows, :width, :width] = found.cost
            rank = max(rank, found.factors.shape[2])
        self.factors = np.ascontiguousarray(factors[:, :, :rank])

    def _diagonalise(self) -> None:
        """Under a conjugate force K only changes in size, so F is its eigenbasis while A stays."""
        rows = self._conjugate
        self._metric = np.where(rows[:, None], self.moduli * self.content_per_extent, 1.0)
        """Weights of the columns, under which those of F are orthogonal."""
        factors = self.factors[rows]
        axes = np.linalg.eigh((factors * self._metric[rows, :, None]).swapaxes(1, 2) @ factors)[1]
        self.factors[rows] = factors @ axes
        squares = np.einsum("pc,pca->pa", self._metric, self.factors**2)
        # Padding, into which the turn has mixed rounding errors.
        lengths = np.sum(self.factors**2, axis=1)
        padding = rows[:, None] & (lengths < 1e-16 * lengths.max(axis=1, keepdims=True, initial=0))
        self.factors *= ~padding[:, None]
        self._per_square = ratio(~padding, squares)

    def _group_by_law(self) -> list[Group]:
        kinds = [
            (b.force, b.kinetics.name if b.kinetics else "", bool(b.mobility) or b.has_costs)
            for b in self.boundaries
        ]
        groups = []
        for force, name, dense in sorted(set(kinds)):
            pairs = np.flatnonzero([kind == (force, name, dense) for kind in kinds])
            inside = np.isin(self.points.pair, pairs)
            rows = slice(None) if inside.all() else np.flatnonzero(inside)
            kinetics = None
            if tables := [k.constants for pair in pairs if (k := self.boundaries[pair].kinetics)]:
                place = np.searchsorted(pairs, self.points.pair[rows])
                constants = {key: np.array([t[key] for t in tables])[place] for key in tables[0]}
                kinetics = Kinetics(name, constants)
            factors, law = self.factors[rows], FORCES[force]
            groups.append(
                Group(rows, Reactions(law, kinetics, factors, factors.mT, law.conjugate), dense)
            )
        return groups

    def conserving(self, fluxes: Floats) -> Floats:
        """The allowed part of q, at the points that react."""
        fluxes = fluxes * self.reacts
        return fluxes - apply(self.constraints.mT, apply(self.constraints, fluxes))

    def amplitudes(self, fluxes: Floats, rows: Ints | slice) -> Floats:
        """At some points, the `a` for which F a is closest to their fluxes."""
        weighted = (self._metric[rows] * fluxes[rows])[:, None, :]
        return (weighted @ self.factors[rows])[:, 0] * self._per_square[rows]


def own_counts(boundaries: list[Boundary], points: InterfacePoints) -> tuple[int, int]:
    """How many interface slips, and how many absorbed extents, are unknowns at each point."""
    own = max((boundary.own_systems for boundary in boundaries), default=0)
    has_neighbours = points.corners.adjacent.size > 0
    return own, 2 * own * (has_neighbours and any(b.feels_back_stress for b in boundaries))


def describe_boundaries(points: InterfacePoints, model: Model) -> tuple[Floats, list[Boundary]]:
    """The mean normal and the law of each pair of grains."""
    normals, flat = _mean_normals(points)
    pairs = zip(points.pairs.tolist(), normals, flat.tolist(), strict=True)
    return normals, together(
        points.comm, lambda: [model.boundary(a, b, n, f) for (a, b), n, f in pairs]
    )


def _mean_normals(points: InterfacePoints) -> tuple[Floats, np.ndarray]:
    """Each pair's principal normal, which also serves the two faces of a periodic layer."""
    values, vectors = np.linalg.eigh(
        points.pair_means(points.normal[:, :, None] * points.normal[:, None, :])
    )
    normals = vectors[:, :, -1]
    # Where the mean is zero, a fixed skew direction settles the sign on any partition.
    toward = points.pair_means(points.normal) + 1e-6 * np.array([1.0, 0.37, 0.11])
    return normals * np.sign(np.sum(normals * toward, axis=1))[:, None], values[:, -1] > 1 - 1e-6
