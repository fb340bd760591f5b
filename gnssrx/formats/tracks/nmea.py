"""NMEA 0183 (version 4.11) sentences of a fix."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.fix import Fix, SkyView
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.systems import SYSTEMS
from gnssrx.formats.tracks.local_fix import FixFile, LocalFix, in_local_terms

# GGA's quality digit, and RMC's mode letter.
_QUALITY = {"single": (1, "A"), "dgnss": (2, "D"), "fixed": (4, "R"), "float": (5, "F"), "coasting": (6, "E")}
_QUALITY["ppp"] = _QUALITY["float"]  # NMEA has no digit for it
_KNOT_MPS = 1852 / 3600
# Formatting these for every satellite would take a tenth of a least-squares run.
_TWO_DIGITS, _AZIMUTHS = [f"{n:02d}" for n in range(100)], [f"{n % 360:03d}" for n in range(361)]
_LEVELS = ["", *_TWO_DIGITS[1:]]
_ENDINGS = [f"*{checksum:02X}\r\n" for checksum in range(256)]


class _System(NamedTuple):
    talker: str
    id: int
    signal_ids: dict[str, str]
    """By RINEX code, or else by band."""
    number_offset: int = 0


# Version 4.11 has no id for GPS L1C. Receivers that track it send the first free one, 9.
_CIVIL = {"1C": "1", "2S": "5", "2L": "6", "2X": "6", "5I": "7", "5": "8"}
_SYSTEMS = {
    "G": _System("GP", 1, _CIVIL | {"1S": "9", "1L": "9", "1X": "9", "1M": "3", "1": "2", "2": "4"}),
    "R": _System("GL", 2, {"1C": "1", "1": "2", "2C": "3", "2": "4"}, 64),
    "E": _System("GA", 3, {"5": "1", "7": "2", "8": "3", "6A": "4", "6": "5", "1A": "6", "1": "7"}),
    "C": _System("GB", 4, {"2": "1", "1": "3", "5": "5", "7I": "B", "7X": "B", "7": "6", "8": "7", "6": "8"}),
    "J": _System("GQ", 5, _CIVIL | {"1E": "1", "1S": "2", "1L": "3", "1X": "3", "1Z": "4", "6E": "A", "6": "9"}),
    "I": _System("GI", 6, {"5": "1", "9": "2", "1": "5"}),
    "S": _System("GP", 1, _CIVIL, 13),
}  # fmt: skip
_LAST_SBAS_NUMBER = 64
_ANY_SIGNAL = "0"

_Satellite = tuple[str, bool, bool, int, int, int]
"""Its name, whether its direction is known, whether it was used; elevation, azimuth and C/N0."""


def _framed(bodies: list[str]) -> str:
    """The checksum is the exclusive or of a body's bytes."""
    if not bodies:
        return ""
    starts = [0, *itertools.accumulate(map(len, bodies[:-1]))]
    checksums = np.bitwise_xor.reduceat(np.frombuffer("".join(bodies).encode(), np.uint8), starts).tolist()
    return "".join([f"${body}{_ENDINGS[checksum]}" for body, checksum in zip(bodies, checksums, strict=True)])


def _angle(degrees: float, digits: int, letters: str) -> str:
    whole, micro_minutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{digits}d}{micro_minutes / 1e6:09.6f},{letters[degrees < 0]}"


def _number(value: float, decimals: int, largest: float = 9999.0) -> str:
    return f"{min(value, largest):.{decimals}f}" if math.isfinite(value) else ""


def nmea_sentences(fix: Fix) -> str:
    """RMC, GGA, GSA, GSV and GST, each with its line end."""
    return _sentences(in_local_terms([fix]))


def _sentences(fixes: Sequence[LocalFix]) -> str:
    satellites = _satellites([local.fix.sky for local in fixes if local.fix.sky is not None])
    bodies: list[str] = []
    for local in fixes:
        count = 0 if local.fix.sky is None else len(local.fix.sky.satellites)
        bodies += _bodies(local, list(itertools.islice(satellites, count)))
    return _framed(bodies)


def _satellites(skies: list[SkyView]) -> Iterator[_Satellite]:
    """Those of all the skies in turn, rounded in one go."""
    if not skies:
        return iter(())
    columns = [(sky.satellites, sky.used, sky.elevation_deg, sky.azimuth_deg, sky.cn0_dbhz) for sky in skies]
    names, used, elevation_deg, azimuth_deg, cn0_dbhz = map(np.concatenate, zip(*columns, strict=True))
    whole = np.rint(np.fmax((elevation_deg, azimuth_deg % 360, np.minimum(cn0_dbhz, 99)), 0)).astype(int)
    return zip(*(each.tolist() for each in (names, np.isfinite(elevation_deg), used, *whole)), strict=True)


