"""The messages of BeiDou B1I (ICD version 3.0, section 5): D1 at 50 bit/s, and D2 at 500 bit/s.

D1 has the ephemeris in subframes 1 to 3 of a 30 s frame. D2, from the geostationary satellites, has it in
subframe 1 of ten successive 3 s frames. Times in the message are BeiDou time, 14 s behind GPS time.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from gnssrx.core.constants import WEEK_S
from gnssrx.core.satellites import is_beidou_geostationary
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime, full_week
from gnssrx.navigation.coding.bch import DATA_PLACES, decode_words, encode_words, parity_checks
from gnssrx.navigation.coding.bits import Symbols, to_symbols
from gnssrx.navigation.coding.block_code import BlockCode
from gnssrx.navigation.coding.evidence import is_steady
from gnssrx.navigation.coding.repeats import Copy, FrameFormat, combine, disagree, may_cover
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris, NavigationRecord, TimeOffset
from gnssrx.navigation.messages import parameters
from gnssrx.navigation.messages.fields import Field, Layout, Values, join, semicircles, signed, spare, split
from gnssrx.navigation.messages.framing import Decoded, symbols_from_frames
from gnssrx.navigation.messages.message import Codec
from gnssrx.navigation.messages.subframes import (
    HEADER_SYMBOLS,
    SUBFRAME_SYMBOLS,
    WORD_ENDS,
    Header,
    Subframe,
    SubframeDecoder,
)

_PREAMBLE = "11100010010"
_PREAMBLE_SYMBOLS = to_symbols(int(_PREAMBLE, 2), len(_PREAMBLE))
_BODY_BITS = 186
_D2_PAGE_BITS = 72
_D2_PAGE_SHIFT = _BODY_BITS - 4 - _D2_PAGE_BITS
"""In D2's subframe 1, a page number and the page fill the first five words."""

# fmt: off
_SUBFRAME = Layout(
    Field("preamble", 11), Field("reserved", 4), Field("id", 3), Field("sow_s", 20), Field("body", _BODY_BITS)
)
_STATUS = (
    Field("health", 1), Field("iodc", 5), Field("ura", 4), Field("week", 13), Field("toc_s", 17, 8),
    signed("tgd_s", 10, unit=1e-10), signed("tgd2_s", 10, unit=1e-10),
)
_D1 = Layout(
    # Subframe 1
    *_STATUS, *parameters.KLOBUCHAR, signed("af2_sps2", 11, -66), signed("af0_s", 24, -33),
    signed("af1_sps", 22, -50), Field("iode", 5),
    # Subframe 2
    semicircles("delta_n_radps", 16, -43), signed("cuc_rad", 18, -31), semicircles("m0_rad", 32, -31),
    Field("eccentricity", 32, 2**-33), signed("cus_rad", 18, -31), signed("crc_m", 18, -6),
    signed("crs_m", 18, -6), Field("sqrt_a_sqrtm", 32, 2**-19),
    # Subframe 3, which starts two bits into toe
    Field("toe_s", 17, 8), semicircles("i0_rad", 32, -31), signed("cic_rad", 18, -31),
    semicircles("omega_dot_radps", 24, -43), signed("cis_rad", 18, -31), semicircles("i_dot_radps", 14, -43),
    semicircles("omega0_rad", 32, -31), semicircles("omega_rad", 32, -31), spare(1),
)
# Each of the ten pages ends in spare bits.
_D2 = Layout(
    *_STATUS, spare(12),
    *parameters.KLOBUCHAR, spare(8),
    spare(38), signed("af0_s", 24, -33), signed("af1_sps", 4, -50), spare(6),
    Field("af1_sps", 18), signed("af2_sps2", 11, -66), Field("iode", 5),
    semicircles("delta_n_radps", 16, -43), signed("cuc_rad", 14, -31), spare(8),
    Field("cuc_rad", 4), semicircles("m0_rad", 32, -31), signed("cus_rad", 18, -31),
    Field("eccentricity", 10, 2**-33), spare(8),
    Field("eccentricity", 22), Field("sqrt_a_sqrtm", 32, 2**-19), signed("cic_rad", 10, -31), spare(8),
    Field("cic_rad", 8), signed("cis_rad", 18, -31), Field("toe_s", 17, 8), semicircles("i0_rad", 21, -31),
    spare(8),
    Field("i0_rad", 11), signed("crc_m", 18, -6), signed("crs_m", 18, -6),
    semicircles("omega_dot_radps", 19, -43), spare(6),
    Field("omega_dot_radps", 5), semicircles("omega0_rad", 32, -31), semicircles("omega_rad", 27, -31),
    spare(8),
    Field("omega_rad", 5), semicircles("i_dot_radps", 14, -43), spare(53),
)
# A page of subframe 5, in both messages
_UTC = Layout(
    spare(1), Field("page", 7), signed("leap_s", 8), signed("next_leap_s", 8), Field("leap_week", 8),
    signed("a0_s", 32, -30), signed("a1_sps", 24, -50), Field("leap_day", 8), spare(90),
)
# fmt: on
_TIME_PLACES = DATA_PLACES[15:38]
"""Of the subframe id and the second of the week."""
_D2_PAGE_NUMBER = 15 << _BODY_BITS - 4
_UTC_PAGE_NUMBER = _UTC.mask("page")
_KLOBUCHAR_NAMES = tuple(field.name for field in parameters.KLOBUCHAR)


