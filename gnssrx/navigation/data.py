"""All navigation data at hand, from messages or from files."""

from collections.abc import Iterable, Iterator

from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import (
    Ephemeris,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    NavigationRecord,
    NeQuick,
    TimeOffset,
)

# How far from its reference time an ephemeris is used. Its error grows fast beyond that.
MAX_AGE_S = {"G": 7260.0, "J": 7260.0, "E": 14_400.0, "C": 21_600.0, "R": 1800.0}


class NavigationData:
    """Ephemerides by satellite, and the latest ionosphere and time parameters."""

    def __init__(self, records: Iterable[NavigationRecord] = ()) -> None:
        self.ephemerides: dict[str, list[Ephemeris]] = {}
        self.klobuchar: dict[str, Klobuchar] = {}
        self.nequick: NeQuick | None = None
        self.time_offsets: dict[str, TimeOffset] = {}
        self.leap_seconds: LeapSeconds | None = None
        self.revision = 0
        """Grows with each new ephemeris, so that a user of the data knows when to look again."""
        self._seen: set[tuple[object, ...]] = set()
        for record in records:
            self.add(record)

    def add(self, record: NavigationRecord) -> bool:
        """Store a record, and tell whether it was new."""
        if isinstance(record, Klobuchar):
            is_new = self.klobuchar.get(record.system) != record
            self.klobuchar[record.system] = record
        elif isinstance(record, TimeOffset):
            is_new = self.time_offsets.get(record.kind) != record
            self.time_offsets[record.kind] = record
        elif isinstance(record, NeQuick):
            is_new, self.nequick = self.nequick != record, record
        elif isinstance(record, LeapSeconds):
            is_new, self.leap_seconds = self.leap_seconds != record, record
        else:
            issue = (record.iode, _is_fnav(record)) if isinstance(record, KeplerEphemeris) else ()
            key = (record.satellite, record.toe, record.health, *issue)
            if is_new := key not in self._seen:
                self._seen.add(key)
                self.ephemerides.setdefault(record.satellite, []).append(record)
                self.revision += 1
        return is_new

    def ephemeris(self, satellite: str, time: GpsTime) -> Ephemeris | None:
        """The valid ephemeris nearest in time, healthy or not. Of equals, the one added last wins."""
        best, best_rank = None, (True, MAX_AGE_S.get(satellite[0], 0.0))
        limit_s = best_rank[1]
        for candidate in self.ephemerides.get(satellite, ()):
            age_s = abs(time.whole_s - candidate.toe.whole_s)
            if age_s <= limit_s and (rank := (_is_fnav(candidate), age_s)) <= best_rank:
                best, best_rank = candidate, rank
        return best

    def __iter__(self) -> Iterator[NavigationRecord]:
        yield from self.klobuchar.values()
        yield from self.time_offsets.values()
        yield from (record for record in (self.nequick, self.leap_seconds) if record is not None)
        for records in self.ephemerides.values():
            yield from records


def _is_fnav(ephemeris: Ephemeris) -> bool:
    return isinstance(ephemeris, KeplerEphemeris) and ephemeris.is_fnav
