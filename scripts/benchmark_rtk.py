"""Time `gnssrx solve --base` beside RTKLIB's rnx2rtkp on static-nagoya-1m.

    python -m scripts.benchmark_rtk

Both run as whole processes on the same plain files, with five systems, a 15 degree mask and warm caches. Each figure
is the best of three.
"""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

from gnssrx.formats import read_track
from scripts.measuring import measure
from scripts.peers import SHARED
from tests.pvt.rtk.real_baselines import BASELINES

NAME = "static-nagoya-1m"
DATA = SHARED / "observations" / NAME


def compare(folder):
    rover, base, navigation = folder / "rover.obs", folder / "base.obs", DATA / "base.nav"
    for path in (rover, base):
        path.write_bytes(gzip.decompress((DATA / f"{path.name}.gz").read_bytes()))
    ours = [
        sys.executable,
        "-m",
        "gnssrx",
        "solve",
        rover,
        "--base",
        base,
        "--nav",
        navigation,
        "--no-report",
    ]
    ours += [
        "--base-ecef",
        ",".join(map(str, BASELINES[NAME].base_m)),
        "--out",
        folder,
        "--elevation-mask",
        15,
    ]
    settings, solution = folder / "rtk.conf", folder / "out.pos"
    print(f"{'':24}{'wall s':>8}{'CPU s':>8}{'MB':>6}{'fixed':>7}")
    for bands in (1, 2, 3):
        names = {1: "l1", 2: "l1+2", 3: "l1+2+3"}[bands]
        settings.write_text((DATA / "rtk-continuous.conf").read_text() + f"pos1-frequency={names}\n")
        peer = measure("rnx2rtkp", "-k", settings, "-o", solution, rover, base, navigation)
        mine = measure(*ours, "--frequencies", bands)
        for title, cost, path in (("rnx2rtkp", peer, solution), ("gnssrx", mine, folder / "fixes.csv")):
            fixed = (read_track(path).quality == "fixed").sum()
            print(
                f"{f'{title}, {bands} bands':24}{cost.wall_s:8.2f}{cost.cpu_s:8.2f}{cost.peak_mb:6.0f}{fixed:7}"
            )
        ratios = f"{mine.wall_s / peer.wall_s:.2f} in wall time, {mine.cpu_s / peer.cpu_s:.2f} in CPU time"
        print(f"  gnssrx over rnx2rtkp: {ratios} (target: at most 1)")


if __name__ == "__main__":
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is not installed. It comes with Debian's rtklib.")
    with tempfile.TemporaryDirectory() as name:
        compare(Path(name))
