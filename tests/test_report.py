"""What the report draws, and its viewer in a real browser."""

import io
import shutil

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation
from support import EXAMPLES, assert_close, bare, bicrystal

import fe_ibc
from fe_ibc.analysis.surfaces import Surfaces
from fe_ibc.base.arrays import apply, length, unit
from fe_ibc.crystal.colours import direction_colours, key_corners
from fe_ibc.crystal.orientation import symmetries
from fe_ibc.output.drawing.microstructure_picture import microstructure_picture
from fe_ibc.output.drawing.pictures import as_png
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.physics.interface.conservation import content_flows, feeds

POLYCRYSTAL = EXAMPLES / "polycrystal.toml"


def sizes(shapes):
    sides = shapes.corners[:, 1:] - shapes.corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(sides @ sides.mT))) / sides.shape[1]


def solved(folder, dim, more=None):
    mesh = {"kind": "voronoi", "size": ["4 um"] * dim, "grains": 4, "periodic": dim == 2}
    changes = {"mesh": mesh | {"cell_size": f"{0.5 * dim} um"}, "time": {"steps": ["1 s", "2 s"]}}
    return fe_ibc.run(
        POLYCRYSTAL, folder, changes=changes | {"output.times": ["1 s"]} | (more or {})
    )


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("flat"), 2)


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("solid"), 3)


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
    rigid = solved(None, 2, {"interface.glide": None})
    titles = [
        [axes.get_title() for axes in microstructure_picture(Scene(r)).axes] for r in (flat, rigid)
    ]
    assert set(titles[0]) - set(titles[1]) == {"sliding (µm)"}


def test_the_noise_of_a_uniform_crystal_is_not_drawn(flat):
    single = solved(None, 2, {"mesh.grains": 1, "mesh.periodic": False})
    assert set(Scene(flat).in_grains()) - set(Scene(single).in_grains()) == {"GND density (µm⁻²)"}


def test_the_pictures_of_an_unfinished_run_say_so(flat, tmp_path):
    with pytest.raises(fe_ibc.SolveError):
        solved(tmp_path, 2, {"time": {"end": "2 s", "max_steps": 1}})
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


@pytest.fixture
def open_report():
    api = pytest.importorskip("playwright.sync_api")
    found = [*filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))]
    if not found:
        pytest.skip("found no Chromium on the PATH")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=found[0], args=["--enable-unsafe-swiftshader"]
        )
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith("http") and faults.append(r.url))

        def opened(result):
            page.goto((result.folder / "report.html").as_uri())
            return page

        yield opened
        browser.close()
    assert faults == []


def shown(page):
    return imread(io.BytesIO(page.locator("#model").screenshot()))[..., :3]


def click_a_boundary(page):
    """The one that the pointer's label names, as a reader would."""
    page.select_option("#view", "boundaries")
    pixels, box = shown(page)[:, :-200], page.locator("#model").bounding_box()
    is_coloured = np.ptp(pixels, axis=-1) > 0.25
    inner = is_coloured & np.roll(is_coloured, 2, 0) & np.roll(is_coloured, 2, 1)
    for y, x in np.random.default_rng(0).permutation(np.argwhere(inner))[:40].tolist():
        page.mouse.move(box["x"] + x - 1, box["y"] + y - 1, steps=2)
        page.wait_for_timeout(300)
        name = "".join(page.locator("#model .hovertext").all_text_contents())
        if name and name not in page.inner_text("#totals"):
            page.mouse.down()
            page.mouse.up()
            return name
    raise AssertionError("the pointer found no other boundary")


@pytest.mark.parametrize("name", ["flat", "solid"])
def test_a_click_on_a_boundary_shows_what_it_does(name, open_report, request):
    result = request.getfixturevalue(name)
    page = open_report(result)
    label = click_a_boundary(page)
    (row,) = (
        r for r in result.summary["interfaces"] if label == "grains {} and {}".format(*r["grains"])
    )
    totals = page.inner_text("#totals")
    assert label in totals
    assert float(totals.split(": ")[1].split()[0]) == pytest.approx(row["transmitted"], rel=5e-3)
    page.wait_for_function(
        f"document.querySelectorAll('.sankey-link').length == {len(row['feeds'])}"
    )


def test_the_model_turns_and_shows_each_field_at_each_frame(solid, open_report):
    page = open_report(solid)
    before, box = shown(page), page.locator("#model").bounding_box()
    assert np.mean(np.ptp(before, axis=-1) > 0.15) > 0.05
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(*middle)
    page.mouse.down()
    page.mouse.move(middle[0] + 150, middle[1] + 40, steps=4)
    page.mouse.up()
    assert np.mean(length(shown(page) - before) > 0.1) > 0.03

    page.select_option("#field", "von Mises stress (MPa)")
    top = solid.fields["von_mises_stress"].max() / 1e6
    for index in (-2, -1):
        frame = solid.frame(index)
        page.select_option("#frame", f"time {frame.time:g} s")
        drawn = page.evaluate("Array.from(document.getElementById('model').data[0].intensity)")
        places = page.evaluate(
            "[...'xyz'].map(a => Array.from(document.getElementById('model').data[0][a]))"
        )
        grains = np.array(
            [
                int(text.split()[1])
                for text in page.evaluate("document.getElementById('model').data[0].text")
            ]
        )
        inside = 1e-6 * np.transpose(places)[grains == 1]
        expected = frame.sample("von_mises_stress", inside, grain=1) / 1e6
        assert np.isfinite(expected).mean() > 0.2
        assert np.nanmax(np.abs(np.array(drawn)[grains == 1] - expected)) < top / 255
    page.select_option("#view", "boundaries")
    page.select_option("#grain", "3")
    names = page.evaluate(
        "(d => Array.from(d.i, n => d.text[n]))(document.getElementById('model').data[0])"
    )
    pairs = [row["grains"] for row in solid.summary["interfaces"] if 3 in row["grains"]]
    assert set(names) == {f"grains {first} and {second}" for first, second in pairs}
    for view in page.locator("#view option").all_text_contents():
        page.select_option("#view", view)
        for field in page.locator("#field option").all_text_contents():
            page.select_option("#field", field)
