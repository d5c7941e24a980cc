"""Between the solver's states and the weak form's Functions. All is collective."""

from collections.abc import Mapping

import basix
import numpy as np
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints, apply
from fe_ibc.coupling.weak_form.fields import Fields
from fe_ibc.fem import bindings
from fe_ibc.fem.discretisation import global_dofs
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.state import State


class Transfer:
    def __init__(self, fields: Fields) -> None:
        self._fields, self._layout = fields, fields.mechanics.layout
        layout, comm = self._layout, fields.space.comm
        self.maps = {"displacement": self._displacement_map(), "slip": layout.pick(layout.slip)}
        """From the solver's unknowns to this rank's values of the fields that forces act on."""
        if "mean_strain" in fields.all:
            first = comm.bcast(layout.mean_strain.start)
            means = first + np.arange(fields.own("mean_strain").size)
            self.maps["mean_strain"] = Sparse.selection(comm, means, layout.size)

    def show_unknowns(self, unknowns: Floats, functions: Mapping[str, fem.Function]) -> None:
        for name, to_field in self.maps.items():
            bindings.set_own(functions[name], to_field @ unknowns)

    def show(self, state: State, previous: bool = False) -> None:
        """In the unknowns, or in the values from which their rates count."""
        fields = self._fields
        functions = {name: f.previous if previous else f.function for name, f in fields.all.items()}
        self.show_unknowns(state.unknowns, functions)
        bindings.set_own(functions["density"], state.density)
        bindings.set_own(functions["extent"], state.extents)
        if fields.slides:
            frames, values = fields.frames, bindings.own_values(functions["sliding"]).copy()
            slips = state.unknowns[self._layout.sliding].reshape(frames.shape[:2])
            values[fields.point_vertices, : frames.shape[2]] = apply(frames.mT, slips)
            bindings.set_own(functions["sliding"], values)

    def unknowns(self) -> Floats:
        """The solver's, from the Functions."""
        fields, layout, interfaces = self._fields, self._layout, self._fields.interfaces
        unknowns, displacement = np.zeros(layout.size), fields.own("displacement")
        for name in list(self.maps)[1:]:
            unknowns += self.maps[name].transposed_times(fields.own(name))
        if fields.slides:
            unknowns[layout.sliding] = self.sliding_and_traction()[0].ravel()
            displacement = displacement - (self.maps["displacement"] @ unknowns).reshape(-1, 3)
        unknowns[layout.displacement] = displacement[fields.firsts].ravel()
        if interfaces.absorbed_unknowns:
            absorbed = fields.own("extent")[:, interfaces.lattice_systems :]
            unknowns[layout.absorbed] = (absorbed / interfaces.width).ravel()
        return unknowns

    def sliding_and_traction(self) -> list[Floats]:
        """γ_k and τ_k, as (points, own systems)."""
        fields = self._fields
        if not fields.slides:
            return [np.zeros((fields.space.points.count, fields.interfaces.own_systems))] * 2
        halves = np.hsplit(fields.own("sliding")[fields.point_vertices], 2)
        free = ~fields.all["sliding"].held[fields.point_vertices].all(axis=1, keepdims=True)
        return [free * apply(fields.frames, half) for half in halves]

    def _displacement_map(self) -> Sparse:
        """The field numbers its nodes in another order than the solver."""
        fields, layout = self._fields, self._layout
        if fields.slides:
            return self._with_jumps(layout.pick(layout.displacement))
        by_node = np.arange(layout.size)[layout.displacement].reshape(-1, 3)
        return layout.pick(by_node[np.argsort(fields.firsts)].ravel())

    def _with_jumps(self, continuous: Sparse) -> Sparse:
        """Each grain's own displacement: the continuous one, and the lift that carries the jump."""
        fields, space = self._fields, self._fields.space
        element: basix.finite_element.FiniteElement = space.displacement_space.element.basix_element
        linear = space.slip_space.element.basix_element.tabulate(0, element.points)[0, :, :, 0]
        copies = self._interpolation(space.cell_displacements.numbers, np.eye(len(linear)))
        lifted = self._interpolation(space.cell_vertices.numbers, linear, len(space.nodes.keys))
        return copies @ continuous + lifted @ fields.mechanics.sliding.lift

    def _interpolation(self, nodes: Ints, weights: Floats, count: int | None = None) -> Sparse:
        """From a vector field at each cell's `nodes`, of which this rank owns `count`."""
        space, target = self._fields.space, self._fields["displacement"].function_space
        cells = np.arange(space.domain.own_cells, dtype=np.int32)
        rows = global_dofs(target, cells)[:, ::3, None] // 3
        count = space.displacement_count // 3 if count is None else count
        shape = target.dofmap.index_map.size_local, count
        summed = Sparse.from_entries(space.comm, shape, rows, nodes[:, None], weights)
        return summed.scale_rows(1 / (summed @ np.ones(count))).for_each_component(3)
