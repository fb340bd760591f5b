"""Reads each shared UBX and RTCM log beside RTKLIB's convbin, and prints the differences and the speed.

python -m scripts.compare_logs
"""

import subprocess
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from gnssrx.core import GpsTime, ObservationEpoch
from gnssrx.formats import open_observations, read_navigation, read_observations
from gnssrx.formats.rtcm.frames import FrameFinder, frame, message_type
from gnssrx.formats.unpacking import Unpacker
from gnssrx.navigation import Ephemeris, NavigationData
from scripts.peers import SHARED

_COLUMNS = "pseudorange_m", "phase_cycles", "doppler_hz", "cn0_dbhz"
_BEIDOU_IN_GPS_TIME = "GMSD7", 1127


def plain_copy(log: Path, folder: Path) -> Path:
    """convbin cannot unpack. One station stamps BeiDou in GPS time, which convbin must have put right."""
    with Unpacker(log) as unpacker:
        raw = b"".join(unpacker.pieces())
    if log.name.startswith(_BEIDOU_IN_GPS_TIME[0]):
        messages = FrameFinder().feed(raw, is_last=True)
        raw = b"".join(
            frame(_restamped(each) if message_type(each) == _BEIDOU_IN_GPS_TIME[1] else each)
            for each in messages
        )
    (copy := folder / log.name.removesuffix(".gz")).write_bytes(raw)
    return copy


def _restamped(message: bytes) -> bytes:
    """The 30 bits of the time follow the first three bytes."""
    time_ms, flags = divmod(int.from_bytes(message[3:7]), 4)
    return message[:3] + ((time_ms - 14_000) % 604_800_000 * 4 + flags).to_bytes(4) + message[7:]


def by_convbin(log: Path, start: GpsTime) -> tuple[list[ObservationEpoch], NavigationData]:
    obs, nav = log.with_suffix(".obs"), log.with_suffix(".nav")
    date = f"{start.calendar():%Y/%m/%d %H:%M:%S}".split()
    options = [
        "-r",
        log.suffix[1:],
        "-tr",
        *date,
        "-v",
        "3.04",
        "-od",
        "-os",
        "-f",
        "6",
        "-o",
        obs,
        "-n",
        nav,
    ]
    subprocess.run(["convbin", *map(str, options), log], check=True, capture_output=True)
    return list(read_observations(obs)), read_navigation(nav)


def observation_differences(ours: list[ObservationEpoch], theirs: list[ObservationEpoch]) -> Counter[str]:
    def values(epochs: list[ObservationEpoch]) -> dict[tuple[object, ...], tuple[float, int]]:
        return {
            (time, satellite, code, column): (value, lli)
            for epoch in epochs
            for time in [round(epoch.time - GpsTime(0), 3)]
            for column in _COLUMNS
            for satellite, code, value, lli in zip(
                *(getattr(epoch, name).tolist() for name in ("satellites", "codes", column, "lli")),
                strict=True,
            )
            if value == value
        }

    first, second = values(ours), values(theirs)
    counts = Counter({"only ours": len(first.keys() - second.keys())})
    for key, (value, lli) in second.items():
        if key not in first:
            counts["only theirs, SBAS" if str(key[1])[0] == "S" else "only theirs"] += 1
            continue
        # Half of RINEX's last digit. convbin also passes Dopplers through single precision.
        limit = 0.00051 + 2**-24 * abs(value) * (key[3] == "doppler_hz")
        counts["equal" if abs(first[key][0] - value) < limit else "unequal"] += 1
        if key[3] == "phase_cycles":
            counts["other half-cycle flag"] += bool((first[key][1] ^ lli) & 2)
            counts["slip only ours"] += first[key][1] & ~lli & 1
            counts["slip only theirs"] += ~first[key][1] & lli & 1
    return +counts


def is_same_ephemeris(ours: Ephemeris, theirs: Ephemeris) -> bool:
    """To RINEX's 12 digits. RTCM has no time of sending, and convbin writes QZSS's fit interval as a flag.

    Galileo's I/NAV is the same on two signals, and we keep only the first to come.
    """
    ignored = {"transmitted", {"J": "fit_interval_h", "E": "data_source"}.get(ours.satellite[0])}
    pairs = ((value, getattr(theirs, name)) for name, value in vars(ours).items() if name not in ignored)
    return ours.toe == theirs.toe and all(
        np.allclose(first, second, 1e-11, 0) if isinstance(first, float | tuple) else first == second
        for first, second in pairs
    )


def ephemeris_differences(ours: NavigationData, theirs: NavigationData) -> Counter[str]:
    def matched(one: NavigationData, other: NavigationData) -> list[bool]:
        return [
            any(is_same_ephemeris(each, twin) for twin in other.ephemerides.get(satellite, ()))
            for satellite, records in one.ephemerides.items()
            for each in records
        ]

    counts = Counter("equal" if has_twin else "only theirs" for has_twin in matched(theirs, ours))
    return counts + Counter({"only ours": matched(ours, theirs).count(False)})


def compare(log: Path, folder: Path) -> tuple[Counter[str], Counter[str]]:
    """The counts for the observations, and for the ephemerides."""
    copy, navigation = plain_copy(log, folder), NavigationData()
    epochs = list(open_observations(copy, navigation=navigation))
    their_epochs, their_navigation = by_convbin(copy, epochs[0].time)
    return observation_differences(epochs, their_epochs), ephemeris_differences(navigation, their_navigation)


def megabytes_per_s(log: Path) -> tuple[float, float]:
    """By CPU time, the best of five: for the observations alone, and with the orbits."""

    def once(navigation: NavigationData | None) -> float:
        start_s = time.process_time()
        for _ in open_observations(log, navigation=navigation):
            pass
        return log.stat().st_size / 1e6 / (time.process_time() - start_s)

    return max(once(None) for _ in range(5)), max(once(NavigationData()) for _ in range(5))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    patterns = "observations/**/*.ubx*", "recordings/**/*.ubx", "observations/**/*.rtcm3"
    for path in (path for pattern in patterns for path in sorted(SHARED.glob(pattern))):
        with tempfile.TemporaryDirectory() as scratch:
            observations, ephemerides = compare(path, Path(scratch))
            print(
                f"{path.relative_to(SHARED)}\n  values: {dict(observations)}\n  ephemerides: {dict(ephemerides)}"
            )
            if ".ubx" in path.suffixes:
                alone, whole = megabytes_per_s(plain_copy(path, Path(scratch)))
                print(f"  {alone:.0f} MB/s, and {whole:.0f} MB/s with the orbits", flush=True)
