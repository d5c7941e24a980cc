"""The constants of the interface law at each interface point."""

import numpy as np

from fe_ibc import interface_law
from fe_ibc.arrays import Bools, Floats, ratio, unit
from fe_ibc.crystal.elasticity import schmid_tensors
from fe_ibc.errors import InputError
from fe_ibc.fem.interface_points import InterfacePoints
from fe_ibc.parallel import together
from fe_ibc.solver.model import Boundary, Model


def layer_thickness(cell_depth: Floats, plane_spacing: Floats, at_junction: Bools) -> Floats:
    """The layer over which slip drops to the transmitted slip.

    It shrinks as the cell size squared, so its error stays a small part of the mesh's own. At a
    junction one node serves two boundaries, which pass different slips. That difference is a
    gradient across part of a cell; a thin layer would turn it into huge opposed pile-ups.
    """
    thin = 1e-3 * plane_spacing * np.clip(cell_depth / plane_spacing, 1e-2, 1.0) ** 2
    return np.where(at_junction[:, None], np.minimum(cell_depth, plane_spacing) / 4, thin)


class Interfaces:
    """Arrays over this rank's points.

    Lattice systems are listed for the first grain, then the second. Columns of the law are those
    systems, then the two density components of each of the interface's own systems.
    """

    def __init__(self, points: InterfacePoints, model: Model) -> None:
        self.points = points
        grains, normal = model.grains, points.normal
        self.mean_normals, self.boundaries = describe_boundaries(points, model)
        self.lattice_systems = 2 * grains.systems
        self.own_systems = max(
            (2 if b.directions is None else len(b.directions) for b in self.boundaries), default=0
        )
        self.kappa, self.width = map(self._by_point, ("kappa", "width"))
        self.initial_density, self.speed, self.resistance, self.exponent = map(
            self._by_point, ("initial_density", "speed", "resistance", "exponent")
        )

        def both_sides(table: Floats) -> Floats:
            return table[points.grains].reshape(-1, self.lattice_systems, *table.shape[2:])

        def per_system(values: Floats) -> Floats:
            return np.repeat(values, grains.systems, axis=1)

        self.directions, self.normals = both_sides(grains.directions), both_sides(grains.normals)
        self.lattice_burgers = both_sides(grains.burgers)
        self.outward = per_system(np.stack([normal, -normal], axis=1))
        self.reach = interface_law.incidence(self.normals, normal)
        """|PN|."""
        self.thickness = per_system(
            layer_thickness(points.depth, grains.plane_spacing[points.grains], points.at_junction)
        )
        modulus = per_system(grains.back_stress_modulus[points.grains])
        self.robin_weights = points.area[:, None] * modulus * self.lattice_burgers * self.reach
        """`forms.robin_term` at the vertices: the force on a node's slip per unit pile-up."""
        together(points.comm, self._set_reactions)
        self._set_stress_maps(model)

    def _by_point(self, name: str) -> Floats:
        return np.array([getattr(b, name) for b in self.boundaries], float)[self.points.pair, None]

    def _set_reactions(self) -> None:
        count, lattice, own = self.points.count, self.lattice_systems, self.own_systems
        self.tangents = np.zeros((count, 2, 3))
        self.own_directions = np.zeros((count, own, 3))
        self.burgers = np.ones((count, own))
        self.isotropic = np.zeros(count, bool)
        """Whether the own systems are an arbitrary pair, which obeys one law as a vector."""
        self.columns = np.zeros((count, 9, lattice + 2 * own))
        """G."""
        order = np.argsort(self.points.pair, kind="stable")
        starts = np.searchsorted(self.points.pair[order], np.arange(len(self.boundaries) + 1))
        members = zip(np.split(order, starts[1:-1]), self.boundaries, strict=False)
        present = [(rows, boundary) for rows, boundary in members if len(rows)]
        for rows, boundary in present:
            self._set_columns(rows, boundary)

        reacts = np.any(self.columns != 0, axis=1)
        own_reacts = reacts[:, lattice::2] | reacts[:, lattice + 1 :: 2]
        directions = np.concatenate(
            [
                self.directions * reacts[:, :lattice, None],
                self.own_directions * own_reacts[..., None],
            ],
            axis=1,
        )
        weight = self.kappa[:, 0] * interface_law.direction_determinant(directions)
        basis = interface_law.null_basis(self.columns)
        factors = np.sqrt(weight)[:, None, None] * basis
        for rows, boundary in present:
            if boundary.mobility:
                height = 9 if boundary.line_direction is None else 3
                factors[rows] = _factorise(
                    boundary.mobility(self.columns[rows, :height]), basis[rows]
                )
        self.factors = factors[:, :, np.any(factors != 0, axis=(0, 1))]
        """F, with orthogonal columns and L = F Fᵀ. Any flux F a conserves Burgers content."""

    def _set_columns(self, rows: np.ndarray, boundary: Boundary) -> None:
        normal, line = self.points.normal[rows], boundary.line_direction
        self.tangents[rows] = tangents = interface_law.tangent_frame(normal, line)
        self.isotropic[rows] = boundary.directions is None
        if boundary.directions is not None:
            tangents = unit(boundary.directions @ tangents.swapaxes(1, 2) @ tangents)
        self.own_directions[rows, : tangents.shape[1]] = tangents
        self.burgers[rows, : tangents.shape[1]] = boundary.burgers
        half = self.lattice_systems // 2
        blocks = [
            interface_law.tensor_columns(
                self.directions[rows, side], self.normals[rows, side], sign * normal, line
            )
            for side, sign in ((slice(half), 1), (slice(half, None), -1))
        ]
        blocks.append(interface_law.interface_columns(self.own_directions[rows], normal, line))
        columns = np.concatenate(blocks, axis=-1)
        self.columns[rows, : columns.shape[1]] = columns

    def _set_stress_maps(self, model: Model) -> None:
        """From the elastic strains on both sides to τ_el, and to the mean traction τ_k."""
        points, half = self.points, self.lattice_systems // 2
        stiffness = model.grains.stiffness[points.grains]
        resolved = (model.grains.schmid @ model.grains.stiffness)[points.grains]
        self.resolved_map = np.zeros((points.count, self.lattice_systems, 12))
        self.resolved_map[:, :half, :6] = resolved[:, 0]
        self.resolved_map[:, half:, 6:] = resolved[:, 1]
        schmid = schmid_tensors(self.own_directions, points.normal[:, None])
        self.traction_map = np.concatenate([schmid @ stiffness[:, i] / 2 for i in (0, 1)], axis=2)

    @property
    def coupled(self) -> Floats:
        """(points, own, own): one where two own systems share a norm."""
        return np.where(self.isotropic[:, None, None], 1.0, np.eye(self.own_systems))

    def amplitudes(self, extents: Floats) -> Floats:
        """The `a` for which F a is closest to the given time-integrated fluxes."""
        projected = (extents[:, None, :] @ self.factors)[:, 0]
        return ratio(projected, np.sum(self.factors**2, axis=1))


