"""RTCM 3's ephemerides. They are the satellites' own fields in another order, so the messages' modules read them."""

from gnssrx.core.constants import WEEK_S
from gnssrx.core.satellites import satellite_name
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import GpsTime, full_week
from gnssrx.formats.rtcm.frames import GLONASS_EPHEMERIS, BitReader, message_type
from gnssrx.navigation.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnssrx.navigation.messages import beidou_d1d2, galileo, glonass_fields, lnav, navic, parameters
from gnssrx.navigation.messages.fields import Field, Layout, Values, semicircles, signed, spare
from gnssrx.navigation.messages.glonass_fields import magnitude

_FNAV = 1045
_WEEK_END_S = 4 * 3600


# fmt: off
def _orbit(toe: Field, width: int = 16, radius_power: int = -5, angle_power: int = -29) -> tuple[Field, ...]:
    return (
        signed("crs_m", width, radius_power), semicircles("delta_n_radps", 16, -43), semicircles("m0_rad", 32, -31),
        signed("cuc_rad", width, angle_power), Field("eccentricity", 32, 2**-33), signed("cus_rad", width, angle_power),
        Field("sqrt_a_sqrtm", 32, 2**-19), toe, signed("cic_rad", width, angle_power),
        semicircles("omega0_rad", 32, -31), signed("cis_rad", width, angle_power), semicircles("i0_rad", 32, -31),
        signed("crc_m", width, radius_power), semicircles("omega_rad", 32, -31),
        semicircles("omega_dot_radps", 24, -43),
    )


def _axis(name: str) -> tuple[Field, ...]:
    return (
        magnitude(f"v{name}_mps", 24, -20, 1e3), magnitude(f"{name}_m", 27, -11, 1e3),
        magnitude(f"a{name}_mps2", 5, -30, 1e3),
    )


_NUMBER, _I_DOT = Field("number", 6), semicircles("i_dot_radps", 14, -43)
_GPS_CLOCK = Field("toc_s", 16, 16), signed("af2_sps2", 8, -55), signed("af1_sps", 16, -43), signed("af0_s", 22, -31)
_GPS_ORBIT = _orbit(Field("toe_s", 16, 16))
_GALILEO = (
    _NUMBER, galileo.WEEK, galileo.IOD, Field("sisa", 8), _I_DOT, galileo.CLOCK[0], *galileo.CLOCK[:0:-1],
    *_orbit(Field("toe_s", 14, 60)), signed("tgd_s", 10, -32),
)
_MESSAGES = {
    1019: ("G", Layout(
        _NUMBER, Field("week", 10), Field("ura", 4), Field("data_source", 2), _I_DOT, Field("iode", 8), *_GPS_CLOCK,
        Field("iodc", 10), *_GPS_ORBIT, signed("tgd_s", 8, -31), Field("health", 6), Field("l2p_flag", 1),
        Field("long_fit", 1),
    )),
    GLONASS_EPHEMERIS: ("R", Layout(
        Field("slot", 6), Field("channel", 5), spare(16), Field("unhealthy", 1), spare(1), Field("tb", 7),
        *_axis("x"), *_axis("y"), *_axis("z"), spare(1), magnitude("gamma", 11, -40), spare(2), Field("failed", 1),
        magnitude("tau_s", 22, -30), spare(5), Field("age_days", 5), spare(5), Field("day", 11), spare(2),
        Field("has_date", 1), spare(43), Field("four_years", 5),
    )),
    1041: ("I", Layout(_NUMBER, *navic.FIRST_FIELDS, *navic.SECOND_FIELDS)),
    1042: ("C", Layout(
        _NUMBER, Field("week", 13), Field("ura", 4), _I_DOT, Field("iode", 5), Field("toc_s", 17, 8),
        signed("af2_sps2", 11, -66), signed("af1_sps", 22, -50), signed("af0_s", 24, -33), Field("iodc", 5),
        *_orbit(Field("toe_s", 17, 8), 18, -6, -31), signed("tgd_s", 10, unit=1e-10), signed("tgd2_s", 10, unit=1e-10),
        Field("health", 1),
    )),
    1044: ("J", Layout(
        Field("number", 4), *_GPS_CLOCK, Field("iode", 8), *_GPS_ORBIT, _I_DOT, Field("data_source", 2),
        Field("week", 10), Field("ura", 4), Field("health", 6), signed("tgd_s", 8, -31), Field("iodc", 10),
        Field("long_fit", 1),
    )),
    _FNAV: ("E", Layout(*_GALILEO, Field("e5a_health", 2), Field("e5a_invalid", 1))),
    1046: ("E", Layout(
        *_GALILEO, signed("tgd2_s", 10, -32), Field("e5b_health", 2), Field("e5b_invalid", 1), Field("e1_health", 2),
        Field("e1_invalid", 1),
    )),
}
# fmt: on
_FROM_VALUES = {
    "G": lnav.from_values,
    "J": lnav.from_values,
    "C": beidou_d1d2.from_values,
    "I": navic.from_values,
}


def decode_ephemeris(message: bytes, now: GpsTime | None) -> Ephemeris | None:
    """None for another message, or one that holds no orbit.

    `now` is the stream's time, or a guess within some years. Without it, a week of ten bits is taken to be of the
    latest era that has begun. A GLONASS message that has no date needs it within 12 hours.
    """
    if (kind := message_type(message)) not in _MESSAGES:
        return None
    system, layout = _MESSAGES[kind]
    if 8 * len(message) < 12 + layout.width:
        return None
    values = layout.unpack(BitReader(message).take(12 + layout.width))
    return _glonass(values, now) if system == "R" else _kepler(kind, system, values, now)


def _kepler(kind: int, system: str, values: Values, now: GpsTime | None) -> KeplerEphemeris | None:
    if not (values["number"] and parameters.is_plausible(values)):
        return None
    week = values["week"] + SYSTEMS[system].first_gps_week
    week = week if system in "EC" else full_week(week, 1024, now)
    toe = GpsTime.from_week(week, values["toe_s"] + SYSTEMS[system].behind_gps_s)
    # The week may be that of sending, and an orbit that is sent as it ends is for the next one.
    if now is not None and values["toe_s"] < _WEEK_END_S and abs(toe + WEEK_S - now) < _WEEK_END_S:
        toe += WEEK_S
    satellite = satellite_name(system, values["number"])
    if system == "E":
        return galileo.from_values(
            satellite, values, toe, galileo.FROM_E5A if kind == _FNAV else galileo.FROM_E1B
        )
    return _FROM_VALUES[system](satellite, values, toe)


def _glonass(values: Values, now: GpsTime | None) -> GlonassEphemeris | None:
    if not glonass_fields.is_plausible(values) or values["channel"] > 13:
        return None
    if now is not None:
        near_s = glonass_fields.to_moscow_s(now)
    elif values["has_date"] and values["four_years"] and 1 <= values["day"] <= 1461:
        day = glonass_fields.first_day(values["four_years"]) + values["day"] - 1
        near_s = (96 * day + values["tb"]) * glonass_fields.QUARTER_S
    else:
        return None
    return glonass_fields.from_values(values, values["channel"] - 7, near_s)
