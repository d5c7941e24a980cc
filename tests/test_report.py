"""What the report draws."""

import io

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation
from support import assert_close, bare, bicrystal, four_grains

import fe_ibc
from fe_ibc.analysis.surfaces import Surfaces
from fe_ibc.base.arrays import apply, length, unit
from fe_ibc.crystal.colours import direction_colours, key_corners
from fe_ibc.crystal.orientation import symmetries
from fe_ibc.output.drawing.microstructure_picture import microstructure_picture
from fe_ibc.output.drawing.pictures import as_png
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.physics.interface.conservation import content_flows, feeds


def sizes(shapes):
    sides = shapes.corners[:, 1:] - shapes.corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(sides @ sides.mT))) / sides.shape[1]


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    return four_grains(tmp_path_factory.mktemp("flat"), 2)


@pytest.mark.parametrize(
    "mesh", [{}, {"periodic": True}, {"periodic": "xy"}, {"element": "hexahedron"}], ids=str
)
def test_faces_and_sections_cover_the_box_once(mesh):
    frame = bare(size=[1, 1.5, 2], cell_size=0.22, **mesh)
    surfaces = Surfaces(frame._mesh)
    outside = surfaces.outside().faces
    assert sizes(outside).sum() == pytest.approx(2 * (1.5 + 3 + 2), rel=1e-4)
    assert sizes(surfaces.box_edges(outside, np.ones(3))).sum() == pytest.approx(2 * 4.5, rel=1e-3)
    for axis, area in enumerate([3, 2, 1.5]):
        faces = surfaces.section(axis, 0.37).faces
        assert sizes(faces).sum() == pytest.approx(area, rel=1e-4)
        faces = faces.only(sizes(faces) > 1e-6)
        found = frame.sample("grain", faces.corners.mean(axis=1))
        assert_close(faces.labels(frame.fields["grain"]), found, 1e-9)


def test_a_periodic_cell_is_drawn_whole_with_each_boundary_once(flat):
    sheet = Scene(flat).section
    assert sizes(sheet.faces).sum() == pytest.approx(16e-12, rel=1e-4, abs=0)
    boundaries = sum(row["area"] for row in flat.summary["interfaces"])
    assert sizes(sheet.outlines).sum() == pytest.approx(boundaries, rel=1e-4, abs=0)


@pytest.mark.parametrize("lattice", ["fcc", "hcp"])
def test_colours_have_the_lattices_symmetry_and_primary_corners(lattice):
    directions = Rotation.random(200, random_state=0).apply([0, 0, 1])
    colours = direction_colours(directions, lattice)
    for turn in symmetries(lattice):
        assert_close(direction_colours(-directions @ turn, lattice), colours, 1e-6)
    assert len(np.unique(colours.round(6), axis=0)) == 200
    assert_close(
        direction_colours(unit([*key_corners(lattice).values()]), lattice), np.eye(3), 1e-6
    )


def test_each_id_stands_on_its_grain_which_has_its_colour(flat):
    figure = microstructure_picture(Scene(flat))
    pixels, axes = imread(io.BytesIO(as_png(figure))), figure.axes[0]
    labels = [text for text in axes.texts if text.get_text().isdigit()]
    assert {int(text.get_text()) for text in labels} == {1, 2, 3, 4}
    for text in labels:
        grain = flat.summary["grains"][int(text.get_text()) - 1]
        assert flat.sample("grain", 1e-6 * np.array(text.get_position())) == pytest.approx(
            grain["id"]
        )
        along_x = fe_ibc.orientation_matrix("euler_deg", grain["euler_deg"])[:, 0]
        share = np.mean(length(pixels[..., :3] - direction_colours(along_x, "fcc")) < 0.01)
        drawn = np.prod(
            np.diff(axes.transData.transform([[0, 0], [4, 4]]), axis=0) / figure.bbox.size
        )
        assert share / drawn == pytest.approx(grain["volume"] / 16e-12, abs=0.03)


def test_a_field_that_is_zero_is_not_drawn(flat):
    rigid = four_grains(None, 2, {"interface.glide": None})
    titles = [
        [axes.get_title() for axes in microstructure_picture(Scene(r)).axes] for r in (flat, rigid)
    ]
    assert set(titles[0]) - set(titles[1]) == {"sliding (µm)"}


def test_the_noise_of_a_uniform_crystal_is_not_drawn(flat):
    single = four_grains(None, 2, {"mesh.grains": 1, "mesh.periodic": False})
    assert set(Scene(flat).in_grains()) - set(Scene(single).in_grains()) == {"GND density (µm⁻²)"}


def test_the_pictures_of_an_unfinished_run_say_so(flat, tmp_path):
    with pytest.raises(fe_ibc.SolveError):
        four_grains(tmp_path, 2, {"time": {"end": "2 s", "max_steps": 1}})
    for folder, is_marked in ((flat.folder, False), (tmp_path, True)):
        for name in ("stress_strain.png", "microstructure.png"):
            corner = imread(folder / name)[:25, :100, :3]
            assert np.any(corner[..., 0] - corner[..., 1] > 0.5) == is_marked


def test_the_stressed_grain_feeds_the_other_by_the_triangle_of_burgers_vectors():
    (boundary,) = bicrystal({"time.end": 1.0}).summary["interfaces"]
    first, second = np.radians([15, 40])
    a = abs(boundary["slip"][0][0]) * np.cos(first)
    b = a * np.cos(first) / np.cos(second)
    passed = (a + b - (b * np.sin(second) - a * np.sin(first))) / 2
    found = {(str(feed["from"]), str(feed["to"])): feed["amount"] for feed in boundary["feeds"]}
    expected = {
        ("[1, 1]", "[2, 1]"): passed,
        ("[1, 1]", "None"): a - passed,
        ("[2, 1]", "None"): b - passed,
    }
    assert found == pytest.approx(expected, rel=1e-6)


def test_feeds_add_up_to_the_three_flows():
    random = np.random.default_rng(0)
    columns = unit(random.normal(size=(300, 8, 3))).mT
    fluxes = apply(np.eye(8) - np.linalg.pinv(columns) @ columns, random.normal(size=(300, 8)))
    found = feeds(columns, fluxes, random.normal(size=(300, 6)))
    same = np.kron(np.eye(2), np.ones((3, 3)))
    sums = [np.sum(found[..., :6] * mask, axis=(1, 2)) for mask in (1 - same, same)]
    assert found.min() >= 0
    assert_close(
        [*sums, found[..., 6].sum(axis=1)], content_flows(columns, fluxes, (3, 3)).T, 1e-12
    )
