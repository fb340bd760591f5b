"""A live run in real time, against a loopback rtl_tcp server that replays a simulated dongle.

    python -m scripts.soak [MINUTES]

Ten minutes by default: GPS and Galileo at 2.4 Msps, default settings, 3 GB of scratch space. Linux only.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gnssrx.formats import compare_tracks, read_track
from gnssrx.simulation import FrontEnd, Scene, Simulation, write_recording
from scripts.rtl_tcp_replay import ReplayServer

RATE_HZ = 2.4e6


def usage(process_id: int) -> tuple[float, float]:
    """CPU seconds so far, and resident megabytes."""
    fields = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(fields[21]) * os.sysconf(
        "SC_PAGE_SIZE"
    ) / 2**20


def soak(duration_s: float, folder: Path) -> bool:
    front_end = FrontEnd(
        rate_hz=RATE_HZ, format="cu8", clock_ppm=28, clock_drift_ppm_per_s=0.001, tuner_offset_hz=-200, dc=0.1
    )
    scene = Scene(duration_s=duration_s + 1, signals=("gps-l1ca", "galileo-e1"), front_end=front_end)
    files = write_recording(Simulation(scene), folder / "dongle")
    with files.samples.open("rb") as samples:
        server = ReplayServer(iter(lambda: samples.read(1 << 18), b""), rate_hz=RATE_HZ)
        options = (
            "--rate",
            str(RATE_HZ),
            "--duration",
            str(duration_s),
            "--cold-start",
            "--out",
            folder / "out",
        )
        with subprocess.Popen(
            [sys.executable, "-m", "gnssrx", "run", server.address, *options], stderr=subprocess.DEVNULL
        ) as run:
            while not server.commands and run.poll() is None:
                time.sleep(0.05)
            start_s, readings = time.monotonic(), [usage(run.pid)]
            for tenth in range(1, 11):
                time.sleep(max(0.0, start_s + duration_s * tenth / 10 - 0.5 - time.monotonic()))
                readings.append(usage(run.pid))
            lag_s = server.lag_s

    summary = json.loads((folder / "out/summary.json").read_text())
    errors = compare_tracks(read_track(folder / "out/fixes.csv"), read_track(files.truth))
    lost = summary["input"]["losses"]["samples"] + summary["gaps"]
    load = (readings[-1][0] - readings[0][0]) / duration_s
    growth_mb = readings[-1][1] - max(each[1] for each in readings[1:4])
    print(f"Lost: {lost} samples or gaps; the server was held back by at most {lag_s:.2f} s")
    print(
        f"Load: {load:.1%} of one core. MB at each tenth: {' '.join(f'{each[1]:.0f}' for each in readings[1:])}"
    )
    print(f"{summary['fixes']} fixes, {errors.horizontal.rms_m:.2f} m horizontal RMS")
    return not lost and load < 0.15 and growth_mb < 20


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not soak(60 * float(sys.argv[1] if sys.argv[1:] else 10), Path(scratch)))