@cache
def _subframe_format(symbol_s: float, coded: int) -> FrameFormat:
    """A subframe whose first `coded` symbols are in use, and the next preamble."""
    span = SUBFRAME_SYMBOLS + len(_PREAMBLE)
    known = [*range(len(_PREAMBLE)), *_TIME_PLACES, *range(SUBFRAME_SYMBOLS, span)]
    code = BlockCode(span, parity_checks(coded), known)
    # The inverse of a code word is one too, so only the next preamble shows a slip between two words.
    return FrameFormat(code, DATA_PLACES[-_BODY_BITS:], symbol_s, HEADER_SYMBOLS, hides_slips=True)


@cache
def _header_format(symbol_s: float) -> FrameFormat:
    code = BlockCode(HEADER_SYMBOLS, parity_checks(HEADER_SYMBOLS), range(len(_PREAMBLE)))
    return FrameFormat(code, _TIME_PLACES, symbol_s, HEADER_SYMBOLS)


@lru_cache(maxsize=16)
def _empty_subframe(place: int, sow_s: int) -> Symbols:
    fields = {"preamble": int(_PREAMBLE, 2), "id": place + 1, "sow_s": sow_s}
    return np.concatenate([encode_words(_SUBFRAME.pack(fields)), _PREAMBLE_SYMBOLS])


