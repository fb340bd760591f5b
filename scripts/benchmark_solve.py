"""Time `gnssrx solve` beside RTKLIB's rnx2rtkp on a day of station ESBC, and the estimators alone.

    python -m scripts.benchmark_solve

Both programs run as whole processes on the same plain files and systems, with warm caches. Each figure is the
best of three.
"""

import compileall
import gzip
import shutil
import sys
import tempfile
import time
from pathlib import Path

from scripts.measuring import measure
from scripts.peers import SHARED

DATA = SHARED / "observations"
OBSERVATIONS = DATA / "rinex-formats/nav-solutions/CRNX/V3/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
NAVIGATION = DATA / "orbits-2020-177/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
RTKLIB_SETTINGS = DATA / "static-nagoya-1m/single.conf"


def whole_processes(folder):
    import hatanaka

    text = hatanaka.decompress(OBSERVATIONS).decode()
    day, quarter, navigation = folder / "day.rnx", folder / "quarter.rnx", folder / "day.nav"
    day.write_text(text)
    quarter.write_text(text[: text.index("> 2020 06 25 06 00")])
    navigation.write_bytes(gzip.decompress(NAVIGATION.read_bytes()))

    def ours(observations, *options):
        return measure(
            sys.executable,
            "-m",
            "gnssrx",
            "solve",
            observations,
            "--nav",
            navigation,
            "--out",
            folder / "out",
            "--no-report",
            "--overwrite",
            *options,
        )

    def theirs(systems=61):
        """-sys only adds to the systems of a settings file, so the file itself must name them, as a bit mask."""
        settings = folder / "single.conf"
        settings.write_text(RTKLIB_SETTINGS.read_text() + f"pos1-navsys={systems}\n")
        return measure("rnx2rtkp", "-k", settings, "-o", folder / "out.pos", day, navigation)

    ls = ("--pvt", "ls", "--elevation-mask", "15")
    results = {
        "rnx2rtkp, five systems": theirs(),
        "ls, five systems": ours(day, *ls),
        "rnx2rtkp, GPS": theirs(systems=1),
        "ls, GPS": ours(day, *ls, "--systems", "G"),
        "ls, from .crx.gz": ours(OBSERVATIONS, *ls),
        "ls, a quarter of the day": ours(quarter, *ls),
        "adaptive, smoothed": ours(day),
    }
    print(f"{'':28}{'wall s':>8}{'CPU s':>8}{'MB':>6}")
    for title, (wall_s, cpu_s, megabytes) in results.items():
        print(f"{title:28}{wall_s:8.2f}{cpu_s:8.2f}{megabytes:6.0f}")
    for systems in ("five systems", "GPS"):
        mine, peer = results[f"ls, {systems}"], results[f"rnx2rtkp, {systems}"]
        ratios = f"{mine.wall_s / peer.wall_s:.2f} in wall time, {mine.cpu_s / peer.cpu_s:.2f} in CPU time"
        print(f"ls over rnx2rtkp, {systems}: {ratios} (target: at most 1.5)")


def default_filter():
    """Without reading and writing, on a drive through Hong Kong on two bands."""
    from gnssrx.formats import read_navigation, read_observations
    from gnssrx.pvt import DEFAULT_ESTIMATOR, solve

    folder = DATA / "urban-hk-tst-2021"
    epochs = list(read_observations(folder / "ublox.f9p.obs.gz"))
    navigation, rates = read_navigation(*sorted(folder.glob("hkqt137c.21?"))), {}
    for smooth in (False, True) * 4:
        start_s = time.process_time()
        count = len(list(solve(epochs, navigation, DEFAULT_ESTIMATOR, smooth=smooth)))
        rates[smooth] = max(rates.get(smooth, 0), count / (time.process_time() - start_s))
    print(f"\nThe F9P drive: {rates[False]:.0f} epochs a second forwards (target: at least 2500),", end=" ")
    print(f"and {rates[True]:.0f} smoothed.")


def estimators_alone():
    from gnssrx.formats import read_navigation, read_observations
    from gnssrx.pvt import PvtSettings, make_estimator

    folder = DATA / "static-nagoya-1m"
    navigation, everything = (
        read_navigation(folder / "base.nav"),
        list(read_observations(folder / "rover.obs.gz")),
    )
    l1_gps = [
        epoch.select((epoch.codes == "1C") & (epoch.satellites.astype("U1") == "G")) for epoch in everything
    ]
    print(f"\n{'Epochs a second':28}{'GPS L1':>8}{'all':>8}")
    for name in ("ls", "ekf", "adaptive", "pf", "pf-mw", "pf-soft"):
        rates = []
        for epochs in (l1_gps, everything):
            times_s = []
            for _ in range(3):
                estimator, start_s = make_estimator(name, PvtSettings(particles=4000)), time.process_time()
                assert all(estimator.update(epoch, navigation) for epoch in epochs)
                times_s.append(time.process_time() - start_s)
            rates.append(len(epochs) / min(times_s))
        print(f"{name:28}{rates[0]:8.0f}{rates[1]:8.0f}")
    print("The particle filters have 4000 particles (target: at least 200).")


if __name__ == "__main__":
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is not installed. It comes with Debian's rtklib.")
    compileall.compile_dir(Path(__file__).parents[1] / "gnssrx", quiet=1)  # as an install does
    with tempfile.TemporaryDirectory() as name:
        whole_processes(Path(name))
    default_filter()
    estimators_alone()
