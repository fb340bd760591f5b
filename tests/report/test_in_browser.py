"""The report as a reader uses it, in Chromium."""

import io
import math
import re
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pymap3d
import pytest
from PIL import Image

from gnssrx.cli._main import execute
from gnssrx.report import write_report
from scripts.chromium import DESKTOP, TELEPHONE, wait_until_drawn
from tests.recordings import dongle_static
from tests.report.reading import AWKWARD
from tests.report.test_writing import fix_at, log_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run_report(shared, tmp_path_factory):
    recording, out = dongle_static(shared), tmp_path_factory.mktemp("report")
    source = recording.path, "--format", "ci1", "--rate", recording.rate_hz, "--signals", "gps-l1ca"
    more = "--nav", recording.navigation_path, "--duration", 12, "--out", out
    assert execute([str(each) for each in ("run", *source, *more)]) == 0
    return out / "report.html"


def panel(page, title, place=0):
    """Scrolls to a panel, and waits for it."""
    found = page.get_by_role("group", name=title, exact=True).locator(".panel").nth(place)
    found.evaluate("element => element.scrollIntoView({block: 'center'})")
    wait_until_drawn(page)
    return found


def time_range(found):
    return found.evaluate("element => element.layout.xaxis.range")


def assert_all_is_drawn(tab):
    for each in tab.page.locator(".panel").all():
        each.evaluate("element => element.scrollIntoView()")
        wait_until_drawn(tab.page)
        assert each.locator(".trace, .hm, canvas").count()
    assert tab.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert (tab.errors, tab.requests) == ([], [tab.page.url])


def test_a_run_is_drawn_offline_as_it_scrolls_into_view_on_a_telephone(open_page, run_report):
    tab = open_page(run_report, TELEPHONE)
    wait_until_drawn(tab.page)
    assert tab.page.locator(".verdict h2").inner_text() == "Position found"
    assert tab.page.locator(".js-plotly-plot").count() < 4 < tab.page.locator(".panel").count()
    assert_all_is_drawn(tab)


def test_a_solve_against_a_base_is_drawn(open_page, cli, shared, tmp_path):
    data = shared / "observations/static-geonet-3km"
    files = data / "07590920.05o", "--nav", data / "07590920.05n", "--base", data / "30400920.05o"
    assert cli("solve", *files, "--out", tmp_path).status == 0
    assert_all_is_drawn(open_page(tmp_path / "report.html", DESKTOP))


def test_the_plots_against_time_zoom_together(open_page, run_report):
    page = (tab := open_page(run_report)).page
    height = panel(page, "Track and error ellipse", 1)
    whole, box = time_range(height), height.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.25 * box["width"], level := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], level, steps=3)
    page.mouse.up()
    page.get_by_role("button", name="Whole run").wait_for()
    for title, place in (("Track and error ellipse", 2), ("Discriminators and C/N0", 0)):
        assert time_range(panel(page, title, place)) == pytest.approx([3, 6], abs=0.15)
    page.get_by_role("button", name="Whole run").click()
    assert time_range(panel(page, "Track and error ellipse", 1)) == whole
    assert not tab.errors


def test_a_satellite_is_chosen_in_the_menu_or_in_the_sky(open_page, run_report):
    page = (tab := open_page(run_report)).page

    def shown(title):
        return set(
            panel(page, title).evaluate("element => element.data.map(each => each.meta).filter(Boolean)")
        )

    first, second, *others = sorted(everyone := shown("Residuals"))
    assert len(others) > 4
    page.get_by_label("Satellite", exact=True).select_option(first)
    assert shown("Residuals") == shown("I and Q") == {first}
    assert page.locator("tr.chosen td").first.inner_text() == first
    for expected in ({second}, everyone):
        panel(page, "Sky").locator(".annotation", has_text=second).locator("rect").click(force=True)
        assert shown("Residuals") == expected
    assert not tab.errors


def test_the_verdict_and_the_tables_need_no_script(browser, run_report):
    with browser.new_context(java_script_enabled=False) as context:
        (page := context.new_page()).goto(run_report.as_uri())
        text = page.locator("body").inner_text()
    assert re.search(r"Position found\s+Received\s+\d+ GPS satellites", text)
    assert "Came as far as" in text and "The plots need JavaScript" in text


def test_names_stay_text_and_the_pointer_tells_the_place(open_page, tmp_path):
    fixes = [fix_at(0), replace(fix_at(1, 500), alerts=("spoofing",))]
    write_report(tmp_path / "report.html", log_of(fixes), title=AWKWARD, notes=[AWKWARD])
    page = (tab := open_page(tmp_path / "report.html")).page
    assert page.locator("h1").inner_text() == AWKWARD and not page.locator("a[href=x]").count()
    assert_all_is_drawn(tab)
    panel(page, "Track and error ellipse").locator(".point").nth(2).hover(force=True)
    assert "16:53:03.0 UTC at 35.0000000°, 137.0054945°" in page.locator(".hovertext").text_content()


@pytest.fixture
def tile_address():
    Image.new("RGB", (256, 256), "green").save(tile := io.BytesIO(), "png")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(404 if "missing" in self.path else 200)
            self.end_headers()
            self.wfile.write(b"" if "missing" in self.path else tile.getvalue())

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_tiles_are_fetched_only_when_asked_for_and_lie_in_their_places(open_page, tile_address, tmp_path):
    write_report(tmp_path / "report.html", log_of(fix_at(step, 300 * step, 200 * step) for step in range(9)))
    page = (tab := open_page(tmp_path / "report.html")).page
    plan, address = panel(page, "Track and error ellipse"), page.get_by_label("Tile address")
    page.get_by_text("Map background").click()
    address.fill(tile_address + "/{z}/{x}/{y}.png")
    assert tab.requests == [page.url]
    page.get_by_role("button", name="Load the map").click()
    wait_until_drawn(page)

    images, middle = plan.evaluate("element => element.layout.images"), fix_at(4, 1200, 800).geodetic
    for image in images:
        level, x, y = map(int, image["source"].removesuffix(".png").split("/")[-3:])
        lat_deg = math.degrees(2 * math.atan(math.exp(math.pi * (1 - 2 * y / 2**level)))) - 90
        corner_m = pymap3d.geodetic2enu(lat_deg, 360 * x / 2**level - 180, 0, *middle[:2], 0)
        assert (image["x"], image["y"]) == pytest.approx(corner_m[:2], abs=0.5)
    left, top = np.array([(image["x"], image["y"]) for image in images]).T
    assert left.min() < -1200 < 1200 < left.max() + images[0]["sizex"]
    assert top.min() - images[0]["sizey"] < -800 < 800 < top.max()
    red, green, _ = np.median(np.array(Image.open(io.BytesIO(plan.screenshot())))[..., :3], axis=(0, 1))
    assert green > red + 50
    assert not tab.errors and all(each.startswith(tile_address) for each in tab.requests[1:])

    page.get_by_role("button", name="Remove the map").click()
    assert not panel(page, "Track and error ellipse").locator("image").count()
    address.fill(tile_address + "/missing/{z}/{x}/{y}.png")
    page.get_by_role("button", name="Load the map").click()
    page.get_by_text("gave no map").wait_for()
