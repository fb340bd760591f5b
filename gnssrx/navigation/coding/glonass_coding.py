"""The coding of a GLONASS string (ICD edition 5.1, sections 3.3.2 and 4.7).

A string is 85 bits, sent as changes (the relative code) with each bit split into two opposite symbols
(the meander), and then the 30 symbols of the time mark.
"""

from functools import cache, lru_cache

import numpy as np

from gnssrx.navigation.coding.bits import Symbols, to_symbols
from gnssrx.navigation.coding.block_code import BlockCode
from gnssrx.navigation.coding.repeats import FrameFormat

RATE_HZ = 100
TIME_MARK = "111110001101110101000010010110"
_TIME_MARK_SYMBOLS = to_symbols(int(TIME_MARK, 2), len(TIME_MARK))
_BITS = 85
DATA_SYMBOLS = 2 * _BITS
STRING_SYMBOLS = 200
SPAN = len(TIME_MARK) + STRING_SYMBOLS
"""A string is decoded with the time marks on both sides, which show the polarity."""

# Section 4.7 is a Hamming code: bits 9 to 85 take, in turn, the syndromes that are not powers of two.
_SYNDROMES = [syndrome for syndrome in range(1, _BITS) if syndrome.bit_count() > 1]
_CHECK_MASKS = [sum((syndrome >> k & 1) << n for n, syndrome in enumerate(_SYNDROMES)) for k in range(7)]


def with_check_bits(data: int) -> int:
    checks = sum(((data & mask).bit_count() & 1) << k for k, mask in enumerate(_CHECK_MASKS))
    return data << 8 | (data.bit_count() + checks.bit_count() & 1) << 7 | checks


def encode_string(data: int) -> Symbols:
    """Two seconds of symbols for a string's number and body."""
    relative = np.cumprod(to_symbols(with_check_bits(data), _BITS), dtype=np.int8)
    return np.concatenate([np.stack([relative, -relative], axis=1).ravel(), _TIME_MARK_SYMBOLS])


@cache
def string_format() -> FrameFormat:
    places = len(TIME_MARK) + 2 * np.arange(_BITS)
    end = len(TIME_MARK) + DATA_SYMBOLS
    masks = [mask << 8 | 1 << k for k, mask in enumerate(_CHECK_MASKS)] + [(1 << _BITS) - 1]
    # A bit is the change from the symbol before. The idle first bit is left free, since nothing ties
    # the sign of the relative code to that of the time mark.
    checked = [places[1:][to_symbols(mask, _BITS)[1:] < 0] for mask in masks]
    checks = [[*each - 1, *each] for each in checked]
    known = [*range(len(TIME_MARK)), *places + 1, *range(end + 1, SPAN)]
    code = BlockCode(SPAN, [*checks, [end]], known, references=range(SPAN))
    return FrameFormat(code, places[1:-8], symbol_s=1 / RATE_HZ, header=0)


@lru_cache(maxsize=8)
def known_symbols(body: int = 0) -> Symbols:
    """Both time marks, and between them a string that has only these bits."""
    return np.concatenate([_TIME_MARK_SYMBOLS, encode_string(body)])
