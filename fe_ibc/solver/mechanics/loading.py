"""The load as forces on the unknowns and as values of the held ones."""

from dataclasses import dataclass, field

import basix
import numpy as np

from fe_ibc.base.arrays import Bools, Floats, Ints, find_rows, ratio
from fe_ibc.base.parallel import largest, total
from fe_ibc.crystal.elasticity import BASIS, to_mandel
from fe_ibc.errors import InputError
from fe_ibc.fem.discretisation import Discretisation, global_dofs
from fe_ibc.fem.sparse import Sparse
from fe_ibc.physics.deformation import gradient_after
from fe_ibc.physics.interface import conservation
from fe_ibc.solver.mechanics.base import Unknowns
from fe_ibc.solver.mechanics.rigid_motion import has_mean_strain, pin_free_motions
from fe_ibc.solver.program import Drive, Face, Program, Stage, StageStart


def idle_slips(mechanics: Unknowns) -> Bools:
    """The unknowns that stay zero under any load: padding, and sliding at junctions."""
    space, layout = mechanics.space, mechanics.layout
    held = np.zeros(layout.size, bool)
    held[layout.slip] = ~mechanics.grains.present[space.node_grains].ravel()
    absent = ~np.any(mechanics.interfaces.own_directions != 0, axis=2)
    held[layout.sliding] = (absent | space.points.at_junction[:, None]).ravel()
    return held


def facets_on(space: Discretisation, name: str) -> Bools:
    """Collective. Which of `space.exterior` lie on a face."""
    corners, domain = space.surface, space.domain
    vertices = domain.cell_vertices[corners.cells, corners.vertices]
    on_face = np.ones(len(vertices), bool)
    if name != "all":
        on_face = find_rows(vertices, domain.faces[name]) >= 0
    if not space.comm.allreduce(int(on_face.sum())):
        raise InputError(
            f"load.faces.{name}: no facet of the outer surface lies on this face; "
            "name a flat face that is not periodic (see mesh.periodic), or tag the face in "
            "the mesh"
        )
    return on_face


@dataclass
class _Applied:
    """One stage on this rank's unknowns. Those that are held and not moved stay where they are."""

    held: Bools
    moved: list[tuple[Ints, Drive]] = field(default_factory=list)
    forces: list[tuple[Floats, Drive]] = field(default_factory=list)
    """Those of a unit of each component of the stress, and then of the tractions."""
    loaded: list[Ints] = field(default_factory=list)
    """The unknowns that each traction acts on."""


