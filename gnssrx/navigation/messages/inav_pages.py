"""The pages of Galileo's I/NAV message: from symbols to a 128-bit word that has passed its CRC, and back.

A page starts on an odd second. Its even and its odd part last a second each: ten sync symbols, then
120 bits that are convolved and interleaved (OS SIS ICD issue 2.1, section 4.3).
"""

from collections.abc import Iterable
from functools import cache, cached_property
from itertools import combinations, product

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.navigation.coding.bits import Symbols, to_symbols
from gnssrx.navigation.coding.block_code import BlockCode
from gnssrx.navigation.coding.convolutional import best_path, convolve, viterbi
from gnssrx.navigation.coding.crc import crc24q
from gnssrx.navigation.coding.evidence import weigh
from gnssrx.navigation.coding.repeats import Copy, FrameFormat
from gnssrx.navigation.messages.fields import Field, Layout, join, spare, split

SYNC = "0101100000"
PART_SYMBOLS = 250
PAGE_SYMBOLS = 500
_SYMBOL_S = 0.004
_SYNC_SYMBOLS = to_symbols(int(SYNC, 2), len(SYNC))
_INTERLEAVER = (30, 8)
_PAGE = Layout(
    *(Field("even_flags", 2), Field("word", 112), spare(6)),
    *(Field("odd_flags", 2), Field("word", 16), Field("osnma", 40), spare(24)),
    *(Field("crc", 24), Field("sync", 8), spare(6)),
)
_NOMINAL_FLAGS = {"even_flags": 0b00, "odd_flags": 0b10}
_SLIP_STEP = 12
"""Slips are tried so many symbols apart. The code corrects the few between a slip and the nearest trial."""
_POLARITY_SPAN = 80


def encode_part(bits: int) -> Symbols:
    """One second of symbols for 120 bits, tail included."""
    return np.concatenate([_SYNC_SYMBOLS, convolve(bits, 120).reshape(_INTERLEAVER).T.ravel()])


def encode_page(word: int, secondary_sync: int) -> Symbols:
    return _page_symbols(page_bits(word, secondary_sync))


def page_bits(word: int, secondary_sync: int = 0, osnma: int = 0) -> int:
    bits = _PAGE.pack(_NOMINAL_FLAGS | {"word": word, "osnma": osnma, "sync": secondary_sync})
    return bits | _PAGE.pack({"crc": _crc(bits)})


def _page_symbols(bits: int) -> Symbols:
    return np.concatenate([encode_part(part) for part in split(bits, 2, 120)])


def _crc(page: int) -> int:
    """Over the even part without its tail, and the odd part up to the CRC."""
    even, odd = split(page, 2, 120)
    return crc24q((even >> 6 << 82 | odd >> 38).to_bytes(25))


def word_of(page: int) -> int:
    return _PAGE.raw(page, "word")


def osnma_of(page: int) -> int:
    return _PAGE.raw(page, "osnma")


def is_valid(page: int) -> bool:
    """A nominal page whose CRC is right."""
    fields = _PAGE.unpack(page)
    return _NOMINAL_FLAGS.items() <= fields.items() and fields["crc"] == _crc(page)


def _first_valid(evens: Iterable[int], odds: Iterable[int]) -> int | None:
    """The bits of the page that some even and some odd part make, if its CRC is right."""
    for pair in product(set(evens), set(odds)):
        if is_valid(bits := join(list(pair), 120)):
            return bits
    return None


def _deinterleave(symbols: Floats) -> Floats:
    return symbols[len(SYNC) :].reshape(_INTERLEAVER[::-1]).T.ravel()


