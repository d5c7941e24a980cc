"""Designed microstructures have the sizes, layers, twins and textures that were asked for."""

import numpy as np
import pytest
from support import EXAMPLES, SHARED, assert_close, needs_shared

import fe_ibc
from fe_ibc.case.meshes import build_mesh
from fe_ibc.case.reading import load_case
from fe_ibc.case.survey import Survey
from fe_ibc.cli import main
from fe_ibc.crystal.orientation import misorientation
from fe_ibc.crystal.texture import special_kinds
from fe_ibc.meshing.microstructure import FACETS
from fe_ibc.meshing.simplices import upright_shares
from fe_ibc.meshing.survey import boundary_areas, volumes_and_centres

COPPER = EXAMPLES / "copper.toml"
LAYERS = [
    {"thickness": "20 um", "grain_size": "20 um"},
    {"thickness": "10 um", "grain_size": "7 um"},
]
BIMODAL = [{"share": 0.3, "grain_size": "30 um"}, {"share": 0.7, "grain_size": "12 um"}]


def surveyed(more=None, **mesh):
    loaded = load_case(COPPER, {"mesh": {"kind": "voronoi", **mesh}} | (more or {}))
    return Survey(loaded, build_mesh(loaded))


def designs(dim):
    box = ["30 um"] * dim
    return {
        "spread": {"dim": dim, "grains": 7, "grain_size": "20 um", "size_spread": 0.5},
        "bimodal": {"dim": dim, "grains": 9, "populations": BIMODAL},
        "layers": {"size": [*box[:1], *["16 um"] * (dim - 1)], "layers": LAYERS},
        "gradient": {"size": box, "gradient": ["10 um", "25 um"]},
        "long": {"size": box, "grains": 6, "aspect": [3, 1, 1][:dim]},
        "twins": {"size": box, "grains": 3, "twins": {"spacing": "5 um"}},
    }


def assert_sound(mesh, box):
    """The cells fill the box, and a facet that only one of them has lies on a wall."""
    assert volumes_and_centres(mesh)[0].sum() == pytest.approx(np.prod(box), rel=1e-7, abs=0)
    corners = mesh.points[mesh.facet_vertices(mesh.neighbours()[1])] / box
    on_a_wall = (np.abs(np.abs(corners - 0.5) - 0.5) < 1e-7).all(axis=1)
    assert (on_a_wall & ~mesh.endless_axes()[: mesh.dim]).any(axis=1).all()


@pytest.mark.parametrize(("dim", "periodic"), [(2, True), (2, False), (3, "xy")])
@pytest.mark.parametrize("name", designs(2))
def test_each_design_fills_its_box_with_sound_cells(name, dim, periodic):
    for seed in range(3 if dim == 2 else 1):
        survey = surveyed(**designs(dim)[name], periodic=periodic, seed=seed)
        assert_sound(mesh := survey.mesh, survey.case.mesh.box)
        assert upright_shares(mesh.points[mesh.cells]).min() > 0.005


@pytest.mark.parametrize(("dim", "spread"), [(2, 0.0), (2, 0.6), (3, 0.35)])
def test_sizes_are_lognormal_with_their_spread(dim, spread):
    mesh = {"dim": dim, "grains": 100, "grain_size": "10 um", "cell_size": "10 um"}
    volumes = surveyed(**mesh, size_spread=spread).volumes
    logs = np.log(volumes) / dim
    assert logs.std() == pytest.approx(spread, abs=0.01)
    assert volumes.mean() == pytest.approx(10e-6**dim, abs=0, rel=1e-6)
    assert np.median(logs) == pytest.approx(logs.mean(), abs=0.02)


def test_populations_have_their_shares_sizes_and_phases():
    phase = load_case(EXAMPLES / "polycrystal.toml").case.phases["copper"]
    populations = [BIMODAL[0] | {"phase": "hard"}, BIMODAL[1] | {"phase": "copper"}]
    hard = {"lattice": "bcc", "shear_modulus": "80 GPa", "poisson_ratio": 0.3, "burgers": "0.25 nm"}
    hard |= {"plane_spacing": "1 um", "initial_density": "1e12 m^-2"}
    hard |= {"glide": {"speed": f"{phase.glide.speed} m/s", "resistance": "50 MPa"}}
    survey = surveyed({"phases.hard": hard}, dim=2, grains=80, populations=populations)
    large = survey.volumes[survey.phases == "hard"]
    assert large.sum() / survey.volumes.sum() == pytest.approx(0.3, abs=0.005)
    assert np.sqrt(large.mean()) == pytest.approx(30e-6, rel=0.1)


