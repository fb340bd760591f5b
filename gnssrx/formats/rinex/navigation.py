"""Reads RINEX 2, 3 and 4 navigation files: GPS, QZSS and NavIC LNAV, Galileo, BeiDou D1 and D2, GLONASS FDMA.

Of the newer messages in RINEX 4, CNAV, CNV1 and CNV2 are read whole, and of CNV3 the group delay and the health.
"""

import contextlib
import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from gnssrx.core.constants import DAY_S, WEEK_S
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime
from gnssrx.formats.archives import Complaints, read_lines
from gnssrx.formats.rinex.common import Preamble, number, parse_time, read_preamble, satellite_id
from gnssrx.formats.rinex.delay_comments import read_delays
from gnssrx.formats.rinex.signal_fields import REPORTING_MESSAGES, newer_fields, signal_report
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import (
    Bdgim,
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    NavigationRecord,
    NeQuick,
    SignalReport,
    TimeOffset,
)
from gnssrx.navigation.messages.parameters import is_plausible, leap_seconds, modern_ephemeris

_ORBIT = (
    "af0_s af1_sps af2_sps2 iode crs_m delta_n_radps m0_rad cuc_rad eccentricity cus_rad sqrt_a_sqrtm "
    "toe_s cic_rad omega0_rad cis_rad i0_rad crc_m omega_rad omega_dot_radps i_dot_radps "
)
ORBIT_FIELDS = _ORBIT.split()
_GPS = _ORBIT + "data_source week l2p_flag accuracy_m health tgd_s iodc sent_s fit_interval_h"
KEPLER_FIELDS = {
    "G": _GPS.split(),
    "J": _GPS.split(),
    "E": (_ORBIT + "data_source week spare accuracy_m health tgd_s tgd2_s sent_s").split(),
    "C": (_ORBIT + "spare week spare accuracy_m health tgd_s tgd2_s sent_s iodc").split(),
    "I": (_ORBIT + "spare week spare accuracy_m health tgd_s spare sent_s").split(),
}
"""The numbers of a record, in order."""

IONOSPHERE_NAMES = {"G": "GPS", "J": "QZS", "C": "BDS", "I": "IRN"}
_WHOLE = ("iode", "iodc", "health", "data_source", "l2p_flag")
_LEGACY_MESSAGES = {"LNAV", "INAV", "FNAV", "IFNV", "D1", "D2", "D1D2", "FDMA"}
_NEWER_ORBITS = {"CNAV", "CNV1", "CNV2"}
_FIELD = 19
_DATE_SAMPLES = 32  # a file is dated by the median of its records, since some are days old
_LARGEST_VALUE = 1e10  # an unknown time is written as 0.9999e9


def read_navigation(*paths: str | Path) -> NavigationData:
    """All that the files hold. Other systems and messages are skipped; a damaged record is, with a warning."""
    return NavigationData(record for path in paths for record in navigation_records(read_lines(path), path))


