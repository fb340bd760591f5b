"""The messages of BeiDou B1I (ICD version 3.0, section 5): D1 at 50 bit/s, and D2 at 500 bit/s.

D1 has the ephemeris in subframes 1 to 3 of a 30 s frame. D2, from the geostationary satellites, has it in
subframe 1 of ten successive 3 s frames. Times in the message are BeiDou time, 14 s behind GPS time.
"""

from dataclasses import replace

from gnssrx.core.constants import WEEK_S
from gnssrx.core.satellites import is_beidou_geostationary
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime, full_week
from gnssrx.navigation import parameters
from gnssrx.navigation.bch import decode_words, encode_words
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris, TimeOffset
from gnssrx.navigation.fields import Field, Layout, Values, join, semicircles, signed, spare, split
from gnssrx.navigation.framing import (
    HEADER_SYMBOLS,
    SUBFRAME_SYMBOLS,
    Decoded,
    Header,
    SubframeDecoder,
    Symbols,
    symbols_from_frames,
    to_symbols,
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


class _BeidouDecoder(SubframeDecoder):
    _behind_gps_s = BEIDOU_BEHIND_GPS_S
    _lookahead = len(_PREAMBLE)
    _layout: Layout
    _part_count: int
    _utc_page: int

    def __init__(self, satellite: str, near: GpsTime | None = None) -> None:
        super().__init__(satellite, near, _PREAMBLE)
        self._parts: dict[int, tuple[int, int, int]] = {}
        """The last subframes or pages of the ephemeris: second of the stream, second of the week, bits."""

    def _number(self, fields: Values) -> int | None:
        """The subframe's place in the week, if its time and id agree."""
        raise NotImplementedError

    def _part(self, number: int, body: int) -> tuple[int, int] | None:
        """Which part of the ephemeris a subframe has, if any, and its bits."""
        raise NotImplementedError

    def _checked_symbols(self, number: int) -> int:
        return SUBFRAME_SYMBOLS

    def _fields(self, index: int, length: int) -> tuple[Values, int | None, bool]:
        symbols = self._window(index, length)
        inverted = bool(symbols[: len(_PREAMBLE)] @ _PREAMBLE_SYMBOLS < 0)
        data = decode_words(-symbols if inverted else symbols)
        fields = _SUBFRAME.unpack(data or 0)
        valid = 1 <= fields["id"] <= 5 and fields["sow_s"] < WEEK_S
        return fields, self._number(fields) if valid else None, inverted

    def _header(self, index: int) -> Header | None:
        fields, number, inverted = self._fields(index, HEADER_SYMBOLS)
        # D2's next header is only 0.6 s away, and its time is easier to imitate, so it always waits.
        convincing = fields["reserved"] == 0 and isinstance(self, D1Decoder)
        return None if number is None else Header(number, inverted, convincing)

    def _subframe(self, index: int, number: int) -> tuple[bool, Decoded] | None:
        fields, found, inverted = self._fields(index, self._checked_symbols(number))
        # The inverse of a code word is one too, so only the next preamble shows a half-cycle slip.
        following = self._window(index + SUBFRAME_SYMBOLS, len(_PREAMBLE)) @ _PREAMBLE_SYMBOLS
        if found != number or (-following if inverted else following) <= 0:
            return None
        if part := self._part(number, fields["body"]):
            self._parts[part[0]] = index // self._symbol_rate_hz, fields["sow_s"], part[1]
            return inverted, self._read_ephemeris(part[0])
        if number % 5 == 4 and (utc := _UTC.unpack(fields["body"]))["page"] == self._utc_page:
            return inverted, self._read_utc(utc)
        return inverted, []

    def _read_ephemeris(self, place: int) -> Decoded:
        newest_s, sow_s, _ = self._parts[place]
        # There is no issue of data. It changes on the hour, so parts from within one hour belong together.
        parts = {n: part for n, part in self._parts.items() if newest_s - part[0] <= min(sow_s % 3600, 60)}
        bits = [parts[n][2] if n in parts else 0 for n in range(self._part_count)]
        values = self._layout.unpack(join(bits, self._layout.width // self._part_count))
        if place == 0:
            week = values["week"] + BEIDOU_FIRST_GPS_WEEK
            week = week if self._near is None else full_week(week, 8192, self._near)
            self._date = GpsTime.from_week(week, sow_s + BEIDOU_BEHIND_GPS_S)
        decoded = self._news(parameters.klobuchar_model(values, "C"))
        if len(parts) < self._part_count or self._date is None or not parameters.is_plausible(values):
            return decoded
        # Across two frames, ask for the one further sign of a match that the message offers.
        if values["toe_s"] != values["toc_s"] and len({part[1] // 30 for part in parts.values()}) > 1:
            return decoded
        return decoded + self._news(
            _from_values(self._name, values | {"transmitted": self._date}, self._date)
        )

    def _read_utc(self, values: Values) -> Decoded:
        if self._date is None:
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
    _layout, _part_count, _utc_page = _D1, 3, 10

    def _number(self, fields: Values) -> int | None:
        return fields["sow_s"] // 6 if fields["sow_s"] % 30 == 6 * (fields["id"] - 1) else None

    def _part(self, number: int, body: int) -> tuple[int, int] | None:
        return (number % 5, body) if number % 5 < 3 else None


class D2Decoder(_BeidouDecoder):
    _layout, _part_count, _utc_page = _D2, 10, 102
    _symbol_rate_hz = 500

    def _number(self, fields: Values) -> int | None:
        # All five subframes carry the time of the first.
        return None if fields["sow_s"] % 3 else fields["sow_s"] // 3 * 5 + fields["id"] - 1

    def _checked_symbols(self, number: int) -> int:
        return SUBFRAME_SYMBOLS if number % 5 else SUBFRAME_SYMBOLS // 2

    def _part(self, number: int, body: int) -> tuple[int, int] | None:
        page, bits = split(body >> _D2_PAGE_SHIFT, 2, _D2_PAGE_BITS)
        return (page - 1, bits) if number % 5 == 0 and 1 <= page <= 10 else None


def _week_start(time: GpsTime) -> GpsTime:
    """The start of the BeiDou week, which is the reference time of the UTC offset."""
    return GpsTime.from_week((time - BEIDOU_BEHIND_GPS_S).week, BEIDOU_BEHIND_GPS_S)


def _from_values(satellite: str, values: Values, near: GpsTime) -> KeplerEphemeris:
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
    rounded = _from_values(ephemeris.satellite, _D1.rounded(_to_values(ephemeris)), ephemeris.toe)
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
