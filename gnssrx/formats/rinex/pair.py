"""A receiver's two RINEX files, which together are enough to solve again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from gnssrx.core.observations import ObservationEpoch
from gnssrx.formats.rinex.writer import NavigationWriter, ObservationWriter, is_worth_writing
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris, KeplerEphemeris, NavigationRecord
from gnssrx.signals.signal import Signal

OBSERVATIONS, NAVIGATION = "observations.rnx", "navigation.rnx"


class RinexPair:
    """`place` tells where a file of a name is at present, and `signals` are all that may come."""

    def __init__(
        self, place: Callable[[str], Path], signals: Iterable[Signal], interval_s: float, version: int = 3
    ) -> None:
        self._place, self._version = place, version
        codes: dict[str, list[str]] = {}
        for system, code in dict.fromkeys((signal.system, signal.rinex_code) for signal in signals):
            codes.setdefault(system, []).append(code)
        with ExitStack() as stack:
            self._observations = stack.enter_context(
                ObservationWriter(
                    place(OBSERVATIONS),
                    {system: sorted(own) for system, own in codes.items()},
                    interval_s,
                    version=version,
                    only_seen=True,
                )
            )
            self._navigation = stack.enter_context(NavigationWriter(place(NAVIGATION), version=version))
            self._stack = stack.pop_all()
        self._written: set[object] = set()

    def set_position(self, position_m: Iterable[float]) -> None:
        self._observations.set_position(position_m)

    def write(
        self,
        epochs: Sequence[ObservationEpoch],
        decoded: Iterable[NavigationRecord],
        navigation: NavigationData,
    ) -> None:
        """What the epochs need of `navigation` goes in too, though it came from a file."""
        for epoch in epochs:
            self._observations.write(epoch)
        records = [record for record in decoded if is_worth_writing(record, navigation, self._version)]
        for epoch in epochs[:: max(1, len(epochs) - 1)]:
            records += self._used(epoch, navigation)
        news = []
        for record in records:
            if (key := _issue(record)) not in self._written:
                self._written.add(key)
                news.append(record)
        if news:
            self._navigation.write(*news)

    def _used(self, epoch: ObservationEpoch, navigation: NavigationData) -> Iterator[NavigationRecord]:
        for satellite in dict.fromkeys(epoch.satellites.tolist()):
            if (broadcast := navigation.broadcast(satellite, epoch.time)) is None:
                continue
            yield broadcast.ephemeris
            for report in broadcast.delays_from:
                if (
                    self._version == 4 and report not in self._written
                ):  # its delays stand in its orbit's record
                    yield from (
                        each
                        for each in navigation.ephemerides[satellite]
                        if isinstance(each, KeplerEphemeris)
                        and (each.message, each.transmitted) == (report.message, report.transmitted)
                    )
                yield report
        yield from filter(None, (*navigation.ionosphere_at(epoch.time), navigation.leap_seconds))
        yield from navigation.time_offsets.values()

    def close(self) -> None:
        with self._stack:
            self._observations.path, self._navigation.path = (
                self._place(OBSERVATIONS),
                self._place(NAVIGATION),
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()


def _issue(record: NavigationRecord) -> object:
    if isinstance(record, KeplerEphemeris):
        return record.satellite, record.toe, record.health, record.is_fnav, record.message, record.tgd_s
    return (record.satellite, record.toe, record.health) if isinstance(record, Ephemeris) else record
