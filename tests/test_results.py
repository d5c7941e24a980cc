"""Results in Python: sampling, profiles, strains, frames and the hand-overs."""

import shutil

import numpy as np
import pytest
from support import BICRYSTAL, EXAMPLES, ROOT, assert_close, bare, bicrystal, fe_ibc_command, flags

import fe_ibc
from fe_ibc.analysis.boundaries import distances, grain_surfaces
from fe_ibc.analysis.field_mesh import FieldMesh
from fe_ibc.base.arrays import unit
from fe_ibc.crystal.elasticity import from_mandel, hexagonal_stiffness, to_mandel
from fe_ibc.output.reading.curves import load_curve

POLYCRYSTAL, VOCE = EXAMPLES / "polycrystal.toml", EXAMPLES / "voce.toml"
SMALL = {
    "mesh": {"kind": "voronoi", "size": ["6 um"] * 2, "grains": 5, "periodic": True},
    "time": {"steps": ["0.5 s", "1 s", "1.5 s"]},
    "output.pictures": False,
}


@pytest.fixture(scope="module")
def polycrystal(tmp_path_factory):
    return fe_ibc.run(POLYCRYSTAL, tmp_path_factory.mktemp("run"), changes=SMALL)


@pytest.mark.parametrize(
    "mesh",
    [
        {"size": [1, 2]},
        {"size": [1, 2], "element": "quadrilateral"},
        {"size": [1, 2, 1]},
        {"size": [1, 2, 1], "element": "hexahedron"},
    ],
    ids=str,
)
def test_a_linear_field_is_sampled_exactly_and_the_outside_is_nan(mesh):
    frame, size = bare(**mesh), np.array(mesh["size"])
    slope = np.random.default_rng(0).normal(size=(len(size), 2))
    field = frame.fields["position"][:, : len(size)] @ slope
    points = size * np.random.default_rng(1).uniform(-0.2, 1.2, (30, 40, len(size)))
    inside = np.all((points > 0) & (points < size), axis=-1, keepdims=True)
    expected = np.where(inside, points @ slope, np.nan)
    np.testing.assert_allclose(frame.sample(field, points), expected, atol=1e-12)
    assert_close(frame.sample(field, frame.fields["position"]), field, 1e-12)
    away, values = frame.profile(field, 0 * size, size, 7)
    assert_close(values, np.outer(away, unit(size) @ slope), 1e-12)
    x, y, values = frame.grid(field[:, 0], y=[0.3, 0.9, 1.7])
    middle = 0.5 * slope[2:, 0].sum()
    assert_close(values, x * slope[0, 0] + y[:, None] * slope[1, 0] + middle, 1e-12)


@pytest.mark.parametrize("size", [[1, 2], [1, 1.5, 1]], ids=str)
def test_a_periodic_body_has_no_outside_and_no_outer_surface(size):
    frame = bare(size=size, periodic=True)
    assert_close(frame.summary["mesh"]["periods"], size, 1e-9)
    points = np.random.default_rng(0).uniform(0, 1, (4000, len(size))) * size
    grains, mesh = frame.sample("grain", points), frame._mesh
    assert np.array_equal(
        grains, frame.sample("grain", points + np.multiply(size, [3, -2, 1][: len(size)]))
    )
    shares = np.bincount(mesh.grains, mesh.volumes) / np.prod(size)
    assert np.abs(np.bincount(grains.astype(int)) / len(points) - shares).max() < 0.025
    facets, beyond = grain_surfaces(mesh)
    assert np.all(mesh.vertex_grains[facets[:, 0]] != beyond)


@pytest.mark.parametrize("dim", [2, 3])
def test_no_other_grain_is_closer_than_the_boundary_and_one_is_as_close(dim):
    frame, random = bare(size=[1] * dim, periodic=True), np.random.default_rng(2)
    points = random.uniform(0, 1, (20, 1, dim))
    away = distances(frame._mesh, points[:, 0], grain_surfaces(frame._mesh)[0])[:, None, None]
    spokes, own = unit(random.normal(size=(1000, dim))), frame.sample("grain", points)
    assert np.all(frame.sample("grain", points + 0.999 * away * spokes) == own)
    assert np.any(frame.sample("grain", points + 1.02 * away * spokes) != own, axis=1).all()


