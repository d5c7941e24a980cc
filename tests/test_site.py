"""The built manual, opened from disk."""

import os
import re

import numpy as np
import pytest
from browser import PHONE, pixels
from support import ROOT, python

import fe_ibc


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs")
    folder, variables = tmp_path_factory.mktemp("site"), os.environ | {"NO_MKDOCS_2_WARNING": "1"}
    done = python("-m", "mkdocs", "build", "--site-dir", folder, cwd=ROOT, env=variables)
    assert done.returncode == 0, done.stderr
    return folder


def test_search_equations_and_tables(site, open_page):
    page = open_page(site / "index.html")
    page.click("input[name=query]")
    page.keyboard.type("Brandon")
    page.click(".md-search-result__link[href*=coincidence-boundaries]")
    page.wait_for_url("**/model.html*")

    text = (ROOT / "docs/model.md").read_text()
    lines = "".join(re.findall(r"^```math\n(.*?)^```", text, re.S | re.M)).splitlines()
    assert page.locator("math").count() == len(lines) > 30
    assert "\\" not in "".join(page.locator("math").all_text_contents())
    above, below = (page.locator(f"mfrac >> nth=0 >> :scope > * >> nth={n}") for n in (0, 1))
    assert above.bounding_box()["y"] + above.bounding_box()["height"] < below.bounding_box()["y"]
    assert np.ptp(pixels(page, "mfrac >> nth=0")) > 0.5

    page = open_page(site / "case-file.html", **PHONE)
    boxes = page.eval_on_selector_all(
        "td", "all => all.map(e => e.getBoundingClientRect().toJSON())"
    )
    spans = [box["right"] for box in boxes if box["width"]]
    assert len(spans) > 200
    assert max(spans) <= PHONE["viewport"]["width"]


def test_the_changelog_begins_with_this_version_and_the_manual_stays_short():
    assert re.search("## (.*)", (ROOT / "CHANGELOG.md").read_text())[1] == fe_ibc.__version__
    pages = [ROOT / "README.md", ROOT / "CHANGELOG.md", *ROOT.glob("docs/*.md")]
    assert sum(len(page.read_text().split()) for page in pages) <= 28_000
