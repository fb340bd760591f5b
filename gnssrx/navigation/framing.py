"""From a stream of soft symbols to frames, and back: what all messages share."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import WEEK_S
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import Ephemeris, NavigationRecord
from gnssrx.navigation.message import TimeMark

Symbols = NDArray[np.int8]
Decoded = list[TimeMark | NavigationRecord]

SUBFRAME_SYMBOLS = 300
HEADER_SYMBOLS = 60
_HISTORY_SYMBOLS = 5 * SUBFRAME_SYMBOLS
_SYMBOL_BYTES = 8


def hard_bits(symbols: Floats) -> int:
    """The signs as one integer; a negative symbol is logic 1."""
    return int.from_bytes(np.packbits(symbols < 0).tobytes()) >> -len(symbols) % 8


def to_symbols(bits: int, count: int) -> Symbols:
    """The inverse of `hard_bits`."""
    packed = np.frombuffer(bits.to_bytes((count + 7) // 8), dtype=np.uint8)
    return 1 - 2 * np.unpackbits(packed)[-count:].astype(np.int8)


def symbols_from_frames(frame: Callable[[int], Symbols], length: int, first: int, count: int) -> Symbols:
    """`count` symbols from symbol `first` on, of a stream whose frame n starts at symbol n * length."""
    number, skip = divmod(first, length)
    frames = [frame(number + step) for step in range((skip + count) // length + 1)]
    return np.concatenate(frames)[skip : skip + count]


def is_clear(blocks: Floats, distance: int, margin: float = 0.75) -> bool:
    """Whether each row's signs can be trusted, given that they form a word of a code of this distance.

    A few check bits let noise through now and then. Another code word differs in at least `distance`
    symbols, so the sum of the weakest ones, beside the mean size, says how far off the next best word is.
    """
    sizes = np.sort(np.abs(blocks), axis=1)
    return bool((sizes[:, :distance].sum(axis=1) > margin / sizes.shape[1] * sizes.sum(axis=1)).all())


class SymbolDecoder:
    """Keeps the recent symbols, finds a sync pattern in them, and sleeps while nothing can complete."""

    def __init__(self, satellite: str | None, near: GpsTime | None, pattern: str) -> None:
        self.satellite = satellite
        self.frames_passed = 0
        self.frames_failed = 0
        self._near = near
        self._count = 0
        self._wake_count = 0
        self._searched = 0
        # Erasures stand for the time before the first symbol, so that a frame may start there.
        self._first = -_HISTORY_SYMBOLS
        self._buffer = bytearray(_HISTORY_SYMBOLS * _SYMBOL_BYTES)
        self._patterns = bytes(bit == "1" for bit in pattern), bytes(bit == "0" for bit in pattern)
        self._latest: dict[object, NavigationRecord] = {}

    def feed(self, symbols: Floats) -> Decoded:
        """Take the next soft symbols (positive is logic 0, unless inverted) and return what they complete."""
        self._buffer += np.asarray(symbols, dtype=np.float64).tobytes()
        self._count += len(symbols)
        if self._count < self._wake_count:
            return []
        decoded = self._advance()
        first = self._count - 2 * _HISTORY_SYMBOLS
        if first > self._first:
            del self._buffer[: (first - self._first) * _SYMBOL_BYTES]
            self._first = first
        return decoded

    def inherit(self, earlier: Self) -> None:
        """Nothing by default: only issue numbers show that parts of an ephemeris belong together."""

    def _advance(self) -> Decoded:
        """Decode all that is complete, and set `_wake_count` if nothing more can be before then."""
        raise NotImplementedError

    def _window(self, index: int, length: int) -> Floats:
        start = (index - self._first) * _SYMBOL_BYTES
        symbols = np.frombuffer(self._buffer[start : start + length * _SYMBOL_BYTES])
        symbols[~np.isfinite(symbols)] = 0.0
        return symbols

    def _new_patterns(self, span: int) -> list[int]:
        """Where the sync pattern starts, in either polarity: each place once, when `span` symbols are in."""
        start, stop = self._searched, self._count - span + 1
        if stop <= start:
            return []
        self._searched = stop
        signs = (self._window(start, stop - start + len(self._patterns[0]) - 1) < 0).tobytes()
        found = []
        for pattern in self._patterns:
            place = -1
            while (place := signs.find(pattern, place + 1)) >= 0:
                found.append(start + place)
        return sorted(found)

    def _news(self, *records: NavigationRecord | None) -> Decoded:
        """Those records that differ from the last of their kind."""
        news: Decoded = []
        for record in records:
            if record is not None:
                key = getattr(record, "kind", type(record))
                content = replace(record, transmitted=None) if isinstance(record, Ephemeris) else record
                if self._latest.get(key) != content:
                    self._latest[key] = content
                    news.append(record)
        return news


class Header(NamedTuple):
    """What the first two words of a subframe say."""

    number: int
    """Of the subframe, from the start of the system's week."""
    inverted: bool
    convincing: bool
    """Data words cannot be expected to imitate it, so it needs no second header to confirm it."""