def test_thin_cells_are_found():
    ends = np.append(0, np.geomspace(1e-6, 1, 30))
    position = np.array([[x, y, 0] for x in ends for y in (0, 1)])
    cells = 2 * np.arange(30)[:, None] + np.arange(4)
    mesh = FieldMesh({"position": position, "cells": cells, "grain": np.ones(62, int)}, [0, 0])
    points = np.column_stack([np.geomspace(1e-7, 1, 500), np.linspace(0, 1, 500)])
    assert mesh.locate(points)[1].min() > -1e-6


@pytest.mark.parametrize("dim", [1, 2])
def test_slip_against_distance_is_the_exact_steady_state(dim):
    """Eq. for γ(x) in docs/model.md, with blocked boundaries."""
    mesh = {"mesh.dim": dim, "mesh.cells": 60, "mesh.grading": 1}
    result = bicrystal(mesh, {"interface.kappa": 0, "time.end": "steady"})
    away, slip = result.boundary_profile("slip", (1, 2), bins=25)
    phase = next(iter(result.summary["case"]["phases"].values()))
    theta = np.radians(np.where(away < 0, 15, 40))
    stiffness = phase["shear_modulus"] / (1 - phase["poisson_ratio"])
    hardness = stiffness * np.sin(2 * theta) ** 2 / 2
    reach = np.cos(theta) * np.sqrt(stiffness * phase["plane_spacing"] ** 2 / 6 / hardness)
    shape = np.cosh((0.5 - np.abs(away)) / reach) / np.cosh(0.5 / reach)
    assert len(away) == 50
    assert_close(slip[:, 0], 0.2 * np.cos(2 * theta) / hardness * (1 - shape), 5e-3)
    on_boundary = [1.0, 0.0][:dim]
    assert [result.sample("grain", [on_boundary], grain)[0] for grain in (None, 2)] == [1, 2]


def test_strain_is_the_gradient_of_the_displacement(polycrystal):
    fields, volumes = polycrystal.fields, polycrystal._mesh.vertex_volumes
    bonded = {"interface.glide": None, "interface.systems": "bonded"}
    result = fe_ibc.run(POLYCRYSTAL, changes=SMALL | bonded)
    mean = np.average(result.fields["strain"], 0, volumes)
    assert_close(mean, result.summary["strain"], 1e-8)
    assert np.abs(fields["plastic_strain"]).max() > 0.1 * np.abs(fields["strain"]).max()
    assert np.abs(np.trace(fields["plastic_strain"], axis1=1, axis2=2)).max() < 1e-15
    start = np.array([1e-6, 2e-6])
    moved = np.diff(result.sample("displacement", [start, np.add(start, [12e-6, 0])]), axis=0)[0]
    assert_close(moved, 12e-6 * mean[:, 0], 1e-8)


def test_the_nye_tensor_is_minus_the_curl_of_the_plastic_distortion():
    result = bicrystal({"mesh.cells": 80, "mesh.grading": 1})
    x, angle = np.linspace(0.1, 0.9, 33), np.radians(15)
    s, n = np.array([np.cos(angle), np.sin(angle), 0]), np.array([-np.sin(angle), np.cos(angle), 0])
    slope = (result.sample("slip", x + 0.0125) - result.sample("slip", x - 0.0125))[:, 0] / 0.025
    curl = slope[:, None, None] * np.outer(s, np.cross([1, 0, 0], n))
    assert_close(result.sample("nye_tensor", x), -curl, 1e-6)
    assert_close(result.sample("gnd_density", x), np.abs(slope) * s[0] / 1e-3, 1e-6)


