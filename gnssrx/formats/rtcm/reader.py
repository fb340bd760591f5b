"""Reads RTCM 3: joins a station's messages into epochs, and keeps what it says of itself."""

import math
import warnings
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS, WEEK_S
from gnssrx.core.errors import DataWarning, InputError
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP, ObservationEpoch
from gnssrx.core.satellites import carrier_hz, satellite_name
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S, GpsTime
from gnssrx.formats.epoch_order import (
    SAME_EPOCH_S,
    different_stations,
    name_of_files,
    tell_overlap,
    without_repeats,
)
from gnssrx.formats.glonass_channels import broadcast_channel
from gnssrx.formats.rtcm.frames import GLONASS_EPHEMERIS, BitReader, FrameFinder, message_type
from gnssrx.formats.rtcm.legacy import LEGACY_TYPES, ROLLOVER_CYCLES, decode_legacy, legacy_header
from gnssrx.formats.rtcm.msm import SYSTEMS, Cell, Header, decode_msm, msm_header
from gnssrx.formats.rtcm.station import RtcmStation, StationLog, describe_station, with_late_statements
from gnssrx.formats.unpacking import Unpacker
from gnssrx.navigation.data import NavigationData

DAY_S, MOSCOW_AHEAD_S = 86_400, 10_800

_STATEMENT_MESSAGES = 5000
_LOOK_AHEAD_MESSAGES = 200
_NO_DAY = 7


class _Lock(NamedTuple):
    time: GpsTime
    least_s: float
    lead_cycles: float
    """The phase less the pseudorange."""


