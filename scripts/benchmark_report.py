"""What the report adds to a run, and the size and the opening time of a day's report.

    python -m scripts.benchmark_report [accounts] [differences] [days]

A run's cost is found in two ways. `accounts` adds up the CPU time of all that is done only for the report.
`differences` times whole processes with and without `--no-report`, which needs a quiet machine.
"""

import compileall
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from scripts.benchmark_solve import NAVIGATION, OBSERVATIONS
from scripts.chromium import Tab, chromium, wait_until_drawn
from scripts.measuring import measure
from scripts.peers import SHARED

GENERATED = SHARED / "recordings/generated"
WUHAN = GENERATED / "dualband-wuhan"
RUNS = {
    "circle-drive": (GENERATED / "circle-drive.ci1", "--format", "ci1", "--rate", "2.6M"),
    "dualband-wuhan": (WUHAN / "l1.sigmf-meta", WUHAN / "l5.sigmf-meta", "--nav", WUHAN / "brdc.rnx"),
}
TRIES = 3

# While the log is fed, other threads are tracking, so only this thread's time counts there.
_ACCOUNTED = """
import json, sys, time
from gnssrx.cli import _main, _receiving

start = time.process_time()
from gnssrx.report.run_log import RunLog
spent = {"imports": time.process_time() - start, "logging": 0.0, "writing": 0.0}

def timed(function, part, clock):
    def call(*arguments, **options):
        start = clock()
        function(*arguments, **options)
        spent[part] += clock() - start
    return call

RunLog.add = timed(RunLog.add, "logging", time.thread_time)
report = timed(_receiving._report, "writing", time.process_time)
copy = timed(lambda window: window.samples.copy(), "logging", time.thread_time)

def report_and_copy(folder, log, *problems, **options):
    report(folder, log, *problems, **options)
    for window in log.receiver.first_windows.values():  # as the receiver did, for the search grid
        copy(window)

_receiving._report = report_and_copy
assert _main.execute(sys.argv[1:]) == 0
print(json.dumps(spent))
"""


def accounts(folder):
    for name, source in RUNS.items():
        command = [sys.executable, "-c", _ACCOUNTED, "run", *source, "--out", folder / name, "--overwrite"]
        printed = [subprocess.check_output(command, stderr=subprocess.DEVNULL) for _ in range(TRIES)]
        spent = min(
            (json.loads(each.splitlines()[-1]) for each in printed), key=lambda each: sum(each.values())
        )
        parts = ", ".join(f"{part} {seconds:.3f}" for part, seconds in spent.items())
        print(f"{name}: {sum(spent.values()):.3f} s of CPU for the report ({parts})")


def differences(folder):
    for name, source in RUNS.items():
        line = sys.executable, "-m", "gnssrx", "run", *source, "--out", folder / name, "--overwrite"
        for more in ([], ["--no-report"]):
            cost = measure(*line, *more, runs=TRIES)
            label = "without" if more else "with"
            print(f"{name} {label:8} wall {cost.wall_s:.2f} s, CPU {cost.cpu_s:.2f} s, {cost.peak_mb:.0f} MB")


def busiest_day():
    """The real day's fixes at 1 Hz, with all that makes a report larger: noise, RTK on three bands, and every alert."""
    from gnssrx.core import RtkStatus
    from gnssrx.core.alerts import ALERT_MEANINGS
    from gnssrx.formats import read_navigation, read_observations
    from gnssrx.pvt import LeastSquares

    rng, estimator, navigation = np.random.default_rng(0), LeastSquares(), read_navigation(NAVIGATION)
    for epoch in read_observations(OBSERVATIONS):
        fix = estimator.update(epoch, navigation)
        satellites = fix.sky.satellites[fix.sky.used].repeat(3)
        count, wavelengths_m = len(satellites), np.resize([0.19, 0.244, 0.255], len(satellites))
        for second in range(30):
            phases_m, slips = rng.normal(0, 0.004, count), int(rng.poisson(0.05))
            yield replace(
                fix,
                time=fix.time + second,
                position_m=fix.position_m + rng.normal(0, 0.3, 3),
                sky=replace(fix.sky, residual_m=fix.sky.residual_m + rng.normal(0, 0.3, len(fix.sky.used))),
                quality="fixed" if rng.random() < 0.9 else "float",
                rtk=RtkStatus(
                    second,
                    3e3,
                    count,
                    count,
                    1 - rng.random() ** 9,
                    slips,
                    satellites,
                    wavelengths_m,
                    phases_m,
                ),
                alerts=tuple(kind for kind in ALERT_MEANINGS if rng.random() < 0.003),
            )


def days(folder):
    from gnssrx.report import FixLog, write_report

    measure(
        sys.executable,
        "-m",
        "gnssrx",
        "solve",
        OBSERVATIONS,
        "--nav",
        NAVIGATION,
        "--out",
        folder / "day",
        runs=1,
    )
    log = FixLog()
    for fix in busiest_day():
        log.add(fix)
    write_report(folder / "busiest.html", log)
    for name, path in (
        ("ESBC, 30 s", folder / "day/report.html"),
        (f"{log.count} fixes", folder / "busiest.html"),
    ):
        first, *rest = min(screens(path) for _ in range(TRIES))
        print(f"{name}: {path.stat().st_size / 1e6:.1f} MB")
        for label, (wall_s, main_s, cpu_s) in (
            ("the first screen", first),
            ("the slowest later one", max(rest)),
        ):
            print(f"  {label}: wall {wall_s:.2f} s, main thread {main_s:.2f} s, all threads {cpu_s:.2f} s")


def screens(path):
    """In a new browser, the wall time and the tab's CPU times until the plots in view are drawn, screen by screen."""
    with chromium() as browser:
        page = (tab := Tab(browser, (1920, 1080))).page
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")

        def clocks_s():
            metrics = {
                each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]
            }
            return time.perf_counter(), metrics["ThreadTime"], metrics["ProcessTime"]

        times_s = [(time.perf_counter(), 0.0, 0.0)]  # the file gets a process of its own
        wait_until_drawn(tab.open(path).page)
        times_s.append(clocks_s())
        assert page.locator(".panel.map .point").count()
        while page.evaluate("scrollY + innerHeight < document.body.scrollHeight - 1"):
            page.evaluate("scrollBy(0, innerHeight)")
            wait_until_drawn(page)
            times_s.append(clocks_s())
        assert not tab.errors, tab.errors
    return np.diff(times_s, axis=0).tolist()


if __name__ == "__main__":
    compileall.compile_dir(Path(__file__).parents[1] / "gnssrx", quiet=1)  # as an installation would
    with tempfile.TemporaryDirectory() as scratch:
        for part in (accounts, differences, days):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(Path(scratch))