def test_layers_are_flat_and_cells_follow_their_grains():
    mesh = surveyed(size=["40 um", "60 um"], layers=LAYERS, axis="y").mesh
    is_fine = mesh.groups["layer"][mesh.grain_ids - 1] == 2
    assert (is_fine == (mesh.points[mesh.cells, 1].mean(axis=1) % 30e-6 > 20e-6)).all()
    widths = np.ptp(mesh.points[mesh.cells], axis=1).max(axis=1)
    assert np.median(widths[is_fine]) < 0.6 * np.median(widths[~is_fine])


def test_sizes_follow_a_function():
    def size(x, y):
        return 4e-6 + 0.2 * np.hypot(x, y)

    mesh = surveyed(size=["100 um"] * 2, gradient=size, size_spread=0, cell_size="10 um").mesh
    volumes, centres = volumes_and_centres(mesh)
    assert np.sqrt(volumes) == pytest.approx(size(*centres.T), rel=0.15)


def test_long_grains_have_their_aspect():
    mesh = surveyed(dim=2, grains=60, grain_size="10 um", aspect=[4, 1], periodic=True).mesh
    spans = [
        np.ptp(mesh.points[mesh.cells[mesh.grain_ids == i]], axis=(0, 1)) for i in range(1, 61)
    ]
    assert np.divide(*np.mean(spans, axis=0)) == pytest.approx(4, rel=0.1)


