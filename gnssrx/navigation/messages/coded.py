"""What the decoders of the messages with coded frames share: frame sync, the clock, and the parts that are kept."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import WEEK_S
from gnssrx.core.time import GpsTime
from gnssrx.navigation.coding.bits import Symbols
from gnssrx.navigation.coding.frames import CodedFormat, Frame, likelihood_ratios
from gnssrx.navigation.ephemeris import KeplerEphemeris, NavigationRecord, SignalReport
from gnssrx.navigation.messages.fields import Values
from gnssrx.navigation.messages.framing import Decoded, SymbolDecoder, symbols_from_frames
from gnssrx.navigation.messages.message import TimeMark

SEARCH_SYMBOLS = 200
"""Frames are looked for in steps of this many symbols, so that the size of the pieces that are fed does not matter."""
_SYNC_AGREEMENT = 0.75
"""Of the symbols' total size. A true pattern reaches about 0.93 where the codes stop working."""
_KEPT_S = 3600
"""An issue of data comes again after some hours."""
_EARLIER_FRAMES = 3
KEPT_FRAMES = 600


class Content(NamedTuple):
    """What one frame says. Times are those of its first symbol, on the GPS scale."""

    parts: Mapping[Hashable, Values]
    tow_s: int | None = None
    date: GpsTime | None = None
    """Right to within two hours."""
    cycle: tuple[int, int] | None = None
    """For a message with no time of week: the second within a cycle, and the cycle's length."""


class RawFrame(NamedTuple):
    """A frame that has passed its CRC, of a message whose contents are read elsewhere."""

    symbol_index: int
    header: int
    data: int


class Part(NamedTuple):
    tow_s: int
    values: Values


