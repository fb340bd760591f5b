"""Alerts that the receiver raises itself, from evidence that no estimator sees.

Whoever finds evidence names a span of signal time. Each fix gets the words of the spans that it lies in as it is
released. Some evidence comes late, so fixes can be held back for it.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from gnssrx.core.alerts import AlertLog
from gnssrx.core.fix import Alert, Fix
from gnssrx.core.time import GpsTime
from gnssrx.receiver.output.status import Event

_MOST_SPANS = 200
_BETWEEN_FIXES_S = 0.5


class Alerts:
    """Signal time is in seconds from the first sample."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.hold_s = 0.0
        """How long each fix waits. Whoever has late evidence raises it."""
        self.brief_hold_s = 0.0
        """The same for a moment: whoever raises it lowers it again."""
        self.in_files: list[Alert] = []
        """Alerts whose cause is in the run's RINEX files. A later filter or smoother may spread it to any fix."""
        self._start: GpsTime | None = None
        """The first sample's time, by the present clock."""
        self._spans: dict[Alert, list[tuple[float, float]]] = {}
        self._held: deque[tuple[float, Fix]] = deque()
        self._events: list[Event] = []
        self._marked = AlertLog()

    def advance(self, now_s: float, time: GpsTime | None) -> None:
        """`time` is what the receiver's clock reads then, if it is set."""
        self.now_s = now_s
        if time is not None:
            self._start = time - now_s

    def signal_time_s(self, time: GpsTime) -> float | None:
        """Of an instant in the past. None until the clock has been set."""
        return None if self._start is None else min(max(time - self._start, 0.0), self.now_s)

    def raise_alert(self, word: Alert, start_s: float, end_s: float, reason: str = "") -> None:
        """A `reason` becomes an event of that kind. While a doubt lasts, call this at each step without one."""
        if reason:
            self._events.append(Event(start_s, word, reason, {"noticed_s": self.now_s}))
        spans = self._spans.setdefault(word, [])
        touching = [span for span in spans if span[0] <= end_s and start_s <= span[1]]
        starts, ends = zip((start_s, end_s), *touching, strict=True)
        spans[:] = sorted([*(span for span in spans if span not in touching), (min(starts), max(ends))])
        if len(spans) > _MOST_SPANS:
            spans[:2] = [(spans[0][0], spans[1][1])]

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def release(self, fixes: Iterable[Fix], is_final: bool) -> list[Fix]:
        """Takes the newly solved fixes, and gives those that have been held for long enough."""
        hold_s = max(self.hold_s, self.brief_hold_s)
        if not (self._spans or hold_s or self._held):
            return list(fixes)
        for fix in fixes:
            time_s = self.signal_time_s(fix.time)
            self._held.append((self.now_s if time_s is None else time_s, fix))
        released = []
        while self._held and (is_final or self._held[0][0] <= self.now_s - hold_s):
            time_s, fix = self._held.popleft()
            words = [word for word, spans in self._spans.items() if any(a <= time_s <= b for a, b in spans)]
            self._marked.add(replace(fix, alerts=tuple(words)))
            released.append(_with_alerts(fix, words))
        return released

    def mark_again(self, fix: Fix) -> Fix:
        """For a later solution of the same observations, which do not hold the evidence."""
        words = [
            word
            for word in self._spans
            for first, last in self._marked.spans.get(word, ())
            if first - _BETWEEN_FIXES_S <= fix.time <= last + _BETWEEN_FIXES_S
        ]
        return _with_alerts(fix, words + self.in_files)


def _with_alerts(fix: Fix, words: list[Alert]) -> Fix:
    return replace(fix, alerts=tuple(dict.fromkeys([*fix.alerts, *words]))) if words else fix
