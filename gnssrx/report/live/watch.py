"""Follows a receiver, in its own thread and at almost no cost, and gives moments that another thread may read."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from gnssrx.core.fix import Fix
from gnssrx.peaks.shapes import Peak, Taps
from gnssrx.receiver.output.status import Event, Update
from gnssrx.receiver.output.summary import Summary
from gnssrx.receiver.pipeline import Receiver
from gnssrx.report.health import Health
from gnssrx.report.live.taps import MovingTap, PeakTap
from gnssrx.report.thinning import Thinned
from gnssrx.sdr.stream import Losses, StreamInfo
from gnssrx.signals.signal import Transmission

_OLD_FIXES, _NEW_FIXES = 200, 100
_UPDATES, _EVENTS = 4, 30
_BETWEEN_SUMMARIES_S = 2.0


class Moment(NamedTuple):
    """Nothing in it changes afterwards."""

    updates: Sequence[Update]
    """The last few."""
    fixes: Sequence[Fix]
    """The latest, after a thinned choice of all the earlier ones."""
    fix_count: int
    unfixed_s: float
    """Signal time since a fix was due, or since the start."""
    events: Sequence[Event]
    gaps: int
    samples: Sequence[tuple[StreamInfo, NDArray[Any] | None]]
    peaks: dict[Transmission, tuple[Taps, Peak]]
    summary: Summary | None
    """A recent one, if somebody was looking."""
    is_patient: bool
    total_s: float | None
    load: float
    losses: Losses | None


class RunWatch:
    """`receiver` reads from `taps`. What costs time is done only while `is_watched`."""

    def __init__(self, receiver: Receiver, taps: Sequence[MovingTap], is_watched: Callable[[], bool]) -> None:
        self._receiver, self._taps, self._is_watched = receiver, taps, is_watched
        self._peak_taps = []
        for band in receiver._bands:
            band.onlooker = tap = PeakTap(band.feed.rate_hz, is_watched)
            self._peak_taps.append(tap)
        self._health = Health(receiver.sources)
        self._updates: deque[Update] = deque(maxlen=_UPDATES)
        self._events: deque[Event] = deque(maxlen=_EVENTS)
        self._old_fixes: Thinned[Fix] = Thinned(_OLD_FIXES)
        self._new_fixes: deque[Fix] = deque()
        self._gaps, self._fix_due_s = 0, 0.0
        self._summary: Summary | None = None

    def add(self, update: Update) -> Moment:
        self._updates.append(update)
        self._events += update.events
        self._gaps += sum(event.kind == "gap" for event in update.events)
        self._new_fixes += update.fixes
        while len(self._new_fixes) > _NEW_FIXES:
            self._old_fixes.add(self._new_fixes.popleft())
        if update.fixes:
            self._fix_due_s = update.time_s + 1 / self._receiver.settings.output_rate_hz
        self._health.advance(update.time_s)
        if not self._is_watched():
            self._summary = None
        elif self._summary is None or update.time_s >= self._summary.duration_s + _BETWEEN_SUMMARIES_S:
            self._summary = self._receiver.summary()
        return Moment(
            tuple(self._updates),
            (*self._old_fixes.items, *self._new_fixes),
            self._old_fixes.count + len(self._new_fixes),
            update.time_s - self._fix_due_s,
            tuple(self._events),
            self._gaps,
            [(tap.info, tap.latest) for tap in self._taps],
            {sent: peak for tap in self._peak_taps for sent, peak in tap.peaks.items()},
            self._summary,
            self._receiver._is_patient,
            self._health.total_s,
            self._health.load,
            self._health.losses,
        )