@pytest.mark.parametrize("kinematics", ["small", "finite"])
def test_lattice_strains_of_one_crystal_are_hookes(kinematics):
    constants = {"c11": 162e3, "c12": 92e3, "c13": 69e3, "c33": 181e3, "c44": 47e3}
    glide = {"rate": 1e-3, "exponent": 20, "resistance": 1e3}
    case = {
        "kinematics": kinematics,
        "mesh": {"kind": "voronoi", "size": [1, 1], "grains": 1, "cell_size": 0.5},
        "phases": {
            "ti": {"lattice": "hcp", "c_over_a": 1.587, "stiffness": constants, "power_law": glide}
        },
        "grains": [{"euler_deg": [20, 50, 70]}],
        "load": {"stress": {"xx": 1.0}},
        "time": {"steps": [1]},
    }
    result, g = fe_ibc.run(case), fe_ibc.orientation_matrix("euler_deg", [20, 50, 70])
    stress = to_mandel(np.outer(g[:, 0], g[:, 0]))
    strain = from_mandel(np.linalg.solve(hexagonal_stiffness(**constants), stress))
    # (1 −1 0 1), by the reciprocal of the axes a₁, a₂ and c.
    axes = [[1, 0, 0], [-0.5, 3**0.5 / 2, 0], [0, 0, 1.587]]
    normal = unit(np.linalg.solve(axes, [1, -1, 1]))
    found = result.lattice_strain("10-11", normal @ g, 0.1)
    assert found == pytest.approx(normal @ strain @ normal, rel=1e-3)
    assert np.isnan(result.lattice_strain((0, 0, 0, 2), normal @ g))


def test_strains_of_a_uniform_finite_stretch():
    mesh = {"kind": "voronoi", "size": [1, 1], "grains": 1, "cell_size": 0.5}
    load = {"tension": {"axis": "x", "rate": 1e-3}}
    changes = {"mesh": mesh, "grains": [{"angle_deg": 0}], "kinematics": "finite", "load": load}
    result = fe_ibc.run(VOCE, changes=changes | {"time": {"steps": [1, 2, 5, 20, 50, 100, 200]}})
    fields = {name: values[:, 0, 0] for name, values in result.fields.items() if "strain" in name}
    assert np.abs(fields["strain"] - 0.2).max() < 1e-6
    assert np.abs(fields["true_strain"] - np.log(1.2)).max() < 1e-6
    elastic = np.log1p(2 * fields["elastic_strain"]) / 2
    assert np.abs(fields["plastic_strain"] + elastic - np.log(1.2)).max() < 1e-6


def test_the_yield_stress_of_a_bilinear_curve_and_the_first_crossing_of_a_loop():
    strain = np.array([0, 0.001, 0.002, 0.011, 0.009, 0.0])
    history = {
        f"{k}_{c}": 0 * strain
        for k in ("stress", "strain")
        for c in ["xx", "yy", "zz", "yz", "xz", "xy"]
    }
    history |= {"strain_yy": -strain, "stress_yy": -np.array([0, 100, 110, 200, 0, -200.0])}
    result = fe_ibc.Result({}, history, {}, {})
    assert result.yield_stress() == pytest.approx(100 + 10_000 * 0.002 / 0.9)
    with pytest.raises(fe_ibc.InputError, match=r"reaches only 0\.009"):
        result.yield_stress(0.01)


@pytest.mark.parametrize(
    ("stress", "strain", "columns"),
    [
        ([5, 5, 5, 5, 5], [1, 3, 4, 4.5, 5], ("time", "strain_xy")),
        ([0, 5, 5, 5, 5], [0, 1, 3, 4, 5], ("time", "strain_xy")),
        ([0, 5, 4, 3, 2], [0, 1, 1, 1, 1], ("time", "stress_xy")),
        ([0, 5, 5, 5, 5], [0, 1, 2, 3, 4], ("strain_xy", "stress_xy")),
        ([0, 5, -5, 6, -6], [0, 1, -1, 1, -1], ("strain_xy", "stress_xy")),
    ],
)
def test_the_curve_suits_the_load(stress, strain, columns, polycrystal):
    history = dict.fromkeys(polycrystal.history, np.zeros(5)) | {"time": np.arange(5.0)}
    history |= {"stress_xy": np.array(stress, float), "strain_xy": np.array(strain, float)}
    assert load_curve(history) == columns


