"""The text of Android's GnssLogger: its Raw lines, which hold the fields of GnssClock and GnssMeasurement.

A telephone gives no pseudoranges, but each signal's time of sending and its own clock's reading.
"""

import math
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.constants import DAY_S, SPEED_OF_LIGHT_MPS, WEEK_S
from gnssrx.core.errors import InputError
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP, ObservationEpoch
from gnssrx.core.satellites import carrier_hz, frequency_channel, satellite_name
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime
from gnssrx.formats.archives import Complaints, text_pieces
from gnssrx.formats.epoch_order import without_repeats
from gnssrx.formats.glonass_channels import broadcast_channel
from gnssrx.formats.logs.receiver_log import ReceiverLog
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.messages.glonass_fields import MOSCOW_S

_NS = 10**9
_CONSTELLATIONS = {1: "G", 2: "S", 3: "R", 4: "J", 5: "C", 6: "E", 7: "I"}
_USUAL_CODES = {
    "G": "1C 5Q 2L",
    "S": "1C 5I",
    "R": "1C 2C",
    "J": "1C 5Q 2L",
    "C": "2I 1P 5P 7I 6I",
    "E": "1C 5Q 7Q 6C",
    "I": "5A",
}
"""For a log that does not name its codes. The first is also for one that has no frequencies."""
_BAND_HZ = 5e6


# GnssMeasurement's STATE_ and ADR_STATE_ bits
_CODE_LOCK, _MS_AMBIGUOUS, _E1C_OVERLAY_LOCK = 1 | 1 << 10, 1 << 4, 1 << 11
_HAS_TIME_OF_WEEK, _HAS_TIME_OF_DAY = 1 << 3 | 1 << 14, 1 << 7 | 1 << 15
_PHASE_VALID, _PHASE_BROKEN, _HALF_CYCLE_RESOLVED = 1, 2 | 4, 8

_E1C_OVERLAY_NS, _USUAL_TRAVEL_NS, _MOST_TRAVEL_ERROR_NS = 100_000_000, 87_000_000, 70_000_000
_MOST_TIME_SIGMA_NS = 500
_MOST_RATE_SIGMA_MPS = 100.0
_MOST_CLOCK_ERROR_NS = 5_000_000
_LATEST_NS = 8192 * WEEK_S * _NS


class _Clock(NamedTuple):
    time_ns: int
    full_bias_ns: int
    """The reading less GPS time, as the telephone estimates it."""
    bias_ns: float
    discontinuities: int


class _Raw(NamedTuple):
    clock: _Clock
    constellation: int
    svid: int
    offset_ns: float
    state: int
    sent_ns: int
    sent_sigma_ns: float
    cn0_dbhz: float
    rate_mps: float
    rate_sigma_mps: float
    phase_state: int
    phase_m: float
    frequency_hz: float
    attribute: str


_Row = tuple[str, str, float, float, float, float, float, int]


