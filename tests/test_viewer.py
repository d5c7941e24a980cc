"""The run's report in a real browser."""

import itertools

import numpy as np
import pytest
from browser import PHONE, cells, pixels
from support import BICRYSTAL, four_grains, with_long

import fe_ibc
from fe_ibc.base.arrays import length
from fe_ibc.crystal.colours import direction_colours


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    more = {"mesh.grains": 7, "time": {"steps": ["0.05 s", "1 s", "2 s", "4 s"]}}
    return four_grains(tmp_path_factory.mktemp("flat"), 2, more)


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    return four_grains(tmp_path_factory.mktemp("solid"), 3)


@pytest.fixture
def open_report(open_page):
    return lambda result, **device: open_page(result.folder / "report.html", **device)


def shown(page):
    page.mouse.move(0, 0)
    return pixels(page, "#model")


def at_rest(page):
    """The zoom and the tool bar's fading take a while."""
    last = shown(page)
    for _ in range(20):
        page.wait_for_timeout(300)
        if np.array_equal(last, last := shown(page)):
            return last
    raise AssertionError("the model keeps moving")


def changed(first, second):
    return np.mean(length(first - second) > 0.1)


def where_grains_meet(result, image):
    """By pair of grains, a pixel between their colours. Light only scales a colour."""
    grains = result.summary["grains"]
    along_x = fe_ibc.orientation_matrix("euler_deg", [g["euler_deg"] for g in grains])[:, :, 0]
    hues = image / np.maximum(image.max(axis=-1, keepdims=True), 0.3)
    misses = length(hues[:, :, None] - direction_colours(along_x, "fcc"))
    ids = np.where(misses.min(axis=-1) < 0.03, misses.argmin(axis=-1) + 1, 0)
    left, right, found = ids[:, :-10], ids[:, 10:], {}
    for first, second in itertools.permutations(range(1, len(grains) + 1), 2):
        if len(places := np.argwhere((left == first) & (right == second))) > 100:
            y, x = places[len(places) // 2].tolist()
            found[min(first, second), max(first, second)] = x + 5, y
    return found


@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("flat", {}),
        ("solid", PHONE),
        pytest.param("flat", PHONE, marks=pytest.mark.long),
        pytest.param("solid", {}, marks=pytest.mark.long),
    ],
)
def test_a_quick_click_in_the_opening_view_chooses_a_boundary(name, device, open_report, request):
    result = request.getfixturevalue(name)
    page = open_report(result, **device)
    before = shown(page)
    box, places = page.locator("#model").bounding_box(), where_grains_meet(result, before)
    assert len(places) >= 2
    for pair, (x, y) in [*places.items()][:3]:
        (page.touchscreen.tap if device else page.mouse.click)(box["x"] + x, box["y"] + y)
        (row,) = (row for row in result.summary["interfaces"] if tuple(row["grains"]) == pair)
        totals = page.inner_text("#totals")
        assert totals.startswith("Between grains {} and {},".format(*pair))
        assert float(totals.split(": ")[1].split()[0]) == pytest.approx(row["transmitted"], 5e-3)
        assert page.evaluate("document.getElementById('model').data[2].x.length") > 0
    if device:
        border = np.ones(before.shape[:2], bool)
        border[3:-3, 3:-3] = False
        assert np.ptp(before, axis=-1)[border].max() < 0.05
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
        assert_labels_are_apart(page)


def assert_labels_are_apart(page):
    page.wait_for_timeout(700)  # the diagram moves into place
    boxes = [label.bounding_box() for label in page.locator("#feeds .node-label").all()]
    assert len(boxes) > 2
    for a, b in itertools.combinations(boxes, 2):
        gaps = [
            max(a[at], b[at]) - min(a[at] + a[size], b[at] + b[size])
            for at, size in (("x", "width"), ("y", "height"))
        ]
        assert max(gaps) > -1


