import shutil
from dataclasses import replace

import pytest

from bayesmix._findings.finding import Kind, found

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Chromium's own calls home are none of the page's doing.
FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture(scope="module")
def address(post, tmp_path_factory):
    path = tmp_path_factory.mktemp("browser") / "report.html"
    unbreakable = post._record._replace(
        findings=(found(Kind.CONSTANT_COLUMN, ["x" * 300]),), call="y" * 300
    )
    replace(post, _record=unbreakable).report(path)
    return path.as_uri()


@pytest.mark.parametrize("width", [390, 1280])
def test_a_report_loads_alone_and_fits_the_screen(browser, address, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    for summary in page.locator("summary").all():
        summary.click()

    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth && image.width)")
    assert min(widths) > 300
    assert page.locator("#verdict").bounding_box()["y"] < 300
