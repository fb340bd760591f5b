"""Time forward RTK by `gnssrx solve --base` beside RTKLIB's rnx2rtkp, on one, two and three bands.

    python -m scripts.benchmark_rtk

Both run as whole processes on the same plain files, with five systems, the same elevation mask and warm caches. They
take turns, and each figure is the best of three. "Start" is what gnssrx takes for the first three epochs alone.
"""

import compileall
import gzip
import re
import shutil
import sys
import tempfile
from pathlib import Path

import gnssrx
from gnssrx.formats import read_track
from scripts.measuring import measure
from scripts.peers import SHARED
from tests.pvt.rtk.real_baselines import BASELINES

MASKS_DEG = {"drive-kamakura": 20, "static-nagoya-1m": 15}  # as in rnx2rtkp's settings
BANDS = {1: "l1", 2: "l1+2", 3: "l1+2+3"}


def compare(name, folder):
    data, source = BASELINES[name], SHARED / "observations" / name
    rover, base, navigation, brief = (
        folder / each for each in ("rover.obs", "base.obs", "base.nav", "brief.obs")
    )
    for path, own in zip((rover, base, navigation), data[:3], strict=True):
        content = (source / own).read_bytes()
        path.write_bytes(gzip.decompress(content) if own.endswith(".gz") else content)
    brief.write_text("".join(re.split("(?m)^(?=>)", rover.read_text())[:4]))
    options = ["--base", base, "--nav", navigation, "--base-ecef", ",".join(map(str, data.base_m))]
    options += [
        "--elevation-mask",
        MASKS_DEG[name],
        "--forward-only",
        "--no-report",
        "--overwrite",
        "--out",
        folder,
    ]
    settings, solution = folder / "rtk.conf", folder / "out.pos"

    print(f"\n{name:24}{'wall s':>8}{'CPU s':>8}{'MB':>6}{'fixed':>7}")
    for bands, names in BANDS.items():
        settings.write_text((source / "rtk-continuous.conf").read_text() + f"pos1-frequency={names}\n")
        solve = sys.executable, "-m", "gnssrx", "solve", *options, "--frequencies", bands
        commands = (
            ("rnx2rtkp", "-k", settings, "-o", solution, rover, base, navigation),
            (*solve, brief),
            (*solve, rover),
        )
        turns = [[measure(*command, runs=1) for command in commands] for _ in range(3)]
        peer, start, mine = map(min, zip(*turns, strict=True))
        for title, cost, path in (("rnx2rtkp", peer, solution), ("gnssrx", mine, folder / "fixes.csv")):
            fixed = (read_track(path).quality == "fixed").sum()
            print(
                f"{f'{title}, {bands} bands':24}{cost.wall_s:8.2f}{cost.cpu_s:8.2f}{cost.peak_mb:6.0f}{fixed:7}"
            )
        print(f"{'  its start':24}{start.wall_s:8.2f}{start.cpu_s:8.2f}")
        ratios = f"{mine.wall_s / peer.wall_s:.2f} in wall time, {mine.cpu_s / peer.cpu_s:.2f} in CPU time"
        print(f"  gnssrx over rnx2rtkp: {ratios} (target: at most 1)", flush=True)


if __name__ == "__main__":
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is not installed. It comes with Debian's rtklib.")
    compileall.compile_dir(Path(gnssrx.__file__).parent, quiet=1)  # as an install does
    for each in MASKS_DEG:
        with tempfile.TemporaryDirectory() as temporary:
            compare(each, Path(temporary))
