"""The solid Earth tide, by section 7.1.1 of the IERS Conventions (2010), whose equations are numbered here."""

import math

from gnssrx.core.jit import helper
from gnssrx.pvt.model.sun_moon import MeanAngles
from gnssrx.pvt.model.triples import Triple, cross, dot, length, plus, scaled, unit

_EARTH_RADIUS_M = 6_378_136.6
_SUN_IN_EARTH_MASSES, _MOON_IN_EARTH_MASSES = 332_946.0482, 0.0123000371

# Tables 7.3a and 7.3b. Multiples of Doodson's s, h, p, N' and p_s; then the radial and the transverse amplitude
# in mm, each in phase and out of phase.
_DIURNAL_WAVES = (
    (-2, 0, 1, 0, 0, -0.08, 0.00, -0.01, 0.01),  # Q1
    (-1, 0, 0, -1, 0, -0.10, 0.00, 0.00, 0.00),
    (-1, 0, 0, 0, 0, -0.51, 0.00, -0.02, 0.03),  # O1
    (0, 0, 1, 0, 0, 0.06, 0.00, 0.00, 0.00),
    (1, -3, 0, 0, 1, -0.06, 0.00, 0.00, 0.00),
    (1, -2, 0, 0, 0, -1.23, -0.07, 0.06, 0.01),  # P1
    (1, 0, 0, -1, 0, -0.22, 0.01, 0.01, 0.00),
    (1, 0, 0, 0, 0, 12.00, -0.80, -0.67, -0.03),  # K1
    (1, 0, 0, 1, 0, 1.73, -0.12, -0.10, 0.00),
    (1, 1, 0, 0, -1, -0.50, -0.01, 0.03, 0.00),
    (1, 2, 0, 0, 0, -0.11, 0.01, 0.01, 0.00),
)
_LONG_WAVES = (
    (0, 0, 0, 1, 0, 0.47, 0.16, 0.23, 0.07),  # 18.6 years
    (0, 2, 0, 0, 0, -0.20, -0.11, -0.12, -0.05),  # half a year
    (1, 0, -1, 0, 0, -0.11, -0.09, -0.08, -0.04),  # a month
    (2, 0, 0, 0, 0, -0.13, -0.15, -0.11, -0.07),  # a fortnight
    (2, 0, 0, 1, 0, -0.05, -0.06, -0.05, -0.03),
)


@helper
def solid_tide_m(position_m: Triple, sun_m: Triple, moon_m: Triple, angles: MeanAngles) -> Triple:
    """How far a place is from its ITRF coordinates, in ECEF: up to 0.4 m.

    The permanent part is included, since the ITRF is conventional tide-free.
    """
    up = unit(position_m)
    lat, lon = math.asin(up[2]), math.atan2(up[1], up[0])
    tide_m, small_enu_m = (0.0, 0.0, 0.0), _frequency_dependence_enu_m(lat, lon, angles)
    for body_m, mass in ((sun_m, _SUN_IN_EARTH_MASSES), (moon_m, _MOON_IN_EARTH_MASSES)):
        towards, parallax = unit(body_m), _EARTH_RADIUS_M / length(body_m)
        size_m = mass * _EARTH_RADIUS_M * parallax**3
        tide_m = plus(tide_m, size_m, _in_phase(up, towards, parallax))
        hour_angle = lon - math.atan2(towards[1], towards[0])
        small_enu_m = plus(small_enu_m, size_m, _small_terms_enu(lat, math.asin(towards[2]), hour_angle))
    east = (-math.sin(lon), math.cos(lon), 0.0)
    east_m, north_m, up_m = small_enu_m
    return plus(plus(plus(tide_m, east_m, east), north_m, cross(up, east)), up_m, up)


@helper
def _in_phase(up: Triple, towards: Triple, parallax: float) -> Triple:
    """Step 1, degrees 2 and 3 (7.5, 7.6), with Love's numbers h and Shida's l (7.2)."""
    legendre = 1.5 * up[2] ** 2 - 0.5
    h2, l2, h3, l3 = 0.6078 - 0.0006 * legendre, 0.0847 + 0.0002 * legendre, 0.292, 0.015
    cosine = dot(up, towards)
    radial = h2 * (1.5 * cosine**2 - 0.5) + parallax * h3 * (2.5 * cosine**3 - 1.5 * cosine)
    transverse = 3 * l2 * cosine + parallax * l3 * (7.5 * cosine**2 - 1.5)
    return plus(scaled(radial, up), transverse, plus(towards, -cosine, up))


@helper
def _small_terms_enu(lat: float, declination: float, hour_angle: float) -> Triple:
    """The rest of step 1, about 1 mm: the mantle's lag (7.10, 7.11) and the Earth's flattening (7.8, 7.9)."""
    sin_lat, cos_lat, sin_2lat, cos_2lat = math.sin(lat), math.cos(lat), math.sin(2 * lat), math.cos(2 * lat)
    size = 1.5 * math.sin(2 * declination)
    sine, cosine = size * math.sin(hour_angle), size * math.cos(hour_angle)
    diurnal = (
        sin_lat * (0.0007 * cosine + 0.0012 * cos_2lat * sine),
        0.0007 * cos_2lat * sine - 0.0012 * sin_lat**2 * cosine,
        0.0025 / 2 * sin_2lat * sine,
    )
    size = 0.75 * math.cos(declination) ** 2
    sine, cosine = size * math.sin(2 * hour_angle), size * math.cos(2 * hour_angle)
    semidiurnal = (
        2 * 0.0007 * cos_lat * cosine - 0.0024 * sin_2lat * sin_lat * sine,
        -sin_2lat * (0.0007 * sine + 0.0024 * cosine),
        0.0022 * cos_lat**2 * sine,
    )
    return plus(diurnal, 1.0, semidiurnal)


@helper
def _frequency_dependence_enu_m(lat: float, lon: float, angles: MeanAngles) -> Triple:
    """Step 2 (7.12, 7.13), up to 15 mm: the liquid core resonates near one cycle a day."""
    east_mm = north_mm = up_mm = 0.0
    lunar_time = angles.sidereal + math.pi - angles.moon + lon
    for wave in _DIURNAL_WAVES:
        phase = lunar_time + _phase(wave[:5], angles)
        sine, cosine = math.sin(phase), math.cos(phase)
        radial, radial_out, transverse, transverse_out = wave[5:]
        east_mm += (transverse * cosine - transverse_out * sine) * math.sin(lat)
        north_mm += (transverse * sine + transverse_out * cosine) * math.cos(2 * lat)
        up_mm += (radial * sine + radial_out * cosine) * math.sin(2 * lat)
    for wave in _LONG_WAVES:
        phase = _phase(wave[:5], angles)
        sine, cosine = math.sin(phase), math.cos(phase)
        radial, radial_out, transverse, transverse_out = wave[5:]
        north_mm += (transverse * cosine + transverse_out * sine) * math.sin(2 * lat)
        up_mm += (radial * cosine + radial_out * sine) * (1.5 * math.sin(lat) ** 2 - 0.5)
    return east_mm / 1e3, north_mm / 1e3, up_mm / 1e3


@helper
def _phase(multiples: tuple[int, int, int, int, int], angles: MeanAngles) -> float:
    s, h, p, n, p_s = multiples
    moon = s * angles.moon + p * angles.moon_perigee - n * angles.moon_node
    return moon + h * angles.sun + p_s * angles.sun_perigee
