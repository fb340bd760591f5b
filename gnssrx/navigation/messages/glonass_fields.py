"""The fields of GLONASS's strings, and the ephemeris that they make (GLONASS ICD edition 5.1, section 4).

A frame is 15 strings of two seconds. Its clock shows Moscow time: UTC plus three hours, leap seconds included.
"""

import math
from dataclasses import replace
from datetime import date, datetime, timedelta

from gnssrx.core.constants import DAY_S, EARTH_ROTATION_RADPS
from gnssrx.core.satellites import satellite_name
from gnssrx.core.time import GpsTime
from gnssrx.navigation.coding.bits import Symbols
from gnssrx.navigation.coding.glonass_coding import (
    RATE_HZ,
    STRING_SYMBOLS,
    encode_string,
)
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import GlonassEphemeris
from gnssrx.navigation.messages.fields import Field, Layout, Values, spare
from gnssrx.navigation.messages.framing import symbols_from_frames

FRAME_S = 30
QUARTER_S = 900
MOSCOW_S = 3 * 3600
_EPOCH = datetime(1980, 1, 6)
_GM_M3PS2 = 3.986004e14


def magnitude(name: str, width: int, power: int, unit: float = 1.0) -> Field:
    """GLONASS sends a sign bit and a magnitude."""
    return Field(name, width, 2**power * unit, "magnitude")


def _axis(name: str) -> tuple[Field, ...]:
    return (
        magnitude(f"v{name}_mps", 24, -20, 1e3),
        magnitude(f"a{name}_mps2", 5, -30, 1e3),
        magnitude(f"{name}_m", 27, -11, 1e3),
    )


# The 72 bits between a string's number and its check bits.
# fmt: off
STRINGS = {
    1: Layout(spare(2), Field("p1", 2), Field("hour", 5), Field("minute", 6), Field("half", 1), *_axis("x")),
    2: Layout(Field("unhealthy", 1), spare(2), Field("p2", 1), Field("tb", 7), spare(5), *_axis("y")),
    3: Layout(Field("p3", 1), magnitude("gamma", 11, -40), spare(3), Field("failed", 1), *_axis("z")),
    4: Layout(
        magnitude("tau_s", 22, -30), spare(5), Field("age_days", 5), spare(22), Field("day", 11),
        Field("slot", 5), Field("model", 2),
    ),
    5: Layout(
        Field("almanac_day", 11), magnitude("tau_c_s", 32, -31), spare(1), Field("four_years", 5),
        magnitude("tau_gps_s", 22, -30), spare(1),
    ),
}
_ALMANAC_START = Layout(Field("usable", 1), Field("model", 2), Field("slot", 5), spare(64))
# fmt: on
BODY_BITS = 72


def to_gps(moscow_s: int) -> GpsTime:
    """From seconds of Moscow time since 1980-01-06."""
    return GpsTime.from_utc(_EPOCH + timedelta(seconds=moscow_s - MOSCOW_S))


def to_moscow_s(time: GpsTime) -> int:
    return time.whole_s - time.leap_s + MOSCOW_S


def first_day(four_years: int) -> int:
    """Days from 1980-01-06 to the start of a four-year interval; number 1 starts in 1996."""
    return (date(1992 + 4 * four_years, 1, 1) - _EPOCH.date()).days


def frame_fields(frame: int) -> Values:
    """The fields that follow from a frame's place in the day."""
    return {"hour": frame // 120, "minute": frame // 2 % 60, "half": frame % 2, "p3": frame % 5 < 4}


def is_plausible(values: Values) -> bool:
    """Whether radius and speed are those of a nearly circular orbit at GLONASS's height."""
    x, y, z = values["x_m"], values["y_m"], values["z_m"]
    radius_m = math.hypot(x, y, z)
    inertial_mps = math.hypot(
        values["vx_mps"] - EARTH_ROTATION_RADPS * y,
        values["vy_mps"] + EARTH_ROTATION_RADPS * x,
        values["vz_mps"],
    )
    circular = 2.4e7 < radius_m < 2.7e7 and abs(inertial_mps**2 * radius_m / _GM_M3PS2 - 1) < 0.05
    return circular and values["tb"] < 96 and 1 <= values["slot"] <= 27


def from_values(values: Values, frequency_channel: int, near_moscow_s: int) -> GlonassEphemeris:
    toe_s = values["tb"] * QUARTER_S
    return GlonassEphemeris(
        satellite=satellite_name("R", values["slot"]),
        toe=to_gps(toe_s + DAY_S * round((near_moscow_s - toe_s) / DAY_S)),
        frequency_channel=frequency_channel,
        position_m=(values["x_m"], values["y_m"], values["z_m"]),
        velocity_mps=(values["vx_mps"], values["vy_mps"], values["vz_mps"]),
        acceleration_mps2=(values["ax_mps2"], values["ay_mps2"], values["az_mps2"]),
        clock_bias_s=-values["tau_s"],
        clock_drift_sps=values["gamma"],
        health=values["unhealthy"] | values["failed"],
        age_days=values["age_days"],
    )


def _to_values(ephemeris: GlonassEphemeris) -> Values:
    tb = round(to_moscow_s(ephemeris.toe) / QUARTER_S) % 96
    values = {
        "slot": int(ephemeris.satellite[1:]),
        "model": 1,  # GLONASS-M
        "tb": tb,
        "p1": 1,  # a new ephemeris every 30 minutes
        "p2": tb % 2,
        "tau_s": -ephemeris.clock_bias_s,
        "gamma": ephemeris.clock_drift_sps,
        "unhealthy": not ephemeris.healthy,
        "failed": not ephemeris.healthy,
        "age_days": ephemeris.age_days,
    }
    for axis, name in enumerate("xyz"):
        values[f"{name}_m"] = ephemeris.position_m[axis]
        values[f"v{name}_mps"] = ephemeris.velocity_mps[axis]
        values[f"a{name}_mps2"] = ephemeris.acceleration_mps2[axis]
    return values


def as_broadcast(ephemeris: GlonassEphemeris) -> GlonassEphemeris:
    values = _to_values(ephemeris)
    for number in range(1, 5):
        values |= STRINGS[number].rounded(values)
    rounded = from_values(values, ephemeris.frequency_channel, to_moscow_s(ephemeris.toe))
    return replace(rounded, transmitted=ephemeris.transmitted)


def encode(ephemeris: GlonassEphemeris, navigation: NavigationData, start: GpsTime, count: int) -> Symbols:
    """Strings 6 to 15 have an almanac that calls every slot unusable."""
    values = _to_values(ephemeris)
    for kind, name in (("GLUT", "tau_c_s"), ("GLGP", "tau_gps_s")):
        if offset := navigation.time_offsets.get(kind):
            values[name] = -offset.a0_s

    def string(since_epoch: int) -> Symbols:
        frames, place = divmod(since_epoch, 15)
        days, frame = divmod(frames, DAY_S // FRAME_S)
        four_years = ((_EPOCH + timedelta(days)).year - 1992) // 4
        day = days - first_day(four_years) + 1
        number, almanac_slot = place + 1, frame % 5 * 5 + (place - 3) // 2
        if number in STRINGS:
            calendar = {"day": day, "almanac_day": day, "four_years": four_years}
            body = STRINGS[number].pack(values | frame_fields(frame) | calendar)
        elif number % 2 == 0 and almanac_slot <= 24:
            body = _ALMANAC_START.pack({"model": 1, "slot": almanac_slot})
        else:
            body = 0
        return encode_string(number << BODY_BITS | body)

    return symbols_from_frames(string, STRING_SYMBOLS, to_moscow_s(start) * RATE_HZ, count)
