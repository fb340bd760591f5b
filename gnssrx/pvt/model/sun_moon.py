"""Where the Sun and the Moon are, to 0.01 and 0.06 degrees (Meeus 1998, chapters 25 and 47, shortened)."""

import math
from typing import NamedTuple

from gnssrx.core.constants import DAY_S
from gnssrx.core.jit import helper
from gnssrx.core.time import GpsTime
from gnssrx.pvt.model.triples import Triple

_J2000 = GpsTime.from_calendar(2000, 1, 1, 12)
_TERRESTRIAL_AHEAD_OF_UTC_DAYS = 69.184 / DAY_S  # since 2017; the Moon moves 0.003 degrees in 20 s
_ASTRONOMICAL_UNIT_M = 149_597_870_700.0
_OBLIQUITY_RAD = math.radians(23.4367)  # in 2020; it shrinks by 0.0013 degrees in ten years

# Multiples of the elongation, the Sun's and the Moon's anomalies and the Moon's angle from its node; then the
# amplitudes of the sine in longitude (degrees) and of the cosine in distance (km).
_MOON_TERMS = (
    (0, 0, 1, 0, 6.2888, -20905.4),
    (2, 0, -1, 0, 1.2740, -3699.1),
    (2, 0, 0, 0, 0.6583, -2956.0),
    (0, 0, 2, 0, 0.2136, -569.9),
    (0, 1, 0, 0, -0.1851, 48.9),
    (0, 0, 0, 2, -0.1143, -3.1),
    (2, 0, -2, 0, 0.0588, 246.2),
    (2, -1, -1, 0, 0.0571, -152.1),
    (2, 0, 1, 0, 0.0533, -170.7),
    (2, -1, 0, 0, 0.0458, -204.6),
    (0, 1, -1, 0, -0.0409, -129.6),
    (1, 0, 0, 0, -0.0347, 108.7),
    (0, 1, 1, 0, -0.0304, 104.8),
    (2, 0, 0, -2, 0.0153, 10.3),
    (0, 0, 1, 2, -0.0125, 0.0),
    (0, 0, 1, -2, 0.0110, 79.7),
    (4, 0, -1, 0, 0.0107, -34.8),
    (0, 0, 3, 0, 0.0100, -23.2),
)
# Multiples of the elongation, the Moon's anomaly and its angle from the node; the sine's amplitude in degrees.
_MOON_LATITUDE_TERMS = (
    (0, 0, 1, 5.1281),
    (0, 1, 1, 0.2806),
    (0, 1, -1, 0.2777),
    (2, 0, -1, 0.1732),
    (2, -1, 1, 0.0554),
    (2, -1, -1, 0.0463),
    (2, 0, 1, 0.0326),
    (0, 2, 1, 0.0172),
)


class MeanAngles(NamedTuple):
    """The Earth's rotation and five mean longitudes from the equinox of the date, in radians."""

    sidereal: float
    moon: float
    sun: float
    moon_perigee: float
    moon_node: float
    sun_perigee: float


def days_since_j2000(time: GpsTime) -> float:
    """In UTC, which stands in for UT1: the Earth turns 0.004 degrees in the 0.9 s by which they may differ."""
    return (time - _J2000 - time.leap_s) / DAY_S


@helper
def mean_angles(days: float) -> MeanAngles:
    """At `days_since_j2000`."""
    centuries = (days + _TERRESTRIAL_AHEAD_OF_UTC_DAYS) / 36525
    return MeanAngles(
        math.radians((280.46061837 + 360.98564736629 * days) % 360),
        math.radians((218.31665 + 481267.88134 * centuries) % 360),
        math.radians((280.46645 + 36000.76975 * centuries) % 360),
        math.radians(83.35324 + 4069.01364 * centuries),
        math.radians(125.04456 - 1934.13626 * centuries),
        math.radians(282.93734 + 1.71946 * centuries),
    )


@helper
def sun_position_m(angles: MeanAngles) -> Triple:
    """In ECEF."""
    anomaly = angles.sun - angles.sun_perigee
    longitude = angles.sun + math.radians(1.9146 * math.sin(anomaly) + 0.0200 * math.sin(2 * anomaly))
    distance_au = 1.00014 - 0.01671 * math.cos(anomaly) - 0.00014 * math.cos(2 * anomaly)
    return _ecliptic_to_ecef(longitude, 0.0, distance_au * _ASTRONOMICAL_UNIT_M, angles.sidereal)


@helper
def moon_position_m(angles: MeanAngles) -> Triple:
    """In ECEF."""
    elongation, sun_anomaly = angles.moon - angles.sun, angles.sun - angles.sun_perigee
    anomaly, from_node = angles.moon - angles.moon_perigee, angles.moon - angles.moon_node
    longitude, latitude, distance_km = angles.moon, 0.0, 385_000.6
    for d, m, n, f, longitude_deg, amplitude_km in _MOON_TERMS:
        argument = d * elongation + m * sun_anomaly + n * anomaly + f * from_node
        longitude += math.radians(longitude_deg) * math.sin(argument)
        distance_km += amplitude_km * math.cos(argument)
    for d, n, f, latitude_deg in _MOON_LATITUDE_TERMS:
        latitude += math.radians(latitude_deg) * math.sin(d * elongation + n * anomaly + f * from_node)
    return _ecliptic_to_ecef(longitude, latitude, 1e3 * distance_km, angles.sidereal)


@helper
def _ecliptic_to_ecef(longitude: float, latitude: float, distance_m: float, sidereal: float) -> Triple:
    in_plane_m, z = distance_m * math.cos(latitude), distance_m * math.sin(latitude)
    x, y = in_plane_m * math.cos(longitude), in_plane_m * math.sin(longitude)
    sine, cosine = math.sin(_OBLIQUITY_RAD), math.cos(_OBLIQUITY_RAD)
    y, z = cosine * y - sine * z, sine * y + cosine * z
    sine, cosine = math.sin(sidereal), math.cos(sidereal)
    return cosine * x + sine * y, cosine * y - sine * x, z
