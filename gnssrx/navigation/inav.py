"""Galileo's I/NAV message on E1-B (OS SIS ICD issue 2.1, sections 4.3 and 5.1).

A page carries one 128-bit word and starts on an odd second. Its even and its odd part last a second each:
ten sync symbols, then 120 bits that are convolved and interleaved.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import WEEK_S
from gnssrx.core.time import GALILEO_FIRST_GPS_WEEK, GpsTime, full_week
from gnssrx.navigation import parameters
from gnssrx.navigation.convolutional import convolve, viterbi
from gnssrx.navigation.crc import crc24q
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris, NeQuick
from gnssrx.navigation.fields import Field, Layout, Values, join, semicircles, signed, spare, split
from gnssrx.navigation.framing import Decoded, SymbolDecoder, Symbols, symbols_from_frames, to_symbols
from gnssrx.navigation.message import TimeMark

_SYNC = "0101100000"
_SYNC_SYMBOLS = to_symbols(int(_SYNC, 2), len(_SYNC))
_PART_SYMBOLS = 250
_PAGE_SYMBOLS = 500
_INTERLEAVER = (30, 8)
_NOMINAL_WORDS = (2, 4, 6, 7, 8, 0, 0, 0, 0, 0, 1, 3, 5, 0, 0, 2, 4, 6, 9, 10, 0, 0, 0, 0, 0, 1, 3, 5, 0, 0)
_SECONDARY_SYNC = (0b00000100, 0b00101011, 0b00101111)
_SOURCE_E1B = 0b10_0000_0001
"""In RINEX: I/NAV on E1-B, with the clock of the E1 and E5b pair."""
_NO_OFFSET = (1 << 42) - 1
_NO_ACCURACY = 255
# Signal-in-space accuracy by index, in four ranges of growing step.
_SISA_M = [cm / 100 for cm in (*range(50), *range(50, 100, 2), *range(100, 200, 4), *range(200, 601, 16))]

# fmt: off
_TYPE, _IOD, _WEEK, _TOW = Field("type", 6), Field("iode", 10), Field("week", 12), Field("tow_s", 20)
_WORDS = {
    0: Layout(_TYPE, Field("has_time", 2), spare(88), _WEEK, _TOW),
    1: Layout(
        _TYPE, _IOD, Field("toe_s", 14, 60), semicircles("m0_rad", 32, -31),
        Field("eccentricity", 32, 2**-33), Field("sqrt_a_sqrtm", 32, 2**-19), spare(2),
    ),
    2: Layout(
        _TYPE, _IOD, semicircles("omega0_rad", 32, -31), semicircles("i0_rad", 32, -31),
        semicircles("omega_rad", 32, -31), semicircles("i_dot_radps", 14, -43), spare(2),
    ),
    3: Layout(
        _TYPE, _IOD, semicircles("omega_dot_radps", 24, -43), semicircles("delta_n_radps", 16, -43),
        signed("cuc_rad", 16, -29), signed("cus_rad", 16, -29), signed("crc_m", 16, -5),
        signed("crs_m", 16, -5), Field("sisa", 8),
    ),
    4: Layout(
        _TYPE, _IOD, Field("number", 6), signed("cic_rad", 16, -29), signed("cis_rad", 16, -29),
        Field("toc_s", 14, 60), signed("af0_s", 31, -34), signed("af1_sps", 21, -46),
        signed("af2_sps2", 6, -59), spare(2),
    ),
    5: Layout(
        _TYPE, Field("ai0", 11, 2**-2), signed("ai1", 11, -8), signed("ai2", 14, -15), spare(5),
        signed("tgd_s", 10, -32), signed("tgd2_s", 10, -32), Field("e5b_health", 2), Field("e1_health", 2),
        Field("e5b_invalid", 1), Field("e1_invalid", 1), _WEEK, _TOW, spare(23),
    ),
    6: Layout(
        _TYPE, signed("a0_s", 32, -30), signed("a1_sps", 24, -50), signed("leap_s", 8),
        Field("reference_s", 8, 3600), Field("reference_week", 8), Field("leap_week", 8),
        Field("leap_day", 3), signed("next_leap_s", 8), _TOW, spare(3),
    ),
    10: Layout(
        _TYPE, spare(80), signed("a0_s", 16, -35), signed("a1_sps", 12, -51), Field("reference_s", 8, 3600),
        Field("reference_week", 6),
    ),
}
_RINEX_HEALTH = Layout(
    Field("e5b_health", 2), Field("e5b_invalid", 1), spare(3), Field("e1_health", 2), Field("e1_invalid", 1)
)
# fmt: on
_PAGE = Layout(
    *(Field("even_flags", 2), Field("word", 112), spare(6)),
    *(Field("odd_flags", 2), Field("word", 16), spare(64), Field("crc", 24), Field("sync", 8), spare(6)),
)
_NOMINAL_FLAGS = {"even_flags": 0b00, "odd_flags": 0b10}


def encode_part(bits: int) -> Symbols:
    """One second of symbols for 120 bits, tail included."""
    return np.concatenate([_SYNC_SYMBOLS, convolve(bits, 120).reshape(_INTERLEAVER).T.ravel()])


def _decode_part(symbols: Floats) -> tuple[int, bool]:
    """The bits, and whether the symbols are inverted."""
    inverted = bool(symbols[: len(_SYNC)] @ _SYNC_SYMBOLS < 0)
    coded = symbols[len(_SYNC) :].reshape(_INTERLEAVER[::-1]).T.ravel()
    return viterbi(-coded if inverted else coded), inverted


def _crc(page: int) -> int:
    """Over the even part without its tail, and the odd part up to the CRC."""
    even, odd = split(page, 2, 120)
    return crc24q((even >> 6 << 82 | odd >> 38).to_bytes(25))


class InavDecoder(SymbolDecoder):
    """Tries a page wherever a sync pattern or the last good page suggests one; the CRC decides."""

    def __init__(self, satellite: str, near: GpsTime | None = None) -> None:
        super().__init__(satellite, near, _SYNC)
        self._name = satellite
        self._candidates: set[int] = set()
        self._expected: int | None = None
        self._in_step = False
        self._clock: tuple[int, int] | None = None
        """Symbol index and time of week of a page."""
        self._date: GpsTime | None = None
        self._words: dict[int, tuple[int, Values]] = {}
        """Symbol index and fields of the last word of each type."""

    def inherit(self, earlier: Self) -> None:
        self._words = {kind: (at - earlier._count, word) for kind, (at, word) in earlier._words.items()}

    def _advance(self) -> Decoded:
        # A sync pattern opens either part, and noise may have spoilt the other one.
        for index in self._new_patterns(len(_SYNC)):
            self._candidates |= {index, index - _PART_SYMBOLS}
        decoded: Decoded = []
        while (index := min(self._candidates, default=self._count)) + _PAGE_SYMBOLS <= self._count:
            self._candidates.remove(index)
            if index != self._expected and self._in_step:
                continue
            page = self._page(index)
            if page is not None or index == self._expected:
                self._in_step = page is not None
                self._expected = index + _PAGE_SYMBOLS
                self._candidates.add(self._expected)
                self.frames_passed += page is not None
                self.frames_failed += page is None
                decoded += page or []
        self._wake_count = self._expected + _PAGE_SYMBOLS if self._expected and self._in_step else 0
        return decoded

    def _page(self, index: int) -> Decoded | None:
        even, _ = _decode_part(self._window(index, _PART_SYMBOLS))
        odd, inverted = _decode_part(self._window(index + _PART_SYMBOLS, _PART_SYMBOLS))
        bits = join([even, odd], 120)
        page = _PAGE.unpack(bits)
        if not _NOMINAL_FLAGS.items() <= page.items() or page["crc"] != _crc(bits):
            return None
        records = self._read(index, page["word"])
        # The mark is on the odd part, whose polarity is the later one.
        index += _PART_SYMBOLS
        if (tow_s := self._tow_s(index)) is None:
            return [TimeMark(index, 0.0, inverted, period_s=2), *records]
        time = None if self._date is None else self._date.nearest(tow_s)
        return [TimeMark(index, float(tow_s), inverted, time=time), *records]

    def _tow_s(self, index: int) -> int | None:
        if self._clock is None or (index - self._clock[0]) % _PART_SYMBOLS:
            return None
        return (self._clock[1] + (index - self._clock[0]) // _PART_SYMBOLS) % WEEK_S

    def _read(self, index: int, word: int) -> Decoded:
        kind = word >> 122
        if kind not in _WORDS or (kind == 10 and word & _NO_OFFSET == _NO_OFFSET):
            return []
        values = _WORDS[kind].unpack(word)
        if values.get("tow_s", 0) >= WEEK_S or values.get("has_time", 2) != 2:
            return []
        if "tow_s" in values:
            self._clock = index, values["tow_s"]
        if "week" in values:
            week = values["week"] + GALILEO_FIRST_GPS_WEEK
            week = week if self._near is None else full_week(week, 4096, self._near)
            self._date = GpsTime.from_week(week, values["tow_s"])
        if kind in self._words and self._words[kind][1].get("iode") != values.get("iode"):
            self._words.pop(5, None)  # it has no issue number, and may have changed too
        self._words[kind] = index, values
        decoded = self._news(self._ephemeris(index)) if 1 <= kind <= 5 else []
        if kind == 5 and any(coefficients := (values["ai0"], values["ai1"], values["ai2"])):
            decoded += self._news(NeQuick(coefficients))
        if self._date is not None and 6 in self._words:
            _, utc = self._words.pop(6)
            offset = parameters.time_offset("GAUT", utc, self._date, 256)
            decoded += self._news(offset, parameters.leap_seconds(utc, self._date))
        if self._date is not None and 10 in self._words:
            decoded += self._news(parameters.time_offset("GAGP", self._words.pop(10)[1], self._date, 64))
        return decoded

    def _ephemeris(self, index: int) -> KeplerEphemeris | None:
        oldest = index - 3600 * _PART_SYMBOLS  # an issue number comes again after some hours
        words = [word for kind, (at, word) in self._words.items() if 1 <= kind <= 5 and at > oldest]
        if len(words) < 5 or len({word["iode"] for word in words if "iode" in word}) > 1 or not self._date:
            return None
        values = {name: value for word in words for name, value in word.items()}
        if values["number"] != int(self._name[1:]) or not parameters.is_plausible(values):
            return None
        return _from_values(self._name, values | {"transmitted": self._date}, self._date)


def _from_values(satellite: str, values: Values, near: GpsTime) -> KeplerEphemeris:
    derived = {
        "satellite": satellite,
        "iodc": values["iode"],
        "health": _RINEX_HEALTH.pack(values),
        "accuracy_m": _SISA_M[values["sisa"]] if values["sisa"] < len(_SISA_M) else -1.0,
        "data_source": _SOURCE_E1B,
    }
    return parameters.kepler_ephemeris(values | derived, near)


def _to_values(ephemeris: KeplerEphemeris) -> Values:
    sisa = int(np.abs(np.subtract(_SISA_M, ephemeris.accuracy_m)).argmin())
    return (
        parameters.kepler_values(ephemeris, 60)
        | _RINEX_HEALTH.unpack(ephemeris.health)
        | {"number": int(ephemeris.satellite[1:]), "sisa": _NO_ACCURACY if ephemeris.accuracy_m < 0 else sisa}
    )


def as_broadcast(ephemeris: KeplerEphemeris) -> KeplerEphemeris:
    values = _to_values(ephemeris)
    for kind in range(1, 6):
        values |= _WORDS[kind].rounded(values)
    return replace(
        _from_values(ephemeris.satellite, values, ephemeris.toe), transmitted=ephemeris.transmitted
    )


def encode(ephemeris: KeplerEphemeris, navigation: NavigationData, start: GpsTime, count: int) -> Symbols:
    """The nominal sequence of words, with an empty almanac and spare words in the reserved places."""
    values = _to_values(ephemeris) | {"has_time": 2}
    if navigation.nequick is not None:
        values |= zip(("ai0", "ai1", "ai2"), navigation.nequick.coefficients, strict=True)
    offsets = {
        6: parameters.offset_values(navigation.time_offsets.get("GAUT"), start, 3600, 256),
        10: parameters.offset_values(navigation.time_offsets.get("GAGP"), start, 3600, 64),
    }

    def page(number: int) -> Symbols:
        time, kind = GpsTime(2 * number + 1), _NOMINAL_WORDS[number % len(_NOMINAL_WORDS)]
        now = {"type": kind, "week": (time.week - GALILEO_FIRST_GPS_WEEK) % 4096, "tow_s": time.tow_s}
        fields = values | offsets.get(kind, {}) | parameters.leap_values(navigation, time) | now
        word = _WORDS[kind].pack(fields) if kind in _WORDS else kind << 122
        bits = _PAGE.pack(_NOMINAL_FLAGS | {"word": word, "sync": _SECONDARY_SYNC[number % 3]})
        bits |= _PAGE.pack({"crc": _crc(bits)})
        return np.concatenate([encode_part(part) for part in split(bits, 2, 120)])

    return symbols_from_frames(page, _PAGE_SYMBOLS, (start.whole_s - 1) * _PART_SYMBOLS, count)