class SubframeDecoder(SymbolDecoder):
    """Frame sync for GPS and BeiDou, whose subframes of ten 30-bit words open with a preamble and the time.

    The first convincing header sets the rhythm. Only two headers in a row that count on from each
    other can change it: data words that imitate a header repeat, but do not count.
    """

    _symbol_rate_hz = 50
    _behind_gps_s = 0
    _lookahead = 0
    """Symbols of the next subframe that `_subframe` needs."""

    def __init__(self, satellite: str, near: GpsTime | None, preamble: str) -> None:
        super().__init__(satellite, near, preamble)
        self._name = satellite
        self._per_week = WEEK_S * self._symbol_rate_hz // SUBFRAME_SYMBOLS
        self._candidates: dict[int, int] = {}
        self._next: tuple[int, int] | None = None
        """Symbol index and number of the next subframe to decode."""
        self._witnesses = 0
        """How many headers have vouched for the rhythm: none, one, or two and more."""
        self._in_step = False
        self._date: GpsTime | None = None

    def _header(self, index: int) -> Header | None:
        raise NotImplementedError

    def _subframe(self, index: int, number: int) -> tuple[bool, Decoded] | None:
        """Polarity and records of a subframe that passes its checks."""
        raise NotImplementedError

    def _advance(self) -> Decoded:
        decoded: Decoded = []
        for index in self._new_patterns(HEADER_SYMBOLS):
            if header := self._header(index):
                decoded += self._subframes_until(index + HEADER_SYMBOLS)
                if self._accept(index, header):
                    decoded += self._subframes_until(index + HEADER_SYMBOLS)
                    decoded += self._mark(index, header.number, 1, header.inverted)
        decoded += self._subframes_until(self._count)
        self._wake_count = 0
        if self._next is not None and self._in_step:
            header_end = self._next[0] + HEADER_SYMBOLS
            end = self._next[0] + SUBFRAME_SYMBOLS + self._lookahead
            self._wake_count = header_end if self._count < header_end else end
        return decoded

    def _accept(self, index: int, header: Header) -> bool:
        if self._next is not None:
            steps, rest = divmod(index - self._next[0], SUBFRAME_SYMBOLS)
            if rest == 0 and (self._next[1] + steps) % self._per_week == header.number:
                self._witnesses = 2
                return True
        confirmed = self._candidates.get(index - SUBFRAME_SYMBOLS) == (header.number - 1) % self._per_week
        self._candidates = {i: n for i, n in self._candidates.items() if i > index - SUBFRAME_SYMBOLS}
        self._candidates[index] = header.number
        if confirmed:
            self._witnesses = 2
        elif header.convincing and self._witnesses == 0:
            self._witnesses = 1
        else:
            if header.convincing and self._witnesses == 1:
                self._next = None  # one header's word against another's
            return False
        # Go back for the subframes that came before the rhythm was known.
        back = 1 if self._next is not None else min(index // SUBFRAME_SYMBOLS + 1, 4)
        self._next = index - back * SUBFRAME_SYMBOLS, (header.number - back) % self._per_week
        self._in_step, self._date = False, None
        return True

    def _subframes_until(self, count: int) -> Decoded:
        decoded: Decoded = []
        while self._next is not None and self._next[0] + SUBFRAME_SYMBOLS + self._lookahead <= count:
            index, number = self._next
            self._next = index + SUBFRAME_SYMBOLS, (number + 1) % self._per_week
            result = self._subframe(index, number)
            self._in_step = result is not None or index < 0
            if result is not None:
                self.frames_passed += 1
                decoded += self._mark(index, number, SUBFRAME_SYMBOLS, result[0]) + result[1]
            elif index >= 0:
                self.frames_failed += 1
        return decoded

    def _mark(self, index: int, number: int, span: int, inverted: bool) -> Decoded:
        """A mark at the last whole second within the first `span` symbols, where its time is exact."""
        second, past = divmod(number * SUBFRAME_SYMBOLS + span - 1, self._symbol_rate_hz)
        if past >= span or index + span - 1 < past:
            return []
        phase_s = float((second + self._behind_gps_s) % WEEK_S)
        time = None if self._date is None else self._date.nearest(phase_s)
        return [TimeMark(index + span - 1 - past, phase_s, inverted, time=time)]