def _bodies(local: LocalFix, satellites: list[_Satellite]) -> list[str]:
    fix, place, (east_mps, north_mps, _), covariance_m2, geoid_m = local
    utc = fix.time.rounded(2).utc()
    systems = "G" if fix.sky is None else "".join({name[0] for name, _, used, _, _, _ in satellites if used})
    talker = _SYSTEMS[systems].talker if systems in _SYSTEMS else "GN"
    two = _TWO_DIGITS
    clock = f"{two[utc.hour]}{two[utc.minute]}{two[utc.second]}.{two[utc.microsecond // 10_000]}"
    date = f"{two[utc.day]}{two[utc.month]}{two[utc.year % 100]}"
    where = f"{_angle(place.lat_deg, 2, 'NS')},{_angle(place.lon_deg, 3, 'EW')}"
    speed, course = (
        math.hypot(east_mps, north_mps) / _KNOT_MPS,
        round(math.degrees(math.atan2(east_mps, north_mps)), 1) % 360,
    )
    digit, mode = _QUALITY[fix.quality]
    separation_m = round(geoid_m, 2)  # first, so that the two add up to the ellipsoidal height
    heights = f"{place.height_m - separation_m:.2f},M,{separation_m:.2f},M"
    dops = ["", "", ""] if fix.dop is None else [_number(value, 1, 99.0) for value in fix.dop[1:4]]

    (east_m2, cross_m2, _), (_, north_m2, _), (_, _, up_m2) = covariance_m2
    mean_m2, spread_m2 = (east_m2 + north_m2) / 2, math.hypot((north_m2 - east_m2) / 2, cross_m2)
    bearing = math.degrees(math.atan2(2 * cross_m2, north_m2 - east_m2)) / 2 % 180
    major, minor, north, east, up = (
        _number(math.sqrt(abs(value)), 2)
        for value in (mean_m2 + spread_m2, mean_m2 - spread_m2, north_m2, east_m2, up_m2)
    )
    return [
        f"{talker}RMC,{clock},A,{where},{_number(speed, 2, 99999)},{_number(course, 1)},{date},,,{mode}",
        f"{talker}GGA,{clock},{where},{digit},{fix.satellite_count:02d},{dops[1]},{heights},,",
        *_sky_bodies(satellites, fix.sky.epoch if fix.sky else None, talker, ",".join(dops)),
        f"{talker}GST,{clock},,{major},{minor},{_number(bearing, 1)},{north},{east},{up}",
    ]


@cache
def _satellite_id(name: str) -> str:
    """SBAS has 33 to 64 among GPS's numbers. Those beyond go by their PRNs."""
    number = int(name[1:]) + _SYSTEMS[name[0]].number_offset
    if name[0] == "S" and number > _LAST_SBAS_NUMBER:
        number = int(name[1:]) + SYSTEMS["S"].prn_offset
    return f"{number:02d}"


@lru_cache(maxsize=8)
def _gsv_form(names: tuple[str, ...], codes: tuple[str, ...]) -> tuple[str, list[int]]:
    """The GSV sentences of these signals, with a gap for each direction and C/N0, and the signals in that order.

    Each signal id has a series of its own. Consecutive epochs mostly hold the same signals.
    """
    series: dict[tuple[int, str, str], dict[str, int]] = {}
    for row, (name, code) in enumerate(zip(names, codes, strict=True)):
        if system := _SYSTEMS.get(name[0]):
            ids = system.signal_ids
            if signal_id := (ids.get(code) or ids.get(code[0]) if code else _ANY_SIGNAL):
                series.setdefault((system.id, signal_id, system.talker), {}).setdefault(name, row)
    forms, rows = [], []
    # gpsd starts a new sky at GPS's L1 C/A and at each GPS signal that it does not know, so L1 C/A follows those.
    for key in sorted(series, key=lambda each: (each[0], each[:2] == (1, "1"), each[1])):
        (_, signal_id, talker), own = key, sorted(series[key])
        rows += [series[key][name] for name in own]
        pages = -(-len(own) // 4)
        for page in range(pages):
            four = "".join(f"{_satellite_id(name)},%s,%s," for name in own[4 * page : 4 * page + 4])
            forms.append(f"{talker}GSV,{pages},{page + 1},{len(own):02d},{four}{signal_id}")
    return " ".join(forms), rows


def _sky_bodies(
    satellites: list[_Satellite], epoch: ObservationEpoch | None, talker: str, dops: str
) -> Iterator[str]:
    used: dict[int, list[str]] = {}
    places: dict[str, str] = {}
    for name, is_placed, is_used, elevation, azimuth, _ in satellites:
        if is_placed and name[0] in _SYSTEMS:
            places[name] = f"{_TWO_DIGITS[elevation]},{_AZIMUTHS[azimuth]}"
            if is_used:
                used.setdefault(_SYSTEMS[name[0]].id, []).append(_satellite_id(name))
    for system_id, numbers in used.items():
        for start in range(0, len(numbers), 12):
            yield f"{talker}GSA,A,3,{','.join((numbers[start:] + [''] * 12)[:12])},{dops},{system_id}"

    if epoch is None:
        names, codes = list(places), [""] * len(places)
        levels = [cn0 for name, *_, cn0 in satellites if name in places]
    else:
        names, codes = epoch.satellites.tolist(), epoch.codes.tolist()
        levels = np.rint(np.fmax(np.minimum(epoch.cn0_dbhz, 99), 0)).astype(int).tolist()
    form, rows = _gsv_form(tuple(names), tuple(codes))
    cells = [""] * (2 * len(rows))
    cells[::2] = [
        places.get(names[row], ",") for row in rows
    ]  # a satellite without an orbit has no direction
    cells[1::2] = [_LEVELS[levels[row]] for row in rows]
    yield from (form % tuple(cells)).split()


class NmeaWriter(FixFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path)

    def text(self, fixes: Sequence[LocalFix]) -> str:
        return _sentences(fixes)
