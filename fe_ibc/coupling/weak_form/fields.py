"""The unknowns of the weak form: their spaces, their last values, and which of them are held."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from fe_ibc.base.arrays import Bools, Floats, Ints
from fe_ibc.base.parallel import largest, total
from fe_ibc.errors import InputError
from fe_ibc.fem import bindings
from fe_ibc.fem.discretisation import Discretisation
from fe_ibc.fem.numbering import number_keys
from fe_ibc.solver.mechanics.loading import Loading
from fe_ibc.solver.model import Model, Settings
from fe_ibc.solver.newton.loaded import elasticity_of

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
    least: Floats | float = -np.inf
    """Where its equation would take it lower, it stays at this."""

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

    def __init__(
        self, space: Discretisation, model: Model, settings: Settings, loaded: bool
    ) -> None:
        self.space, self.model, self.grains, self.loaded = space, model, model.grains, loaded
        self.mechanics = mechanics = elasticity_of(space, model, settings)
        self.interfaces = interfaces = mechanics.interfaces
        self.mesh, self.points = space.domain.mesh, space.points.fields
        self.slides = interfaces.pair_laws.anywhere(lambda b: b.speed > 0 and b.own_systems)
        if self.slides and model.finite:
            raise InputError(
                "interface.glide: the weak form has no sliding at finite strain; remove it, or "
                "use fe_ibc.run"
            )
        self.dt = fem.Constant(self.mesh, 1.0)
        held, layout = Loading(mechanics, model.load, pinned=loaded).held, mechanics.layout

        self.all: dict[str, Field] = {}
        cells = space.comm.allreduce(space.domain.own_cells)
        cell = (space.grain_volumes.sum() / cells) ** (1 / space.domain.dim)
        modulus, systems = model.grains.shear_modulus.mean(), model.grains.systems
        displacements, self.firsts = self._displacement_space()
        self._add("displacement", displacements, space.dx, cell)
        self.all["displacement"].held[self.firsts] = held[layout.displacement].reshape(-1, 3)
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
        width = 1 / (largest(space.comm, 1 / interfaces.width) or 1 / cell)
        sizes = [modulus] * 12 + [1 / width] * (2 * interfaces.own_systems * self.slides)
        self._add("traces", self.points.space((len(sizes),)), self.points.dS, np.array(sizes))
        if self.slides:
            self._add_sliding(held[layout.sliding], cell / width, modulus)
        if loaded and space.domain.endless.any():
            element = basix.ufl.real_element(
                self.mesh.basix_cell(), value_shape=(len(model.mean_basis),)
            )
            self._add("mean_strain", fem.functionspace(self.mesh, element), space.dx, 1.0)
            self.all["mean_strain"].held[:] = space.comm.bcast(held[layout.mean_strain])
        for function in (self["density"], self.all["density"].previous):
            bindings.set_own(function, model.grains.initial_density[space.node_grains])
        self.conditions = [bc for field in self.all.values() if (bc := field.condition())]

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

    def margins(self) -> Floats:
        """How far each of this rank's entries of the solver's vector is above its least value."""
        parts = [
            np.where(field.held, np.inf, self.own(name) - field.least)
            for name, field in self.all.items()
        ]
        return np.concatenate([part.ravel() for part in parts])

    def by_test(self, integrals: Iterable[Any]) -> dict[str, list[Any]]:
        """By the name of the unknown whose test function they have."""
        tests = {self.test(name): name for name in self.all}
        found: dict[str, list[Any]] = {name: [] for name in self.all}
        for integral in integrals:
            arguments = ufl.algorithms.extract_arguments(integral)
            if len(arguments) != 1 or arguments[0] not in tests:
                raise InputError("each integrand needs one test function, from the model's `test`")
            found[tests[arguments[0]]].append(integral)
        return found

    def plain(self, name: str, integrals: Iterable[Any]) -> ufl.Form:
        """Their sum, with a test function that is no part of a mixed one."""
        test = ufl.TestFunction(self[name].function_space)
        return ufl.replace(ufl.Form(list(integrals)), {self.test(name): test})

    def equations(self, residual: ufl.Form) -> list[ufl.Form]:
        """Collective. One form for each unknown."""
        if not isinstance(residual, ufl.Form):
            raise InputError("the residual must be a sum of the model's terms and your own forms")
        zero, equations = fem.Constant(self.mesh, 0.0), []
        for name, integrals in self.by_test(residual.integrals()).items():
            field, form = self.all[name], ufl.Form(integrals)
            if form.empty() and largest(self.space.comm, ~field.held):
                raise InputError(f"the residual has no equation for `{name}`; add its terms")
            kind = field.measure.integral_type()
            # DOLFINx needs the whole diagonal in its pattern.
            if field.function not in ufl.Form(form.integrals_by_type(kind)).coefficients():
                side = "+" if kind == "interior_facet" else None
                product = field.function[0] * self.test(name)[0]
                form += zero * (product(side) if side else product) * field.measure
            equations.append(self.plain(name, form.integrals()))
        return equations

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

    def _displacement_space(self) -> tuple[fem.FunctionSpace, Ints]:
        """Each grain has its own if any slide. Also gives one copy of each continuous node."""
        space, continuous = self.space, self.space.displacement_space
        dofs, known = continuous.dofmap.list, continuous.dofmap.index_map
        if not self.slides:  # numbered as a space that the user makes
            usual = fem.functionspace(continuous.mesh, continuous.ufl_element())
            places = np.empty(known.size_local + known.num_ghosts, int)
            places[dofs] = usual.dofmap.list
            return usual, places[: known.size_local]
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
        self.frames = frames = self.mechanics.sliding.frames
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
        self.point_vertices = np.searchsorted(vertices.keys, places)
        self.all["sliding"].held[self.point_vertices] = ~np.tile(free, 2)