def seconds_between(earlier_tow_s: int, later_tow_s: int) -> int:
    return (later_tow_s - earlier_tow_s + WEEK_S // 2) % WEEK_S - WEEK_S // 2


def sync_places(symbols: Floats, patterns: Symbols) -> list[int]:
    """Where any row of `patterns` starts, in either polarity."""
    windows = sliding_window_view(likelihood_ratios(symbols), patterns.shape[1])
    agrees = np.abs(windows @ patterns.T).max(axis=1) > _SYNC_AGREEMENT * np.abs(windows).sum(axis=1)
    return np.flatnonzero(agrees & (2 * np.count_nonzero(windows, axis=1) > patterns.shape[1])).tolist()


def send_frames(
    frame: Callable[[GpsTime], Symbols], length: int, frame_s: int, start: GpsTime, count: int
) -> Symbols:
    """`count` symbols from `start` on. `frame` gives the one that begins at a time."""
    first = start.whole_s * length // frame_s
    return symbols_from_frames(lambda number: frame(GpsTime(number * frame_s)), length, first, count)


class CodedDecoder(SymbolDecoder):
    """Tries a frame wherever a sync pattern or the last good frame suggests one; the CRC decides."""

    def __init__(self, satellite: str, near: GpsTime | None, form: CodedFormat, frame_s: int) -> None:
        super().__init__(satellite, near, "", history=(_EARLIER_FRAMES + 1) * form.window)
        self._name, self._number = satellite, int(satellite[1:])
        self._format, self._frame_s = form, frame_s
        self._candidates: list[int] = []
        self._expected: int | None = None
        self._in_step = False
        self._clock: tuple[int, int] | None = None
        """Symbol index and time of week of a frame."""
        self._parts: dict[Hashable, Part] = {}
        self._undated: list[tuple[int, Content]] = []
        """Frames whose time is not yet known, with their symbol indices."""
        self._reported: tuple[object, ...] = ()
        self._taken: dict[Hashable, Values] = {}
        """The parts that `take_data` last made records of. Most frames only repeat them."""

    def inherit(self, earlier: Self) -> None:
        self._parts = earlier._parts | self._parts
        if earlier._expected is not None:
            first, span = earlier._expected - self._format.before, self._format.window
            symbols = earlier._first_symbols(first, earlier._count - first, span)
            frame = self._format.decode(symbols, most_slips=earlier._most_slips(first, span))
            if frame and (content := self._read(frame)) and content.tow_s is not None:
                self._keep(content, content.tow_s)

    def finish(self) -> list[NavigationRecord]:
        margin = np.zeros(self._format.window - self._format.before - self._format.length)
        return [each for each in self.feed(margin) if not isinstance(each, TimeMark)]

    def take_data(self, data: int) -> list[NavigationRecord]:
        """In the place of symbols, the data bits of a frame that another receiver has decoded, without the CRC."""
        content = self._read(Frame([data], np.zeros(0), np.zeros(0)))
        if content is None or (tow_s := content.tow_s) is None:
            return []
        self._keep(content, tow_s)
        parts = self._recent_parts(tow_s)
        taken = {kind: values for kind, values in parts.items() if kind != "date"}
        if "date" not in parts or taken == self._taken:
            return []
        self._taken = taken
        news = self._changed(self._records(parts, parts["date"]["date"].nearest(tow_s)))
        return [each for each in news if not isinstance(each, TimeMark)]

    def load_kernels(self) -> None:
        for block in self._format.blocks:
            block.code.decode(np.ones(len(block.places)))

    def _read(self, frame: Frame) -> Content | None:
        """None if the frame cannot be this satellite's."""
        raise NotImplementedError

    def _records(self, parts: Mapping[Hashable, Values], now: GpsTime) -> Iterable[NavigationRecord | None]:
        """All that the recent parts make."""
        raise NotImplementedError

    def _starts(self, first: int) -> list[int]:
        """Where frames may start, among `SEARCH_SYMBOLS` symbols from `first` on. As many again are in."""
        sync = self._format.sync
        return [
            first + at for at in sync_places(self._window(first, SEARCH_SYMBOLS + len(sync) - 1), sync[None])
        ]

    def _is_worth_trying(self, index: int) -> bool:
        """A second look at a place from `_starts`, once its whole frame is in."""
        return True

    def _advance(self) -> Decoded:
        decoded: Decoded = []
        reach = self._format.window - self._format.before
        while True:
            index = min(
                self._candidates[:1] + ([] if self._expected is None else [self._expected]), default=None
            )
            if not self._in_step and (index is None or self._searched <= index):
                self._wake_count = self._searched + 2 * SEARCH_SYMBOLS
                if self._count < self._wake_count:
                    return decoded
                self._candidates += self._starts(self._searched)
                self._searched += SEARCH_SYMBOLS
            elif index is not None:
                self._wake_count = index + reach
                if self._count < self._wake_count:
                    return decoded
                self._candidates = [each for each in self._candidates if each > index]
                decoded += self._try(index)

    def _try(self, index: int) -> Decoded:
        length, is_expected = self._format.length, index == self._expected
        if not (is_expected or self._is_worth_trying(index)):
            return []
        if (found := self._decode(index, through_slips=is_expected)) is None:
            if is_expected:
                self.frames_failed += 1
                if self._in_step:  # symbols may have been lost or gained
                    self._searched = index - length // 2
                self._in_step, self._expected = False, index + length
            return []
        decoded: Decoded = []
        if self._expected is None:  # the first good frame shows where those before it began
            for start in range(index - _EARLIER_FRAMES * length, index, length):
                if start > -length and (earlier := self._decode(start, through_slips=True)):
                    decoded += self._take(start, *earlier)
        elif (index - self._expected) % length:
            self._clock, self._undated = None, []
        self._in_step, self._expected, self._candidates = True, index + length, []
        return decoded + self._take(index, *found)

    def _decode(self, index: int, through_slips: bool) -> tuple[Frame, Content] | None:
        first, span = index - self._format.before, self._format.window
        frame = self._format.decode(self._window(first, span), through_slips, self._most_slips(first, span))
        return (frame, content) if frame and (content := self._read(frame)) else None

    def _take(self, index: int, frame: Frame, content: Content) -> Decoded:
        self.frames_passed += 1
        if content.tow_s is not None:
            self._clock = index, content.tow_s
        if (tow_s := self._tow_s(index)) is None:
            self._undated = [*self._undated[-_EARLIER_FRAMES:], (index, content)]
            marks = self._mark(index, frame, *content.cycle) if content.cycle else []
            if content.date is None:
                return [*marks]
            tow_s = round(content.date.tow_s)
        else:
            marks = self._mark(index, frame, tow_s, WEEK_S)
        for at, each in self._undated:
            self._keep(each, tow_s - (index - at) // self._format.length * self._frame_s)
        self._undated = []
        self._keep(content, tow_s)
        if "date" not in (parts := self._recent_parts(tow_s)):
            return [*marks]
        now = parts["date"]["date"].nearest(tow_s)
        marks = [replace(mark, time=now.nearest(mark.phase_s)) for mark in marks]
        return [*marks, *self._changed(self._records(parts, now))]

    def _recent_parts(self, tow_s: int) -> dict[Hashable, Values]:
        return {
            kind: part.values
            for kind, part in self._parts.items()
            if abs(seconds_between(part.tow_s, tow_s)) < _KEPT_S
        }

    def _tow_s(self, index: int) -> int | None:
        if self._clock is None:
            return None
        return (self._clock[1] + (index - self._clock[0]) // self._format.length * self._frame_s) % WEEK_S

    def _keep(self, content: Content, tow_s: int) -> None:
        self._parts |= {kind: Part(tow_s, values) for kind, values in content.parts.items()}
        if content.date is not None:
            self._parts["date"] = Part(tow_s, {"date": content.date})

    def _mark(self, index: int, frame: Frame, start_s: int, period_s: int) -> list[TimeMark]:
        """At the last whole second of the frame where the polarity is sure, if there is one."""
        for second in reversed(range(self._frame_s)):
            place = second * self._format.length // self._frame_s
            if (
                index + place >= 0
                and (inverted := frame.is_inverted(self._format.before + place)) is not None
            ):
                return [TimeMark(index + place, float((start_s + second) % period_s), inverted, period_s)]
        return []

    def _changed(self, records: Iterable[NavigationRecord | None]) -> Decoded:
        """A signal report expires, so it is renewed with each ephemeris even if it says the same."""
        news: Decoded = []
        for record in records:
            if not isinstance(record, SignalReport):
                news += self._news(record)
            elif (
                said := (record.delays_s, record.health, self._latest.get(KeplerEphemeris))
            ) != self._reported:
                self._reported = said
                news.append(record)
        return news
