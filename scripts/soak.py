"""A live run in real time, against a loopback rtl_tcp server that replays a simulated dongle.

    python -m scripts.soak [MINUTES] [--web]

Ten minutes by default: GPS and Galileo at 2.4 Msps, default settings, 3 GB of scratch space. Linux only.
With NUMBA_CPU_NAME=generic it shows the load on a processor with only 128-bit vectors.
With --web a second receiver runs beside the first, and serves the live page to three browsers, one of them stalled.
"""

import argparse
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

from gnssrx.correlation.vectors import vector_bytes
from gnssrx.formats import compare_tracks, read_track
from gnssrx.simulation import FrontEnd, Scene, Simulation, write_recording
from scripts.chromium import DESKTOP, TELEPHONE, Tab, chromium
from scripts.rtl_tcp_replay import ReplayServer

RATE_HZ = 2.4e6
MOST_LOAD = 0.15 if vector_bytes() >= 32 else 0.40
MOST_PAGE_LOAD, MOST_GROWTH_MB = 0.10, 20


class LiveRun:
    """A receiver in a process of its own, with its own dongle."""

    def __init__(self, files, duration_s: float, out: Path, stack: ExitStack, *more: str) -> None:
        self._truth, self._out, self._log = files.truth, out, out.with_suffix(".log")
        samples = stack.enter_context(files.samples.open("rb"))
        self._dongle = ReplayServer(iter(lambda: samples.read(1 << 18), b""), rate_hz=RATE_HZ)
        options = "--rate", str(RATE_HZ), "--duration", str(duration_s), "--cold-start", "--out", out, *more
        self.process = subprocess.Popen(
            [sys.executable, "-m", "gnssrx", "run", self._dongle.address, *options],
            stdout=subprocess.DEVNULL,
            stderr=stack.enter_context(self._log.open("w")),
        )
        stack.enter_context(self.process)
        stack.callback(self.process.terminate)
        self._readings: list[tuple[float, float, float]] = []
        while not self._dongle.commands:
            if self.process.poll() is not None:
                raise SystemExit(self._log.read_text())
            time.sleep(0.05)

    @property
    def url(self) -> str:
        return re.search(r"http://\S+", self._log.read_text())[0]

    def read_usage(self) -> None:
        """The time, the CPU seconds so far, and the resident megabytes."""
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        self._readings.append((time.monotonic(), cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20))

    @property
    def load(self) -> float:
        (start_s, first_cpu_s, _), (end_s, last_cpu_s, _) = self._readings[0], self._readings[-1]
        return (last_cpu_s - first_cpu_s) / (end_s - start_s)

    @property
    def summary(self) -> dict:
        return json.loads((self._out / "summary.json").read_text())

    @property
    def lost(self) -> int:
        """Samples and gaps."""
        return self.summary["input"]["losses"]["samples"] + self.summary["gaps"]

    def report(self) -> bool:
        """True if nothing was lost and memory stayed flat."""
        summary, lost = self.summary, self.lost
        errors = compare_tracks(read_track(self._out / "fixes.csv"), read_track(self._truth))
        sizes_mb = [each[2] for each in self._readings[1:]]
        print(f"Lost: {lost} samples or gaps; the server was held back by at most {self._dongle.lag_s:.2f} s")
        print(
            f"Load: {self.load:.1%} of one core. MB at each tenth: {' '.join(f'{each:.0f}' for each in sizes_mb)}"
        )
        print(f"{summary['fixes']} fixes, {errors.horizontal.rms_m:.2f} m horizontal RMS")
        return not lost and sizes_mb[-1] - max(sizes_mb[:3]) < MOST_GROWTH_MB


class Audience:
    """A desktop, a telephone, and a browser that stalls."""

    def __init__(self, stack: ExitStack) -> None:
        browser, self._stack = stack.enter_context(chromium()), stack
        *self._watching, self._stalling = (Tab(browser, size) for size in (DESKTOP, TELEPHONE, DESKTOP))

    def arrive(self, url: str) -> None:
        for tab in (*self._watching, self._stalling):
            tab.open(url)
        page = self._stalling.page
        page.wait_for_function("() => document.body.dataset.drawn")
        debugger = page.context.new_cdp_session(page)
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        # Chromium goes on reading for a page that hangs. This connection asks for much, and reads nothing.
        parts = urlsplit(url)
        unread = self._stack.enter_context(socket.create_connection((parts.hostname, parts.port)))
        unread.sendall(f"GET /plotly.min.js HTTP/1.1\r\nHost: {parts.netloc}\r\n\r\n".encode() * 5)

    def wait(self, seconds: float) -> None:
        """Playwright hears of requests and errors only while it is called."""
        self._watching[0].page.wait_for_timeout(1000 * seconds)

    def report(self) -> bool:
        """True if those who watched saw the run to its end, with a position."""
        tabs = (*self._watching, self._stalling)
        counts = (sum("state.json" in each for each in tab.requests) for tab in tabs)
        print("States that the three browsers asked for:", *counts)
        seen = [
            (tab.page.inner_text("#status"), tab.page.inner_text("h1"), tab.errors) for tab in self._watching
        ]
        print("The two that watched ended with:", *seen)
        return all(
            status == "Finished" and "°" in headline and not errors for status, headline, errors in seen
        )


def record_dongle(duration_s: float, path: Path, signals: tuple[str, ...] = ("gps-l1ca", "galileo-e1")):
    front_end = FrontEnd(
        rate_hz=RATE_HZ, format="cu8", clock_ppm=28, clock_drift_ppm_per_s=0.001, tuner_offset_hz=-200, dc=0.1
    )
    scene = Scene(duration_s=duration_s + 1, signals=signals, front_end=front_end)
    return write_recording(Simulation(scene), path)


def soak(duration_s: float, folder: Path, with_page: bool) -> bool:
    files = record_dongle(duration_s, folder / "dongle")
    with ExitStack() as stack:
        audience = Audience(stack) if with_page else None
        runs = [LiveRun(files, duration_s, folder / "plain", stack)]
        end_s = time.monotonic() + duration_s - 1
        if audience:
            runs.append(LiveRun(files, duration_s, folder / "watched", stack, "--web", "0"))
            audience.arrive(runs[1].url)
        wait, start_s = audience.wait if audience else time.sleep, time.monotonic()
        for tenth in range(11):
            wait(max(0.0, start_s + (end_s - start_s) * tenth / 10 - time.monotonic()))
            for run in runs:
                run.read_usage()
        while any(run.process.poll() is None for run in runs):
            wait(0.2)

        is_good = runs[0].report() and runs[0].load < MOST_LOAD
        if audience:
            print("\nWith the page:")
            checks = (
                runs[1].report(),
                audience.report(),
                (extra := runs[1].load - runs[0].load) < MOST_PAGE_LOAD,
            )
            print(f"The page costs {extra:.1%} of one core.")
            is_good &= all(checks)
    return is_good


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("minutes", type=float, nargs="?", default=10.0)
    parser.add_argument("--web", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not soak(60 * arguments.minutes, Path(scratch), arguments.web))