class RtcmDecoder:
    """Give it messages without their frames, and get the epochs that they complete.

    RTCM has no dates: `near` must be within three days of the first epoch, or 12 hours if GLONASS comes first.
    `navigation` gives GLONASS's channels where the messages do not. `name` is for warnings.
    """

    def __init__(
        self,
        near: GpsTime,
        navigation: NavigationData | None = None,
        name: str = "The RTCM stream",
        station: RtcmStation | None = None,
    ) -> None:
        self.near, self.station = near, station or RtcmStation()
        self.malformed = 0
        """Messages that passed their CRC, and could still not be read."""
        self._navigation, self._name = navigation, name
        self._stations = StationLog(self.station)
        self._channels: dict[str, int] = {}
        self._locks: dict[tuple[str, str], _Lock] = {}
        self._cells: dict[tuple[str, str], tuple[Cell, bool]] = {}
        self._time: GpsTime | None = None
        self._station_number: int | None = None
        self._with_msm: set[str] = set()
        self._is_open, self._trusts_flags, self._lacks_milliseconds = False, True, False
        self._messages = self._last_messages = 0
        """Of this epoch, and of the one before."""
        self._has_last = False

    def decode(self, message: bytes) -> list[ObservationEpoch]:
        kind = message_type(message)
        try:
            if observed := _observations(message):
                return self._add(kind, *observed)
            if kind == GLONASS_EPHEMERIS:
                reader = BitReader(message)
                satellite = satellite_name("R", reader.take(18) & 63)
                self._channels[satellite] = reader.take(5) - 7
            self._stations.note(message)
        except ValueError:
            self.malformed += 1
            if self.malformed == 1:
                warnings.warn(
                    f"{self._name} has a malformed message {kind}. Those are skipped.", DataWarning, 2
                )
        return []

    def finish(self) -> list[ObservationEpoch]:
        """The epoch that is still open, if there is one."""
        cells, self._cells, self._is_open = self._cells, {}, False
        if not cells or self._time is None:
            return []
        satellites, codes, *columns, lli = zip(
            *(self._row(self._time, *each) for each in cells.values()), strict=True
        )
        carriers_hz, code_m, phase_cycles, doppler_hz, cn0_dbhz = np.array(columns, dtype=float)
        names = np.array(satellites, dtype="U3"), np.array(codes, dtype="U2")
        flags, has_phase = np.array(lli), np.isfinite(phase_cycles)
        site = self._stations.close_epoch(self._time, flags[has_phase] & LLI_SLIP > 0)
        return [
            ObservationEpoch(
                self._time, *names, carriers_hz, code_m, phase_cycles, doppler_hz, cn0_dbhz, flags, site
            )
        ]

    def _add(self, kind: int, header: Header, cells: list[Cell]) -> list[ObservationEpoch]:
        is_legacy, is_other = kind in LEGACY_TYPES, header.station != self._station_number
        if is_other:  # which may send other messages
            self._with_msm.clear()
        self._channels |= {cell.satellite: cell.channel for cell in cells if cell.channel is not None}
        if is_legacy and header.system in self._with_msm:
            return []  # the same observations, and fewer of them
        if cells and not is_legacy:
            self._with_msm.add(header.system)
        if (kind % 2 if is_legacy else kind % 10 < 4) and not self._lacks_milliseconds:
            self._lacks_milliseconds = True
            cause = f"{self._name} has message {kind}, whose ranges lack their whole milliseconds and are not used"
            warnings.warn(f"{cause}. Have the station send MSM4 to MSM7, or 1004 and 1012.", DataWarning, 2)

        time, epochs = self._time_of(header), []
        if self._time is None or abs(time - self._time) > SAME_EPOCH_S or is_other:
            epochs, self._time, self.near, self._is_open = self.finish(), time, time, True
            self._stations.open_epoch(header.station)
            self._last_messages, self._messages = 0 if is_other else self._messages, 0
        elif (
            not self._is_open
        ):  # this station ends its epochs too early, so wait for the next one from now on
            self._trusts_flags = False
            return []
        if is_other:  # another receiver, with other ambiguities
            self._station_number = header.station
            self._locks = {key: lock._replace(least_s=math.inf) for key, lock in self._locks.items()}
        self._cells |= {(cell.satellite, cell.code): (cell, is_legacy) for cell in cells}
        self._messages += 1
        self._has_last = not header.more or (self._has_last and self._messages > 1)
        # The message that is marked as the last may have overtaken others.
        is_whole = self._has_last and self._messages >= self._last_messages
        return epochs + self.finish() if self._trusts_flags and is_whole else epochs

    def _time_of(self, header: Header) -> GpsTime:
        time = _stamp(header, self.near)
        # Some early receivers stamp BeiDou in GPS time, which shows within an epoch.
        is_gps_time = self._is_open and time == self._time
        if is_gps_time and self._has_last:  # or else this is the next epoch, 14 s later
            is_gps_time = not any(satellite[0] == "C" for satellite, _ in self._cells)
        return time + BEIDOU_BEHIND_GPS_S if header.system == "C" and not is_gps_time else time

    def _row(
        self, time: GpsTime, cell: Cell, is_legacy: bool
    ) -> tuple[str, str, float, float, float, float, float, int]:
        system, key = cell.satellite[0], (cell.satellite, cell.code)
        channel = self._channels.get(cell.satellite, broadcast_channel(self._navigation, cell.satellite))
        frequency_hz = carrier_hz(system, cell.code[0], channel)
        per_m = frequency_hz / SPEED_OF_LIGHT_MPS
        phase_cycles, lli = cell.phase_m * per_m, 0
        if math.isfinite(phase_cycles):
            lead_cycles, (least_s, most_s) = phase_cycles - cell.pseudorange_m * per_m, cell.lock_s
            if (last := self._locks.get(key)) is not None:
                # The lock is younger than it was, or than the last message: so a slip in a lost one shows too.
                lli = LLI_SLIP * (least_s < last.least_s or least_s == 0 or most_s <= time - last.time)
                if is_legacy and math.isfinite(jump_cycles := lead_cycles - last.lead_cycles):
                    turns_cycles = ROLLOVER_CYCLES * round(jump_cycles / ROLLOVER_CYCLES)
                    phase_cycles, lead_cycles = phase_cycles - turns_cycles, lead_cycles - turns_cycles
                lead_cycles = lead_cycles if math.isfinite(lead_cycles) else last.lead_cycles
            self._locks[key] = _Lock(time, least_s, lead_cycles)
            lli |= LLI_HALF_CYCLE * cell.half_cycle
        return (
            *key,
            frequency_hz,
            cell.pseudorange_m,
            phase_cycles,
            -cell.rate_mps * per_m,
            cell.cn0_dbhz,
            lli,
        )


def _observations(message: bytes) -> tuple[Header, list[Cell]] | None:
    """None for a message of another kind. Raises ValueError."""
    if (kind := message_type(message)) in LEGACY_TYPES:
        return decode_legacy(message)
    return decode_msm(message) if _is_msm(kind) else None


def _is_msm(kind: int) -> bool:
    return kind // 10 in SYSTEMS and 1 <= kind % 10 <= 7


def holds_observations(message: bytes) -> bool:
    return (kind := message_type(message)) in LEGACY_TYPES or _is_msm(kind)


def _stamp(header: Header, near: GpsTime) -> GpsTime:
    """BeiDou's is left on its own scale."""
    if header.system == "R":
        return near.nearest(_glonass_time_s(header, near) % DAY_S, DAY_S).rounded(3)
    return near.nearest(header.time_ms / 1000).rounded(3)


def time_after(message: bytes, before: GpsTime) -> GpsTime:
    """A stream's time to within some seconds, without the work of decoding its observations."""
    with suppress(ValueError):
        if holds_observations(message):
            read_header = msm_header if _is_msm(message_type(message)) else legacy_header
            return _stamp(read_header(BitReader(message))[1], before)
    return before


