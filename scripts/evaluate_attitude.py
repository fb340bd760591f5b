"""Headings from the real two-antenna recordings in ../shared, beside RTKLIB's moving-base mode.

    python -m scripts.evaluate_attitude

A fix is right if its baseline is within 30 cm of the true one. Exits with 1 if a target is missed.
"""

import gzip
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from gnssrx.core import GnssError, geodetic_to_ecef
from gnssrx.formats import read_observations, read_orbit_files
from gnssrx.pvt import PvtSettings
from gnssrx.pvt.attitude import AntennaArray, AttitudeSettings, solve_attitude
from gnssrx.pvt.attitude.links import ned_rotation_at
from scripts.peers import SHARED

NAGOYA, HONG_KONG = (SHARED / "observations" / name for name in ("static-nagoya-1m", "urban-hk-tst-2021"))
NAGOYA_ANTENNAS = (35.134707705, 136.977577939, 104.853), (35.13469901, 136.97757549, 104.8626)
CAR_BASELINE_M = (1.47, 0.06, 0.175)


def fixed_baselines(master, other, navigation, length_m, **settings):
    """The number of epochs, and each fixed one's second of the week and baseline in north, east and down."""
    array = AntennaArray.pair(length_m)
    try:
        attitudes = list(solve_attitude(master, [other], navigation, array, AttitudeSettings(**settings)))
    except GnssError:
        return 0, {}
    fixes = {}
    for each in attitudes:
        if each.quality == "fixed":
            turn = Rotation.from_euler("ZY", each.angles[:2], degrees=True)
            fixes[round(each.time.tow_s)] = turn.apply([length_m, 0, 0])
    return len(attitudes), fixes


def rtklib_baselines(files):
    with tempfile.TemporaryDirectory() as folder:
        plain = [Path(folder, path.stem) for path in files]
        for packed, path in zip(files, plain, strict=True):
            path.write_bytes(gzip.decompress(packed.read_bytes()))
        line = [
            "rnx2rtkp",
            "-k",
            HONG_KONG / "movingbase-1.5m-continuous.conf",
            *plain,
            *HONG_KONG.glob("hkqt*"),
        ]
        text = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    rows = np.loadtxt(text.splitlines(), comments="%", usecols=range(1, 6))
    return len(rows), {round(tow): np.array([north, east, -up]) for tow, east, north, up, q in rows if q == 1}


def score(label, solution, truth):
    epochs, fixes = solution
    pairs = [(ours, truth(tow)) for tow, ours in fixes.items()]
    right = [(ours, true) for ours, true in pairs if np.linalg.norm(ours - true) < 0.3]
    errors_deg = [np.angle(complex(*ours[:2]) / complex(*true[:2]), deg=True) for ours, true in right]
    rms_deg = np.sqrt(np.mean(np.square(errors_deg))) if right else np.nan
    print(f"{label:48}{epochs:7}{len(right):7}{len(pairs) - len(right):7}{rms_deg:13.3f}", flush=True)
    return len(right), len(pairs) - len(right), rms_deg


def cold_starts(master, other, navigation, satellites):
    """30 starts of 10 s, each with GPS L1 or Galileo E1 from a few satellites drawn at random."""
    rng, epochs, fixes = np.random.default_rng(satellites), 0, {}
    for start in range(0, 300, 10):
        system = "GE"[start // 10 % 2]
        seen = sorted(
            {name for name in master[start].satellites[master[start].cn0_dbhz > 38] if name[0] == system}
        )
        chosen = rng.permutation(seen)[:satellites]
        few = [each.select(np.isin(each.satellites, chosen)) for each in master[start : start + 10]]
        model = PvtSettings(systems=system, elevation_mask_deg=5)
        count, found = fixed_baselines(few, other[start:], navigation, 0.99, frequencies=1, model=model)
        epochs, fixes = epochs + count, fixes | found
    return epochs, fixes


def main():
    warnings.simplefilter("ignore")
    print(f"{'':48}{'epochs':>7}{'right':>7}{'wrong':>7}{'heading RMS':>13}")
    master_m, other_m = (geodetic_to_ecef(*place) for place in NAGOYA_ANTENNAS)
    still_m = ned_rotation_at(master_m) @ (other_m - master_m)
    data = [list(read_observations(NAGOYA / name)) for name in ("base.obs.gz", "rover.obs.gz")]
    data.append(read_orbit_files([NAGOYA / "base.nav"])[0])
    still = score("Nagoya", fixed_baselines(*data, 0.99, common_pivot=True), lambda _: still_m)
    for count in (8, 7, 6):
        score(
            f"  10 s starts on one band, up to {count} satellites",
            cold_starts(*data, count),
            lambda _: still_m,
        )

    rows = np.loadtxt(HONG_KONG / "truth_attitude.csv", delimiter=",", skiprows=1)
    turns = Rotation.from_euler("ZYX", rows[:, [4, 3, 2]], degrees=True)
    truth = dict(zip(rows[:, 1].round().tolist(), turns.apply(CAR_BASELINE_M), strict=True)).__getitem__
    files = [HONG_KONG / f"ublox.f9p{name}.obs.gz" for name in (".splitter", "")]
    data = [
        *(list(read_observations(path)) for path in files),
        read_orbit_files(sorted(HONG_KONG.glob("hkqt*")))[0],
    ]
    theirs = score("Hong Kong, RTKLIB", rtklib_baselines(files[::-1]), truth)
    ours = score("Hong Kong", fixed_baselines(*data, 1.48), truth)
    score("  --same-receivers", fixed_baselines(*data, 1.48, common_pivot=True), truth)
    score("  --filter snapshot", fixed_baselines(*data, 1.48, filter="snapshot"), truth)
    for length_m in (1.25, 1.7):
        score(f"  a false --length {length_m}", fixed_baselines(*data, length_m), truth)
    return not (
        still[0] >= 0.99 * 301
        and still[2] < 0.3
        and ours[0] >= 3 * theirs[0]
        and ours[1] < 0.05 * sum(ours[:2])
    )


if __name__ == "__main__":
    sys.exit(main())