def test_weights_move_a_face_as_in_a_power_diagram():
    seeds, box = [[0.25, 0.5], [0.75, 0.5]], ["20 um", "10 um"]
    # In mean grain sizes the seeds are 1 apart, so their face moves by half the weights' gap.
    volumes = surveyed(size=box, seeds=seeds, weights=[0.4, 0.0]).volumes
    assert_close(volumes, [120e-12, 80e-12], 1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_twins_are_mirror_images_on_their_111_planes(dim):
    twins = {"spacing": "3 um", "share": 0.5}
    survey = surveyed(dim=dim, grains=4, grain_size="20 um", twins=twins)
    mesh, parents = survey.mesh, survey.mesh.groups["parent"]
    assert np.sum(np.bincount(parents) > 1) == 2
    facets = mesh.neighbours()[0]
    sides = mesh.grain_ids[facets // len(FACETS[mesh.cell_type])] - 1
    chosen = (sides[:, 0] != sides[:, 1]) & np.equal(*parents[sides.T])
    corners = np.pad(mesh.points, [(0, 0), (0, 3 - dim)])[mesh.facet_vertices(facets[chosen, 0])]
    arms = corners[:, 1:] - corners[:, :1]
    normals = np.cross(arms[:, 0], arms[:, 1] if dim == 3 else [0, 0, 1])
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    first, second = survey.orientations[sides[chosen].T]
    for orientations in (first, second):
        assert_close(np.abs(np.einsum("fij,fj->fi", orientations, normals)), 3**-0.5, 1e-6)
    assert_close(misorientation(first, second, "fcc"), 60, 1e-6)
    pairs, areas = boundary_areas(mesh)
    twinned = survey.volumes[np.bincount(parents)[parents] > 1].sum()
    assert twinned / areas[np.equal(*parents[pairs.T])].sum() == pytest.approx(3e-6, rel=0.15)


@pytest.mark.parametrize("grains", [1, 2])
def test_twins_may_lie_along_a_face_between_a_grain_and_its_image(grains):
    twins = {"spacing": "3 um", "normal": [1, 0, 0]}
    survey = surveyed(dim=2, grains=grains, grain_size="12 um", twins=twins, periodic=True)
    assert_sound(survey.mesh, survey.case.mesh.box)


def textured(**orientations):
    mesh = {"dim": 2, "grains": 150, "grain_size": "10 um", "cell_size": "10 um"}
    return surveyed({"orientations": orientations}, **mesh)


def test_components_have_their_shares_and_spreads():
    parts = [
        {"component": "goss", "share": 0.6, "spread_deg": 4},
        {"fibre": [1, 1, 1], "axis": "x"},
    ]
    survey = textured(texture=parts)
    goss = fe_ibc.orientation_matrix("euler_deg", [0, 45, 0])
    angles = misorientation(survey.orientations, goss, "fcc")
    near = angles < 12
    assert survey.volumes[near].sum() / survey.volumes.sum() == pytest.approx(0.6, abs=0.02)
    assert np.sqrt(np.mean(angles[near] ** 2)) == pytest.approx(4, rel=0.15)
    tilts = np.degrees(np.arccos(np.abs(survey.orientations[~near, :, 0]).sum(axis=1) / 3**0.5))
    assert np.sqrt(np.mean(tilts**2)) == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize(
    ("name", "angles"),
    [("cube", [0, 0, 0]), ("brass", [35, 45, 0]), ("copper", [90, 35, 45]), ("s", [59, 37, 63])],
)
def test_named_components_have_their_textbook_angles(name, angles):
    orientations = textured(texture={"component": name, "spread_deg": 0}).orientations
    textbook = fe_ibc.orientation_matrix("euler_deg", angles)
    assert misorientation(orientations, textbook, "fcc").min() < 1


def test_a_list_of_orientations_is_drawn_by_its_weights(tmp_path):
    (tmp_path / "list.csv").write_text("phi1_deg,Phi_deg,phi2_deg,weight\n0,0,0,3\n30,0,0,1\n")
    orientations = textured(texture={"file": str(tmp_path / "list.csv")}).orientations
    assert np.mean(orientations[:, 0, 0] > 0.99) == pytest.approx(0.75, abs=0.01)


def test_special_boundaries_have_their_shares():
    angles, shares = textured(low_angle_share=0.3, sigma3_share=0.2).misorientations("copper")
    assert shares[angles < 15].sum() == pytest.approx(0.3, abs=0.02)
    assert shares[np.abs(angles - 60) < 1e-3].sum() > 0.1


@needs_shared
def test_a_volume_is_like_its_map():
    path = str(SHARED / "data/measured/copper/ebsd_clean.ctf")
    flat = surveyed(kind="file", file=path, scale="1 um")
    solid = surveyed(like=path, scale="1 um", dim=3, grains=20, cell_size="30 um")
    found = []
    for survey in (flat, solid):
        pairs, shares = survey.pairs_within("copper")
        found.append(shares @ special_kinds(*survey.orientations[pairs.T], "fcc")[:, 1])
    assert found[1] == pytest.approx(found[0], abs=0.1)


@pytest.mark.parametrize(
    ("changes", "checksum"),
    [
        ({}, "d2201078a96ec604"),
        ({"mesh.dim": 3, "mesh.grains": 5, "mesh.seed": 3}, "4f9cfa5b0eaa4b58"),
    ],
)
def test_a_released_case_keeps_its_mesh(changes, checksum):
    """The checksums are those that the release of format 2 gives."""
    assert (
        build_mesh(load_case(COPPER, changes | {"mesh.boundary_layers": 0})).checksum() == checksum
    )


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ({"size": ["25 um", "20 um"], "layers": LAYERS}, "must divide"),
        ({"dim": 2, "grains": 5, "populations": BIMODAL[:1]}, "add up to 1"),
        ({"size": ["9 um"] * 2, "seeds": [[0.5, 0.5], [0.6, 0.5]], "weights": [9, 0]}, "is empty"),
        ({"size": ["9 um"] * 3, "grains": 99, "twins": {"spacing": "1 nm"}}, "limit"),
        ({"size": ["9 um"] * 2, "gradient": lambda x, y: x - y}, "positive"),
    ],
)
def test_a_design_that_cannot_be_is_refused(mesh, message):
    with pytest.raises(fe_ibc.InputError, match=message):
        surveyed(**mesh)


def test_mesh_shows_what_it_made_and_spares_other_pictures(tmp_path, capsys):
    words = ["mesh", str(COPPER), "--set", "mesh.size_spread=0.4", "--out"]
    assert main([*words, str(tmp_path / "a.msh")]) == 0
    assert "16 grains of 25 µm with a spread of 0.40" in capsys.readouterr().out
    assert (tmp_path / "a.png").stat().st_size > 10_000
    (tmp_path / "b.png").write_text("mine")
    assert main([*words, str(tmp_path / "b.msh")]) == 2
    assert (tmp_path / "b.png").read_text() == "mine"