def _glonass_time_s(header: Header, near: GpsTime) -> float:
    """GPS seconds from the start of the day that the message is in."""
    return (header.time_ms & (1 << 27) - 1) / 1000 - MOSCOW_AHEAD_S + near.leap_s


def file_start(path: str | Path, near: GpsTime) -> GpsTime:
    """About when a file's first epoch is. A time of week tells the day, which GLONASS's time of day does not.

    A file of GLONASS alone has the day in its MSM. Failing that too, it is put on the day on which it holds `near`.
    """
    first = last = dated = None
    with warnings.catch_warnings(action="ignore"), closing(file_messages(path)) as messages:
        for count, message in enumerate(messages):
            with suppress(ValueError):
                if (observed := _observations(message)) is None:
                    continue
                if (header := observed[0]).system != "R":
                    time = near.nearest(header.time_ms / 1000) + BEIDOU_BEHIND_GPS_S * (header.system == "C")
                    return time - (last - first if first and last else 0.0)
                of_day_s, day = _glonass_time_s(header, near), header.time_ms >> 27
                last = (last or near).nearest(of_day_s % DAY_S, DAY_S)
                first = first or last
                if dated is None and day != _NO_DAY and message_type(message) not in LEGACY_TYPES:
                    dated = near.nearest((day * DAY_S + of_day_s) % WEEK_S) - (last - first)
                if dated is not None and count > _LOOK_AHEAD_MESSAGES:
                    break
    if dated is not None or first is None or last is None:
        return dated or near
    return first - DAY_S if first > near and last - DAY_S >= near else first


def first_statements(path: str | Path) -> RtcmStation:
    """What the station says of itself at the start of a file."""
    station = RtcmStation()
    with warnings.catch_warnings(action="ignore"), closing(file_messages(path)) as messages:
        for message in reversed(list(islice(messages, _STATEMENT_MESSAGES))):
            with suppress(ValueError):
                describe_station(message, station)
    return station


def file_messages(
    path: str | Path, finder: FrameFinder | None = None, is_last: bool = True
) -> Generator[bytes]:
    """Read in pieces, so the file may have any size. Damaged frames are counted in one warning at its end.

    A logger may cut a frame between two files. So give both one `finder`, and say that the first is not the last.
    """
    finder = finder or FrameFinder()
    messages, damaged = finder.messages, finder.damaged
    with Unpacker(path) as unpacker:
        for count, piece in enumerate(unpacker.pieces()):
            if count and finder.messages == messages:
                break
            yield from finder.feed(piece)
    yield from finder.feed(b"", is_last)
    if finder.messages == messages:
        raise InputError(f"{path} does not start with RTCM 3 messages. Check the file.")
    if count := finder.damaged - damaged:
        warnings.warn(f"{path} has {count} damaged RTCM messages, which are skipped.", DataWarning, 2)


def require_one_station(paths: Sequence[Path]) -> None:
    """Each file must start with the same station number."""
    numbers: dict[int, Path] = {}
    for path in paths:
        with warnings.catch_warnings(action="ignore"), closing(file_messages(path)) as messages:
            for message in messages:
                with suppress(ValueError):
                    if observed := _observations(message):
                        numbers.setdefault(observed[0].station, path)
                        break
        if len(numbers) > 1:
            (number, first), (other, second) = numbers.items()
            raise different_stations(first, second, f"their numbers are {number} and {other}")


def read_rtcm_files(
    paths: Sequence[str | Path],
    near: GpsTime,
    navigation: NavigationData | None = None,
    station: RtcmStation | None = None,
) -> Generator[ObservationEpoch]:
    """The files of one station, in any order, as one stream."""
    starts = {path: file_start(path, near) for path in paths}
    ordered = sorted(starts, key=starts.__getitem__)

    def epochs() -> Generator[ObservationEpoch]:
        decoder, finder = RtcmDecoder(near, navigation, name_of_files(ordered), station), FrameFinder()
        end, reaching = GpsTime(0), ordered[0]
        for path in ordered:
            decoder.near = starts[path]
            if (passed := end) > starts[path] + SAME_EPOCH_S:
                tell_overlap(reaching, path, starts[path], end)
            for message in file_messages(path, finder, path == ordered[-1]):
                for epoch in decoder.decode(message):
                    if epoch.time > passed:
                        end, reaching = epoch.time, path
                        yield epoch
        yield from (epoch for epoch in decoder.finish() if epoch.time > passed)

    yield from without_repeats(with_late_statements(epochs()), name_of_files(ordered))


def read_rtcm(
    path: str | Path,
    near: GpsTime,
    navigation: NavigationData | None = None,
    station: RtcmStation | None = None,
) -> Generator[ObservationEpoch]:
    """A file's epochs, each with its site. `near` is within three days of the first; `station` is kept up to date."""
    return read_rtcm_files([path], near, navigation, station)
