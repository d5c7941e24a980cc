"""Pages in Chromium, with no network."""

import io
import shutil

import pytest

PHONE = {"viewport": {"width": 375, "height": 720}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def chromium():
    api = pytest.importorskip("playwright.sync_api")
    found = [*filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))]
    if not found:
        pytest.skip("found no Chromium on the PATH")
    with api.sync_playwright() as driver:
        options = {"executable_path": found[0], "args": ["--enable-unsafe-swiftshader"]}
        yield (browser := driver.chromium.launch(**options))
        browser.close()


@pytest.fixture
def open_page(chromium):
    """The test fails if a script does, or if a page asks for anything from outside."""
    faults = []

    def opened(path, **device):
        page = chromium.new_context(offline=True, **device).new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith("http") and faults.append(r.url))
        page.goto(path.as_uri())
        return page

    yield opened
    for context in chromium.contexts:
        context.close()
    assert faults == []


def pixels(page, selector):
    from matplotlib.image import imread

    return imread(io.BytesIO(page.locator(selector).screenshot()))[..., :3]


def cells(page, selector):
    """The rows of the table within an element, as texts by heading."""
    script = (
        "e => [...e.querySelector('table').rows].map(r => [...r.cells].map(c => c.textContent))"
    )
    names, *rows = page.locator(selector).evaluate(script)
    return [dict(zip(names, row, strict=True)) for row in rows]