def _factorise(mobility: Floats, basis: Floats) -> Floats:
    """F with L = F Fᵀ, for an L that must act within the null space that `basis` spans."""
    if np.shape(mobility) != basis.shape:
        raise InputError(f"the interface law's mobility must return the shape {basis.shape}")
    values, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ mobility @ basis)
    values[values < 1e-13 * values.max(axis=1, keepdims=True)] = 0
    factors = basis @ vectors * np.sqrt(np.maximum(values, 0))[:, None]
    if np.abs(factors @ factors.swapaxes(1, 2) - mobility).max() > 1e-8 * np.abs(mobility).max():
        raise InputError(
            "the interface law's mobility must be symmetric, positive semi-definite and conserve "
            "Burgers content (G L = 0); build it with fe_ibc.interface_law"
        )
    return factors


def describe_boundaries(points: InterfacePoints, model: Model) -> tuple[Floats, list[Boundary]]:
    """The mean normal and the law of each pair of grains."""
    normals, flat = _mean_normals(points)
    pairs = zip(points.pairs.tolist(), normals, flat.tolist(), strict=True)
    return normals, together(points.comm, lambda: [model.boundary(a, b, n, f) for (a, b), n, f in pairs])


def _mean_normals(points: InterfacePoints) -> tuple[Floats, np.ndarray]:
    """Each pair's principal normal, which also serves the two faces of a periodic layer."""
    values, vectors = np.linalg.eigh(
        points.pair_means(points.normal[:, :, None] * points.normal[:, None, :])
    )
    normals = vectors[:, :, -1]
    # Where the mean is zero, a fixed skew direction settles the sign on any partition.
    toward = points.pair_means(points.normal) + 1e-6 * np.array([1.0, 0.37, 0.11])
    return normals * np.sign(np.sum(normals * toward, axis=1))[:, None], values[:, -1] > 1 - 1e-6