@cache
def _polarities(slips: int) -> Floats:
    """A row for each way in which so many slips can fall in a part. Symbols next to a slip count less."""
    place = np.arange(PART_SYMBOLS)
    trials = combinations(range(_SLIP_STEP // 2, PART_SYMBOLS, _SLIP_STEP), slips)
    slips_at = np.array(list(trials))[:, :, None]
    rows = np.clip((slips_at - place) / (_SLIP_STEP / 2), -1, 1).prod(axis=1)
    return np.vstack([rows, -rows])


@cache
def _known_format() -> FrameFormat:
    """Symbols that are all known, so that only their polarity is to be found."""
    return FrameFormat(
        BlockCode(_POLARITY_SPAN, [], range(_POLARITY_SPAN)), np.arange(0), _SYMBOL_S, header=0
    )


class _Part:
    def __init__(self, symbols: Floats) -> None:
        self.symbols = symbols
        self.inverted = bool(symbols[: len(SYNC)] @ _SYNC_SYMBOLS < 0)
        coded = _deinterleave(symbols)
        self.bits = viterbi(-coded if self.inverted else coded)
        """As if the sync symbols showed the polarity of the whole part."""
        self._through: dict[int, tuple[int, Floats]] = {}

    @cached_property
    def _llr(self) -> Floats:
        return weigh(self.symbols, _SYMBOL_S).llr

    def through(self, slips: int) -> tuple[int, Floats]:
        """The likeliest bits if the polarity changes so many times, and the evidence with that undone."""
        if slips not in self._through:
            self._through[slips] = _likeliest(self._llr * _polarities(slips))
        return self._through[slips]

    def guesses(self, most_slips: int) -> list[int]:
        """The likeliest bits for each number of slips."""
        if np.count_nonzero(self.symbols) < PART_SYMBOLS // 2:  # fewer symbols than bits
            return []
        if (self.symbols * encode_part(self.bits) * (-1 if self.inverted else 1) > 0).all():
            return [self.bits]
        return [self.bits, *(self.through(slips)[0] for slips in range(most_slips + 1))]


def _likeliest(trials: Floats) -> tuple[int, Floats]:
    """The bits that fit any of these rows of symbols best, and that row."""
    paths = [best_path(_deinterleave(row)) for row in trials]
    best = np.argmax(trials[:, : len(SYNC)] @ _SYNC_SYMBOLS + [score for score, _ in paths])
    return paths[best][1], trials[best]


class Page:
    """The symbols of what may be a page. Each way to decode it returns its 240 bits, or None."""

    def __init__(self, symbols: Floats) -> None:
        self._symbols = symbols
        self._even, self._odd = _Part(symbols[:PART_SYMBOLS]), _Part(symbols[PART_SYMBOLS:])

    def decode(self) -> int | None:
        return _first_valid([self._even.bits], [self._odd.bits])

    def decode_through_slips(self) -> int | None:
        """The interleaver spreads a slip over the whole part, so try its place until the CRC is right."""
        for slips in range(3):
            if not ((evens := self._even.guesses(slips)) and (odds := self._odd.guesses(slips))):
                break
            if (bits := _first_valid(evens, odds)) is not None:
                return bits
        return None

    def decode_with(self, other: "Page") -> int | None:
        """With a page that may repeat this one. Only parts of equal words can pass the CRC together."""
        guesses = []
        for own, others in ((self._even, other._even), (self._odd, other._odd)):
            guesses.append(own.guesses(1) + others.guesses(1))
            first, second = own.through(0)[1], others.through(0)[1]
            if first.any() and second.any():
                sums = np.array([first + second, first - second])
                guesses[-1].append(_likeliest(np.vstack([sums, -sums]))[0])
        return _first_valid(*guesses)

    def polarity(self, bits: int) -> tuple[int, bool] | None:
        """The start of the odd part, or else of the even one, and whether the symbols are inverted there."""
        sync = self._odd.symbols[: len(SYNC)] * _SYNC_SYMBOLS * (-1 if self._odd.inverted else 1)
        is_plain = join([self._even.bits, self._odd.bits], 120) == bits
        if is_plain and self._even.inverted == self._odd.inverted and sync.min() > 0:
            return PART_SYMBOLS, self._odd.inverted
        agreement = self._symbols * _page_symbols(bits)
        for place in (PART_SYMBOLS, 0):
            first = max(place - _POLARITY_SPAN // 2, 0)
            copy = Copy(_known_format(), agreement[first : first + _POLARITY_SPAN].copy())
            if (inverted := copy.is_inverted(place - first)) is not None:
                return place, inverted
        return None
