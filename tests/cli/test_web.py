"""gnssrx run --web, as a command and in a browser."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from gnssrx.cli._web_options import replay_speed
from gnssrx.core import InputError
from gnssrx.report.live import page as live_page
from scripts.chromium import TELEPHONE
from tests.recordings import dongle_static
from tests.report.live.clients import ask

OPTIONS = (
    "--format",
    "ci1",
    "--rate",
    "2.048M",
    "--signals",
    "gps-l1ca",
    "--troposphere",
    "off",
    "--no-report",
)
BYTES_A_SECOND = 512_000


@pytest.mark.slow
def test_a_file_is_replayed_in_real_time_and_the_run_ends_by_itself(shared, cli, tmp_path, monkeypatch):
    class Clock:
        now_s = 0.0

        def monotonic(self):
            return self.now_s

        def sleep(self, seconds):
            self.now_s += seconds

    def run(name, *more):
        monkeypatch.setattr(live_page, "time", clock := Clock())
        result = cli(
            "run", dongle_static(shared).path, *OPTIONS, "--duration", 2, "--out", tmp_path / name, *more
        )
        return clock.now_s, result, (tmp_path / name / "tracking.csv").read_text()

    _, plain, tracked = run("plain")
    waited_s, result, tracked_with_page = run("short", "--web", 0)
    assert (result.status, tracked_with_page) == (plain.status, tracked)
    assert waited_s == pytest.approx(15) and "stays until it is opened" in result.stderr
    assert "The live page is at http://127.0.0.1:" in result.stderr
    assert run("quick", "--web", 0, "--web-speed", 0)[0] == 0
    monkeypatch.setattr(live_page, "SHORTEST_REPLAY_S", 0.0)
    assert run("slow", "--web", 0, "--web-speed", 0.5)[0] == pytest.approx(2 * 1.5, abs=0.01)


def test_pipes_and_radios_keep_their_own_pace(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (file := tmp_path / "file").touch()
    unset = {"web_speed": None}
    assert replay_speed(unset, [file], [file], is_live=False) == 1
    assert replay_speed(unset, [pipe], [pipe], is_live=False) == 0
    assert replay_speed(unset, [file, "-"], [file], is_live=False) == 0
    assert replay_speed(unset, ["rtlsdr"], [], is_live=True) == 0
    assert replay_speed({"web_speed": 1.0}, ["-"], [], is_live=False) == 1
    with pytest.raises(InputError, match="its own pace"):
        replay_speed({"web_speed": 1.0}, ["rtlsdr"], [], is_live=True)


def test_an_open_page_is_told_why_the_run_failed():
    with ThreadPoolExecutor() as pool:
        with pytest.raises(InputError), live_page.LivePage("0") as page:
            tag = ask(page.address.port, "/state.json?page=a").headers["State-Tag"]

            def follow():
                while (response := ask(page.address.port, f"/state.json?page=a&after={tag}")).status == 204:
                    pass
                return json.loads(response.body)

            heard = pool.submit(follow)
            raise InputError("The stream has stopped.")
        assert (heard.result()["status"], heard.result()["alerts"]) == ("Failed", ["The stream has stopped."])


def refusal(cli, tmp_path, *options):
    result = cli("run", tmp_path / "absent.bin", "--out", tmp_path / "out", *options)
    assert result.status == 2 and len(result.stderr.splitlines()) == 1 and not (tmp_path / "out").exists()
    return result.stderr


def test_bad_options_are_refused_before_anything_is_read(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use" in refusal(cli, tmp_path, "--web", port)
    assert "Give --web PORT too" in refusal(cli, tmp_path, "--web-speed", 2)
    for speed in ("-1", "nan"):
        assert "must be from" in refusal(cli, tmp_path, "--web", 0, "--web-speed", speed)


@pytest.mark.parametrize("package", ["aiohttp", "plotly"])
def test_a_missing_package_is_named(package, cli, tmp_path, monkeypatch):
    for name in ("gnssrx.report.live.page", "gnssrx.report.live.server"):
        monkeypatch.delitem(sys.modules, name)
        monkeypatch.setattr(name, getattr(sys.modules["gnssrx.report.live"], name.rpartition(".")[2]))
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in refusal(cli, tmp_path, "--web", 0)


@contextmanager
def running(*arguments):
    """The process, and its page's address."""
    command = [sys.executable, "-m", "gnssrx", "run", *map(str, arguments), "--web", "0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield process, re.search(r"http://\S+", process.stderr.readline().decode())[0]
        finally:
            process.kill()


def drawn(page, when):
    page.wait_for_function(f"() => document.body.dataset.drawn {when}")


@pytest.mark.slow
def test_through_a_pipe_the_page_shows_the_satellites_and_then_the_position(shared, open_page, tmp_path):
    recording = dongle_static(shared)
    with running("-", *OPTIONS, "--out", tmp_path) as (process, url), recording.path.open("rb") as samples:
        tab = open_page(url)
        page = tab.page
        page.get_by_text("Waiting for the first samples").wait_for()
        process.stdin.write(samples.read(12 * BYTES_A_SECOND))
        process.stdin.flush()
        page.get_by_text("Waiting for ephemerides: 0 of 4").wait_for()
        page.get_by_text("Nothing new for").wait_for()  # the pipe is open, and silent
        satellites = page.locator("#channels td:first-child").all_inner_texts()
        assert len(satellites) >= 8 and "°" not in page.inner_text("h1")

        page.click("#freeze")
        shutil.copyfileobj(samples, process.stdin)
        process.stdin.close()
        page.get_by_text("Finished").wait_for()
        assert process.wait(120) == 0 and "°" not in page.inner_text("h1")
    page.click("#freeze")
    drawn(page, "== 'last'")
    truth = np.genfromtxt(recording.truth_path, delimiter=",", names=True)[0]
    shown = [float(each) for each in re.findall(r"(-?[\d.]+)°", page.inner_text("h1"))]
    assert shown == pytest.approx([truth["lat_deg"], truth["lon_deg"]], abs=3e-5)
    assert page.locator(".panel").count() == page.locator(".panel:has(svg)").count() == 7
    assert page.locator("#spectra image").count() == 1 and "95 % ellipse" in page.inner_text("#track")

    page.click(f"#channels >> text={satellites[0]}")
    page.wait_for_function("() => document.querySelectorAll('#peaks .annotation').length == 1")
    assert page.locator("#peaks .annotation").text_content() == satellites[0]
    assert not tab.errors and all(each.startswith(url) for each in tab.requests)


@pytest.mark.slow
def test_a_file_without_a_signal_on_a_telephone(open_page, tmp_path):
    path = tmp_path / "<img src=x onerror=alert(1)>&amp;.bin"
    np.random.default_rng(0).integers(0, 256, 20 * BYTES_A_SECOND, np.uint8).tofile(path)
    with running(path, *OPTIONS, "--out", tmp_path / "out") as (process, url):
        tab = open_page(url, TELEPHONE)
        tab.page.get_by_text("No satellites found").wait_for()
        drawn(tab.page, "== 'last'")
        assert process.wait(120) == 1
    assert tab.page.text_content("#source") == path.name and not tab.page.locator("img").count()
    assert tab.page.inner_text("h1") == "No fix" and not tab.errors
    assert tab.page.evaluate("() => document.documentElement.scrollWidth") == TELEPHONE[0]
