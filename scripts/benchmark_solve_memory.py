"""Peak memory of each mode of `gnssrx solve`, on a simulated drive and on one ten times as long.

    python -m scripts.benchmark_solve_memory [--folder FOLDER]

The drives last 3 and 30 minutes. They have GPS and Galileo on two bands at 5 Hz, a base, and an IMU at 400 Hz. No
report is written. A smoother's memory grows until its first block is full, which is about the length of the shorter
drive. Drives in a --folder are used again.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.measuring import measure

GNSSRX = (sys.executable, "-m", "gnssrx")
LAP = """
  { duration_s = 10 },
  { duration_s = 15, speed_mps = 12 },
  { duration_s = 20, turn_deg = 90 },
  { duration_s = 15, speed_mps = 0 },"""
SCENE = """format_version = 1
epoch_rate_hz = 5
base_enu_m = [1500, -2000, 10]
codes = {{ G = ["1C", "5Q"], E = ["1C", "5Q"] }}
legs = [{legs}
]
outages = [{outages}]
[imu]
rate_hz = 400
vibration_mps2 = 0.3
[errors]
code_correlation_s = 20
slip_probability = 0.01
"""
MODES = {
    "single point": (),
    "RTK": ("--base", "base.obs"),
    "INS": ("--imu", "imu.csv"),
    "RTK and INS": ("--base", "base.obs", "--imu", "imu.csv"),
}


def drive(folder, minutes):
    """Every other minute it passes under a bridge."""
    if not (own := folder / f"{minutes}min").exists():
        outages = ", ".join(
            f"{{ start_s = {60 * minute + 30}, duration_s = 5 }}" for minute in range(1, minutes, 2)
        )
        (scene := folder / "drive.toml").write_text(SCENE.format(legs=LAP * minutes, outages=outages))
        subprocess.run([*GNSSRX, "simulate", scene, own], check=True, stdout=subprocess.DEVNULL)
    return own


def solve(folder, options):
    files = [
        folder / each if "." in each else each for each in ("rover.obs", "--nav", "navigation.rnx", *options)
    ]
    return measure(*GNSSRX, "solve", *files, "--no-report", "--overwrite", "--out", folder / "out", runs=1)


def main(folder, minutes=3):
    brief, short, long = (drive(folder, each) for each in (1, minutes, 10 * minutes))
    print(f"{'':28}{f'{minutes} min, MB':>14}{f'{10 * minutes} min, MB':>14}{'ratio':>7}{'ms an epoch':>13}")
    for mode, options in MODES.items():
        for way in ("--forward-only", "--smooth"):
            _, first, second = (solve(each, (*options, way)) for each in (brief, short, long))  # one compiles
            epoch_ms = 1e3 * (second.cpu_s - first.cpu_s) / (9 * minutes * 60 * 5)
            print(
                f"{f'{mode}, {way[2:]}':28}{first.peak_mb:14.0f}{second.peak_mb:14.0f}"
                f"{second.peak_mb / first.peak_mb:7.2f}{epoch_ms:13.2f}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        main(given.folder or Path(name))
