"""All navigation data at hand, from messages or from files."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, TypeVar, cast

from gnssrx.core.time import GpsTime, learn_leap_seconds
from gnssrx.navigation.ephemeris import (
    Bdgim,
    Ephemeris,
    GlonassEphemeris,
    IonosphereRecord,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    NavigationRecord,
    NeQuick,
    SbasMessage,
    SignalReport,
    TimeOffset,
)
from gnssrx.navigation.history import Broadcast, History, has_other_health_between

if TYPE_CHECKING:
    from gnssrx.navigation.ionosphere.maps import IonosphereMaps
    from gnssrx.navigation.sbas.archive import MessageArchive

SBAS_LIVE_S = 1500.0
"""How long a stream must keep SBAS messages: their longest time-out, and the time that an epoch may wait."""

_Model = TypeVar("_Model", bound=IonosphereRecord)


class NavigationData:
    """Ephemerides by satellite, and the latest ionosphere and time parameters."""

    def __init__(self, records: Iterable[NavigationRecord] = ()) -> None:
        self.ephemerides: dict[str, list[Ephemeris]] = {}
        self.signal_reports: dict[str, list[SignalReport]] = {}
        self.klobuchar: dict[str, Klobuchar] = {}
        self.nequick: NeQuick | None = None
        self.bdgim: Bdgim | None = None
        self.ionosphere_maps: IonosphereMaps | None = (
            records.ionosphere_maps if isinstance(records, NavigationData) else None
        )
        """From IONEX files."""
        self.time_offsets: dict[str, TimeOffset] = {}
        self.leap_seconds: LeapSeconds | None = None
        self.sbas: MessageArchive | None = None
        """None until there is an SBAS message."""
        self.sbas_kept_s = math.inf
        """Each new SBAS message drops those that are more than this much older."""
        self.revision = 0
        """Grows with each new record of a satellite, so that a user of the data knows when to look again."""
        self._seen: dict[object, Ephemeris | SignalReport] = {}
        self._histories: dict[str, tuple[list[Ephemeris | SignalReport], History]] = {}
        self._dated: dict[object, list[IonosphereRecord]] = {}
        for record in records:
            self.add(record)

    def add(self, record: NavigationRecord) -> bool:
        """Store a record, and tell whether it was new. Leap seconds newer than `GpsTime`'s table extend it."""
        if isinstance(record, SbasMessage):
            if self.sbas is None:
                from gnssrx.navigation.sbas.archive import MessageArchive

                self.sbas = MessageArchive()
            is_new = self.sbas.add(record, self.sbas_kept_s)
        elif isinstance(record, IonosphereRecord):
            is_new = self._add_ionosphere(record)
        elif isinstance(record, TimeOffset):
            is_new = self.time_offsets.get(record.kind) != record
            self.time_offsets[record.kind] = record
        elif isinstance(record, LeapSeconds):
            is_new, self.leap_seconds = self.leap_seconds != record, record
            self._learn(record)
        elif isinstance(record, SignalReport):
            if is_new := record not in self._seen:
                self._seen[record] = record
                self.signal_reports.setdefault(record.satellite, []).append(record)
                self.revision += 1
        else:
            known, earlier = (
                self.ephemerides.setdefault(record.satellite, []),
                self._seen.get(key := _issue(record)),
            )
            if is_new := not isinstance(earlier, Ephemeris) or has_other_health_between(
                known, earlier, record
            ):
                self._seen[key] = record
                known.append(record)
                self.revision += 1
        return is_new

    def ephemeris(self, satellite: str, time: GpsTime) -> Ephemeris | None:
        """The best ephemeris that holds at this time, healthy or not: never one from before a change of health."""
        broadcast = self.broadcast(satellite, time)
        return None if broadcast is None else broadcast.ephemeris

    def broadcast(self, satellite: str, time: GpsTime) -> Broadcast | None:
        """That ephemeris, with the health and the group delay of each signal."""
        return self.history(satellite).at(time.whole_s)

    def history(self, satellite: str) -> History:
        # The lists are public, so the index is checked against them. Unchanged records compare by identity.
        records = [*self.ephemerides.get(satellite, ()), *self.signal_reports.get(satellite, ())]
        if (known := self._histories.get(satellite)) is None or known[0] != records:
            known = self._histories[satellite] = records, History(records)
        return known[1]

    def klobuchar_at(self, system: str, time: GpsTime) -> Klobuchar | None:
        """Of records with a date, the last that was sent by then. Otherwise the one added last."""
        latest = self.klobuchar.get(system)
        return None if latest is None else self._in_force(latest, time)

    def ionosphere_at(self, time: GpsTime) -> list[IonosphereRecord]:
        """One record of each model and system, chosen as `klobuchar_at` does."""
        return [self._in_force(latest, time) for latest in self._latest_ionosphere()]

    def __iter__(self) -> Iterator[NavigationRecord]:
        for latest in self._latest_ionosphere():
            yield from (each for each in self._dated.get(_series(latest), ()) if each is not latest)
            yield latest
        yield from self.time_offsets.values()
        if self.leap_seconds is not None:
            yield self.leap_seconds
        yield from chain(*self.ephemerides.values(), *self.signal_reports.values(), self.sbas or ())

    def _latest_ionosphere(self) -> Iterator[IonosphereRecord]:
        return filter(None, (*self.klobuchar.values(), self.nequick, self.bdgim))

    def _add_ionosphere(self, record: IonosphereRecord) -> bool:
        is_new = record not in self._latest_ionosphere()
        if (sent := record.transmitted) is not None:
            dated = self._dated.setdefault(_series(record), [])
            index = bisect_right(dated, sent, key=_sent)
            if index and dated[index - 1] == record:  # sent again
                record = dated[index - 1]
            else:
                dated.insert(index, record)
        if isinstance(record, Klobuchar):
            self.klobuchar[record.system] = record
        elif isinstance(record, NeQuick):
            self.nequick = record
        else:
            self.bdgim = record
        return is_new

    def _in_force(self, latest: _Model, time: GpsTime) -> _Model:
        if latest.transmitted is None or len(dated := self._dated.get(_series(latest), ())) < 2:
            return latest
        return cast(_Model, dated[max(bisect_right(dated, time, key=_sent) - 1, 0)])

    def _learn(self, leap: LeapSeconds) -> None:
        """GLONASS keeps UTC, so its ephemerides that were dated by the old table must move."""
        dated = [
            (records, index, record, record.toe.leap_s)
            for records in self.ephemerides.values()
            for index, record in enumerate(records)
            if isinstance(record, GlonassEphemeris)
        ]
        if leap.known_at is not None:
            learn_leap_seconds(leap.count, leap.known_at)
        if leap.announced is not None:
            learn_leap_seconds(*leap.announced)
        for records, index, record, old_s in dated:
            if step_s := record.toe.leap_s - old_s:
                sent = record.transmitted and record.transmitted + step_s
                records[index] = moved = replace(record, toe=record.toe + step_s, transmitted=sent)
                self._seen[_issue(moved)] = moved
                self.revision += 1


def _issue(record: Ephemeris) -> tuple[object, ...]:
    issue = (record.iode, record.is_fnav, record.message) if isinstance(record, KeplerEphemeris) else ()
    # A newer message's ephemeris may come a second time, with the group delay that it lacked.
    delay = (record.tgd_s,) if isinstance(record, KeplerEphemeris) and record.message else ()
    return record.satellite, record.toe, record.health, *issue, *delay


def _series(model: IonosphereRecord) -> object:
    return model.system if isinstance(model, Klobuchar) else type(model)


def _sent(model: IonosphereRecord) -> GpsTime:
    return model.transmitted or GpsTime(0)
