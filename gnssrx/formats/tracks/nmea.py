"""NMEA 0183 (version 4.11) sentences of a fix."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix, SkyView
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


class _Sky(NamedTuple):
    """A fix's sky view as text."""

    used: tuple[str, ...]
    places: dict[str, str]
    """Elevation and azimuth, of the satellites whose direction is known."""
    names: list[str]
    """The satellite of each signal, as the next two have its code and its C/N0."""
    codes: list[str]
    levels: list[str]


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
    skies = _skies([local.fix.sky for local in fixes if local.fix.sky is not None])
    return _framed([body for each in fixes for body in _bodies(each, next(skies) if each.fix.sky else None)])


def _texts(table: list[str], values: Floats) -> list[str]:
    """The entries at the rounded values, of which NaN counts as 0."""
    places = np.rint(np.fmax(np.minimum(values, len(table) - 1), 0)).astype(int)
    return list(np.array(table, dtype=object)[places].tolist())


def _skies(views: list[SkyView]) -> Iterator[_Sky]:
    """Their numbers are rounded in one go."""
    columns = [(view.satellites, view.used, view.elevation_deg, view.azimuth_deg) for view in views]
    satellites, used, elevation_deg, azimuth_deg = map(np.concatenate, zip(*columns, strict=True))
    directions = zip(_texts(_TWO_DIGITS, elevation_deg), _texts(_AZIMUTHS, azimuth_deg % 360), strict=True)
    is_placed = np.isfinite(elevation_deg)
    all_names, all_places = satellites.tolist(), list(map(",".join, directions))
    placed, counted = is_placed.tolist(), (used & is_placed).tolist()
    signals = [
        view.epoch.cn0_dbhz if view.epoch is not None else view.cn0_dbhz[np.isfinite(view.elevation_deg)]
        for view in views
    ]
    levels, stop = iter(_texts(_LEVELS, np.concatenate(signals))), 0
    for view in views:
        own = slice(stop, stop := stop + len(view.satellites))
        places = dict(itertools.compress(zip(all_names[own], all_places[own], strict=True), placed[own]))
        if view.epoch is None:
            names = list(itertools.compress(all_names[own], placed[own]))
            codes = [""] * len(names)
        else:
            names, codes = view.epoch.satellites.tolist(), view.epoch.codes.tolist()
        in_fix = tuple(itertools.compress(all_names[own], counted[own]))
        yield _Sky(in_fix, places, names, codes, list(itertools.islice(levels, len(names))))


def _bodies(local: LocalFix, sky: _Sky | None) -> list[str]:
    fix, place, (east_mps, north_mps, _), covariance_m2, geoid_m = local
    utc = fix.time.rounded(2).utc()
    talker, gsa_form = _gsa_form(sky.used) if sky else (_SYSTEMS["G"].talker, "")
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
        *gsa_form.replace("%s", ",".join(dops)).split(),
        *(_gsv_bodies(sky) if sky else ()),
        f"{talker}GST,{clock},,{major},{minor},{_number(bearing, 1)},{north},{east},{up}",
    ]


@cache
def _satellite_id(name: str) -> str:
    """SBAS has 33 to 64 among GPS's numbers. Those beyond go by their PRNs."""
    number = int(name[1:]) + _SYSTEMS[name[0]].number_offset
    if name[0] == "S" and number > _LAST_SBAS_NUMBER:
        number = int(name[1:]) + SYSTEMS["S"].prn_offset
    return f"{number:02d}"


@cache
def _series_of(name: str, code: str) -> tuple[int, bool, str, str] | None:
    """The series of GSV sentences that lists a signal. These sort in the order in which they are sent.

    gpsd starts a new sky at GPS's L1 C/A and at each GPS signal that it does not know, so L1 C/A follows those.
    """
    if (system := _SYSTEMS.get(name[0])) is None:
        return None
    ids = system.signal_ids
    signal_id = ids.get(code) or ids.get(code[0]) if code else _ANY_SIGNAL
    return (system.id, (system.id, signal_id) == (1, "1"), signal_id, system.talker) if signal_id else None


@lru_cache(maxsize=256)
def _series_form(talker: str, signal_id: str, names: tuple[str, ...]) -> str:
    pages, forms = -(-len(names) // 4), []
    for page in range(pages):
        four = "".join(f"{_satellite_id(name)},%s,%s," for name in names[4 * page : 4 * page + 4])
        forms.append(f"{talker}GSV,{pages},{page + 1},{len(names):02d},{four}{signal_id}")
    return " ".join(forms)


@lru_cache(maxsize=32)
def _gsv_form(names: tuple[str, ...], codes: tuple[str, ...]) -> tuple[str, list[int], list[str]]:
    """The GSV sentences of these signals, with a gap for each direction and C/N0; the signals' rows and satellites.

    Each signal id has a series of its own. Consecutive epochs mostly hold the same signals.
    """
    series = defaultdict[tuple[int, bool, str, str], dict[str, int]](dict)
    for row, key in enumerate(map(_series_of, names, codes)):
        if key:
            series[key].setdefault(names[row], row)
    forms, rows, listed = list[str](), list[int](), list[str]()
    for key, members in sorted(series.items()):
        own = tuple(sorted(members))
        forms.append(_series_form(key[3], key[2], own))
        rows += map(members.__getitem__, own)
        listed += own
    return " ".join(forms), rows, listed


@lru_cache(maxsize=32)
def _gsa_form(used: tuple[str, ...]) -> tuple[str, str]:
    """The talker of a fix from these satellites, and its GSA sentences with a gap for the DOPs."""
    systems = "".join({name[0] for name in used})
    talker, numbers = (
        _SYSTEMS[systems].talker if systems in _SYSTEMS else "GN",
        defaultdict[int, list[str]](list),
    )
    for name in used:
        if name[0] in _SYSTEMS:
            numbers[_SYSTEMS[name[0]].id].append(_satellite_id(name))
    return talker, " ".join(
        f"{talker}GSA,A,3,{','.join((own[start:] + [''] * 12)[:12])},%s,{system_id}"
        for system_id, own in numbers.items()
        for start in range(0, len(own), 12)
    )


def _gsv_bodies(sky: _Sky) -> list[str]:
    form, rows, listed = _gsv_form(tuple(sky.names), tuple(sky.codes))
    cells = [""] * (2 * len(rows))
    cells[::2] = map(sky.places.get, listed, itertools.repeat(","))  # without an orbit there is no direction
    cells[1::2] = map(sky.levels.__getitem__, rows)
    return (form % tuple(cells)).split()


class NmeaWriter(FixFile):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path)

    def text(self, fixes: Sequence[LocalFix]) -> str:
        return _sentences(fixes)