def navigation_records(lines: list[str], path: str | Path) -> Iterator[NavigationRecord]:
    preamble, complaints = read_preamble(lines, path, "N"), Complaints(path)
    is_old = preamble.version < 3
    indent, old_system = (
        (3, {"G": "R", "H": "S", "L": "E", "E": "E"}.get(preamble.type_letter, "G")) if is_old else (4, "")
    )
    body = [(index, line) for index, line in enumerate(lines) if index >= preamble.body and line.strip()]
    opener = (
        (lambda line: line[0] == ">") if preamble.version >= 4 else (lambda line: line[: indent - 1].strip())
    )
    commented = read_delays(preamble.records)
    starts = [place for place, (_, line) in enumerate(body) if opener(line)]
    try:
        # The leap seconds come first, since GLONASS's records are dated in UTC.
        samples = (body[start : start + 2] for start in starts[:: len(starts) // _DATE_SAMPLES + 1])
        dates = sorted(filter(None, (_date([line for _, line in each], indent) for each in samples)))
        yield from _header_records(preamble, dates[len(dates) // 2] if dates else None)
    except (ValueError, OverflowError):
        complaints.add(preamble.body - 1, "the header above has a damaged number, so part of it is skipped")
    for start, end in zip(starts, [*starts[1:], len(body)], strict=False):
        index, block = body[start][0], [line for _, line in body[start:end]]
        try:
            kind, system, message = "EPH", old_system or block[0][0], "FDMA"
            if preamble.version >= 4:
                kind, source, message = block.pop(0)[1:].split()[:3]
                system = source[0]
            if (
                system in "GJECRI"
                and message in _LEGACY_MESSAGES
                and (record := _record(kind, system, block, indent))
            ):
                yield record
                if isinstance(record, Ephemeris) and record.satellite in commented:
                    source, delays_s = commented[record.satellite]
                    sent = record.transmitted or record.toe
                    yield SignalReport(record.satellite, source, sent, tuple(delays_s.items()))
            if (kind, system, message) == ("ION", "C", "CNVX"):
                values, sent = _numbers(block, indent), parse_time(block[0][indent : indent + _FIELD])
                if any(coefficients := tuple(values[place] for place in range(9))):
                    yield Bdgim(coefficients, sent)
            if kind == "EPH" and (system, message) in REPORTING_MESSAGES and len(block) > 4:
                time = parse_time(block[0][indent : indent + _FIELD], SYSTEMS[system].time_scale)
                satellite = satellite_id(block[0][: indent - 1].rjust(3), system)
                if report := signal_report(satellite, message, time, values := _numbers(block, indent)):
                    yield report
                if message in _NEWER_ORBITS:
                    yield _newer_kepler(satellite, message, time, values)
        except (ValueError, IndexError, KeyError, OverflowError):
            complaints.add(index, "this record is cut short or damaged, and is skipped")


def _date(lines: list[str], indent: int) -> GpsTime | None:
    """Of the record that starts with these lines, to within its time scale."""
    for line in lines:
        with contextlib.suppress(ValueError):
            return parse_time(line[indent : indent + _FIELD])
    return None


def _record(kind: str, system: str, block: list[str], indent: int) -> NavigationRecord | None:
    stamp = block[0][indent : indent + _FIELD]
    if kind == "STO":
        return TimeOffset(
            block[0][24:28], number(block[1][23:42]), number(block[1][42:61]), parse_time(stamp)
        )
    values = _numbers(block, indent)
    if kind == "ION":
        return _ionosphere(system, values, parse_time(stamp))
    if kind != "EPH":
        return None
    satellite = satellite_id(block[0][: indent - 1].rjust(3), system)
    parse = _glonass if system == "R" else _kepler
    return parse(satellite, parse_time(stamp, SYSTEMS[system].time_scale), values)


def _numbers(block: list[str], indent: int) -> list[float]:
    """Four to a line, after the time. Most records need none of the care that `number` takes."""
    starts = range(indent, indent + 4 * _FIELD, _FIELD)
    lines = "\n".join(block).replace("D", "E").split("\n")
    fields = [line[start : start + _FIELD].strip() or "0" for line in lines for start in starts][1:]
    with contextlib.suppress(ValueError):
        if math.isfinite(sum(values := list(map(float, fields)))):
            return values
    return list(map(number, fields))


def _ionosphere(system: str, values: list[float], sent: GpsTime | None) -> Klobuchar | NeQuick | None:
    if system == "E":
        return NeQuick((values[0], values[1], values[2]), sent) if any(values[:3]) else None
    a0, a1, a2, a3, b0, b1, b2, b3 = values[:8]
    return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3), system, sent) if any(values[:8]) else None


def _check_orbit(fields: dict[str, Any], values: list[float]) -> None:
    if (
        not is_plausible(fields | {"toc_s": 0})
        or not 0 <= fields["eccentricity"] < 1
        or abs(fields["af0_s"]) > 0.1
        or max(map(abs, values)) > _LARGEST_VALUE
    ):
        raise ValueError("no navigation satellite has this orbit")


def _newer_kepler(satellite: str, message: str, toc: GpsTime, values: list[float]) -> KeplerEphemeris:
    system = satellite[0]
    fields: dict[str, Any] = dict(zip(ORBIT_FIELDS, values, strict=False))
    fields |= {"iode": 0} | newer_fields(system, message, toc, values)
    fields["toc_s"] = (toc - SYSTEMS[system].behind_gps_s).tow_s
    if system != "C":  # toe is toc, and its place holds the time of prediction
        fields["toe_s"] = fields["toc_s"]
    _check_orbit(fields, values)
    fields |= {name: int(fields[name]) for name in _WHOLE if name in fields}
    return modern_ephemeris(satellite, message, fields, toc)


def _kepler(satellite: str, toc: GpsTime, values: list[float]) -> KeplerEphemeris:
    system = satellite[0]
    fields: dict[str, Any] = dict(zip(KEPLER_FIELDS[system], values, strict=False))
    _check_orbit(fields, values)
    # Writers disagree about the week field, so the week is taken from the record's date.
    behind_s = SYSTEMS[system].behind_gps_s
    toe, sent_s = toc.nearest(fields.pop("toe_s") + behind_s), fields.pop("sent_s")
    del fields["week"]
    fields.pop("spare", None)
    fields |= {name: int(fields[name]) for name in _WHOLE if name in fields}
    fields.setdefault("iodc", fields["iode"])
    fit = fields.get("fit_interval_h", 0.0)
    fields["fit_interval_h"] = (4.0 if fit else 2.0) if system == "J" and fit < 2 else fit or 4.0
    transmitted = toe.nearest(sent_s + behind_s) if abs(sent_s) < 2 * WEEK_S else None
    return KeplerEphemeris(satellite=satellite, toc=toc, toe=toe, transmitted=transmitted, **fields)


def _glonass(satellite: str, toe: GpsTime, values: list[float]) -> GlonassEphemeris:
    bias_s, drift_sps, frame_s = values[:3]
    x, y, z = ([1000 * value for value in values[start : start + 3]] for start in (3, 7, 11))
    channel = int(values[10]) - 256 * (values[10] > 127)
    radius_m, speed_mps, pull_mps2 = map(math.hypot, x, y, z)
    is_orbit = 2e7 < radius_m < 3e7 and speed_mps < 1e4 and pull_mps2 < 1
    if not (is_orbit and -7 <= channel <= 13 and abs(bias_s) + abs(drift_sps) < 0.1):
        raise ValueError(satellite)
    return GlonassEphemeris(
        satellite=satellite,
        toe=toe,
        frequency_channel=channel,
        position_m=(x[0], y[0], z[0]),
        velocity_mps=(x[1], y[1], z[1]),
        acceleration_mps2=(x[2], y[2], z[2]),
        clock_bias_s=bias_s,
        clock_drift_sps=drift_sps,
        health=int(values[6]),
        age_days=int(values[14]),
        transmitted=toe.nearest((frame_s + toe.leap_s) % DAY_S, DAY_S),
    )


def _leap_seconds(text: str, date: GpsTime | None) -> LeapSeconds | None:
    """The count; then the next count and the week and day at whose end it starts, which BeiDou numbers from 0."""
    is_beidou = text[24:27] == "BDS"
    count = announced = int(number(text[:6]))
    week = day = 0
    with contextlib.suppress(ValueError):  # RINEX 2 has no more than the count, and some writers add words
        announced, week, day = (int(text[start : start + 6]) for start in (6, 12, 18))
    if count <= 0:
        return None
    ahead_s = BEIDOU_BEHIND_GPS_S * is_beidou
    values = {
        "leap_s": count + ahead_s,
        "next_leap_s": announced + ahead_s,
        "leap_week": (week + BEIDOU_FIRST_GPS_WEEK * is_beidou) % 256,
        "leap_day": day + is_beidou,
    }
    return LeapSeconds(count + ahead_s) if date is None else leap_seconds(values, date)


def _header_records(preamble: Preamble, date: GpsTime | None) -> Iterator[NavigationRecord]:
    ionosphere: dict[str, list[float]] = {}
    for label, text in preamble.records:
        if label in ("ION ALPHA", "ION BETA", "IONOSPHERIC CORR"):
            name, start = (text[:4].strip(), 5) if label == "IONOSPHERIC CORR" else ("GPS" + label[4], 2)
            ionosphere[name] = [number(text[place : place + 12]) for place in range(start, start + 48, 12)]
        elif label == "LEAP SECONDS" and (leap := _leap_seconds(text, date)):
            yield leap
        elif label in ("TIME SYSTEM CORR", "DELTA-UTC: A0,A1,T,W"):
            kind, cuts = (text[:4], (5, 22, 38, 45, 50)) if label[0] == "T" else ("GPUT", (3, 22, 41, 50, 59))
            a0_s, a1_sps, second, week = (number(text[a:b]) for a, b in pairwise(cuts))
            week += BEIDOU_FIRST_GPS_WEEK * (kind[:2] == "BD" and week < BEIDOU_FIRST_GPS_WEEK)
            yield TimeOffset(kind, a0_s, a1_sps, GpsTime.from_week(int(week), second))
    day = date and GpsTime(
        date.whole_s - date.whole_s % DAY_S
    )  # so that several days' files each keep theirs
    for system, name in (IONOSPHERE_NAMES | {"E": "GAL"}).items():
        values = ionosphere.get(name) or ionosphere.get(name + "A", []) + ionosphere.get(name + "B", [])
        if len(values) == (4 if system == "E" else 8) and (model := _ionosphere(system, values, day)):
            yield model
