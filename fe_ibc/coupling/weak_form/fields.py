"""The unknowns of the weak form: their spaces, their last values, and which of them are held."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import largest, total
from fe_ibc.fem import bindings
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.numbering import number_keys
from fe_ibc.solver.interface.constants import Interfaces
from fe_ibc.solver.mechanics.base import Unknowns
from fe_ibc.solver.mechanics.loading import Loading, idle_slips
from fe_ibc.solver.model import Model

# Equations are scaled by the sizes that their unknowns have at this strain.
_TYPICAL_STRAIN = 1e-3


@dataclass
class Field:
    function: fem.Function
    previous: fem.Function
    measure: ufl.Measure
    """One that reaches all its nodes."""
    size: Floats | float
    """Typical of each component."""
    held: Bools
    """(own nodes, components)."""

    def condition(self) -> fem.DirichletBC | None:
        """Collective. Held values stay as they are when a solve starts."""
        space = self.function.function_space
        if not largest(space.mesh.comm, self.held):
            return None
        marks = dolfinx.la.vector(space.dofmap.index_map, space.dofmap.bs)
        marks.array[: self.held.size] = self.held.ravel()
        marks.scatter_forward()
        dofs = np.flatnonzero(marks.array).astype(np.int32)
        return fem.dirichletbc(self.function, [dofs, dofs], space)


class Fields:
    """`loaded` says whether the model's load acts; if not, the caller holds the body."""

    def __init__(self, space: Discretisation, model: Model, loaded: bool) -> None:
        self.space, self.model, self.grains = space, model, model.grains
        self.interfaces = interfaces = Interfaces(space.points, model)
        self.mesh, self.points = space.domain.mesh, space.points.fields
        self.slides = any(b.speed > 0 and b.own_systems for b in interfaces.boundaries)
        self.dt = fem.Constant(self.mesh, 1.0)
        self._solvers = solvers = Unknowns(space, model, interfaces, space.displacement_count)
        self._loading = Loading(solvers, model.load) if loaded else None
        held, layout = self._loading.held if self._loading else idle_slips(solvers), solvers.layout

        self.all: dict[str, Field] = {}
        cells = space.comm.allreduce(space.domain.own_cells)
        cell = (space.grain_volumes.sum() / cells) ** (1 / space.domain.dim)
        modulus, systems = model.grains.shear_modulus.mean(), model.grains.systems
        displacements, self._firsts = self._displacement_space()
        self._add("displacement", displacements, space.dx, cell)
        self.all["displacement"].held[self._firsts] = held[layout.displacement].reshape(-1, 3)
        for name, size in (("slip", 1.0), ("resolved_stress", modulus), ("density", 1.0)):
            self._add(name, self.nodal_space(systems), space.dx_vertices, size)
        for name in ("slip", "resolved_stress"):
            self.all[name].held[:] = held[layout.slip].reshape(-1, systems)
        self.evolves = model.grains.present & (model.grains.reference_rate == 0)
        """(grains, systems): where there is a density."""
        self.all["density"].held[:] = ~self.evolves[space.node_grains]
        self.least_density = model.grains.negligible_density
        """One that is too small to matter."""

        self._add("extent", self.points.space(interfaces.columns.shape[2:]), self.points.dS, 1.0)
        width = min((b.width for b in interfaces.boundaries), default=cell)
        sizes = [modulus] * 12 + [1 / width] * (2 * interfaces.own_systems * self.slides)
        self._add("traces", self.points.space((len(sizes),)), self.points.dS, np.array(sizes))
        if self.slides:
            self._add_sliding(held[layout.sliding], cell / width, modulus)
        if loaded and space.domain.endless.any():
            element = basix.ufl.real_element(self.mesh.basix_cell(), value_shape=(6,))
            self._add("mean_strain", fem.functionspace(self.mesh, element), space.dx, 1.0)
            self.all["mean_strain"].held[:] = space.comm.bcast(held[layout.mean_strain])
        for function in (self["density"], self.all["density"].previous):
            bindings.set_own(function, model.grains.initial_density[space.node_grains])

    def __getitem__(self, name: str) -> fem.Function:
        return self.all[name].function

    def test(self, name: str) -> Any:
        return ufl.TestFunction(self[name].function_space, part=list(self.all).index(name))

    def rate(self, name: str) -> Any:
        """By backward Euler."""
        return (self[name] - self.all[name].previous) / self.dt

    def own(self, name: str) -> Floats:
        return bindings.own_values(self[name])

    def own_previous(self, name: str) -> Floats:
        return bindings.own_values(self.all[name].previous)

    def carriers(self) -> tuple[Floats, Bools]:
        """The density, floored to keep an iterate's mobility positive; and where it is free."""
        density = self.own("density")
        floor = 0.1 * self.own_previous("density") + 1e-6 * self.least_density
        return np.maximum(density, floor), (density > floor) & ~self.all["density"].held

    def at_points(self, field: Any) -> Any:
        """From (nodes, systems) to (points, lattice systems)."""
        return field[self.space.points.nodes].reshape(-1, self.interfaces.lattice_systems)

    def sources(self, of: Callable[[str], Any]) -> Any:
        """The `own` values, or `numbers`, of the slips and the slopes of sliding at the points."""
        return np.hstack([self.at_points(of("slip")), of("traces")[:, 12:]])

    def content(self, extents: Floats | None = None) -> Floats:
        """b p and b g_ka at the points."""
        extents = self.own("extent") if extents is None else extents
        sources = self.sources(self.own)
        padding = (0, 0), (0, extents.shape[1] - sources.shape[1])
        return self.interfaces.content(np.pad(sources, padding), extents)

    def numbers(self, name: str) -> Ints:
        """Collective. The places of `own` values in the solver's vector."""
        sizes = [self.own(other).size for other in self.all]
        start = (self.space.comm.exscan(sum(sizes)) or 0) + sum(sizes[: list(self.all).index(name)])
        return start + np.arange(self.own(name).size).reshape(self.own(name).shape)

    def sizes(self) -> Floats:
        """Collective. A typical size for each of this rank's entries of the solver's vector."""
        space = self.space
        mean = total(space.comm, space.volumes @ self.own_previous("density")).max()
        density = max(mean / space.grain_volumes.sum(), 10 * self.least_density)
        self.all["density"].size = density / _TYPICAL_STRAIN
        parts = [np.broadcast_to(field.size, field.held.shape) for field in self.all.values()]
        return _TYPICAL_STRAIN * np.concatenate([part.ravel() for part in parts])

    def impose(self, time: float) -> None:
        """Collective. Set the held displacements and mean strains to their values at a time."""
        if not self._loading:
            return
        layout = self._solvers.layout
        values, displacement = np.zeros(layout.size), np.zeros(self.own("displacement").shape)
        self._loading.impose(values, time)
        displacement[self._firsts] = values[layout.displacement].reshape(-1, 3)
        given = {"displacement": displacement, "mean_strain": layout.shared_mean_strain(values)}
        for name in filter(self.all.__contains__, given):
            bindings.set_own(self[name], np.where(self.all[name].held, given[name], self.own(name)))

    def nodal_space(self, size: int) -> fem.FunctionSpace:
        return bindings.numbered_space(self.mesh, self.space.nodes, (size,))

    def by_grain(self, table: Floats) -> fem.Function:
        function = self.space.cell_coefficient(table.shape[1:])
        self.space.domain.set_by_grain(function, table)
        return function

    def _add(
        self, name: str, space: fem.FunctionSpace, measure: ufl.Measure, size: Floats | float
    ) -> None:
        function = fem.Function(space, name=name)
        held = np.zeros(bindings.own_values(function).shape, bool)
        self.all[name] = Field(function, fem.Function(space), measure, size, held)

    def _displacement_space(self) -> tuple[fem.FunctionSpace, Ints | slice]:
        """Each grain has its own if any slide. Also gives one copy of each continuous node."""
        space, continuous = self.space, self.space.displacement_space
        if not self.slides:
            return continuous, slice(None)
        dofs, known = continuous.dofmap.list, continuous.dofmap.index_map
        numbers, count = known.local_to_global(dofs.ravel()), len(space.domain.grain_ids)
        owners = np.append(np.full(known.size_local, space.comm.rank), known.owners)
        keys = numbers.reshape(dofs.shape) * count + space.domain.cell_grains[:, None]
        nodes = number_keys(space.comm, keys, owners[dofs])
        firsts = np.searchsorted(nodes.keys, count * np.arange(*known.local_range))
        return bindings.renumbered(continuous, nodes, nodes.local), firsts

    def _add_sliding(self, held: Bools, slip: float, traction: float) -> None:
        """The interface's slips, then their tractions, in the frames of `SlidingOperators`.

        They are fields of the whole mesh, held away from the boundaries, since UFL cannot take
        the gradient of a field on the facets alone.
        """
        space, domain, interfaces = self.space, self.space.domain, self.interfaces
        self.frames = frames = self._solvers.sliding.frames
        vertices = number_keys(space.comm, domain.cell_vertices, domain.vertex_owners)
        size = frames.shape[2]
        both = bindings.numbered_space(self.mesh, vertices, (2 * size,))
        self._add("sliding", both, space.dx_vertices, np.repeat([slip, traction], size))
        free = ~held.reshape(frames.shape[:2]) & (interfaces.sliding.speed > 0)
        free = np.where(
            interfaces.isotropic[:, None],
            free[:, :1] & (np.arange(size) < 3),
            np.pad(free, ((0, 0), (0, size - free.shape[1]))),
        )
        places = space.nodes.keys[space.points.nodes[:, 0]] // len(domain.grain_ids)
        self.all["sliding"].held[:] = True
        self.all["sliding"].held[np.searchsorted(vertices.keys, places)] = ~np.tile(free, 2)
