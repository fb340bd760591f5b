"""Galileo's I/NAV message on E1-B and E5b-I (OS SIS ICD issue 2.1, sections 4.3 and 5.1).

Each page of two seconds carries one 128-bit word.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from gnssrx.core.constants import WEEK_S
from gnssrx.core.time import GpsTime
from gnssrx.navigation.coding.bits import Symbols
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris, NeQuick
from gnssrx.navigation.messages import galileo, parameters
from gnssrx.navigation.messages.fields import Field, Layout, Values, semicircles, signed, spare
from gnssrx.navigation.messages.framing import Decoded, SymbolDecoder, symbols_from_frames
from gnssrx.navigation.messages.galileo import IOD, TOW, TYPE, WEEK
from gnssrx.navigation.messages.inav_pages import PAGE_SYMBOLS, PART_SYMBOLS, SYNC, Page, encode_page, word_of
from gnssrx.navigation.messages.inav_parity import DATA_TYPES, PARITY_TYPES, parity_words, recovered_words
from gnssrx.navigation.messages.message import Codec, TimeMark

_CYCLE_SYMBOLS = 15 * PAGE_SYMBOLS
"""After 30 s, the words of the ephemeris come again."""
_EARLY_LOOKS = (PART_SYMBOLS, 440)
"""Symbols into a page at which it may be decoded: with an earlier odd part, or with most of its own."""
_KEPT_S = 3600
"""An issue number comes again after some hours."""
_PARITY_KEPT_S = 120
"""The two bits of the issue number in a parity word come again after 40 minutes at the soonest."""
_SECONDARY_SYNC = (0b00000100, 0b00101011, 0b00101111)


class Carrier(NamedTuple):
    """What differs between the two signals."""

    first_s: int
    """Pages start on the seconds that leave this remainder by two."""
    words: tuple[int, ...]
    """The nominal sequence, with spare words in the reserved places."""
    source: int


_E1B = Carrier(
    1,
    (2, 4, 6, 7, 8, 0, 0, 0, 0, 0, 1, 3, 5, 0, 0, 2, 4, 6, 9, 10, 0, 0, 0, 0, 0, 1, 3, 5, 0, 0),
    galileo.FROM_E1B,
)
_E5B = Carrier(
    0,
    (1, 3, 5, 7, 8, 0, 0, 0, 0, 0, 2, 4, 6, 0, 0, 1, 3, 5, 9, 10, 0, 0, 0, 0, 0, 2, 4, 6, 0, 0),
    galileo.FROM_E5B,
)
_PARITY_PLACES = {5: 17, 6: 19, 20: 18, 21: 20}

# fmt: off
_WORDS = {
    0: Layout(TYPE, Field("has_time", 2), spare(88), WEEK, TOW),
    1: Layout(
        TYPE, IOD, Field("toe_s", 14, 60), semicircles("m0_rad", 32, -31),
        Field("eccentricity", 32, 2**-33), Field("sqrt_a_sqrtm", 32, 2**-19), spare(2),
    ),
    2: Layout(
        TYPE, IOD, semicircles("omega0_rad", 32, -31), semicircles("i0_rad", 32, -31),
        semicircles("omega_rad", 32, -31), semicircles("i_dot_radps", 14, -43), spare(2),
    ),
    3: Layout(
        TYPE, IOD, semicircles("omega_dot_radps", 24, -43), semicircles("delta_n_radps", 16, -43),
        signed("cuc_rad", 16, -29), signed("cus_rad", 16, -29), signed("crc_m", 16, -5),
        signed("crs_m", 16, -5), Field("sisa", 8),
    ),
    4: Layout(
        TYPE, IOD, Field("number", 6), signed("cic_rad", 16, -29), signed("cis_rad", 16, -29),
        *galileo.CLOCK, spare(2),
    ),
    5: Layout(
        TYPE, *galileo.IONOSPHERE,
        signed("tgd_s", 10, -32), signed("tgd2_s", 10, -32), Field("e5b_health", 2), Field("e1_health", 2),
        Field("e5b_invalid", 1), Field("e1_invalid", 1), WEEK, TOW, spare(23),
    ),
    6: Layout(TYPE, *galileo.UTC, TOW, spare(3)),
    10: Layout(
        TYPE, spare(80), signed("a0_s", 16, -35), signed("a1_sps", 12, -51), Field("reference_s", 8, 3600),
        Field("reference_week", 6),
    ),
}
# fmt: on


def _unpack(word: int) -> Values | None:
    """The fields of a word, if it is of a type that is read and they are in use."""
    kind = word >> 122
    if kind not in _WORDS or (kind == 10 and word & galileo.NO_OFFSET == galileo.NO_OFFSET):
        return None
    values = _WORDS[kind].unpack(word)
    return values if values.get("tow_s", 0) < WEEK_S and values.get("has_time", 2) == 2 else None


def time_of_word(word: int, near: GpsTime | None) -> GpsTime | None:
    """The start of its page, if it tells that. Word 6 lacks the week, which is then taken from `near`."""
    if word >> 122 not in (0, 5, 6) or (values := _unpack(word)) is None:
        return None
    return galileo.date_of(values, None) if "week" in values else near and near.nearest(values["tow_s"])


def ephemeris_of_words(
    satellite: str, words: Iterable[int], near: GpsTime, source: int = galileo.FROM_E1B
) -> KeplerEphemeris | None:
    """From words 1 to 5."""
    return _ephemeris_of(satellite, list(filter(None, map(_unpack, words))), near, source)


def nequick_of_word(word: int) -> NeQuick | None:
    """From word 5."""
    return galileo.nequick_model(_WORDS[5].unpack(word))


def _ephemeris_of(satellite: str, words: list[Values], date: GpsTime, source: int) -> KeplerEphemeris | None:
    if len(words) < 5 or len({word["iode"] for word in words if "iode" in word}) > 1:
        return None
    values = {name: value for word in words for name, value in word.items()}
    if values["number"] != int(satellite[1:]) or not parameters.is_plausible(values):
        return None
    return galileo.from_values(satellite, values | {"transmitted": date}, date, source)


def _references(words: list[Values]) -> set[tuple[int, int]]:
    """The issue numbers and reference times of those words that have one."""
    return {(word["iode"], word[name]) for word in words for name in ("toe_s", "toc_s") if name in word}


class InavDecoder(SymbolDecoder):
    """Tries a page wherever a sync pattern or the last good page suggests one; the CRC decides."""

    def __init__(self, satellite: str, near: GpsTime | None = None, carrier: Carrier = _E1B) -> None:
        super().__init__(satellite, near, SYNC)
        self._name, self._carrier = satellite, carrier
        self._coded: dict[int, tuple[int, int]] = {}
        """Symbol index and bits of the last words 1 to 4 and 17 to 20, oldest first."""
        self._candidates: set[int] = set()
        self._expected: int | None = None
        self._in_step = False
        self._clock: tuple[int, int] | None = None
        """Symbol index and time of week of a page."""
        self._date: GpsTime | None = None
        self._words: dict[int, tuple[int, Values]] = {}
        """Symbol index and fields of the last word of each type."""
        self._seen = 0
        """How many symbols of the expected page have been looked at."""
        self._damaged: list[tuple[int | None, Page]] = []
        """Pages that failed, and their symbol indices unless they are inherited."""
        self._inherited: dict[int, tuple[int | None, Values]] = {}
        """An earlier decoder's words and their times of week, if it knew them, until the gap is known."""
        self._pages: list[tuple[float, int]] | None = None

    def keep_pages(self) -> list[tuple[float, int]] | None:
        """A list that gets each good page from now on: its seconds from the first symbol, and its bits.

        It is for OSNMA, so E5b has none. Nor does it get words that were pieced together from several pages.
        """
        self._pages = [] if self._carrier is _E1B else None
        return self._pages

    def inherit(self, earlier: Self) -> None:
        pages, words = [page for _, page in earlier._damaged], dict(earlier._words)
        if (index := earlier._expected) is not None:
            page = Page(earlier._first_symbols(index, earlier._count - index, PAGE_SYMBOLS))
            if (bits := page.decode_through_slips()) is None:
                pages.append(page)
            elif values := _unpack(word_of(bits)):
                words[values["type"]] = index, values
        self._damaged = [(None, page) for page in pages[-3:]]
        timed = {kind: (earlier._tow_s(at), word) for kind, (at, word) in words.items() if 1 <= kind <= 5}
        self._inherited = earlier._inherited | timed

    def load_kernels(self) -> None:
        Page(np.ones(PAGE_SYMBOLS)).decode()

    def _advance(self) -> Decoded:
        # A sync pattern opens either part, and noise may have spoilt the other one.
        for index in self._new_patterns(len(SYNC)):
            self._candidates |= {index, index - PART_SYMBOLS}
        decoded: Decoded = []
        while True:
            index = min(self._candidates, default=self._count)
            if index != self._expected and self._in_step:
                self._candidates.remove(index)
                continue
            length = self._next_look() if index == self._expected else PAGE_SYMBOLS
            if index + length > self._count:
                self._wake_count = index + length if self._in_step else 0
                return decoded
            page = Page(self._first_symbols(index, length, PAGE_SYMBOLS))
            if length < PAGE_SYMBOLS:
                self._seen = length
                bits = page.decode()
                decoded += self._with_repeats(index, page) if bits is None else self._read(index, bits)
            else:
                self._candidates.remove(index)
                decoded += self._page(index, page)

    def _next_look(self) -> int:
        """How many symbols of the expected page it takes before there can be any news."""
        missing = {1, 2, 3, 4, 5} - self._words.keys()
        tow_s = self._tow_s(self._expected) if self._expected is not None and len(missing) == 1 else None
        if tow_s is not None and self._carrier.words[tow_s // 2 % len(self._carrier.words)] in missing:
            return next((length for length in _EARLY_LOOKS if length > self._seen), PAGE_SYMBOLS)
        return PAGE_SYMBOLS

    def _page(self, index: int, page: Page) -> Decoded:
        bits = page.decode()
        if bits is None and index != self._expected:
            return []
        decoded: Decoded = []
        if self._expected is None:  # the first good page shows where those before it began
            for start in range(index - 4 * PAGE_SYMBOLS, index, PAGE_SYMBOLS):
                if start > -PAGE_SYMBOLS:
                    before = Page(self._window(start, PAGE_SYMBOLS))
                    decoded += self._take(start, before, before.decode_through_slips())
        bits = page.decode_through_slips() if bits is None else bits
        self._in_step = bits is not None
        self._expected, self._seen = index + PAGE_SYMBOLS, 0
        self._candidates.add(self._expected)
        self.frames_passed += bits is not None
        self.frames_failed += bits is None
        return decoded + self._take(index, page, bits)

    def _take(self, index: int, page: Page, bits: int | None) -> Decoded:
        if bits is None:
            decoded = self._with_repeats(index, page)
            self._damaged = [*self._damaged[-45:], (index, page)]
            return decoded
        if self._pages is not None:
            self._pages.append((index / PART_SYMBOLS, bits))
        records = self._read(index, bits)
        if (polarity := page.polarity(bits)) is None:
            return records
        place, inverted = polarity
        if (tow_s := self._tow_s(index + place)) is None:
            phase_s = (self._carrier.first_s + place // PART_SYMBOLS) % 2
            return [TimeMark(index + place, float(phase_s), inverted, period_s=2), *records]
        time = None if self._date is None else self._date.nearest(tow_s)
        return [TimeMark(index + place, float(tow_s), inverted, time=time), *records]

    def _with_repeats(self, index: int, page: Page) -> Decoded:
        """A word of the ephemeris from two damaged pages. The other words hold the time, so they never repeat."""
        for at, other in reversed(self._damaged):
            is_repeat = at is None or (index - at) % _CYCLE_SYMBOLS == 0
            if is_repeat and (bits := page.decode_with(other)) is not None and 1 <= word_of(bits) >> 122 <= 4:
                return self._read(index, bits)
        return []

    def _tow_s(self, index: int) -> int | None:
        if self._clock is None or (index - self._clock[0]) % PART_SYMBOLS:
            return None
        return (self._clock[1] + (index - self._clock[0]) // PART_SYMBOLS) % WEEK_S

    def _read(self, index: int, page: int) -> Decoded:
        word = word_of(page)
        decoded = self._read_word(index, word)
        for recovered in self._recover(index, word):
            decoded += self._read_word(index, recovered)
        return decoded

    def _recover(self, index: int, word: int) -> list[int]:
        """The words of the ephemeris that are missing, if the Reed-Solomon words now make up for them."""
        if (kind := word >> 122) not in DATA_TYPES + PARITY_TYPES:
            return []
        oldest = index - _PARITY_KEPT_S * PART_SYMBOLS
        self._coded = {
            other: each for other, each in self._coded.items() if other != kind and each[0] > oldest
        }
        self._coded[kind] = index, word
        words = {other: bits for other, (_, bits) in self._coded.items()}
        if words.keys().isdisjoint(PARITY_TYPES):
            return []
        return [
            bits
            for other, bits in recovered_words(words).items()
            if other not in self._words or self._words[other][1] != _unpack(bits)
        ]

    def _read_word(self, index: int, word: int) -> Decoded:
        if (values := _unpack(word)) is None:
            return []
        kind = values["type"]
        if "tow_s" in values:
            self._clock = index, values["tow_s"]
        if "week" in values:
            self._date = galileo.date_of(values, self._near)
        if kind in self._words and self._words[kind][1].get("iode") != values.get("iode"):
            self._words.pop(5, None)  # it has no issue number, and may have changed too
        self._words[kind] = index, values
        has_adopted = bool(self._inherited) and self._adopt(index)
        decoded = self._news(self._ephemeris(index)) if 1 <= kind <= 5 or has_adopted else []
        if kind == 5:
            decoded += self._news(galileo.nequick_model(values))
        if self._date is not None and 6 in self._words:
            _, utc = self._words.pop(6)
            offset = parameters.time_offset("GAUT", utc, self._date, 256)
            decoded += self._news(offset, parameters.leap_seconds(utc, self._date))
        if self._date is not None and 10 in self._words:
            decoded += self._news(parameters.time_offset("GAGP", self._words.pop(10)[1], self._date, 64))
        return decoded

    def _adopt(self, index: int) -> bool:
        """Take the inherited words that are sure to be recent, and tell whether there were any."""
        own = [word for _, word in self._words.values() if "iode" in word]
        theirs = [word for _, word in self._inherited.values() if "iode" in word]
        # Where the gap is not known, an equal issue number and reference time show that it was short.
        shared = {issue for issue, _ in _references(own) & _references(theirs)}
        issues = {word["iode"] for word in own + theirs}
        now_s, count = self._tow_s(index), len(self._words)
        for kind, (tow_s, word) in list(self._inherited.items()):
            if tow_s is not None and now_s is not None:
                age_s = abs((now_s - tow_s + WEEK_S // 2) % WEEK_S - WEEK_S // 2)
            elif word.get("iode") in shared:
                age_s = 0
            else:
                continue
            del self._inherited[kind]
            # Word 5 has no issue number, so it needs those of the words beside it, or to be fresh.
            is_vouched = kind != 5 or (len(issues) <= 1 and (bool(theirs) or age_s <= 30))
            if age_s < _KEPT_S and is_vouched:
                self._words.setdefault(kind, (index - age_s * PART_SYMBOLS, word))
        return len(self._words) > count

    def _ephemeris(self, index: int) -> KeplerEphemeris | None:
        oldest = index - _KEPT_S * PART_SYMBOLS
        words = [word for kind, (at, word) in self._words.items() if 1 <= kind <= 5 and at > oldest]
        return _ephemeris_of(self._name, words, self._date, self._carrier.source) if self._date else None


def as_broadcast(ephemeris: KeplerEphemeris, carrier: Carrier = _E1B) -> KeplerEphemeris:
    return galileo.rounded(ephemeris, (_WORDS[kind] for kind in range(1, 6)), carrier.source)


def encode(
    ephemeris: KeplerEphemeris,
    navigation: NavigationData,
    start: GpsTime,
    count: int,
    carrier: Carrier = _E1B,
    with_parity: bool = False,
) -> Symbols:
    """The nominal sequence of words, with an empty almanac. `with_parity` adds E1-B's Reed-Solomon words."""
    values = galileo.to_values(ephemeris) | galileo.nequick_values(navigation) | {"has_time": 2}
    offsets = {
        6: parameters.offset_values(navigation.time_offsets.get("GAUT"), start, 3600, 256),
        10: parameters.offset_values(navigation.time_offsets.get("GAGP"), start, 3600, 64),
    }
    extra: dict[int, int] = {}
    if with_parity:
        parity = parity_words([_WORDS[kind].pack(values | {"type": kind}) for kind in DATA_TYPES])
        extra = {place: parity[kind] for place, kind in _PARITY_PLACES.items()}

    def page(number: int) -> Symbols:
        time, place = GpsTime(2 * number + carrier.first_s), number % len(carrier.words)
        kind = carrier.words[place]
        now = galileo.time_values(time) | {"type": kind}
        fields = values | offsets.get(kind, {}) | parameters.leap_values(navigation, time) | now
        word = extra.get(place) or (_WORDS[kind].pack(fields) if kind in _WORDS else kind << 122)
        return encode_page(word, _SECONDARY_SYNC[number % 3] if carrier is _E1B else 0)

    return symbols_from_frames(page, PAGE_SYMBOLS, (start.whole_s - carrier.first_s) * PART_SYMBOLS, count)


E1B, E5B = (
    Codec(
        partial(InavDecoder, carrier=each), partial(encode, carrier=each), partial(as_broadcast, carrier=each)
    )
    for each in (_E1B, _E5B)
)