class Loading:
    """`pinned` holds the rigid motions that the load leaves free. Making one checks all stages."""

    def __init__(self, mechanics: Unknowns, program: Program, pinned: bool = True) -> None:
        self._mechanics, self.program, self._pinned = mechanics, program, pinned
        space, layout = mechanics.space, mechanics.layout
        self._space, self._layout, self._comm = space, layout, space.comm
        self.interface_strain: Floats | float = 0.0
        self._volume, self._basis = float(space.grain_volumes.sum()), mechanics.mean_basis
        self._has_surface = self._comm.allreduce(len(space.exterior)) > 0
        if self._has_surface:
            # Unit mean stresses do the work ∮ u⊗N, which also measures the mean strain.
            self._surface_strain = np.array(
                [self._surface_force(space.exterior, unit, np.zeros(3)) for unit in self._basis]
            )
        self._applied = {id(stage): self._apply(stage) for stage in program.distinct}
        self.enter(StageStart())

    def enter(self, start: StageStart) -> None:
        self.start, self.stage = start, self.program.stages[start.number]
        self._now = self._applied[id(self.stage)]
        self.held = self._now.held
        self._origin = np.zeros(self._layout.size) if start.unknowns is None else start.unknowns
        self.note(self._origin, start.time)

    def note(self, unknowns: Floats, time: float) -> None:
        """Collective. Of each accepted state: a velocity gradient goes on from the last one."""
        if self.stage.velocity_gradient:
            self._last = time, self._layout.shared_mean_strain(unknowns).reshape(3, 3)

    def forces_in(self, stage: Stage, stress: Floats, force: Floats) -> tuple[float, ...]:
        """Collective. `StageStart.forces`, for a mean nominal stress and the outer force."""
        found = [float(to_mandel(stress)[component]) for component in stage.stress]
        applied = self._applied[id(stage)]
        for (unit, _), places in zip(applied.forces[len(found) :], applied.loaded, strict=True):
            found.append(
                float(ratio(*total(self._comm, [force[places].sum(), unit[places].sum()])))
            )
        return tuple(found)

    def amounts(self, time: float) -> list[float]:
        """Of each component of the stage's stress, and then of its tractions."""
        starts = self.start.forces or [0.0] * len(self._now.forces)
        pairs = zip(self._now.forces, starts, strict=True)
        return [drive.at(start, time - self.start.time) for (_, drive), start in pairs]

    def force(self, time: float) -> Floats:
        force = np.zeros(self._layout.size)
        for (unit, _), amount in zip(self._now.forces, self.amounts(time), strict=True):
            force += amount * unit
        return force

    def impose(self, unknowns: Floats, time: float) -> None:
        """Set the held unknowns to their values at a time."""
        free = unknowns[self._layout.mean_strain].copy()
        unknowns[self.held] = self._origin[self.held]
        for places, drive in self._now.moved:
            unknowns[places] = drive.at(self._origin[places], time - self.start.time)
        if self.stage.velocity_gradient and self._comm.rank == 0:
            means, (then, last) = unknowns[self._layout.mean_strain], self._last
            flow = {
                component: drive.at(0.0, time - self.start.time)
                - drive.at(0.0, then - self.start.time)
                for component, drive in self.stage.velocity_gradient.items()
            }
            means[[*flow]] = free[[*flow]]
            means[:] = gradient_after(last, means.reshape(3, 3), flow).ravel()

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

    def _apply(self, stage: Stage) -> _Applied:
        applied, block = _Applied(idle_slips(self._mechanics)), self._layout.mean_strain
        is_first = self._comm.rank == 0
        for component, drive in stage.stress.items():
            means, unit = np.tensordot(self._basis, BASIS[component]), np.zeros(self._layout.size)
            if self._has_surface:
                unit += means @ self._surface_strain
            unit[block] = self._volume * means if is_first else []
            applied.forces.append((unit, drive))
        if is_first:
            applied.held[block] = ~has_mean_strain(self._basis, self._space.domain.endless)
            applied.held[block][[*stage.strain, *stage.velocity_gradient]] = True
            applied.moved += [(np.array([block.start + c]), d) for c, d in stage.strain.items()]
        for face in stage.faces:
            self._apply_face(face, applied)
        if self._pinned:
            block, force = self._layout.displacement, np.zeros(self._layout.size)
            for unit, drive in applied.forces:
                force += (drive.value + drive.rate + (drive.mean or 0.0)) * unit
            pin_free_motions(self._space, applied.held[block], force[block], self._mechanics.finite)
        return applied

    def _apply_face(self, face: Face, applied: _Applied) -> None:
        space, layout, held = self._space, self._layout, applied.held
        corners, domain, on_face = space.surface, space.domain, facets_on(space, face.name)
        facets = space.exterior[on_face]
        for axis, drive in face.traction.items():
            unit = self._surface_force(facets, np.zeros((3, 3)), np.eye(3)[axis])
            applied.forces.append((unit, drive))
            applied.loaded.append(3 * self._nodes_on(facets) + axis)
        nodes = space.nodes.numbers[corners.cells, corners.vertices][on_face]
        if face.displacement:
            self._hold_displacements(face, self._nodes_on(facets), applied)
            # A jump at a held face would break its condition, so sliding stops there.
            touched = self._mark(nodes, len(space.nodes.keys))[space.points.nodes].any(axis=1)
            held[layout.sliding] |= np.repeat(touched, self._mechanics.interfaces.own_systems)
        if face.passivated:
            grains = self._mechanics.grains
            normals = grains.normals[domain.cell_grains[facets[:, 0]]]
            areas = corners.areas[on_face]
            outward = areas / np.linalg.norm(areas, axis=-1, keepdims=True)
            reaches = conservation.incidence(normals[:, None], outward) > 0
            slips = (nodes[..., None] * grains.systems + np.arange(grains.systems))[reaches]
            held[layout.slip] |= self._mark(slips, space.node_count * grains.systems)

    def _nodes_on(self, facets: Ints) -> Ints:
        """This rank's nodes of the displacement."""
        space = self._space.displacement_space
        element: basix.finite_element.FiniteElement = space.element.basix_element
        on_facet = np.array(element.entity_closure_dofs[self._space.domain.dim - 1])[facets[:, 1]]
        cell_nodes = global_dofs(space, facets[:, 0])[:, ::3] // 3
        nodes = np.take_along_axis(cell_nodes, on_facet, axis=1)
        return np.flatnonzero(self._mark(nodes, space.dofmap.index_map.size_local))

    def _hold_displacements(self, face: Face, nodes: Ints, applied: _Applied) -> None:
        for axis, drive in sorted(face.displacement.items()):
            places = 3 * nodes + axis
            rivals = (others for others, other in applied.moved if not drive.agrees_with(other))
            if largest(self._comm, any(np.isin(others, places).any() for others in rivals)):
                raise InputError(
                    f"load.faces.{face.name}: its {'xyz'[axis]} displacement conflicts with "
                    "that of another face on their common edge; make them equal or free one"
                )
            applied.held[places] = True
            applied.moved.append((places, drive))

    def _mark(self, indices: Ints, own_count: int) -> Bools:
        """Which of this rank's entries any rank lists among its global `indices`."""
        listed = Sparse.selection(self._comm, indices, own_count)
        return listed.transposed_times(np.ones(indices.size)) > 0
