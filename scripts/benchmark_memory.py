"""The peak memory of `gnssrx run` in each mode, at two lengths of one recording. Part of `scripts.benchmark`.

The short run is long enough for a fix. A first, long run is not counted, since compiling takes 130 MB.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from gnssrx.simulation import FrontEnd, Outage, Scene, Simulation, Stream, write_recordings
from gnssrx.simulation.recording import RecordingFiles
from scripts.measuring import measure
from scripts.rtl_tcp_replay import ReplayServer

SHORT_S, LONG_S = 45, 450
RATE_HZ, L2_HZ = 2.048e6, 1227.6e6
# A replayed dongle sends this many times as fast as a real one.
LIVE_SPEED = 5


def record(folder: Path) -> list[RecordingFiles]:
    """L1 and L2, at rest. Every two minutes the sky fades, which brings in the searches and the steering."""
    scene = Scene(
        duration_s=LONG_S + 1,
        signals=("gps-l1ca", "gps-l2c"),
        front_end=FrontEnd(clock_ppm=3),
        streams=tuple(Stream(rate_hz=RATE_HZ, format="cu8", **each) for each in ({}, {"center_hz": L2_HZ})),
        outages=tuple(
            Outage(start_s=start_s, duration_s=4, loss_db=20) for start_s in range(38, LONG_S, 120)
        ),
    )
    return write_recordings(Simulation(scene), folder / "long.bin")


def write_imu(path: Path) -> Path:
    start = Scene().start
    tow_s = start.tow_s + np.arange(100 * (LONG_S + 1)) / 100
    noise = np.random.default_rng(0).normal(size=(len(tow_s), 6)) * np.repeat([0.02, 0.002], 3)
    rows = np.column_stack([tow_s, noise + np.array([0, 0, -9.807, 0, 0, 0])])
    np.savetxt(path, rows, "%.5f", ",", header="time,ax,ay,az,gx,gy,gz", comments="")
    return path


def peak_mb(folder: Path, duration_s: float, source: object, *options: object) -> float:
    command = sys.executable, "-m", "gnssrx", "run", source, *options, "--duration", duration_s
    return measure(*command, "--out", tempfile.mkdtemp(dir=folder), runs=1).peak_mb


def live_peak_mb(folder: Path, duration_s: float, samples: Path, *options: object) -> float:
    with samples.open("rb") as file:
        dongle = ReplayServer(iter(lambda: file.read(1 << 18), b""), rate_hz=LIVE_SPEED * RATE_HZ)
        return peak_mb(folder, duration_s, dongle.address, "--rate", RATE_HZ, "--cold-start", *options)


def modes(folder: Path, l1: RecordingFiles, l2: RecordingFiles) -> dict[str, tuple[object, ...]]:
    base = folder / "base"
    measure(sys.executable, "-m", "gnssrx", "run", l1.samples, "--out", base, "--overwrite", runs=1)
    orbits, place = ("--nav", l1.navigation), ",".join(map(str, Scene().place))
    rtk = "--base", base / "observations.rnx", "--base-llh", place
    return {
        "tuned": (l1.samples, "--signals", "gps-l1ca", "--no-report"),
        "plain": (l1.samples,),
        "two bands": (l1.samples, l2.samples),
        "--vector": (l1.samples, "--vector"),
        "--output-rate 10": (l1.samples, "--output-rate", 10),
        "--smooth": (l1.samples, "--smooth"),
        "--base": (l1.samples, *rtk),
        "--ppp": (l1.samples, l2.samples, "--ppp", *orbits),
        "--imu": (l1.samples, "--imu", write_imu(folder / "imu.csv")),
        "--web": (l1.samples, "--web", 0, "--web-speed", 0),
    }


def memory_of_run(folder: Path) -> None:
    l1, l2 = record(folder)
    runs = {title: (peak_mb, options) for title, options in modes(folder, l1, l2).items()}
    runs["a dongle, with --web and --nmea"] = live_peak_mb, (l1.samples, "--web", 0, "--nmea", 0)
    print(f"\n| gnssrx run | Peak MB in {SHORT_S} s | In {LONG_S} s | Growth |\n|---|---|---|---|")
    for title, (run, options) in runs.items():
        _compiling, short, long = (run(folder, each_s, *options) for each_s in (LONG_S, SHORT_S, LONG_S))
        print(f"| {title} | {short:.0f} | {long:.0f} | {long / short - 1:+.0%} |", flush=True)
