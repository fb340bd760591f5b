"""SBAS corrections and fixes from the shared u-blox logs, beside RTKLIB's and beside those without SBAS.

python -m scripts.evaluate_sbas
"""

import math
import re
import tempfile
import warnings
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np

from gnssrx.core import GpsTime, geodetic_to_ecef
from gnssrx.core.frames import enu_rotation_at
from gnssrx.formats import open_observations
from gnssrx.navigation import NavigationData
from gnssrx.navigation.ionosphere.model import pierce_point
from gnssrx.navigation.sbas.grid import SHELL_RATIO
from gnssrx.navigation.sbas.service import ServiceReader
from gnssrx.pvt import PvtSettings, solve
from scripts.compare_logs import plain_copy
from scripts.peers import SHARED, convbin_with_sbas, rnx2rtkp

MSAS = "observations/rinex-formats/rtklib-raw/ubx_20080526.ubx"
EGNOS = "recordings/off-air/ubx-f9p-2021/COM6_211122_123733.ubx"
WAAS = "observations/ins-walk-boulder/gnss_1730.ubx.gz"
_NUMBER = re.compile(r"-?\d+\.?\d*")


def read(log: Path) -> tuple[list, NavigationData]:
    with warnings.catch_warnings(action="ignore"):
        return list(open_observations(log, navigation=(navigation := NavigationData()))), navigation


def by_rtklib(log: Path, folder: Path, prn: int = 0, trace: bool = False) -> Path:
    """Its solution from one SBAS satellite, or from all. The trace lies beside it."""
    return rnx2rtkp(
        folder / "sbas.pos", ["-x", "5"] * trace + convbin_with_sbas(plain_copy(log, folder)),
        pos1_posmode="single", pos1_elmask=10, pos1_navsys=1, misc_sbasatsel=prn,
        pos1_sateph="brdc+sbas", pos1_ionoopt="sbas", pos1_tropopt="sbas",
    )  # fmt: skip


def correction_differences_m(log: Path, folder: Path, prn: int, early_s: int = 0) -> dict[str, np.ndarray]:
    """Ours less each value in RTKLIB's trace, by kind; NaN where we have none.

    It applies no range-rate correction. It applies RXM-SFRBX too early, so our messages come `early_s` early too.
    """
    reader, found = ServiceReader(read(log)[1].sbas), defaultdict(list)
    trace = by_rtklib(log, folder, prn, trace=True).with_suffix(".pos.trace").read_text("latin-1")
    for epoch in trace.split("pntpos  : tobs=")[1:]:
        time = GpsTime.from_calendar(*datetime.strptime(epoch[:19], "%Y/%m/%d %H:%M:%S").timetuple()[:6])
        now_s = time.whole_s + float(epoch[19:23])
        if (service := reader.at(now_s + early_s).get(f"S{prn - 100}")) is None:
            continue
        for long_term, fast in re.findall(r"5 sbslongcorr: (.*)\n.*\n5 sbsfastcorr: (.*)", epoch):
            number, *position_m, clock_m = _numbers(long_term)
            ours = next(iter(service.corrections(f"G{number:02.0f}", now_s)), None)
            found["orbit"].append(math.dist(ours.position_m, position_m) if ours else math.nan)
            found["clock"].append(ours.clock_m - clock_m if ours else math.nan)
            found["fast"].append(ours.fast_m - _numbers(fast)[1] if ours else math.nan)
            found["range rate"].append(ours.extrapolated_m if ours else math.nan)
        paths = re.findall(r"4 sbsioncorr: (.*)\n(?:. (?:ionppp|searchigp).*\n)*5 sbsioncorr: (.*)", epoch)
        for path, delay in paths[-6:]:  # those of its last round
            *place_rad, obliquity = pierce_point(*np.radians(_numbers(path)), SHELL_RATIO)
            vertical = service.vertical_delay(*np.degrees(place_rad), now_s)
            # Beyond 55 degrees it takes cells of 10 degrees, also where there are finer ones.
            kind = "ionosphere" + " beyond 55 degrees" * int(abs(place_rad[0]) > math.radians(55))
            found[kind].append(obliquity * vertical[0] - _numbers(delay)[0] if vertical else math.nan)
    return {kind: np.array(values) for kind, values in found.items()}


