"""The pages of transfer, sweep and fit, in a real browser."""

import csv
import json

import numpy as np
import pytest
import test_fit
from browser import PHONE, cells, pixels
from scipy import ndimage
from support import EXAMPLES

import fe_ibc
from fe_ibc.cli import main

ANGLES = np.array([[10, 20, 30], [80, 50, 10], [200, 70, 100]])
LOAD = ["--tension", "x", "--lattice", "fcc"]


def rows_in(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def stripes(tmp_path_factory):
    """Three grains on 40 by 20 µm: a boundary at 45° through (10, 10), and one at x = 30."""
    folder, (y, x) = tmp_path_factory.mktemp("map"), 0.5 * np.mgrid[:40, :80].reshape(2, -1)
    angles = ANGLES[1 * (x - y > 0.25) + (x > 29.75)]
    head = "Channel Text File\nXCells\t80\nYCells\t40\nPhases\t1\n3;3;3\t90;90;90\tCu\t11\t225\n"
    head += "Phase\tX\tY\tEuler1\tEuler2\tEuler3"
    table = np.column_stack([np.ones(len(x)), x, y, angles])
    np.savetxt(folder / "m.ctf", table, "%g", "\t", header=head, comments="")
    words = ["transfer", str(folder / "m.ctf"), *LOAD, "--frame", "same", "--out", str(folder)]
    assert main(words) == 0
    return folder


def test_each_boundary_has_one_row_with_its_true_length_and_shares(stripes):
    rows = rows_in(stripes / "transfer_boundaries.csv")
    assert len(rows_in(stripes / "transfer.csv")) > 100
    assert [row["rank"] for row in rows] == ["1", "2"]
    assert float(rows[0]["transmitted"]) > float(rows[1]["transmitted"])
    upright, inclined = sorted(rows, key=lambda row: float(row["length"]))
    matrices = fe_ibc.orientation_matrix("euler_deg", ANGLES)
    # The normals of a diagonal's pixel edges alternate about the true one.
    for row, pair, normals, size in (
        (inclined, [0, 1], [[5, -4, 0], [4, -5, 0]], 20 * 2**0.5),
        (upright, [1, 2], [[1, 0, 0]], 20),
    ):
        both, stress = (matrices[pair], matrices[pair[::-1]]), np.diag([1, 0, 0])
        ways = [fe_ibc.slip_transfer(*both, normal, stress) for normal in normals]
        expected = np.mean([way.transmitted[way.incoming_schmid.argmax()] for way in ways])
        assert float(row["transmitted"]) == pytest.approx(expected, abs=0.01)
        assert float(row["length"]) == pytest.approx(size, rel=0.02)


@pytest.mark.parametrize("device", [{}, PHONE], ids=["desk", "phone"])
def test_the_map_and_its_table_lead_to_each_other(stripes, open_page, device):
    page = open_page(stripes / "transfer.html", **device)
    assert sorted(page.locator("#ids text").all_text_contents()) == ["1", "2", "3"]
    is_coloured = np.ptp(pixels(page, "#map"), axis=-1) > 0.2
    per_micron = is_coloured.any(axis=1).sum() / 20
    bar = page.locator("#bar").evaluate("e => e.getBBox().width * e.getScreenCTM().a")
    stated = float(page.locator("#bar + text").text_content().removesuffix(" µm"))
    assert bar / per_micron == pytest.approx(stated, rel=0.04)

    labels, count = ndimage.label(is_coloured, np.ones((3, 3)))
    middles = sorted(ndimage.center_of_mass(is_coloured, labels, [1, 2]), key=lambda at: at[1])
    assert count == 2
    for (y, x), size in zip(middles, (28, 20), strict=True):
        page.locator("#map").click(position={"x": x + 4, "y": y})
        chosen = page.locator("tr.chosen td").all_text_contents()
        assert round(float(chosen[4])) == size
        assert f"grains {chosen[1]} and {chosen[2]}," in page.inner_text("#chosen")
    for sizes in ([20, 28], [28, 20]):
        page.click("th:text('length')")
        assert [round(float(row["length (µm)"])) for row in cells(page, ".sortable")] == sizes
    page.click("tbody tr")
    image = pixels(page, "#map")
    red = np.argwhere((image[..., 0] > 0.9) & (image[..., 1] < 0.1))
    assert red.mean(axis=0) == pytest.approx(middles[0], abs=4)


def test_a_pair_and_a_table_of_pairs_have_pages(tmp_path, open_page):
    head = "name,phi1_a,Phi_a,phi2_a,phi1_b,Phi_b,phi2_b,normal_x,normal_y,normal_z\n"
    (tmp_path / "p.csv").write_text(f"{head}<b>,10,20,30,40,50,60,1,0,0\nnear,9,9,9,9,9,10,1,0,0\n")
    pair = "--first 10 20 30 --second 40 50 60 --normal 1 0 0".split()  # noqa: SIM905
    for words, name in (([str(tmp_path / "p.csv")], "table"), (pair, "pair")):
        assert main(["transfer", *words, *LOAD, "--out", str(tmp_path / name)]) == 0
    rows = cells(open_page(tmp_path / "table/transfer.html"), ".sortable")
    assert [row["name"] for row in rows] == ["near", "<b>"]
    text = open_page(tmp_path / "pair/transfer.html").inner_text("body")
    assert f"{float(rows[1]['transmitted']):.0%} is transmitted" in text


def test_a_sweeps_page_has_a_numeric_axis_its_failures_and_links(tmp_path, open_page):
    values = ["10 MPa", "20 MPa", "-1 MPa", "30 MPa", "0.1 GPa"]
    case, vary = test_fit.CASE | {"time": {"end": "5 s"}}, {test_fit.RESISTANCE: values}
    summaries = fe_ibc.sweep(case, vary, tmp_path)
    page = open_page(tmp_path / "sweep.html")
    assert "Solved 4 of 5 points" in page.inner_text("body")
    assert "-1 MPa failed" in page.inner_text(".failed")

    # The flow stress is in proportion to the resistance, so the line must be straight.
    image = pixels(page, "img[alt=von_mises_stress]")
    is_blue = image[..., 2] - image[..., 0] > 0.4
    labels = ndimage.label(is_blue, np.ones((3, 3)))[0]
    y, x = np.argwhere(labels == np.bincount(labels[is_blue]).argmax()).T
    assert np.ptp(x) > 300
    assert np.abs(np.polyval(np.polyfit(x, y, 1), x) - y).max() < 7
    assert np.any((image[..., 0] > 0.9) & (image[..., 1] < 0.2))

    page.click("th:text('von Mises')")
    assert [row["run"] for row in cells(page, ".sortable")] == [*"12453"]
    page.click("a:text('4')")
    assert page.inner_text("h1").endswith("30 MPa")
    assert f"{summaries[3]['final']['stress_xy'] / 1e6:.4g} MPa" in page.inner_text("#stresses")
    assert len(page.get_attribute("polyline", "points").split()) == len(
        summaries[3]["history"]["time"]
    )
    page.click("text=Back to the sweep")
    assert page.inner_text("h1") == "Sweep"
    fe_ibc.sweep(case, {test_fit.RESISTANCE: values[:1]}, tmp_path, overwrite=True)
    assert len([*tmp_path.glob("pages/*.html")]) == 1


def test_seeds_give_bands_and_means(tmp_path, open_page):
    changes = {"mesh.size": [1.0, 1.0], "mesh.grains": 3, "mesh.cell_size": 0.5, "time.end": 4}
    vary = {"phases.copper.hardening.initial": [40, 60]}
    fe_ibc.sweep(EXAMPLES / "voce.toml", vary, tmp_path, changes=changes, seeds=3)
    page = open_page(tmp_path / "sweep.html")
    means = cells(page, "h2:text('Means over') + div")
    runs = [float(row["yield stress"]) for row in cells(page, "h2:text('Runs') + div")]
    assert float(means[0]["yield stress mean"]) == pytest.approx(np.mean(runs[:3]), rel=1e-3)
    assert float(means[1]["yield stress std"]) == pytest.approx(np.std(runs[3:], ddof=1), rel=0.03)
    image = pixels(page, "img[alt=yield_stress]")
    assert np.mean(np.abs(image - [0.824, 0.894, 0.941]).max(axis=-1) < 0.01) > 0.02


def test_a_fits_page_says_what_is_known_and_what_is_not(tmp_path, open_page):
    arguments, free = (test_fit.CASE, test_fit.noisy_rows()), [test_fit.RESISTANCE]
    free += [test_fit.EXPONENT, test_fit.RATE]
    with pytest.raises(fe_ibc.SolveError):
        fe_ibc.fit(*arguments, free, tmp_path, max_iterations=1)
    assert "did not converge" in open_page(tmp_path / "fit.html").inner_text(".failed")

    fe_ibc.fit(*arguments, free, tmp_path, resume=True)
    page = open_page(tmp_path / "fit.html", **PHONE)
    assert not page.locator(".failed").count()
    assert f"cannot tell apart {free[0]} and {free[2]}" in page.inner_text("body")
    resistance, exponent, _ = cells(page, "h2:text('Values') + div")
    stored = json.loads((tmp_path / "fit.json").read_text())["parameters"][free[1]]
    assert float(exponent["value"]) == pytest.approx(12, abs=3 * stored["uncertainty"])
    assert float(exponent["uncertainty"][2:]) == pytest.approx(stored["uncertainty"], rel=0.05)
    assert resistance["uncertainty"] == "not fixed by the data"
    assert np.ptp(pixels(page, "img"), axis=-1).max() > 0.3
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
