"""Files of RTCM 3 as a rover. Their observations have no dates, so those come from the ephemerides."""

import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

from gnssrx.core.errors import InputError
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.formats.logs.receiver_log import LoggedPosition, ReceiverLog, of_systems
from gnssrx.formats.rinex.header import ObservationHeader
from gnssrx.formats.rtcm.ephemerides import decode_ephemeris
from gnssrx.formats.rtcm.frames import GLONASS_EPHEMERIS, message_type
from gnssrx.formats.rtcm.reader import (
    file_messages,
    file_start,
    first_statements,
    read_rtcm_files,
    require_one_station,
    time_after,
)
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris, NavigationRecord

ORBITS_ADVICE = "Have the receiver send its ephemerides (messages 1019, 1020, 1042, 1044, 1045 and 1046)"
_DATING_EPHEMERIDES = 15


class RtcmLog(ReceiverLog):
    """`near` is within three days of the first epoch. It is needed only if there are no ephemerides at all."""

    orbits_advice = ORBITS_ADVICE

    def __init__(
        self, paths: list[Path], systems: str | None, navigation: NavigationData, near: GpsTime | None = None
    ) -> None:
        super().__init__(paths, systems, navigation)
        require_one_station(paths)
        self._station = first_statements(paths[0])
        self.header = ObservationHeader(version=0.0, antenna=self._station.antenna)
        self._near = near
        self._own_date = middle_toe(islice(self._dating_ephemerides(), _DATING_EPHEMERIDES))

    def _dating_ephemerides(self) -> Iterator[Ephemeris]:
        era = self._near or date_of_orbits(self._navigation)
        for path in self.paths:
            for message in _quiet_messages(path):
                if ephemeris := dated_ephemeris(message, era):
                    yield ephemeris

    def _date(self) -> GpsTime | None:
        """Asked for late, since a base's orbits may be added after this is opened."""
        return self._own_date or self._near or date_of_orbits(self._navigation)

    def __iter__(self) -> Generator[ObservationEpoch]:
        if (near := self._date()) is None:
            raise InputError(
                f"{self.name} has no ephemerides, and RTCM's observations do not tell their date. "
                "Give that day's navigation file with --nav, or to `convert` the day with --date."
            )
        epochs = read_rtcm_files(self.paths, near, self._navigation)
        return (chosen for epoch in epochs if len(chosen := of_systems(epoch, self._systems)))

    def records(self) -> Iterator[NavigationRecord]:
        if (near := self._date()) is None:
            return
        for path in self.paths:
            now, last = file_start(path, near), dict[bytes, bytes]()
            for message in _quiet_messages(path):
                now = time_after(message, now)
                # Each ephemeris comes again and again. Its first three bytes name the satellite.
                if last.get(message[:3]) != message and (ephemeris := heard_ephemeris(message, now)):
                    last[message[:3]] = message
                    yield ephemeris

    def position(self) -> LoggedPosition | None:
        position_m = self._station.position_m
        return None if position_m is None else LoggedPosition(tuple(position_m.tolist()), is_stated=True)


def heard_ephemeris(message: bytes, now: GpsTime) -> Ephemeris | None:
    """RTCM has no time of sending, so the stream's stands in. Without one, a change of health would count from toe."""
    ephemeris = decode_ephemeris(message, now)
    return ephemeris and replace(ephemeris, transmitted=now.rounded(0))


def dated_ephemeris(message: bytes, era: GpsTime | None) -> Ephemeris | None:
    """One that tells its own date. `era` settles a week of ten bits, and may be years off."""
    return decode_ephemeris(message, None if message_type(message) == GLONASS_EPHEMERIS else era)


def middle_toe(ephemerides: Iterable[Ephemeris]) -> GpsTime | None:
    """The median, since a receiver may still send some that are weeks old."""
    times = sorted(ephemeris.toe for ephemeris in ephemerides)
    return times[len(times) // 2] if times else None


def date_of_orbits(navigation: NavigationData) -> GpsTime | None:
    return middle_toe(each for records in navigation.ephemerides.values() for each in records)


def _quiet_messages(path: Path) -> Iterator[bytes]:
    """Damage is told when the epochs are read."""
    with closing(file_messages(path)) as messages:
        while True:
            with warnings.catch_warnings(action="ignore"):
                batch = list(islice(messages, 256))
            if not batch:
                return
            yield from batch