def _numbers(text: str) -> list[float]:
    return [float(each) for each in _NUMBER.findall(text)]


def fix_differences_m(log: Path, folder: Path) -> dict[str, np.ndarray]:
    """East, north and up of our last fixes from RTKLIB's SBAS fixes, which must run to the end of the log."""
    rows = [line.split() for line in by_rtklib(log, folder).read_text().splitlines() if line[0] != "%"]
    theirs_m = np.array([geodetic_to_ecef(*map(float, row[2:5])) for row in rows])
    epochs, navigation = read(log)
    fixes = {
        "ls": list(solve(epochs, navigation, "ls"))[-len(rows) :],
        "ls, no SBAS": list(solve(epochs, navigation, "ls", PvtSettings(sbas=False)))[-len(rows) :],
        "default": list(solve(epochs, navigation))[-len(rows) :],
        "default, no SBAS": list(solve(epochs, navigation, settings=PvtSettings(sbas=False)))[-len(rows) :],
    }
    same = [
        epoch.select(np.isin(epoch.satellites, fix.sbas.corrected))
        for epoch, fix in zip(epochs[-len(rows) :], fixes["ls"], strict=True)
    ]
    assert [len(each) for each in same] == [int(row[6]) for row in rows]
    fixes["ls, its satellites"] = list(solve(same, navigation, "ls"))
    rotation = enu_rotation_at(theirs_m[0])
    return {name: ([fix.position_m for fix in each] - theirs_m) @ rotation.T for name, each in fixes.items()}


def print_one_band_beside_two(log: Path) -> None:
    """With no truth, the yardstick is the ionosphere-free solution of all systems, which uses no SBAS."""
    epochs, navigation = read(log)
    yardstick = list(solve(epochs, navigation, settings=PvtSettings(ionosphere="dual", sbas=False)))
    rotation = enu_rotation_at(yardstick[0].position_m)
    for name, options in (
        ("GPS L1", {"systems": "G", "bands": "first"}),
        ("all L1", {"bands": "first"}),
        ("all", {}),
    ):
        runs = [
            list(solve(epochs, navigation, settings=PvtSettings(sbas=on, **options))) for on in (True, False)
        ]
        rows = [i for i, fix in enumerate(runs[0]) if fix.quality == "dgnss"]
        for label, fixes in zip(("with SBAS", "without"), runs, strict=True):
            apart_m = [rotation @ (fixes[i].position_m - yardstick[i].position_m) for i in rows]
            print(f"  {name}, {label}: {len(rows)} of {len(fixes)} fixes, mean {np.mean(apart_m, axis=0)}")


def main() -> None:
    np.set_printoptions(precision=2, suppress=True)
    with tempfile.TemporaryDirectory() as name:
        for log, *options in (MSAS, 129), (EGNOS, 136, 2), (WAAS, 135, 1):
            print(log)
            for kind, apart_m in correction_differences_m(SHARED / log, Path(name), *options).items():
                known_m = np.abs(apart_m[np.isfinite(apart_m)])
                print(
                    f"  {kind}: {len(known_m)} of {len(apart_m)} values, {np.mean(known_m < 0.015):.1%} within "
                    f"1.5 cm, RMS {np.sqrt(np.mean(known_m**2)):.3f} m, largest {known_m.max():.3f} m"
                )
        print("MSAS fixes less RTKLIB's")
        for label, apart_m in fix_differences_m(SHARED / MSAS, Path(name)).items():
            print(
                f"  {label}: mean {apart_m.mean(axis=0)}, of the last ten {apart_m[-10:].mean(axis=0)}, "
                f"RMS {np.sqrt(np.mean(apart_m**2, axis=0))}"
            )
    print("EGNOS fixes less those from two bands")
    print_one_band_beside_two(SHARED / EGNOS)


if __name__ == "__main__":
    main()
