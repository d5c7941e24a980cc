"""Each C loop against its NumPy form."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from scipy.linalg import null_space
from support import EXAMPLES, assert_close, python

import fe_ibc
from fe_ibc.base.arrays import apply, dot, length, ratio, unit
from fe_ibc.case.reading import load_case
from fe_ibc.fem import stencil as stencil_module
from fe_ibc.fem.material_points import MaterialPoints
from fe_ibc.fem.routines import routines
from fe_ibc.fem.sparse import Sparse
from fe_ibc.solver.grain.carriers import Carriers
from fe_ibc.solver.grain.power_root import power_root
from fe_ibc.solver.grain.transport import Glide
from fe_ibc.solver.interface.flux_tangent import FluxResponse
from fe_ibc.solver.linear.cholesky import Cholesky
from fe_ibc.solver.linear.cycle import Cycle
from fe_ibc.solver.linear.elastic import linear_fields
from fe_ibc.solver.linear.vertex_sweep import VertexSweep
from fe_ibc.solver.stepping.integrator import Integrator
from fe_ibc.solver.stepping.schedule import Schedule
from fe_ibc.studies.simulation import pose
from fe_ibc.studies.specimens import discretise

CASE = EXAMPLES / "polycrystal.toml"
SMALL = {"mesh.grains": 3, "mesh.cell_size": "1.3 um"}
SOLID = SMALL | {"mesh.size": ["3 um"] * 3, "mesh.periodic": False}
STEEP = {"rate": "1e-3 / s", "resistance": "1e11 Pa/m", "exponent": 20}
KINDS = {
    "flat": SMALL,
    "solid": SOLID,
    "linear": SOLID | {"solver.displacement_degree": 1},
    "steep": SMALL | {"interface.kappa": None, "interface.reaction": STEEP},
    "paper": SMALL | {"interface.force": "paper"},
}
KINDS["aligned"] = KINDS["steep"] | {"interface.alignment_deg": 15, "interface.residual_cost": 1}


@cache
def flowing(kind):
    """A problem some steps past yield, and its state."""
    loaded = load_case(CASE, KINDS[kind])
    problem = pose(loaded, discretise(loaded, MPI.COMM_SELF), fe_ibc.Laws())
    integrator = Integrator(problem, Schedule(1.0, (0.25, 0.5, 0.75), fixed=True))
    list(integrator.steps())
    return problem, integrator.state


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_a_call_with_a_wrong_name_shape_or_type_never_reaches_c():
    times = routines(stencil_module.__file__, SYSTEMS=2).times
    given = {"firsts": np.array([0, 2]), "ends": np.array([0, 1]), "entries": np.eye(2)}
    given |= {"field": np.array([[1.0, 2], [3, 4]]), "product": np.zeros((1, 2))}
    for changed, error, message in [
        ({"entries": np.eye(3)}, ValueError, r"entries has the shape \(3, 3\)"),
        ({"firsts": np.array([0, 1, 2])}, ValueError, r"not \(nodes \+ 1\)"),
        ({"field": np.ones(4)}, ValueError, "field has the shape"),
        ({"ends": np.zeros(2)}, TypeError, "ends must be int32"),
        ({"product": np.zeros((1, 2), np.float32)}, TypeError, "product must be a writable"),
        ({"product": np.zeros((1, 4))[:, ::2]}, TypeError, "contiguous"),
        ({"weights": 1}, TypeError, "no argument 'weights'"),
    ]:
        with pytest.raises(error, match=message):
            times(**given | changed)
    assert not given["product"].any()
    times(**given)
    assert given["product"].tolist() == [[1, 4]]


@pytest.mark.parametrize("exponent", [1.5, 5, 20, 200])
def test_the_power_root(exponent, random):
    weight, x = 10 ** random.uniform(-12, 12, 501), random.uniform(0.5, 1.5, 501)
    size = x + weight * x**exponent
    share, slope = power_root(weight, size, np.array(exponent))
    assert share * size == pytest.approx(x, rel=1e-12)
    assert slope == pytest.approx(exponent * weight * x ** (exponent - 1), rel=1e-9)


@pytest.mark.parametrize("kind", ["flat", "solid", "linear"])
def test_the_cells_forces_are_those_of_the_assembled_forms(kind, random):
    mechanics = flowing(kind)[0].mechanics
    scale = mechanics.diagonal**-0.5
    change = scale * random.normal(size=len(scale))
    (force, inputs), (hessian, to_inputs) = mechanics.evaluate(change), mechanics.matrices
    assert_close(scale * force, scale * (hessian @ change), 1e-12)
    by_input = (x.reshape(-1, mechanics.inputs_per_point).T for x in (inputs, to_inputs @ change))
    for found, expected in zip(*by_input, strict=True):
        assert_close(found, expected, 1e-11)


def test_maps_to_the_points_and_back(random):
    material = flowing("solid")[0].space.shared(MaterialPoints)
    for mapping in (material.gradient, material.tensor_interpolation):
        field, values = (random.normal(size=n) for n in mapping.matrix.shape[::-1])
        assert_close((mapping @ field).ravel(), mapping.matrix @ field, 1e-13)
        weighted = values * np.repeat(material.volumes, 9)
        assert_close(mapping.moments(values), mapping.matrix.transposed_times(weighted), 1e-13)


def test_the_fluxes_response_is_that_in_the_null_space(random):
    interfaces = flowing("solid")[0].interfaces
    weights = interfaces.reacts * 10 ** random.uniform(-3, 3, interfaces.reacts.shape)
    forces = random.normal(size=weights.shape)
    found = FluxResponse(interfaces, weights, 7) @ forces
    for point, columns in enumerate(interfaces.columns):
        on = weights[point] > 0
        basis = null_space(columns[:, on], 1e-10)
        drag = basis.T / weights[point, on] @ basis
        assert_close(
            found[point, on], basis @ np.linalg.solve(drag, forces[point, on] @ basis), 1e-9
        )


@pytest.mark.parametrize("kind", ["solid", "steep", "paper", "aligned"])
def test_the_points_blocks(kind, random):
    problem = flowing(kind)[0]
    jacobian, own, scale = (
        problem.latest.jacobian,
        problem.equations.own,
        problem.mechanics.diagonal**-0.5,
    )
    change = scale * random.normal(size=len(scale))
    around, (found, expected) = jacobian.response.input_change(change), np.zeros((2, len(scale)))
    jacobian.blocks.add_to(found, own, change, around)
    np.add.at(
        expected, own, apply(jacobian.blocks.dense(), problem.equations.inputs(change, around))
    )
    assert_close(scale * found, scale * expected, 1e-11)


@pytest.mark.parametrize("kind", ["solid", "steep", "paper", "aligned"])
def test_the_sweep_among_the_slips(kind, random):
    problem = flowing(kind)[0]
    space, grains, jacobian = problem.space, problem.grains, problem.latest.jacobian
    slip, stencil, systems = problem.layout.slip, problem.density.net.stencil, grains.systems
    sweep = VertexSweep(problem.mechanics, space.volumes / 2)
    sweep.update(jacobian, jacobian.blocks)

    weights = jacobian.weights[slip, None]
    links = np.zeros((len(weights), len(weights)))
    links[stencil.places(systems)] = jacobian.links
    slips = np.arange(len(links)).reshape(-1, systems)
    elastic, at_points, vertex = np.zeros(links.shape), np.zeros(links.shape), np.arange(len(slips))
    nodal = (grains.schmid @ grains.stiffness @ grains.schmid.mT)[space.node_grains]
    elastic[slips[:, :, None], slips[:, None]] = nodal * space.volumes[:, None, None] / 2
    own = problem.equations.point_slips - slip.start
    blocks = jacobian.blocks.dense()[:, : 2 * systems, : 2 * systems]
    np.add.at(at_points, (own[:, :, None], own[:, None]), blocks)
    for pair in np.tile(space.points.nodes, (4, 1)):
        vertex[pair] = vertex[pair].min()
    vertex = np.repeat(vertex, systems)

    # The pivots see only the diagonal part of the points' blocks.
    condensed = jacobian.blocks.condensed
    relief = condensed.uptake * condensed.response.weights * condensed.by_source
    kept = (
        jacobian.blocks.lattice * (problem.interfaces.content_per_source - relief)[:, : 2 * systems]
    )
    added, whole = (
        np.bincount(own.ravel(), kept.ravel(), len(links)),
        np.diag(links) + jacobian.diagonal[slip],
    )
    masses = weights[:, 0] * np.repeat(
        space.volumes / 2 * grains.shear_modulus[space.node_grains], systems
    )
    pivots, stencil_links = whole.copy(), np.zeros(links.shape, bool)
    stencil_links[stencil.places(systems)] = True
    pattern, order = stencil_links & (vertex[:, None] != vertex), np.argsort(vertex, kind="stable")
    links *= pattern

    def inverse_pivot(j):
        """A dense vertex's is the diagonal of its block's inverse."""
        same = np.ix_(vertex == vertex[j], vertex == vertex[j])
        if kind == "aligned" and at_points[same].any():
            block = np.diag(pivots)[same] + (weights * elastic)[same] + at_points[same]
            return np.diag(np.linalg.inv(block))[np.searchsorted(same[0].ravel(), j)]
        pivot = pivots[j] + added[j]
        return 1 / (pivot + 0.3 * np.sign(pivot) * masses[j])

    for i in order:
        for j in order[(pattern[i] & (vertex < vertex[i]))[order]]:
            taken = links[i, j] * inverse_pivot(j) * links[j] * (vertex > vertex[j])
            links[i] -= taken * pattern[i]
            pivots[i] -= taken[i]
        if not pivots[i] > 1e-3 * whole[i] > 0:
            pivots[i] = whole[i]
    lower, upper = links * (vertex[:, None] > vertex), links * (vertex[:, None] < vertex)
    diagonal = np.diag(pivots) + weights * elastic + at_points
    force = problem.mechanics.diagonal[slip] ** 0.5 * random.normal(size=len(links))
    expected = np.linalg.solve(
        diagonal + upper, diagonal @ np.linalg.solve(diagonal + lower, force)
    )
    assert_close(sweep.solve(force), expected, 1e-5)


def held_stiffness(problem):
    matrix = problem.mechanics.rest_stiffness()
    matrix.scale(1 / matrix.getDiagonal().max()[1])
    matrix.shift(1e-3)
    return matrix, Sparse(matrix).rows().toarray()


def test_the_factorisation(random):
    matrix, dense = held_stiffness(flowing("solid")[0])
    factor, force = Cholesky(MPI.COMM_SELF), random.normal(size=len(dense))
    factor.factorise(matrix)
    assert_close(factor.solve(force), np.linalg.solve(dense, force), 1e-5)
    matrix.shift(-0.5)
    factor.factorise(matrix)
    assert not np.isfinite(factor.solve(force)).all()


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_the_multigrid_cycle(share, random):
    problem = flowing("solid")[0]
    (matrix, dense), prolongation = held_stiffness(problem), linear_fields(problem.space)[1]
    up, nodes = prolongation.rows().toarray(), np.arange(len(dense)) // 3
    coarse, force = np.linalg.inv(up.T @ dense @ up), random.normal(size=len(dense))
    sizes = np.linalg.norm(dense.reshape(-1, 3, len(dense) // 3, 3), axis=(1, 3))
    ties = np.sum(sizes**2 / np.outer(np.diag(sizes), np.diag(sizes)), axis=1)
    tied = (ties > np.quantile(ties, 1 - share))[nodes]
    patches = np.zeros(dense.shape)
    patches[np.ix_(tied, tied)] = np.linalg.inv(dense[np.ix_(tied, tied)])
    x = np.linalg.solve(dense * (nodes[:, None] >= nodes), force)
    for correction in (patches, up @ coarse @ up.T, patches):
        x += correction @ (force - dense @ x)
    x += np.linalg.solve(dense * (nodes[:, None] <= nodes), force - dense @ x)
    assert tied.any() == bool(share)
    assert_close(Cycle(matrix, prolongation, coarse.dot, share).solve(force), x, 1e-4)


ELASTIC_SOLVES = """
from mpi4py import MPI
import fe_ibc
for elastic in ("cholesky", "multigrid"):
    changes = {changes!r} | {{"solver.elastic": elastic}}
    summary = fe_ibc.run({case!r}, changes=changes).summary
    if MPI.COMM_WORLD.rank == 0:
        print(summary["solver"]["linear_iterations"], summary["stress"][0][0])
