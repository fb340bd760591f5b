"""Navigation records as the text of RINEX 3 and 4."""

from collections.abc import Sequence

from gnssrx.core.constants import WEEK_S
from gnssrx.core.satellites import is_beidou_geostationary
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.formats.rinex.common import format_time, header_line
from gnssrx.formats.rinex.navigation import IONOSPHERE_NAMES, KEPLER_FIELDS, ORBIT_FIELDS
from gnssrx.formats.rinex.signal_fields import newer_numbers
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import (
    Bdgim,
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    NeQuick,
    SignalReport,
    TimeOffset,
)

_UNKNOWN_TIME_S = 0.9999e9
_UNKNOWN_DELAY_S = 0.999999999999e9
_DATE = ("{}", *[" {:02d}"] * 4, " {:02.0f}")
# RINEX 4's names: of the legacy message, where it is not LNAV, and of the UTC that a system is steered to.
_MESSAGES = {"E": "IFNV", "R": "FDMA", "C": "D1D2", "S": "SBAS"}
_UTC = {"G": "UTC(USNO)", "E": "UTCGAL", "R": "UTC(SU)", "C": "UTC(NTSC)", "J": "UTC(NICT)", "I": "UTCIRN"}


def ephemeris_text(ephemeris: Ephemeris, version: int, report: SignalReport | None = None) -> str:
    """In version 4, `report` has the delays of single signals that were sent with it."""
    if isinstance(ephemeris, GlonassEphemeris):
        time, values = _glonass_values(ephemeris)
        if version == 4:
            values += [None, dict(report.delays_s)["2C"] if report else _UNKNOWN_DELAY_S, 15, None]
    else:
        time, values = _kepler_values(ephemeris, report)
    opening = f"> EPH {ephemeris.satellite} {message_name(ephemeris)}\n" if version == 4 else ""
    return opening + _rows(ephemeris.satellite, time, values)


def message_name(ephemeris: Ephemeris) -> str:
    if isinstance(ephemeris, GlonassEphemeris):
        return "FDMA"
    if ephemeris.message:
        return ephemeris.message
    if ephemeris.satellite[0] == "C":
        return "D2" if is_beidou_geostationary(int(ephemeris.satellite[1:])) else "D1"
    return "LNAV" if ephemeris.satellite[0] != "E" else "FNAV" if ephemeris.is_fnav else "INAV"


def parameter_text(record: Klobuchar | NeQuick | Bdgim | TimeOffset, sent: GpsTime) -> str:
    """An ionosphere or time record of version 4. The satellite that sent it is not known, and may be left out."""
    if isinstance(record, TimeOffset):
        system = next((name for name, each in SYSTEMS.items() if each.utc_offset[:2] == record.kind[:2]), "G")
        utc = _UTC.get(system, "") if record.kind[2:] == "UT" else ""
        sent_s = record.reference.tow_s + (sent - record.reference)
        return (
            f"> STO {system}   {_MESSAGES.get(system, 'LNAV')}\n"
            + f"    {format_time(record.reference.rounded(0), _DATE)} {record.kind:<38}{utc}".rstrip()
            + f"\n    {''.join(map(_field, (sent_s, record.a0_s, record.a1_sps, 0.0)))}\n"
        )
    if isinstance(record, Klobuchar):
        system, values = record.system, [*record.alpha, *record.beta]
    elif isinstance(record, NeQuick):
        system, values = "E", [*record.coefficients, 0.0]
    else:
        system, values = "C", [*record.coefficients]
    message = "CNVX" if isinstance(record, Bdgim) else _MESSAGES.get(system, "LNAV")
    return f"> ION {system}   {message}\n" + _rows("", (record.transmitted or sent).rounded(0), values)


def parameter_lines(data: NavigationData) -> list[str]:
    """For the header, where version 3 has the latest of each kind. It has no place for BeiDou's BDGIM."""
    rows = []
    for system, model in data.klobuchar.items():
        rows += [(IONOSPHERE_NAMES[system] + "A", model.alpha), (IONOSPHERE_NAMES[system] + "B", model.beta)]
    if data.nequick is not None:
        rows.append(("GAL ", (*data.nequick.coefficients, 0.0)))
    lines = [
        header_line(f"{name} " + "".join(f"{value:12.4E}" for value in row), "IONOSPHERIC CORR")
        for name, row in rows
    ]
    if data.leap_seconds is not None:
        lines.append(header_line(f"{data.leap_seconds.count:6d}", "LEAP SECONDS"))
    for kind, offset in data.time_offsets.items():
        week = offset.reference.week - SYSTEMS["C"].first_gps_week * (kind[:2] == "BD")
        content = f"{kind} {offset.a0_s:17.10E}{offset.a1_sps:16.9E} {offset.reference.tow_s:6.0f} {week:4d}"
        lines.append(header_line(content, "TIME SYSTEM CORR"))
    return lines


def _field(value: float | None) -> str:
    return " " * 19 if value is None else f"{value:19.12E}"


def _rows(satellite: str, time: GpsTime, values: Sequence[float | None]) -> str:
    fields = [format_time(time, _DATE), *map(_field, values)]
    rows = ["".join(fields[start : start + 4]) for start in range(0, len(fields), 4)]
    rows = [row if row.strip() else _field(0.0) * 4 for row in rows]  # readers skip blank lines
    return f"{satellite:<4}" + "\n    ".join(rows) + "\n"


def _kepler_values(
    ephemeris: KeplerEphemeris, report: SignalReport | None
) -> tuple[GpsTime, list[float | None]]:
    system = ephemeris.satellite[0]
    behind_s = SYSTEMS[system].behind_gps_s
    toe, sent = ephemeris.toe - behind_s, ephemeris.transmitted
    values = vars(ephemeris) | {
        "toe_s": toe.tow_s,
        "week": toe.week - SYSTEMS[system].first_gps_week * (system == "C"),  # the others count as GPS does
        "sent_s": _UNKNOWN_TIME_S if sent is None else toe.tow_s + (sent - ephemeris.toe),
        "spare": 0.0,
    }
    if ephemeris.message:
        return ephemeris.toc - behind_s, newer_numbers(ephemeris, values, ORBIT_FIELDS, report)
    if system == "J":
        values["fit_interval_h"] = float(ephemeris.fit_interval_h > 2)
    return ephemeris.toc - behind_s, [values[name] for name in KEPLER_FIELDS[system]]


def _glonass_values(ephemeris: GlonassEphemeris) -> tuple[GpsTime, list[float | None]]:
    leap_s = ephemeris.toe.leap_s
    values: list[float | None] = [
        ephemeris.clock_bias_s,
        ephemeris.clock_drift_sps,
        ((ephemeris.transmitted or ephemeris.toe).tow_s - leap_s) % WEEK_S,
    ]
    vectors = ephemeris.position_m, ephemeris.velocity_mps, ephemeris.acceleration_mps2
    for axis, last in enumerate((ephemeris.health, ephemeris.frequency_channel, ephemeris.age_days)):
        values += [*(vector[axis] / 1000 for vector in vectors), last]
    return ephemeris.toe - leap_s, values
