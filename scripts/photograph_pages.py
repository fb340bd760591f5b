"""Takes the README's pictures of the report and of the live page, from the demo, into docs/pictures.

    python -m scripts.photograph_pages

It needs Chromium on the PATH, and takes a minute.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.chromium import Tab, chromium
from scripts.draw_pictures import save_small

GNSSRX = sys.executable, "-m", "gnssrx"
WIDTH, HEIGHT = 1200, 1170
# The live page's plots grow with its window. In one this high, all of them fit in the picture.
LIVE_WINDOW, LIVE_AT_S = (WIDTH, 760), 26


def photograph_report(browser, folder: Path) -> None:
    page = Tab(browser, (WIDTH, HEIGHT)).open(folder / "gnssrx-demo/report.html").page
    page.wait_for_selector(".panel svg")
    page.wait_for_timeout(3000)
    save_small(page.screenshot(), "report")


def photograph_live_page(browser, folder: Path) -> None:
    page = Tab(browser, LIVE_WINDOW).page
    options = (
        "--nav",
        "gnssrx-demo/demo.nav.rnx",
        "--low-latency",
        "--no-report",
        "--out",
        "live",
        "--web",
        "0",
    )
    command = [*GNSSRX, "run", "gnssrx-demo/demo.sigmf-meta", *options]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as run:
        page.goto(re.search(r"http://\S+", run.stderr.readline())[0])
        page.wait_for_function(
            f"() => +document.body.dataset.drawn >= {LIVE_AT_S} || document.body.dataset.drawn == 'last'"
        )
        page.click("#freeze")  # which also draws the plots that are out of sight
        page.wait_for_timeout(5000)
        whole = {"x": 0, "y": 0, "width": WIDTH, "height": HEIGHT}
        save_small(page.screenshot(full_page=True, clip=whole), "live")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chromium() as started:
        subprocess.run([*GNSSRX, "demo"], cwd=scratch, check=True)
        photograph_live_page(started, Path(scratch))
        photograph_report(started, Path(scratch))