class _BeidouDecoder(SubframeDecoder):
    """There is no issue of data. It changes on the hour, so parts from within one hour belong together."""

    _behind_gps_s = BEIDOU_BEHIND_GPS_S
    _kept_s = 125
    _layout: Layout
    _part_count: int
    _part_step: int
    """Subframes from one part of the ephemeris to the next."""
    _part_shift: int
    """Bits of a subframe after its part."""
    _utc_page: int

    def __init__(self, satellite: str, near: GpsTime | None = None) -> None:
        super().__init__(satellite, near, _PREAMBLE)
        self._part_bits = self._layout.width // self._part_count
        self._week, self._klobuchar, self._everything = (
            self._by_part(self._layout.mask(*names)) for names in (("week",), _KLOBUCHAR_NAMES, ())
        )
        self._needed = [
            every & ~spared for every, spared in zip(self._everything, self._klobuchar, strict=True)
        ]
        self._parts: list[int] = []
        """The bits of the ephemeris, while they are all in."""

    def _number(self, fields: Values) -> int | None:
        """The subframe's place in the week, if its time and id agree."""
        raise NotImplementedError

    def _sow_s(self, number: int) -> int:
        """The time that a subframe carries."""
        raise NotImplementedError

    def _first_part(self, subframes: list[Subframe]) -> int | None:
        """The number of some subframe that has the first part of the ephemeris."""
        raise NotImplementedError

    def _by_part(self, bits: int) -> list[int]:
        return [part << self._part_shift for part in split(bits, self._part_count, self._part_bits)]

    def _header(self, index: int) -> Header | None:
        symbols = self._window(index, HEADER_SYMBOLS)
        inverted = bool(symbols[: len(_PREAMBLE)] @ _PREAMBLE_SYMBOLS < 0)
        if (data := decode_words(-symbols if inverted else symbols)) is None:
            return None
        fields = _SUBFRAME.unpack(data)
        if (
            not (1 <= fields["id"] <= 5 and fields["sow_s"] < WEEK_S)
            or (number := self._number(fields)) is None
        ):
            return None
        # D2's next header is only 0.6 s away, and its time is easier to imitate, so it always waits.
        convincing = fields["reserved"] == 0 and isinstance(self, D1Decoder)
        if convincing and self._witnesses < 2 and not is_steady(symbols):
            # A slip may hide behind weak symbols, which the quick test does not allow for.
            symbols *= _empty_subframe(number % 5, fields["sow_s"])[:HEADER_SYMBOLS]
            header = Copy(_header_format(1 / self._symbol_rate_hz), symbols)
            convincing = header.value((1 << len(_TIME_PLACES)) - 1) == 0
        return Header(number, inverted, convincing)

    def _format(self, number: int) -> FrameFormat:
        return _subframe_format(1 / self._symbol_rate_hz, SUBFRAME_SYMBOLS)

    def _known_symbols(self, number: int) -> Symbols:
        return _empty_subframe(number % 5, self._sow_s(number))

    def _early_looks(self, number: int) -> Sequence[int]:
        if self._parts or not self._is_kept(number):
            return ()
        parts = {each.number % self._cycle for each in self._subframes}
        return WORD_ENDS if len(parts) == self._part_count else ()

    def _read(self, newest: Subframe) -> Decoded:
        if self._is_kept(newest.number):
            return self._read_part(newest)
        page = newest.copy.value(_UTC_PAGE_NUMBER) if newest.number % 5 == 4 else None
        if page != self._utc_page << _BODY_BITS - 8 or (bits := newest.copy.value(_UTC.mask())) is None:
            return []
        return self._read_utc(_UTC.unpack(bits))

    def _read_part(self, newest: Subframe) -> Decoded:
        hour = self._sow_s(newest.number) // 3600
        self._subframes = [each for each in self._subframes if self._sow_s(each.number) // 3600 == hour]
        if (first := self._first_part([*self._subframes, newest])) is None:
            return []
        start = newest.number - (newest.number - first) % self._cycle
        place = (newest.number - start) // self._part_step
        if place == 0 and (week := newest.copy.value(self._week[0])) is not None:
            self._set_date(self._unpack([week] + [0] * (self._part_count - 1))["week"], newest.number)
        repeats = self._copies(self._subframes, start)[place]
        if any(disagree(copy, newest.copy, self._everything[place]) for copy in repeats):
            # An upload has come between the hours.
            self._subframes = [each for each in self._subframes if start <= each.number < newest.number]
            self._parts = []
        subframes = [*self._subframes, newest]
        decoded: Decoded = []
        if self._klobuchar[place] and (parts := self._gather(subframes, start, self._klobuchar)):
            decoded += self._news(parameters.klobuchar_model(self._unpack(parts), "C"))
        if self._parts and self._date and newest.copy.value(self._needed[place]) == self._parts[place]:
            return decoded
        return decoded + self._news(self._ephemeris(subframes, start))

    def _ephemeris(self, subframes: list[Subframe], start: int) -> KeplerEphemeris | None:
        self._parts = self._gather(subframes, start, self._needed)
        if self._parts and (values := self._unpack(self._parts))["toe_s"] != values["toc_s"]:
            # Across two frames, ask for the one further sign of a match that the message offers.
            subframes = [each for each in subframes if start <= each.number <= subframes[-1].number]
            self._parts = self._gather(subframes, start, self._needed)
        if not self._parts or not parameters.is_plausible(values := self._unpack(self._parts)):
            return None
        sent = self._set_date(values["week"], start)
        return from_values(self._name, values | {"transmitted": sent}, sent)

    def _copies(self, subframes: list[Subframe], start: int) -> list[tuple[Copy, ...]]:
        """By part of the ephemeris, given that subframe `start` has the first."""
        copies: list[tuple[Copy, ...]] = [()] * self._part_count
        for number, copy in subframes:
            copies[(number - start) % self._cycle // self._part_step] += (copy,)
        return copies

    def _gather(self, subframes: list[Subframe], start: int, masks: list[int]) -> list[int]:
        """The bits of one mask for each part, or nothing unless all are sure."""
        wanted = list(zip(self._copies(subframes, start), masks, strict=True))
        if not all(may_cover(copies, mask) for copies, mask in wanted if mask):
            return []
        parts = [combine(copies, mask) if mask else 0 for copies, mask in wanted]
        return [] if None in parts else [part or 0 for part in parts]

    def _unpack(self, parts: list[int]) -> Values:
        return self._layout.unpack(join([part >> self._part_shift for part in parts], self._part_bits))

    def _set_date(self, week: int, number: int) -> GpsTime:
        week += BEIDOU_FIRST_GPS_WEEK
        week = week if self._near is None else full_week(week, 8192, self._near)
        self._date = GpsTime.from_week(week, self._sow_s(number) + BEIDOU_BEHIND_GPS_S)
        return self._date

    def _read_utc(self, values: Values) -> Decoded:
        if self._date is None or not values["leap_s"]:  # some signal generators leave the page empty
            return []
        on_gps_scale = {
            "leap_s": values["leap_s"] + BEIDOU_BEHIND_GPS_S,
            "next_leap_s": values["next_leap_s"] + BEIDOU_BEHIND_GPS_S,
            "leap_week": values["leap_week"] + BEIDOU_FIRST_GPS_WEEK,
            "leap_day": values["leap_day"] + 1,
        }
        offset = TimeOffset("BDUT", values["a0_s"], values["a1_sps"], _week_start(self._date))
        return self._news(offset, parameters.leap_seconds(on_gps_scale, self._date))


class D1Decoder(_BeidouDecoder):
    _layout, _part_count, _part_step, _part_shift, _utc_page = _D1, 3, 1, 0, 10

    def _number(self, fields: Values) -> int | None:
        return fields["sow_s"] // 6 if fields["sow_s"] % 30 == 6 * (fields["id"] - 1) else None

    def _sow_s(self, number: int) -> int:
        return 6 * number

    def _is_kept(self, number: int) -> bool:
        return number % 5 < 3

    def _first_part(self, subframes: list[Subframe]) -> int | None:
        return 0


class D2Decoder(_BeidouDecoder):
    _layout, _part_count, _part_step, _part_shift, _utc_page = _D2, 10, 5, _D2_PAGE_SHIFT, 102
    _symbol_rate_hz = 500
    _cycle = 50

    def _number(self, fields: Values) -> int | None:
        return None if fields["sow_s"] % 3 else fields["sow_s"] // 3 * 5 + fields["id"] - 1

    def _sow_s(self, number: int) -> int:
        return number // 5 * 3  # all five subframes carry the time of the first

    def _format(self, number: int) -> FrameFormat:
        return _subframe_format(
            1 / self._symbol_rate_hz, SUBFRAME_SYMBOLS if number % 5 else SUBFRAME_SYMBOLS // 2
        )

    def _is_kept(self, number: int) -> bool:
        return number % 5 == 0

    def _first_part(self, subframes: list[Subframe]) -> int | None:
        """The pages come in turn, so any one page number places them all."""
        for number, copy in reversed(subframes):
            if 1 <= (page := (copy.value(_D2_PAGE_NUMBER) or 0) >> _BODY_BITS - 4) <= 10:
                return number - (page - 1) * self._part_step
        return None


def _week_start(time: GpsTime) -> GpsTime:
    """The start of the BeiDou week, which is the reference time of the UTC offset."""
    return GpsTime.from_week((time - BEIDOU_BEHIND_GPS_S).week, BEIDOU_BEHIND_GPS_S)


def records_of_parts(satellite: str, bodies: list[int], sent: GpsTime) -> list[NavigationRecord | None]:
    """From the bodies of D1's subframes 1 to 3, or of the ten pages of D2's subframe 1."""
    if len(bodies) == 3:
        values = _D1.unpack(join(bodies, _BODY_BITS))
    else:
        pages = [body >> _D2_PAGE_SHIFT & (1 << _D2_PAGE_BITS) - 1 for body in bodies]
        values = _D2.unpack(join(pages, _D2_PAGE_BITS))
    if not parameters.is_plausible(values):
        return []
    ephemeris = from_values(satellite, values | {"transmitted": sent}, sent)
    return [ephemeris, parameters.klobuchar_model(values, "C")]


def from_values(satellite: str, values: Values, near: GpsTime) -> KeplerEphemeris:
    derived = {"satellite": satellite, "accuracy_m": parameters.ura_m(values["ura"])}
    return parameters.kepler_ephemeris(values | derived, near, BEIDOU_BEHIND_GPS_S)


def _to_values(ephemeris: KeplerEphemeris) -> Values:
    return parameters.kepler_values(ephemeris, 8, BEIDOU_BEHIND_GPS_S) | {
        "ura": parameters.ura_index(ephemeris.accuracy_m),
        "health": not ephemeris.healthy,
        "iode": ephemeris.iode % 32,
        "iodc": ephemeris.iodc % 32,
    }


def as_broadcast(ephemeris: KeplerEphemeris) -> KeplerEphemeris:
    rounded = from_values(ephemeris.satellite, _D1.rounded(_to_values(ephemeris)), ephemeris.toe)
    return replace(rounded, transmitted=ephemeris.transmitted)


def encode(ephemeris: KeplerEphemeris, navigation: NavigationData, start: GpsTime, count: int) -> Symbols:
    """The pages of almanac, integrity and grid data have their numbers and are otherwise empty."""
    is_d2 = is_beidou_geostationary(int(ephemeris.satellite[1:]))
    rate_hz, pages, utc_page = (500, 120, 102) if is_d2 else (50, 24, 10)
    values = _to_values(ephemeris) | parameters.klobuchar_values(navigation.klobuchar.get("C"))
    utc = parameters.leap_values(navigation, start, BEIDOU_BEHIND_GPS_S)
    if offset := navigation.time_offsets.get("BDUT"):
        at_week_start_s = offset.a0_s + offset.a1_sps * (_week_start(start) - offset.reference)
        utc |= {"a0_s": at_week_start_s, "a1_sps": offset.a1_sps}

    def subframe(since_epoch: int) -> Symbols:
        week, number = divmod(since_epoch, WEEK_S * rate_hz // SUBFRAME_SYMBOLS)
        frame, place = divmod(number, 5)
        dated = values | {"week": (week - BEIDOU_FIRST_GPS_WEEK) % 8192}
        page = frame % pages + 1
        if not is_d2 and place < 3:
            body = split(_D1.pack(dated), 3, _BODY_BITS)[place]
        elif is_d2 and place == 0:
            bits = split(_D2.pack(dated), 10, _D2_PAGE_BITS)[frame % 10]
            body = join([frame % 10 + 1, bits], _D2_PAGE_BITS) << _D2_PAGE_SHIFT
        elif is_d2 and place < 4:
            body = frame % 6 + 1 << _BODY_BITS - 5 if place == 1 else 0
        else:
            body = _UTC.pack((utc if (place, page) == (4, utc_page) else {}) | {"page": page})
        sow_s = 3 * frame if is_d2 else 6 * number
        fields = {"preamble": int(_PREAMBLE, 2), "id": place + 1, "sow_s": sow_s, "body": body}
        return encode_words(_SUBFRAME.pack(fields))

    first = (start.whole_s - BEIDOU_BEHIND_GPS_S) * rate_hz
    return symbols_from_frames(subframe, SUBFRAME_SYMBOLS, first, count)


# The encoder goes by the satellite: a geostationary one sends D2.
D1, D2 = Codec(D1Decoder, encode, as_broadcast), Codec(D2Decoder, encode, as_broadcast)
