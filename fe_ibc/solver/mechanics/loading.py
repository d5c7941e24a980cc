"""The load as forces on the unknowns and as values of the held ones."""

import basix
import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, find_rows
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import from_mandel
from fe_ibc.errors import InputError
from fe_ibc.fem.discretisation import Discretisation, global_dofs
from fe_ibc.fem.sparse import Sparse
from fe_ibc.physics.interface import conservation
from fe_ibc.solver.mechanics.base import Unknowns
from fe_ibc.solver.mechanics.rigid_motion import has_mean_strain, pin_free_motions
from fe_ibc.solver.model import Face, Load


def idle_slips(mechanics: Unknowns) -> Bools:
    """The unknowns that stay zero under any load: padding, and sliding at junctions."""
    space, layout = mechanics.space, mechanics.layout
    held = np.zeros(layout.size, bool)
    held[layout.slip] = ~mechanics.grains.present[space.node_grains].ravel()
    absent = ~np.any(mechanics.interfaces.own_directions != 0, axis=2)
    held[layout.sliding] = (absent | space.points.at_junction[:, None]).ravel()
    return held


def facets_on(space: Discretisation, face: Face) -> Bools:
    """Collective. Which of `space.exterior` lie on a face."""
    corners, domain = space.surface, space.domain
    vertices = domain.cell_vertices[corners.cells, corners.vertices]
    on_face = np.ones(len(vertices), bool)
    if face.name != "all":
        on_face = find_rows(vertices, domain.faces[face.name]) >= 0
    if not space.comm.allreduce(int(on_face.sum())):
        raise InputError(
            f"load.faces.{face.name}: no facet of the outer surface lies on this face; "
            "name a flat face that is not periodic (see mesh.periodic), or tag the face in "
            "the mesh"
        )
    return on_face


class Loading:
    """`pinned` holds the rigid motions that the load leaves free."""

    def __init__(self, mechanics: Unknowns, load: Load, pinned: bool = True) -> None:
        self._mechanics, self.load = mechanics, load
        space, layout = mechanics.space, mechanics.layout
        self._space, self._layout, self._comm = space, layout, space.comm
        self.held = idle_slips(mechanics)
        self.interface_strain: Floats | float = 0.0
        self._values, self._rates, self._force = np.zeros((3, layout.size))
        self._volume = float(space.grain_volumes.sum())

        self._basis = basis = mechanics.mean_basis
        self._stress = np.tensordot(basis, from_mandel(load.stress))
        self._has_surface = self._comm.allreduce(len(space.exterior)) > 0
        if self._has_surface:
            # Unit mean stresses do the work ∮ u⊗N, which also measures the mean strain.
            self._surface_strain = np.array(
                [self._surface_force(space.exterior, unit, np.zeros(3)) for unit in basis]
            )
            self._force += self._stress @ self._surface_strain
        self._hold_mean_strain()
        for face in load.faces:
            self._apply(face)
        if pinned:
            block = layout.displacement
            pin_free_motions(space, self.held[block], self._force[block], mechanics.finite)

    def force(self, time: float) -> Floats:
        return self.load.factors(time)[0] * self._force

    def impose(self, unknowns: Floats, time: float) -> None:
        """Set the held unknowns to their values at a time."""
        value, elapsed = self.load.factors(time)
        unknowns[self.held] = value * self._values[self.held] + elapsed * self._rates[self.held]

    def mean_gradient(self, unknowns: Floats) -> Floats:
        """The mean F − I. What the surface shows is part of it, so sliding counts."""
        strain = self._layout.shared_mean_strain(unknowns)
        if self._has_surface:
            strain = strain + total(self._comm, self._surface_strain @ unknowns) / self._volume
        return np.tensordot(strain, self._basis, 1)

    def _surface_force(self, facets: Ints, stress: Floats, traction: Floats) -> Floats:
        on_displacement, on_lift = self._space.surface_load(facets, stress, traction)
        force = self._mechanics.sliding.lift.transposed_times(on_lift)
        force[self._layout.displacement] += on_displacement
        return force

    def _hold_mean_strain(self) -> None:
        present = has_mean_strain(self._basis, self._space.domain.endless)
        if self._comm.rank != 0:
            return
        block = self._layout.mean_strain
        self.held[block] = ~present
        self._force[block] = self._volume * self._stress
        for given, target in (
            (self.load.strain, self._values),
            (self.load.strain_rate, self._rates),
        ):
            for component, value in given.items():
                self.held[block.start + component] = True
                target[block.start + component] = value

    def _apply(self, face: Face) -> None:
        space, layout = self._space, self._layout
        corners, domain, on_face = space.surface, space.domain, facets_on(space, face)
        facets = space.exterior[on_face]
        if face.traction.any():
            self._force += self._surface_force(facets, np.zeros((3, 3)), face.traction)

        nodes = space.nodes.numbers[corners.cells, corners.vertices][on_face]
        if face.displacement or face.velocity:
            self._hold_displacements(face, facets)
            # A jump at a held face would break its condition, so sliding stops there.
            touched = self._mark(nodes, len(space.nodes.keys))[space.points.nodes].any(axis=1)
            self.held[layout.sliding] |= np.repeat(touched, self._mechanics.interfaces.own_systems)
        if face.passivated:
            grains = self._mechanics.grains
            normals = grains.normals[domain.cell_grains[facets[:, 0]]]
            areas = corners.areas[on_face]
            outward = areas / np.linalg.norm(areas, axis=-1, keepdims=True)
            reaches = conservation.incidence(normals[:, None], outward) > 0
            slips = (nodes[..., None] * grains.systems + np.arange(grains.systems))[reaches]
            self.held[layout.slip] |= self._mark(slips, space.node_count * grains.systems)

    def _hold_displacements(self, face: Face, facets: Ints) -> None:
        space = self._space.displacement_space
        element: basix.finite_element.FiniteElement = space.element.basix_element
        on_facet = np.array(element.entity_closure_dofs[self._space.domain.dim - 1])[facets[:, 1]]
        cell_nodes = global_dofs(space, facets[:, 0])[:, ::3] // 3
        nodes = np.take_along_axis(cell_nodes, on_facet, axis=1)
        own = np.flatnonzero(self._mark(nodes, space.dofmap.index_map.size_local))
        for component in sorted({*face.displacement, *face.velocity}):
            dofs = 3 * own + component
            value, rate = face.displacement.get(component, 0.0), face.velocity.get(component, 0.0)
            differs = (self._values[dofs] != value) | (self._rates[dofs] != rate)
            if largest(self._comm, self.held[dofs] & differs):
                raise InputError(
                    f"load.faces.{face.name}: its {'xyz'[component]} displacement conflicts with "
                    "that of another face on their common edge; make them equal or free one"
                )
            self.held[dofs], self._values[dofs], self._rates[dofs] = True, value, rate

    def _mark(self, indices: Ints, own_count: int) -> Bools:
        """Which of this rank's entries any rank lists among its global `indices`."""
        listed = Sparse.selection(self._comm, indices, own_count)
        return listed.transposed_times(np.ones(indices.size)) > 0