class GnssLoggerLog(ReceiverLog):
    orbits_advice = "The navigation messages of a telephone's log are not read"

    def __init__(self, paths: list[Path], systems: str | None, navigation: NavigationData) -> None:
        starts = {path: _start_ns(path) for path in paths}
        if not any(starts.values()):
            raise InputError(
                f"{paths[0]} has no raw measurements with a GPS time. Switch on 'Measurements' in GnssLogger, "
                "and log again under open sky."
            )
        super().__init__(sorted(paths, key=starts.__getitem__), systems, navigation)

    def __iter__(self) -> Generator[ObservationEpoch]:
        return without_repeats(self._epochs(), self.name)

    def _epochs(self) -> Iterator[ObservationEpoch]:
        held: _Clock | None = None
        unbroken: set[tuple[str, str]] = set()
        for clock, group in groupby(
            (raw for path in self.paths for raw in _raws(path)), lambda raw: raw.clock
        ):
            # The phases count by the telephone's oscillator. So must the pseudoranges, and its first bias is kept.
            if (
                held is None
                or held.discontinuities != clock.discontinuities
                or abs(held.full_bias_ns - clock.full_bias_ns) > _MOST_CLOCK_ERROR_NS
            ):
                held, unbroken = clock, set()
            now_ns = clock.time_ns - held.full_bias_ns
            time = GpsTime(now_ns // _NS) + (now_ns % _NS - held.bias_ns) / _NS
            found = (self._row(raw, now_ns, held.bias_ns, time.leap_s, unbroken) for raw in group)
            rows = {row[:2]: row for row in found if row is not None}
            unbroken = {key for key, row in rows.items() if math.isfinite(row[4])}
            if rows:
                satellites, codes, *columns, lli = zip(*rows.values(), strict=True)
                carriers_hz, code_m, phase_cycles, doppler_hz, cn0_dbhz = np.array(columns, dtype=float)
                names = np.array(satellites, dtype="U3"), np.array(codes, dtype="U2")
                yield ObservationEpoch(
                    time, *names, carriers_hz, code_m, phase_cycles, doppler_hz, cn0_dbhz, np.array(lli)
                )

    def _row(
        self, raw: _Raw, now_ns: int, bias_ns: float, leap_s: int, unbroken: set[tuple[str, str]]
    ) -> _Row | None:
        system = _CONSTELLATIONS.get(raw.constellation)
        if system is None or system not in (self._systems or system):
            return None
        number = raw.svid - SYSTEMS[system].prn_offset  # a GLONASS satellite of unknown slot has 93 or more
        if not 1 <= number <= 63 or (code := _code(system, raw)) is None:
            return None
        satellite = satellite_name(system, number)
        channel = frequency_channel(system, code[0], raw.frequency_hz)
        channel = broadcast_channel(self._navigation, satellite) if channel is None else channel
        frequency_hz = carrier_hz(system, code[0], channel)
        per_m = frequency_hz / SPEED_OF_LIGHT_MPS

        rate_mps = math.nan if raw.rate_sigma_mps > _MOST_RATE_SIGMA_MPS else raw.rate_mps
        # A signal may be measured a little after the epoch.
        moved_m = rate_mps * raw.offset_ns / _NS if raw.offset_ns else 0.0
        travel_ns = _travel_ns(system, raw, now_ns, leap_s) + raw.offset_ns - bias_ns
        range_m = travel_ns / _NS * SPEED_OF_LIGHT_MPS - moved_m
        phase_cycles = (raw.phase_m - moved_m) * per_m if raw.phase_state & _PHASE_VALID else math.nan
        lli = 0
        if math.isfinite(phase_cycles):
            lli = LLI_SLIP * bool(raw.phase_state & _PHASE_BROKEN or (satellite, code) not in unbroken)
            lli |= LLI_HALF_CYCLE * (not raw.phase_state & _HALF_CYCLE_RESOLVED)
        elif math.isnan(range_m):
            return None
        return satellite, code, frequency_hz, range_m, phase_cycles, -rate_mps * per_m, raw.cn0_dbhz, lli


def _code(system: str, raw: _Raw) -> str | None:
    for usual in _USUAL_CODES[system].split():
        if not abs(raw.frequency_hz - carrier_hz(system, usual[0], 0)) > _BAND_HZ:
            is_named = len(raw.attribute) == 1 and "A" <= raw.attribute <= "Z"
            return usual[0] + raw.attribute if is_named else usual
    return None


def _travel_ns(system: str, raw: _Raw, now_ns: int, leap_s: int) -> float:
    """NaN unless the telephone knows enough of the time of sending."""
    if system == "R":
        period_ns = DAY_S * _NS * bool(raw.state & _HAS_TIME_OF_DAY)
        now_ns += (MOSCOW_S - leap_s) * _NS
    else:
        period_ns = WEEK_S * _NS * bool(raw.state & _HAS_TIME_OF_WEEK)
        now_ns -= SYSTEMS[system].behind_gps_s * _NS
    if not period_ns and system == "E" and raw.state & _E1C_OVERLAY_LOCK:
        period_ns = _E1C_OVERLAY_NS
    is_locked = raw.state & (_CODE_LOCK | _E1C_OVERLAY_LOCK) and not raw.state & _MS_AMBIGUOUS
    if not (period_ns and is_locked) or raw.sent_sigma_ns > _MOST_TIME_SIGMA_NS:
        return math.nan
    error_ns = (now_ns - raw.sent_ns - _USUAL_TRAVEL_NS + period_ns // 2) % period_ns - period_ns // 2
    return _USUAL_TRAVEL_NS + error_ns if abs(error_ns) < _MOST_TRAVEL_ERROR_NS else math.nan


def _start_ns(path: Path) -> int:
    with warnings.catch_warnings(action="ignore"), closing(_raws(path)) as raws:
        return next((raw.clock.time_ns - raw.clock.full_bias_ns for raw in raws), 0)


def _raws(path: Path) -> Generator[_Raw]:
    """The columns differ between versions, so they are found by the names in the header."""
    complaints, names = Complaints(path), list[str]()
    with closing(text_pieces(path)) as pieces:
        for index, line in enumerate(line for piece in pieces for line in piece.splitlines()):
            if "FullBiasNanos" in line and line.lstrip("# ").startswith(("Raw,", "MessageType,")):
                names = [name.strip() for name in line.split(",")]
            elif line.startswith("Raw,"):
                try:
                    if (raw := _raw(dict(zip(names, line.split(","), strict=True)))) is not None:
                        yield raw
                except (ValueError, KeyError):
                    complaints.add(index, "this line is cut short or damaged, and is skipped")


def _raw(cells: dict[str, str]) -> _Raw | None:
    """None while the telephone does not know GPS time. Raises ValueError or KeyError."""

    def number(name: str, otherwise: float = math.nan) -> float:
        value = float(text) if (text := cells.get(name, "").strip()) else otherwise
        return value if abs(value) < 1e12 else otherwise

    if cells["FullBiasNanos"].strip() in ("", "0"):
        return None
    # Nanoseconds since 1980 have more digits than a float.
    time_ns, full_bias_ns = int(cells["TimeNanos"]), int(cells["FullBiasNanos"])
    if not 0 < time_ns - full_bias_ns < _LATEST_NS:
        raise ValueError("no date")
    return _Raw(
        _Clock(
            time_ns, full_bias_ns, number("BiasNanos", 0.0), int(number("HardwareClockDiscontinuityCount", 0))
        ),
        int(cells["ConstellationType"]),
        int(cells["Svid"]),
        number("TimeOffsetNanos", 0.0),
        int(cells["State"]),
        int(cells["ReceivedSvTimeNanos"]),
        number("ReceivedSvTimeUncertaintyNanos"),
        number("Cn0DbHz"),
        number("PseudorangeRateMetersPerSecond"),
        number("PseudorangeRateUncertaintyMetersPerSecond"),
        int(number("AccumulatedDeltaRangeState", 0)),
        number("AccumulatedDeltaRangeMeters"),
        number("CarrierFrequencyHz") or math.nan,
        cells.get("CodeType", "").strip(),
    )
