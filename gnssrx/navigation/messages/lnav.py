"""The LNAV message of GPS and QZSS L1 C/A (IS-GPS-200, section 20.3; IS-QZSS-PNT, section 4.1).

A subframe is ten words of 24 data and 6 parity bits: TLM, HOW, and the 192 bits that the tables describe.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from gnssrx.core.constants import WEEK_S
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime, full_week
from gnssrx.navigation.coding.bits import Symbols, hard_bits, to_symbols
from gnssrx.navigation.coding.block_code import BlockCode
from gnssrx.navigation.coding.repeats import Copy, FrameFormat, combine, may_cover
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris, NavigationRecord
from gnssrx.navigation.messages import parameters
from gnssrx.navigation.messages.fields import Field, Layout, Values, join, semicircles, signed, spare, split
from gnssrx.navigation.messages.framing import Decoded, is_clear, symbols_from_frames
from gnssrx.navigation.messages.message import Codec
from gnssrx.navigation.messages.subframes import (
    HEADER_SYMBOLS,
    SUBFRAME_SYMBOLS,
    WORD_ENDS,
    WORD_SYMBOLS,
    Header,
    Subframe,
    SubframeDecoder,
)

_PREAMBLE = 0b10001011
_SUBFRAME_S = 6
_PER_WEEK = WEEK_S // _SUBFRAME_S
_BODY_BITS = 192
IONOSPHERE_PAGE = 56
_DATA_ID = {"G": 1, "J": 3}

# Table 20-XIV: which of the source bits d1 to d24 enter D25 to D30, and whether D29* or D30* joins them.
_PARITY_MASKS = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
_PARITY_OF_D29, _PARITY_OF_D30 = 0b101001, 0b010110

# fmt: off
_HOW = Layout(Field("next_number", 17), Field("alert", 1), Field("anti_spoof", 1), Field("id", 3), spare(2))
_EPHEMERIS = Layout(
    # Subframe 1
    Field("week", 10), Field("data_source", 2), Field("ura", 4), Field("health", 6), Field("iodc", 2),
    Field("l2p_flag", 1), spare(87), signed("tgd_s", 8, -31), Field("iodc", 8), Field("toc_s", 16, 16),
    signed("af2_sps2", 8, -55), signed("af1_sps", 16, -43), signed("af0_s", 22, -31), spare(2),
    # Subframe 2
    Field("iode", 8), signed("crs_m", 16, -5), semicircles("delta_n_radps", 16, -43),
    semicircles("m0_rad", 32, -31), signed("cuc_rad", 16, -29), Field("eccentricity", 32, 2**-33),
    signed("cus_rad", 16, -29), Field("sqrt_a_sqrtm", 32, 2**-19), Field("toe_s", 16, 16),
    Field("long_fit", 1), spare(7),
    # Subframe 3
    signed("cic_rad", 16, -29), semicircles("omega0_rad", 32, -31), signed("cis_rad", 16, -29),
    semicircles("i0_rad", 32, -31), signed("crc_m", 16, -5), semicircles("omega_rad", 32, -31),
    semicircles("omega_dot_radps", 24, -43), Field("iode_again", 8), semicircles("i_dot_radps", 14, -43),
    spare(2),
)
_IONOSPHERE_AND_UTC = Layout(
    Field("data_id", 2), Field("page_id", 6), *parameters.KLOBUCHAR,
    signed("a1_sps", 24, -50), signed("a0_s", 32, -30), Field("reference_s", 8, 4096),
    Field("reference_week", 8), signed("leap_s", 8), Field("leap_week", 8), Field("leap_day", 8),
    signed("next_leap_s", 8), spare(16),
)
# fmt: on
# The bits of subframes 1 to 3 that are read. The flag for L2 P is not worth waiting for word 4.
_READ = split(_EPHEMERIS.mask(), 3, _BODY_BITS)
_NEEDED = split(_EPHEMERIS.mask() & ~_EPHEMERIS.mask("l2p_flag"), 3, _BODY_BITS)
_L2P_FLAG = _READ[0] & ~_NEEDED[0]
# Where in each of them the issue of data ends
_ISSUE_SHIFTS = (64, 184, 16)
_WEEK = _EPHEMERIS.mask("week") >> 2 * _BODY_BITS
_PAGE_ID = _IONOSPHERE_AND_UTC.mask("data_id", "page_id")
_KLOBUCHAR = _IONOSPHERE_AND_UTC.mask(*(field.name for field in parameters.KLOBUCHAR))
_UTC = _IONOSPHERE_AND_UTC.mask() & ~_KLOBUCHAR


def _parity(data: int) -> int:
    bits = 0
    for mask in _PARITY_MASKS:
        bits = bits << 1 | (data & mask).bit_count() & 1
    return bits


# Parity is linear, so that of a word is the sum of those of its three bytes.
_HIGH, _MIDDLE, _LOW = ([_parity(byte << shift) for byte in range(256)] for shift in (16, 8, 0))
_PREVIOUS = (0, _PARITY_OF_D30 | 0xFFFFFF << 6, _PARITY_OF_D29, 0x3FFFFFFF)


def encode_word(data: int, previous: int) -> int:
    """The 30 bits that are sent for 24 data bits, after the word `previous`."""
    parity = _HIGH[data >> 16] ^ _MIDDLE[data >> 8 & 255] ^ _LOW[data & 255]
    return (data << 6 | parity) ^ _PREVIOUS[previous & 3]


def _decode_words(bits: int, count: int) -> list[int] | None:
    """The data of words that follow two zero bits, if all pass their parity check."""
    previous, words = 0, []
    for word in split(bits, count, 30):
        data = (word ^ _PREVIOUS[previous & 1]) >> 6
        if encode_word(data, previous) != word:
            return None
        words.append(data)
        previous = word
    return words


def subframe_number(how: int) -> int | None:
    """The subframe's place in the week, if the HOW's time and subframe id agree."""
    values = _HOW.unpack(how)
    number = (values["next_number"] - 1) % _PER_WEEK
    return number if values["next_number"] < _PER_WEEK and values["id"] == number % 5 + 1 else None


@cache
def _subframe_format() -> FrameFormat:
    """A subframe and the next preamble. The word before it ends in two zeros, so it stands alone."""
    checks = []
    for start in range(0, SUBFRAME_SYMBOLS, WORD_SYMBOLS):
        for row, mask in enumerate(_PARITY_MASKS):
            check = [start + bit for bit in range(24) if mask >> 23 - bit & 1]
            # Each data bit is sent plus D30*, so an odd number of them brings D30* into the check.
            starred = {
                start - 2: _PARITY_OF_D29 >> 5 - row & 1,
                start - 1: (_PARITY_OF_D30 >> 5 - row) + len(check) & 1,
            }
            checks.append(
                [*(at for at, joins in starred.items() if joins and start), *check, start + 24 + row]
            )
    checks += [[at] for at in (58, 59, 298, 299)]
    # The preambles, and the time and subframe id in the HOW
    known = [*range(8), *range(30, 47), *range(49, 52), *range(300, 308)]
    code = BlockCode(308, checks, known, references=range(WORD_SYMBOLS - 1, SUBFRAME_SYMBOLS, WORD_SYMBOLS))
    data = np.arange(HEADER_SYMBOLS, SUBFRAME_SYMBOLS).reshape(8, WORD_SYMBOLS)[:, :24].ravel()
    return FrameFormat(code, data, symbol_s=0.02, header=HEADER_SYMBOLS)


@lru_cache(maxsize=8)
def _empty_subframe(number: int) -> Symbols:
    return np.concatenate([encode_subframe(number, 0), to_symbols(_PREAMBLE, 8)])


def _issue(subframe: Subframe) -> int | None:
    """IODE, or the low byte of IODC, which equals it."""
    shift = _ISSUE_SHIFTS[subframe.number % 5]
    bits = subframe.copy.value(255 << shift)
    return None if bits is None else bits >> shift


def _of_latest_issue(subframes: list[Subframe]) -> tuple[int, list[Subframe]]:
    """The latest issue of data, and the subframes that are sure to belong to it.

    A new issue starts only with a frame (section 20.3.4.1). So a subframe whose own issue number is
    lost has that of its frame; but if the whole frame shows none, it may be of any issue.
    """
    issues = [_issue(each) for each in subframes]
    latest = next((issue for issue in reversed(issues) if issue is not None), None)
    if latest is None:
        return 0, []
    by_frame: dict[int, set[int | None]] = {}
    for each, issue in zip(subframes, issues, strict=True):
        by_frame.setdefault(each.number // 5, {None}).add(issue)
    return latest, [
        each
        for each, issue in zip(subframes, issues, strict=True)
        if issue == latest or by_frame[each.number // 5] == {None, latest}
    ]


def _copies(subframes: list[Subframe], place: int) -> tuple[Copy, ...]:
    return tuple(each.copy for each in subframes if each.number % 5 == place)


class LnavDecoder(SubframeDecoder):
    _kept_s = 3600  # an issue number may come again after six hours

    def __init__(self, satellite: str, near: GpsTime | None = None) -> None:
        super().__init__(satellite, near, f"{_PREAMBLE:b}")
        self._bodies: list[int] = []
        """The bits of subframes 1 to 3, while those of the latest issue are all in."""
        self._has_klobuchar = False
        self._utc: Values | None = None

    def _header(self, index: int) -> Header | None:
        symbols = self._window(index - 2, HEADER_SYMBOLS + 2)
        inverted = bool(symbols[2] > 0)
        symbols = -symbols if inverted else symbols
        bits = hard_bits(symbols)
        # The HOW ends in two zeros, and so does the word before the TLM.
        if bits & 3 or bits >> HEADER_SYMBOLS or (words := _decode_words(bits, 2)) is None:
            return None
        tlm, how = words
        if (number := subframe_number(how)) is None or not is_clear(symbols[2:].reshape(2, 30), 4):
            return None
        # One data word in 20 000 gets this far. An everyday header has zeros in six more places: the top of
        # the TLM message, its reserved bit and the alert flag. And for three minutes a week a HOW starts
        # like a TLM. What is unusual in any of these ways waits for the next header.
        everyday = not (tlm & 0xF001 or how & 0x40)
        tlm_may_be_how = bits >> 30 & 3 == 0 and subframe_number(tlm) is not None
        return Header(number, inverted, everyday and not tlm_may_be_how)

    def _format(self, number: int) -> FrameFormat:
        return _subframe_format()

    def _known_symbols(self, number: int) -> Symbols:
        return _empty_subframe(number)

    def _is_kept(self, number: int) -> bool:
        return number % 5 < 3

    def _early_looks(self, number: int) -> Sequence[int]:
        if number % 5 == 3 and not self._has_klobuchar:
            # The coefficients end in word 5, and word 6 helps to check its last bits.
            return 5 * WORD_SYMBOLS, 6 * WORD_SYMBOLS
        is_wanted = number % 5 < 3 and not self._bodies
        return WORD_ENDS if is_wanted and len({each.number % 5 for each in self._subframes}) == 3 else ()

    def _read(self, newest: Subframe) -> Decoded:
        (number, copy), system = newest, self._name[0]
        decoded: Decoded = []
        if number % 5 == 0 and not copy.is_open and (week := combine((copy,), _WEEK)) is not None:
            self._date = _start(week, number, self._near)
        if number % 5 < 3:
            decoded += self._news(self._ephemeris(newest))
        elif not copy.is_open or (number % 5 == 3 and may_cover([copy], _KLOBUCHAR)):
            decoded += self._read_page(copy)
        if self._utc is not None and self._date is not None:
            decoded += self._news(*_utc_records(system, self._utc, self._date))
            self._utc = None
        return decoded

    def _read_page(self, copy: Copy) -> Decoded:
        """The ionosphere and UTC page has no issue number, so its repeats are never mixed."""
        system = self._name[0]
        if combine((copy,), _PAGE_ID) != _ionosphere_page_id(system):
            return []
        if (bits := combine((copy,), _UTC)) is not None:
            self._utc = _IONOSPHERE_AND_UTC.unpack(bits)
        if (bits := combine((copy,), _KLOBUCHAR)) is None:
            return []
        self._has_klobuchar = True
        return self._news(parameters.klobuchar_model(_IONOSPHERE_AND_UTC.unpack(bits), system))

    def _ephemeris(self, newest: Subframe) -> KeplerEphemeris | None:
        place, copy = newest.number % 5, newest.copy
        if self._bodies and self._date:
            if copy.is_open and not copy.is_clean:
                return None  # there is no hurry, and it is easier to decode once it has ended
            if copy.value(_READ[place]) == self._bodies[place]:
                return None
        subframes = [*self._subframes, newest]
        if not all(may_cover(_copies(subframes, place), mask) for place, mask in enumerate(_NEEDED)):
            return None
        issue, subframes = _of_latest_issue(subframes)
        # Subframe 1 holds the week, so its repeats differ across the end of one.
        number = next((each.number for each in reversed(subframes) if each.number % 5 == 0), 0)
        subframes = [
            each for each in subframes if each.number % 5 or abs(each.number - number) < _PER_WEEK // 2
        ]
        bodies = [
            combine(_copies(subframes, place), _NEEDED[place], 255 << shift, issue << shift)
            for place, shift in enumerate(_ISSUE_SHIFTS)
        ]
        self._bodies = [] if None in bodies else [body or 0 for body in bodies]
        if not self._bodies:
            return None
        self._bodies[0] |= max(each.value(_L2P_FLAG) or 0 for each in _copies(subframes, 0))
        if (ephemeris := ephemeris_of_subframes(self._name, self._bodies, number, self._near)) is not None:
            self._date = _start(self._bodies[0], number, self._near)
        return ephemeris


def _start(first_body: int, number: int, near: GpsTime | None) -> GpsTime:
    """Of a subframe 1, which opens with the week."""
    return GpsTime.from_week(full_week(first_body >> _BODY_BITS - 10, 1024, near), number * _SUBFRAME_S)


def ephemeris_of_subframes(
    satellite: str, bodies: list[int], number: int, near: GpsTime | None
) -> KeplerEphemeris | None:
    """From the bodies of subframes 1 to 3, if they are of one issue. `number` is that of subframe 1."""
    values = _EPHEMERIS.unpack(join(bodies, _BODY_BITS))
    is_one_issue = values["iode"] == values["iode_again"] == values["iodc"] & 255
    if not (is_one_issue and parameters.is_plausible(values)):
        return None
    sent = _start(bodies[0], number, near)
    # The time of transmission is the one in the HOW of subframe 1.
    return from_values(satellite, values | {"transmitted": sent + _SUBFRAME_S}, sent)


def records_of_page(system: str, body: int, now: GpsTime) -> list[NavigationRecord | None]:
    """From the body of a subframe 4 or 5. Only the page of the ionosphere and UTC gives any."""
    if body & _PAGE_ID != _ionosphere_page_id(system):
        return []
    values = _IONOSPHERE_AND_UTC.unpack(body)
    return [parameters.klobuchar_model(values, system), *_utc_records(system, values, now)]


def _ionosphere_page_id(system: str) -> int:
    return (_DATA_ID[system] << 6 | IONOSPHERE_PAGE) << _BODY_BITS - 8


def _utc_records(system: str, values: Values, now: GpsTime) -> list[NavigationRecord | None]:
    offset = parameters.time_offset(SYSTEMS[system].utc_offset, values, now, 256)
    return [offset, parameters.leap_seconds(values, now)]


def _fit_interval_h(system: str, long_fit: int, iodc: int) -> float:
    """IS-GPS-200, table 20-XII. QZSS tells only whether it is two hours or more."""
    if system == "J":
        return 4.0 if long_fit else 2.0
    if not long_fit:
        return 4.0
    if 240 <= iodc <= 247:
        return 8.0
    if 248 <= iodc <= 255 or iodc == 496:
        return 14.0
    return 26.0 if 497 <= iodc <= 503 or iodc >= 1021 else 6.0


def from_values(satellite: str, values: Values, near: GpsTime) -> KeplerEphemeris:
    derived = {
        "satellite": satellite,
        "accuracy_m": parameters.ura_m(values["ura"]),
        "fit_interval_h": _fit_interval_h(satellite[0], values["long_fit"], values["iodc"]),
    }
    return parameters.kepler_ephemeris(values | derived, near)


def _to_values(ephemeris: KeplerEphemeris) -> Values:
    iode = ephemeris.iode & 255
    return parameters.kepler_values(ephemeris, 16) | {
        "iode": iode,
        "iode_again": iode,
        "iodc": ephemeris.iodc & 0x300 | iode,
        "data_source": ephemeris.data_source & 3,
        "ura": parameters.ura_index(ephemeris.accuracy_m),
        "long_fit": ephemeris.fit_interval_h > _fit_interval_h(ephemeris.satellite[0], 0, 0),
    }


def as_broadcast(ephemeris: KeplerEphemeris) -> KeplerEphemeris:
    rounded = from_values(ephemeris.satellite, _EPHEMERIS.rounded(_to_values(ephemeris)), ephemeris.toe)
    return replace(rounded, transmitted=ephemeris.transmitted)


def encode_subframe(number: int, body: int, tlm: int = _PREAMBLE << 16) -> Symbols:
    """The subframe at this place in the week."""
    how = _HOW.pack({"next_number": (number + 1) % _PER_WEEK, "anti_spoof": 1, "id": number % 5 + 1})
    words = [0]
    for place, data in enumerate([tlm, how, *split(body, 8, 24)]):
        if place in (1, 9):  # two data bits are chosen to make the last two parity bits zero
            data = next(data | t for t in range(4) if encode_word(data | t, words[-1]) & 3 == 0)
        words.append(encode_word(data, words[-1]))
    return to_symbols(join(words, 30), SUBFRAME_SYMBOLS)


def encode(ephemeris: KeplerEphemeris, navigation: NavigationData, start: GpsTime, count: int) -> Symbols:
    """Subframe 4 always has the ionosphere and UTC page, so that a short recording holds it."""
    system, values = ephemeris.satellite[0], _to_values(ephemeris)
    offset = navigation.time_offsets.get(SYSTEMS[system].utc_offset) or navigation.time_offsets.get("GPUT")
    page = (
        {"data_id": _DATA_ID[system], "page_id": IONOSPHERE_PAGE}
        | parameters.klobuchar_values(navigation.klobuchar.get(system) or navigation.klobuchar.get("G"))
        | parameters.offset_values(offset, start, 4096, 256)
    )
    # A dummy satellite's almanac: page id 0, then ones and zeros in turn.
    dummy = _DATA_ID[system] << _BODY_BITS - 2 | int("10" * 91, 2) << 2

    def subframe(since_epoch: int) -> Symbols:
        week, number = divmod(since_epoch, _PER_WEEK)
        if number % 5 < 3:
            body = split(_EPHEMERIS.pack(values | {"week": week % 1024}), 3, _BODY_BITS)[number % 5]
        elif number % 5 == 3:
            leap = parameters.leap_values(navigation, GpsTime(since_epoch * _SUBFRAME_S))
            body = _IONOSPHERE_AND_UTC.pack(page | leap)
        else:
            body = dummy
        return encode_subframe(number, body)

    return symbols_from_frames(subframe, SUBFRAME_SYMBOLS, start.whole_s * 50, count)


CODEC = Codec(LnavDecoder, encode, as_broadcast)