def test_a_frame_from_two_ranks_is_the_end_of_a_shorter_run(tmp_path, polycrystal):
    longer = SMALL | {"time": {"steps": ["0.5 s", "1 s", "1.5 s", "2 s"]}}
    done = fe_ibc_command("run", POLYCRYSTAL, "--out", tmp_path, *flags(longer), ranks=2)
    assert done.returncode == 0, done.stderr
    result = fe_ibc.load_result(tmp_path)
    assert result.frame_times == [0, 0.5, 1, 1.5, 2]
    frame = result.frame(-2)
    assert frame.time == frame.history["time"][-1] == 1.5
    for part in ("fields", "interface_fields"):
        assert getattr(frame, part).keys() == getattr(polycrystal, part).keys()
        for name in getattr(frame, part).keys() - {"cells"}:
            assert_close(getattr(frame, part)[name], getattr(polycrystal, part)[name], 1e-5, name)
    assert_close(frame.grid("displacement")[2], polycrystal.grid("displacement")[2], 1e-5)
    piece = tmp_path / "fields/grains_0001_1.vtu"
    piece.write_bytes(piece.read_bytes()[:5000])
    with pytest.raises(fe_ibc.InputError, match="grains_0001_1"):
        result.frame(1)


def test_a_released_result_can_be_sampled(tmp_path):
    result = fe_ibc.load_result(shutil.copytree(ROOT / "tests/format_1", tmp_path / "old"))
    fields = result.fields
    centres = fields["position"][fields["cells"]].mean(axis=1)
    assert_close(result.sample("slip", centres), fields["slip"][fields["cells"]].mean(axis=1), 1e-9)


def test_every_column_and_field_has_a_unit(polycrystal):
    pytest.importorskip("pandas")
    steep = {
        "interface.kappa": None,
        "interface.reaction": {"rate": 1, "resistance": 1, "exponent": 2},
    }
    finite = fe_ibc.run(
        BICRYSTAL, changes={"kinematics": "finite", "time.end": 1e-4, "mesh.cells": 6} | steep
    )
    for result in (finite, polycrystal):
        tables = ("history", "grains", "boundaries", "fields", "interface_fields")
        frames = {name: result.to_pandas(name) for name in tables}
        assert all(frame.attrs["units"].keys() == {*frame.columns} for frame in frames.values())
    assert np.array_equal(frames["fields"]["nye_tensor_xz"], result.fields["nye_tensor"][:, 0, 2])
    assert np.array_equal(frames["fields"]["slip_12"], result.fields["slip"][:, 11])
    units = {"pile_up_1_12": "m^-2", "stress_xy": "Pa", "volume": "m^2", "euler_deg_1": "degree"}
    assert {name: polycrystal.unit(name) for name in units} == units
    assert [finite.unit(name) for name in ("sliding", "area", "slip")] == ["length", "", ""]


@pytest.mark.parametrize("element", ["tetrahedron", "hexahedron"])
def test_pyvista_measures_the_same_body(element):
    pytest.importorskip("pyvista")
    frame = bare(size=[1, 2, 1], element=element)
    grid = frame.to_pyvista()
    assert np.abs(grid.compute_cell_sizes()["Volume"]).sum() == pytest.approx(2)
    assert np.array_equal(grid["grain"], frame.fields["grain"])


def test_pyvista_has_the_boundaries(polycrystal):
    pytest.importorskip("pyvista")
    lengths = polycrystal.to_pyvista(interfaces=True).compute_cell_sizes()["Length"]
    assert_close(lengths.sum(), sum(row["area"] for row in polycrystal.summary["interfaces"]), 1e-9)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.sample("stres", [0, 0]), 'did you mean "stress"'),
        (lambda r: r.sample(np.ones(3), [0, 0]), "one a vertex"),
        (lambda r: r.sample("slip", [[0]]), "2 finite coordinates"),
        (lambda r: r.sample("slip", [0, np.nan]), "2 finite coordinates"),
        (lambda r: r.sample("slip", [0, 0], grain=77), "no grain 77"),
        (lambda r: r.grid("slip", 0, 0), "one must be a number"),
        (lambda r: r.boundary_profile("slip", (1, 77)), "share no boundary"),
        (lambda r: r.boundary_profile("slip", bins=[2, 1]), "edges that increase"),
        (lambda r: r.lattice_strain("10-10", "x"), "no reflection of fcc"),
        (lambda r: r.lattice_strain("111", "w"), "direction"),
        (lambda r: r.lattice_strain("111", "x", phase="iron"), "choose from copper"),
        (lambda r: r.frame(9), "from 0 to 3"),
        (lambda r: r.unit("colour"), "no column or field"),
    ],
)
def test_bad_questions(ask, message, polycrystal):
    with pytest.raises(fe_ibc.InputError, match=message):
        ask(polycrystal)