@pytest.mark.parametrize("name", with_long(["flat", "solid"], "flat"))
def test_a_click_among_the_boundaries_takes_the_one_under_the_pointer(name, open_report, request):
    page = open_report(request.getfixturevalue(name))
    page.select_option("#view", "boundaries")
    image, box = shown(page)[:, :-200], page.locator("#model").bounding_box()
    is_coloured = np.ptp(image, axis=-1) > 0.25
    inner = is_coloured & np.roll(is_coloured, 2, 0) & np.roll(is_coloured, 2, 1)
    for y, x in np.random.default_rng(0).permutation(np.argwhere(inner))[:40].tolist():
        page.mouse.move(box["x"] + x - 1, box["y"] + y - 1, steps=2)
        page.wait_for_timeout(300)
        label = "".join(page.locator("#model .hovertext").all_text_contents())
        if label and label not in page.inner_text("#totals"):
            break
    page.mouse.down()
    page.mouse.up()
    assert label
    assert label in page.inner_text("#totals")


@pytest.mark.parametrize("name", ["flat", "solid"])
def test_the_first_colours_and_the_last_zoom_survive_a_redraw(name, open_report, request):
    page = open_report(request.getfixturevalue(name))
    first, box = shown(page), page.locator("#model").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.wheel(0, -300)
    zoomed = at_rest(page)
    assert changed(first, zoomed) > 0.02
    assert np.ptp(pixels(page, "#key"), axis=-1).max() > 0.9
    page.select_option("#field", "von Mises stress (MPa)")
    assert changed(shown(page), zoomed) > 0.05
    assert not page.is_visible("#key")
    page.select_option("#field", "orientation")
    assert changed(at_rest(page), zoomed) < 0.002
    titles = [button.get_attribute("data-title") for button in page.locator(".modebar-btn").all()]
    assert titles
    assert not [title for title in titles if "share" in title.lower()]


def test_the_diagram_shows_all_of_each_flow_for_the_chosen_grain(flat, open_report):
    page = open_report(flat)
    page.select_option("#view", "boundaries")
    for grain in range(1, 8):
        page.select_option("#grain", str(grain))
        row = flat.summary["interfaces"][int(page.input_value("#boundary"))]
        assert grain in row["grains"]
        assert "grains {} and {},".format(*row["grains"]) in page.inner_text("#totals")
        bands = page.evaluate("document.getElementById('feeds').data[0].link")
        whole = sum(row[kind] for kind in ("transmitted", "reflected", "absorbed"))
        assert sum(feed["amount"] for feed in row["feeds"]) < 0.99 * whole
        for kind in ("transmitted", "reflected", "absorbed"):
            drawn = np.array(bands["value"]) @ np.equal(bands["label"], kind)
            assert drawn == pytest.approx(row[kind], abs=2e-3 * whole)
    page.wait_for_function(
        f"document.querySelectorAll('.sankey-link').length == {len(bands['value'])}"
    )
    assert "other systems" in page.text_content("#feeds")


def test_the_text_gives_the_stresses_and_says_where_a_table_stops(flat, open_report):
    page = open_report(flat)
    found = [float(text.split()[0]) for text in page.locator("#stresses b").all_text_contents()]
    expected = [flat.yield_stress() / 1e6, flat.summary["stress"][0][0] / 1e6]
    assert found == pytest.approx(expected, rel=1e-3)
    count = len(flat.summary["interfaces"])
    assert f"These are the first 10 of {count}; boundaries.csv has all." in page.inner_text("body")
    assert len(cells(page, "h2:text('Grains by stress') + div")) == 7


def test_blocked_boundaries_have_a_key_from_zero_and_a_failed_run_says_how_to_go_on(
    tmp_path, open_page
):
    with pytest.raises(fe_ibc.SolveError):
        four_grains(tmp_path, 2, {"interface.kappa": 0, "time": {"end": "2 s", "max_steps": 3}})
    page = open_page(tmp_path / "report.html")
    assert "--resume" in page.inner_text(".failed")
    page.select_option("#view", "boundaries")
    ticks = page.locator("#model .colorbar .ycbmesh3dtick, #model .cbaxis text").all_text_contents()
    assert ticks[0] == "0"


def test_one_boundary_between_single_systems_reflects_nothing(tmp_path, open_page):
    fe_ibc.run(BICRYSTAL, tmp_path, changes={"mesh.cells": 12, "time.end": 0.5})
    page = open_page(tmp_path / "report.html")
    assert "2 grains, 1 boundary," in page.inner_text("body")
    assert " 0 reflected (0 %)" in page.inner_text("#totals")
    assert cells(page, "h2:text('by transfer') + div")[0]["reflected"] == "0"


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