"""


def test_three_ranks_need_about_as_many_iterations_as_one():
    changes = SOLID | {"mesh.cell_size": "0.6 um", "time": {"steps": ["0.2 s", "0.4 s"]}}
    script = ELASTIC_SOLVES.format(changes=changes, case=str(CASE))
    runs = [python("-c", script, ranks=ranks) for ranks in (1, 3)]
    assert not any(run.returncode for run in runs), [run.stderr for run in runs]
    one, three = (np.loadtxt(run.stdout.splitlines()) for run in runs)
    assert np.all(three[:, 0] < 1.5 * one[:, 0])
    assert np.append(one[:, 1], three[:, 1]) == pytest.approx(one[0, 1], rel=1e-7)


@pytest.mark.parametrize("options", [{"slip_pc_type": "lu"}, {"elastic_mg_levels_ksp_max_it": 3}])
def test_petscs_options_choose_its_own_solvers(options):
    changes = SOLID | {"time": {"steps": ["0.3 s", "0.6 s"]}, "solver.elastic": "multigrid"}
    own, theirs = (fe_ibc.run(CASE, changes=changes | {"solver.petsc": o}) for o in ({}, options))
    assert_close(theirs.summary["stress"], own.summary["stress"], 1e-7)


class Links:
    """The NumPy forms of the loops over links. Vectors are (nodes or links, systems, 3)."""

    def __init__(self, kind):
        self.problem, self.state = problem, state = flowing(kind)
        self.net, self.stencil = problem.density.net, problem.density.net.stencil
        self.starts, self.ends, self.slip = (
            self.stencil.nodes,
            self.stencil.ends,
            problem.slip(state),
        )
        self.normals = problem.grains.normals[problem.space.node_grains]
        self.burgers = problem.grains.burgers[problem.space.node_grains, :, None]
        self.gradient = (
            problem.space.nodal_gradient.map_field(self.slip).reshape(len(self.slip), 3, -1).mT
        )
        self.rises = self.slip[self.ends] - self.slip[self.starts]
        self.missed = self.rises - dot(self.means(self.gradient), self.stencil.vectors[:, None])
        self.profile = self.net.profile(self.slip, state.pile_up)

    def means(self, field):
        return (field[self.starts] + field[self.ends]) / 2


def in_plane(vectors, normals):
    return vectors - normals * dot(vectors, normals)[..., None]


@pytest.mark.parametrize("kind", ["flat", "solid"])
def test_the_net_density(kind):
    links = Links(kind)
    interfaces, nodes = links.problem.interfaces, links.problem.space.points.nodes
    net = -in_plane(links.gradient, links.normals) / links.burgers
    toward = unit(in_plane(interfaces.outward, interfaces.normals))
    excess = (
        links.state.pile_up - dot(net[nodes].reshape(toward.shape), toward)
    ) * links.net.shares
    np.add.at(net, nodes, (excess[..., None] * toward).reshape(net[nodes].shape))
    assert_close(links.net.at_nodes(links.slip, links.state.pile_up), net, 1e-12)
    assert_close(links.profile.size, length(net), 1e-12)


def test_the_carriers_and_their_derivative(random):
    links = Links("solid")
    net, stencil, profile, reaches = links.net, links.stencil, links.profile, links.net.reaches
    slipped, pairs = random.normal(size=links.slip.shape), random.random(links.slip.shape) * 1e11
    drive = 10 ** random.uniform(-4, 2, pairs.shape)
    carriers = Carriers(net, pairs, profile, profile, 0.3, slipped, drive)

    sense = np.sign(slipped)
    by_rise = 2 * reaches * sense[links.starts] * (sense[links.starts] * links.rises > 0)
    emitted = np.maximum(-net.at_points(sense) * profile.pile_up, 0) * net.shares
    slope = stencil.sums(by_rise * links.rises) + net.sum_at_nodes(emitted)
    around = pairs + stencil.sums(reaches * np.abs(links.rises))
    weak = 1 - 1 / (1 + (drive * stencil.sums(reaches) / (50 * around)) ** 2)
    lean = 2 / 3 * stencil.sums(by_rise * links.missed) * stencil.inside[:, None]
    size = np.maximum(profile.size + weak * lean, 0)
    carried = carriers.at(links.slip, profile.pile_up)
    assert_close(carried.density, pairs + size - weak * np.maximum(size - 2 * slope, 0), 1e-12)

    change, factors = 1e-13 * random.normal(size=pairs.shape), random.normal(size=pairs.shape)
    difference = carriers.at(links.slip + change, profile.pile_up).density - carried.density
    assert_close(stencil.times(carried.by_slip_times(factors), change), factors * difference, 1e-4)


def test_the_outflow(random):
    links = Links("solid")
    transport, stencil, profile = links.problem.density._transport, links.stencil, links.profile
    starts, ends, vectors = links.starts, links.ends, links.stencil.vectors
    flux, spread = random.normal(size=(2, *links.slip.shape)) * [[[1e6]], [[1e-19]]]
    pairs = profile.size * random.random(flux.shape)
    found = transport._outflow(Glide(profile, pairs, flux, None, None), spread)

    along = ratio(vectors, dot(vectors, vectors)[:, None])[:, None]
    gradient = links.means(links.gradient) + links.missed[..., None] * along
    net = -in_plane(gradient, links.normals[starts]) / links.burgers[starts]
    crossing = links.means(flux) * dot(net, stencil.faces[:, None])
    size, density = length(net), pairs + profile.size
    upwind = np.where(crossing > 0, ends[:, None], starts[:, None]), np.arange(flux.shape[1])
    marked = np.isin(upwind[0], links.problem.space.points.nodes)
    level, drifting = density[upwind] - size, pairs[upwind]
    doubled = marked * np.clip(ratio(level - drifting, drifting + 0.01 * size), 0, 1)
    drifting = np.where(marked, np.clip(level, 0, 2 * drifting), drifting)
    on_face = size + drifting + 1e-9 * links.means(density)
    slopes = -(1 + doubled) * ratio(crossing, on_face**2)
    leaving = ratio(flux * links.net.sum_at_nodes(transport._exits * profile.pile_up), density)
    own = stencil.sums(slopes * (crossing <= 0)) + ratio(np.maximum(-leaving, 0), density)
    moduli = links.problem.grains.back_stress_modulus[links.problem.space.node_grains[starts], None]
    conductance = np.maximum(-links.problem.mechanics.back_stress.first_links, 0) / moduli
    by_ends, diffusion = slopes * (crossing > 0), links.means(spread) * conductance
    assert_close(found[0], stencil.sums(ratio(crossing, on_face)) + leaving, 1e-11)
    assert_close(found[1], np.maximum(own, -stencil.sums(by_ends)) + stencil.sums(diffusion), 1e-11)
    assert_close(found[2], by_ends - diffusion, 1e-11)


def test_the_sweep_is_as_good_as_petscs_factorisation_on_real_grains():
    """Large grains make the links strong against elasticity, and a Voronoi mesh has slivers."""
    mesh = {"mesh": {"kind": "voronoi", "size": ["45 um"] * 3, "grains": 6, "cell_size": "9 um"}}
    changes = mesh | {"time": {"steps": [f"{time} s" for time in (0.1, 0.2, 0.4, 0.8)]}}
    own, theirs = (
        fe_ibc.run(EXAMPLES / "copper.toml", changes=changes | {"solver.petsc": o}).summary[
            "solver"
        ]
        for o in ({}, {"slip_pc_type": "bjacobi"})
    )
    each = [some["linear_iterations"] / some["newton_iterations"] for some in (own, theirs)]
    assert each[0] < 1.3 * each[1]


def test_grains_far_below_the_spacing_take_few_iterations():
    """The sweep alone takes over 30 for each of Newton's."""
    changes = {"material": "copper", "mesh.grains": 3, "mesh.grain_size": "0.3 um"}
    solver = fe_ibc.run(EXAMPLES / "copper.toml", changes=changes | {"time.end": "4 s"}).summary[
        "solver"
    ]
    assert 1 < solver["linear_iterations"] / solver["newton_iterations"] < 10
