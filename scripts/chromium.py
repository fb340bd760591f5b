"""Drives the Chromium on PATH, for tests, benchmarks and pictures."""

import shutil
from contextlib import contextmanager
from pathlib import Path

DESKTOP, TELEPHONE = (1280, 800), (390, 800)
_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    # Whatever a page asks for, nothing leaves this machine. The request is still noted.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    "--no-proxy-server",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
)


@contextmanager
def chromium(program=None):
    from playwright.sync_api import sync_playwright

    if not (program := program or shutil.which("chromium")):
        raise SystemExit("This needs Chromium on the PATH. On Debian: apt-get install chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """Playwright's `page`, with the console's `errors` and the addresses of its `requests`."""

    def __init__(self, browser, size=DESKTOP):
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.page.set_default_timeout(120_000)
        self.errors, self.requests = [], []
        self.page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self._note(request.url))
        self.page.on("websocket", lambda socket: self._note(socket.url))

    def _note(self, address):
        if not address.startswith(("data:", "blob:")):
            self.requests.append(address)

    def open(self, where):
        self.page.goto(where.resolve().as_uri() if isinstance(where, Path) else where)
        return self

    def close(self):
        self.page.context.close()


def wait_until_drawn(page):
    """Until a report has drawn, or drawn again, each of its panels that is in view."""
    page.wait_for_function(
        """() => [...document.querySelectorAll(".panel[aria-busy=true]")]
            .map(each => each.getBoundingClientRect()).every(box => box.bottom <= 0 || box.top >= innerHeight)"""
    )
