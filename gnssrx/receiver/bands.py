"""All bands together: how far they have come, and which is next."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import STEP_S, SampleFeed
from gnssrx.receiver.band import Band
from gnssrx.receiver.output.diagnosis import explain_no_satellites
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.search.sharing import signals_left_to_others
from gnssrx.receiver.settings import ReceiverSettings

_EARLY_END_S = 1.0


class Bands:
    """The receiver's count is that of the first, from the earliest sample of any."""

    def __init__(self, feeds: Sequence[SampleFeed], settings: ReceiverSettings, around_hz: float) -> None:
        self.rate_hz = feeds[0].rate_hz
        self.signals = tuple(dict.fromkeys(each.signal for feed in feeds for each in feed.transmissions))
        left = signals_left_to_others([feed.transmissions for feed in feeds])
        self._bands = [
            Band(feed, settings, self.rate_hz, around_hz, each, len(feeds) > 1)
            for feed, each in zip(feeds, left, strict=True)
        ]

    def __iter__(self) -> Iterator[Band]:
        return iter(self._bands)

    def __len__(self) -> int:
        return len(self._bands)

    @property
    def first(self) -> Band:
        return self._bands[0]

    @property
    def going(self) -> list[Band]:
        return [band for band in self._bands if not band.has_ended]

    @property
    def now(self) -> float:
        """How far all bands have been tracked; at the end, how far any has."""
        going = self.going
        return (
            min(band.now for band in going)
            if going
            else max(band.now for band in self if not band.is_set_aside)
        )

    @property
    def now_s(self) -> float:
        return self.now / self.rate_hz

    @property
    def read_s(self) -> float:
        return max((band.feed.start_s + band.read_s for band in self if band.read_s), default=0.0)

    def due(self) -> list[Band]:
        """Those that are behind. One whose signals are weak comes last, so that the others' carriers can aid it."""
        ready = [band for band in self._bands if band.step is not None]
        if len(ready) < 2:
            return ready
        until = min(band.now for band in ready) + STEP_S / 2 * self.rate_hz
        return sorted((band for band in ready if band.now < until), key=_weakness)

    def in_lock_beside(self, band: Band) -> list[Detection]:
        """The other bands' signals, with Dopplers that are free of their tuners' offsets."""
        return [
            replace(each.last_seen, doppler_hz=each.last_seen.doppler_hz - other.count.tuner.offset_hz)
            for other in self.going
            if other is not band
            for each in other.channels
            if each.is_locked
        ]

    def close(self, was_stopped: bool) -> None:
        """At the end of the run, tell of the bands that did less than the others."""
        for band in self if len(self) > 1 and not was_stopped else ():
            if band.is_set_aside:
                continue
            if band.note is None and band.read_s and not band.channels.believed:
                band.note = explain_no_satellites(band.feed.conditioner.report(), is_live=False)
            elif band.note is None and (early_s := (self.now - band.now) / self.rate_hz) > _EARLY_END_S:
                band.note = f"It ends after {band.read_s:.1f} s; the others go on for {early_s:.1f} s."
            if band.note is not None:
                band.add_event(Event(band.read_s, "band", band.note))


def _weakness(band: Band) -> float:
    return sum(each.needs_aid for each in band.channels) / len(band.channels) if band.channels else 1.0
