"""Fields on plain meshes, for files, pictures and the Python API."""

import numpy as np
from dolfinx import fem

from fe_ibc.base.arrays import Floats, Ints, apply
from fe_ibc.crystal.elasticity import from_mandel, von_mises
from fe_ibc.fem.ksp import make_ksp, solve_array
from fe_ibc.fem.sparse import Sparse
from fe_ibc.output.reading.piece import Piece, as_columns
from fe_ibc.output.recording.deformed import Deformed
from fe_ibc.physics.nye import gnd_density, nye_tensor
from fe_ibc.solver.newton.loaded import CoupledProblem
from fe_ibc.solver.state import State
from fe_ibc.solver.variables.declaration import Place

_SYMMETRIC = {"stress", "strain", "elastic_strain", "plastic_strain", "true_strain"}
_FACET_TYPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


class FieldSampler:
    """Turns states into this rank's piece of the grain fields and of the interface fields."""

    def __init__(self, problem: CoupledProblem) -> None:
        self._problem = problem
        space = problem.space
        domain, points, own = space.domain, space.points, space.domain.own_cells
        dofs = space.displacement_space.dofmap.list
        self._grains = _corner_piece(
            domain.mesh.topology.cell_name(),
            domain.corners[:own],
            domain.cell_grains[:own],
            {"node": space.nodes.numbers[:own], "dof": dofs[:own, : domain.cell_vertices.shape[1]]},
        )
        self._interfaces = _corner_piece(
            _FACET_TYPES[points.corners.vertices.shape[1]],
            points.corners.positions,
            points.facet_pairs,
            {
                "point": points.numbering.numbers,
                "dof": dofs[points.corners.cells, points.corners.vertices],
            },
        )
        self._from_nodes = Sparse.selection(
            space.comm, self._grains.data["node"], len(space.nodes.keys)
        )
        self._from_points = Sparse.selection(
            space.comm, self._interfaces.data["point"], points.count
        )
        self._displacement = fem.Function(space.displacement_space)
        defaults = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-12, "ksp_atol": 0}
        self._projection = make_ksp(space.comm, "projection_", defaults, {})
        self._projection.setOperators(space.mass.matrix)

    def grains(self, state: State, more: dict[str, Floats] | None = None) -> Piece:
        """`more` has fields at the grain-wise vertices."""
        problem, piece = self._problem, self._grains
        space, grains = problem.space, problem.grains
        node_grains = space.nodes.keys % len(space.domain.grain_ids)
        slip = space.vertex_field(problem.slip(state))
        nodal = {
            **(more or {}),
            "slip": slip,
            "total_density": space.vertex_field(state.density),
            "resistance": space.vertex_field(problem.resistance(state)),
            **self._stresses_and_strains(state, slip, node_grains),
            "displacement": (problem.mechanics.sliding.lift @ state.unknowns).reshape(-1, 3),
        }
        for name, values in problem.variables.shown(Place.NODE, state.values).items():
            at_vertices = space.vertex_field(as_columns(values))
            nodal[name] = at_vertices.reshape(-1, *values.shape[1:])
        for name, values in problem.variables.shown(Place.GRAIN, state.values).items():
            nodal[name] = values[node_grains]
        if problem.density.net:
            net = problem.density.net.at_nodes(problem.slip(state), state.pile_up)
            directions, normals = grains.directions[node_grains], grains.normals[node_grains]
            edge = np.sum(net * directions, axis=-1)
            nodal |= {
                "net_density": edge,
                "net_screw_density": np.sum(net * np.cross(normals, directions), axis=-1),
                "gnd_density": gnd_density(net),
                "nye_tensor": nye_tensor(grains.burgers[node_grains], directions, normals, net),
                "positive_density": np.maximum(state.density + edge, 0) / 2,
                "negative_density": np.maximum(state.density - edge, 0) / 2,
            }
        data = {name: self._from_nodes.map_field(values) for name, values in nodal.items()}
        data["von_mises_stress"] = von_mises(data["stress"])
        for name in data.keys() & _SYMMETRIC:
            data[name] = from_mandel(data[name])

        data["displacement"] += self._continuous_displacement(state, piece)
        data["grain"] = space.domain.grain_ids[piece.labels]
        return Piece(piece.cell_type, piece.cells, piece.positions, data, piece.labels)

    def _stresses_and_strains(
        self, state: State, slip: Floats, node_grains: Ints
    ) -> dict[str, Floats]:
        """At the vertices; at finite strain, with the orientations."""
        problem, grains = self._problem, self._problem.grains
        if not problem.model.finite:
            stress = self._project(problem.space.vertex_moments(problem.response(state).stress))
            schmid, compliance = grains.schmid[node_grains], np.linalg.inv(grains.stiffness)
            elastic, plastic = apply(compliance[node_grains], stress), apply(schmid.mT, slip)
            return {
                "resolved_stress": apply(schmid, stress),
                "stress": stress,
                "strain": elastic + plastic,
                "elastic_strain": elastic,
                "plastic_strain": plastic,
            }
        deformed = Deformed(problem, state)
        fields = {name: self._project(m) for name, m in deformed.stress_moments().items()}
        fields["resolved_stress"] = apply(grains.dyads[node_grains], fields.pop("mandel"))
        fields["nominal_stress"] = fields["nominal_stress"].reshape(-1, 3, 3)
        fields["elastic_strain"] = self._project(deformed.lattice_strain_moments())
        return fields | deformed.strain_fields() | deformed.orientation_fields()

    def _continuous_displacement(self, state: State, piece: Piece) -> Floats:
        layout, function = self._problem.layout, self._displacement
        function.x.array[layout.displacement] = state.unknowns[layout.displacement]
        function.x.scatter_forward()
        mean = layout.shared_mean_strain(state.unknowns)
        mean = np.tensordot(mean, self._problem.model.mean_basis, 1)
        return function.x.array.reshape(-1, 3)[piece.data["dof"]] + piece.positions @ mean.T

    def _project(self, moments: Floats) -> Floats:
        vectors = self._problem.space.mass.matrix.createVecs()
        return np.stack([solve_array(self._projection, vectors, m) for m in moments.T], axis=1)

    def interfaces(self, state: State, more: dict[str, Floats]) -> Piece:
        problem, piece = self._problem, self._interfaces
        points, systems = problem.space.points, problem.grains.systems
        slip, jumps = problem.edge_slip(state), problem.jump(state)
        at_points = {
            **more,
            "pile_up_1": state.pile_up[:, :systems],
            "pile_up_2": state.pile_up[:, systems:],
            "slip_1": slip[:, :systems],
            "slip_2": slip[:, systems:],
            "density": np.linalg.norm(problem.interface_density(state), axis=1),
            "sliding": np.linalg.norm(jumps, axis=1),
            "jump": jumps,
            "normal": points.normal,
            **problem.variables.shown(Place.POINT, state.values),
        }
        data = {name: self._from_points.map_field(values) for name, values in at_points.items()}
        data["displacement"] = self._continuous_displacement(state, piece)
        data["grains"] = problem.space.domain.grain_ids[points.pairs[piece.labels]]
        return Piece(piece.cell_type, piece.cells, piece.positions, data, piece.labels)


def _corner_piece(cell_type: str, corners: Floats, labels: Ints, data: dict[str, Ints]) -> Piece:
    count, width = corners.shape[:2]
    cells = np.arange(count * width).reshape(count, width)
    flat = {name: values.ravel() for name, values in data.items()}
    return Piece(cell_type, cells, corners.reshape(-1, 3), flat, np.repeat(labels, width)).welded()
