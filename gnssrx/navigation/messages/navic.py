"""NavIC's message on L5 (IRNSS SPS ICD version 1.1, sections 5 and 6).

A subframe lasts 12 s. The first two of four hold the ephemeris, and the others any of several messages.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

from gnssrx.core.constants import L1_HZ, WEEK_S
from gnssrx.core.satellites import carrier_hz
from gnssrx.core.time import GpsTime, full_week
from gnssrx.navigation.coding.bits import Symbols
from gnssrx.navigation.coding.frames import Frame, convolved_page
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris, Klobuchar, NavigationRecord
from gnssrx.navigation.messages import modern, parameters
from gnssrx.navigation.messages.coded import CodedDecoder, Content, seconds_between, send_frames
from gnssrx.navigation.messages.fields import Field, Layout, Values, semicircles, signed, spare
from gnssrx.navigation.messages.message import Codec
from gnssrx.navigation.orbits import with_reference_time

_SUBFRAME_S = 12
FORMAT = convolved_page("1110101110010000", 292, inverts=False)
_TLM = 0b10001011
_UTC_TYPE, _IONOSPHERE_TYPE = 9, 11

# fmt: off
_HEADER = Layout(Field("tlm", 8), Field("next_s", 17, _SUBFRAME_S), spare(2), Field("subframe", 2), spare(233))
FIRST_FIELDS = (
    Field("week", 10), signed("af0_s", 22, -31), signed("af1_sps", 16, -43), signed("af2_sps2", 8, -55),
    Field("ura", 4), Field("toc_s", 16, 16), signed("tgd_s", 8, -31), semicircles("delta_n_radps", 22, -41),
    Field("iode", 8), spare(10), Field("health", 2), signed("cuc_rad", 15, -28), signed("cus_rad", 15, -28),
    signed("cic_rad", 15, -28), signed("cis_rad", 15, -28), signed("crc_m", 15, -4), signed("crs_m", 15, -4),
    semicircles("i_dot_radps", 14, -43),
)
SECOND_FIELDS = (
    semicircles("m0_rad", 32, -31), Field("toe_s", 16, 16), Field("eccentricity", 32, 2**-33),
    Field("sqrt_a_sqrtm", 32, 2**-19), semicircles("omega0_rad", 32, -31), semicircles("omega_rad", 32, -31),
    semicircles("omega_dot_radps", 22, -41), semicircles("i0_rad", 32, -31),
)
_SUBFRAMES = Layout(*FIRST_FIELDS, spare(2)), Layout(*SECOND_FIELDS, spare(2))
# fmt: on
_MESSAGE_HEADER = Layout(Field("type", 6), spare(220), Field("number", 6))
_MESSAGES = {
    _UTC_TYPE: Layout(*modern.utc_fields(10, 4), spare(134)),
    _IONOSPHERE_TYPE: Layout(*parameters.KLOBUCHAR, spare(24)),
}


class NavicDecoder(CodedDecoder):
    def __init__(self, satellite: str, near: GpsTime | None) -> None:
        super().__init__(satellite, near, FORMAT, _SUBFRAME_S)

    def _read(self, frame: Frame) -> Content | None:
        header = _HEADER.unpack(bits := frame.blocks[0] or 0)
        if header["next_s"] > WEEK_S:
            return None
        tow_s, place = (header["next_s"] - _SUBFRAME_S) % WEEK_S, header["subframe"]
        if place >= len(_SUBFRAMES):
            kind = _MESSAGE_HEADER.unpack(bits)["type"]
            return Content({kind: _MESSAGES[kind].unpack(bits)} if kind in _MESSAGES else {}, tow_s)
        values = _SUBFRAMES[place].unpack(bits) | {"tow_s": tow_s}
        date = None if place else GpsTime.from_week(full_week(values["week"], 1024, self._near), tow_s)
        return Content({place: values}, tow_s, date)

    def _records(self, parts: Mapping[Hashable, Values], now: GpsTime) -> Iterator[NavigationRecord | None]:
        # Subframe 2 has no issue number. It must have the clock's reference time, and be of a neighbouring frame.
        if 1 in parts and abs(seconds_between(parts[0]["tow_s"], parts[1]["tow_s"])) < 8 * _SUBFRAME_S:
            values = parts[0] | parts[1]
            if values["toe_s"] == values["toc_s"] and parameters.is_plausible(values):
                yield from_values(self._name, values | {"transmitted": now}, now)
        if _IONOSPHERE_TYPE in parts:
            yield parameters.klobuchar_model(parts[_IONOSPHERE_TYPE], "I")
        if _UTC_TYPE in parts:
            yield from modern.utc_records(self._name, parts[_UTC_TYPE], now)


def from_values(satellite: str, values: Values, near: GpsTime) -> KeplerEphemeris:
    derived = {"satellite": satellite, "iodc": values["iode"], "accuracy_m": parameters.ura_m(values["ura"])}
    return parameters.kepler_ephemeris(values | derived, near)


def _to_values(ephemeris: KeplerEphemeris) -> Values:
    values = parameters.kepler_values(with_reference_time(ephemeris, ephemeris.toe), 16)
    return values | {"iode": ephemeris.iode & 255, "ura": parameters.ura_index(ephemeris.accuracy_m)}


def _as_broadcast(ephemeris: KeplerEphemeris) -> KeplerEphemeris:
    first, second = (layout.rounded(_to_values(ephemeris)) for layout in _SUBFRAMES)
    rounded = from_values(ephemeris.satellite, first | second, ephemeris.toe)
    return replace(rounded, transmitted=ephemeris.transmitted)


def _ionosphere(navigation: NavigationData) -> Klobuchar | None:
    """GPS's model stands in for NavIC's own, which gives the delay on L5 and not that on L1."""
    if "I" in navigation.klobuchar or (gps := navigation.klobuchar.get("G")) is None:
        return navigation.klobuchar.get("I")
    a0, a1, a2, a3 = (value * (L1_HZ / carrier_hz("I", "5")) ** 2 for value in gps.alpha)
    return Klobuchar((a0, a1, a2, a3), gps.beta, "I")


def _encode(ephemeris: KeplerEphemeris, navigation: NavigationData, start: GpsTime, count: int) -> Symbols:
    """Subframe 3 always has the ionosphere, and subframe 4 UTC."""
    values = _to_values(ephemeris) | modern.utc_values(ephemeris.satellite, navigation, start, 1024)
    values |= parameters.klobuchar_values(_ionosphere(navigation))
    values |= {"tlm": _TLM, "number": int(ephemeris.satellite[1:])}

    def subframe(time: GpsTime) -> Symbols:
        place = time.whole_s // _SUBFRAME_S % 4
        kind = _IONOSPHERE_TYPE if place == 2 else _UTC_TYPE
        now = {"subframe": place, "type": kind, "week": time.week % 1024, "next_s": time.tow_s + _SUBFRAME_S}
        body = [_SUBFRAMES[place]] if place < len(_SUBFRAMES) else [_MESSAGE_HEADER, _MESSAGES[kind]]
        return FORMAT.encode(sum(layout.pack(values | now) for layout in (_HEADER, *body)))

    return send_frames(subframe, FORMAT.length, _SUBFRAME_S, start, count)


CODEC = Codec(NavicDecoder, _encode, _as_broadcast)
