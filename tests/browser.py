"""Debian's Chromium, headless, for the tests of pages. Such tests are `slow`."""

from contextlib import ExitStack

import pytest

from scripts.chromium import DESKTOP, Tab, chromium


@pytest.fixture(scope="module")
def browser(peer):
    with chromium(peer("chromium")) as started:
        yield started


@pytest.fixture
def open_page(browser):
    """Opens a file or an address in a new `Tab`."""
    with ExitStack() as stack:

        def opened(where, size=DESKTOP):
            tab = Tab(browser, size)
            stack.callback(tab.close)
            return tab.open(where)

        yield opened
