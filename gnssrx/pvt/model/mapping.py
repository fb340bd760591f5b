"""From the troposphere's zenith delays to slant ones: the Global Mapping Function (Boehm et al. 2006)."""

import math

from gnssrx.core.jit import helper
from gnssrx.pvt.model.mapping_coefficients import HARMONICS
from gnssrx.pvt.model.triples import Triple

_MIDWINTER_DAYS = -7278.5  # 28 January 1980, from J2000
_LOWEST_RAD = math.radians(1.0)  # the functions are fitted down to 3 degrees, and have a pole at the horizon


@helper
def gmf_coefficients(days: float, lat_rad: float, lon_rad: float) -> tuple[Triple, Triple]:
    """The a, b and c of the hydrostatic and of the wet function, at a place and at `days_since_j2000`."""
    season = math.cos(2 * math.pi * (days - _MIDWINTER_DAYS) / 365.25)
    sin_lat, cos_lat = math.sin(lat_rad), math.cos(lat_rad)
    dry_a, wet_a, sectoral = 0.0, 0.0, 1.0
    for m in range(10):
        cosine, sine = math.cos(m * lon_rad), math.sin(m * lon_rad)
        before, legendre = 0.0, sectoral  # P(n - 1, m) and P(n, m), not normalised
        for n in range(m, 10):
            row = HARMONICS[n * (n + 1) // 2 + m]
            dry_a += legendre * ((row[0] + season * row[2]) * cosine + (row[1] + season * row[3]) * sine)
            wet_a += legendre * ((row[4] + season * row[6]) * cosine + (row[5] + season * row[7]) * sine)
            before, legendre = legendre, ((2 * n + 1) * sin_lat * legendre - (n + m) * before) / (n + 1 - m)
        sectoral *= (2 * m + 1) * cos_lat
    polar = 0.001 + 0.005 * (1 + season) / 2 if lat_rad >= 0 else 0.002 + 0.007 * (1 - season) / 2
    return (1e-5 * dry_a, 0.0029, 0.062 + polar * (1 - cos_lat)), (1e-5 * wet_a, 0.00146, 0.04391)


@helper
def mappings(dry: Triple, wet: Triple, height_m: float, elevation_rad: float) -> Triple:
    """The slant delay for 1 m of hydrostatic delay, of wet delay, and of gradient towards the satellite.

    The term for height is Niell's (1996), and the gradient's function is Chen and Herring's (1997).
    """
    elevation_rad = max(elevation_rad, _LOWEST_RAD)
    sine = math.sin(elevation_rad)
    per_km = 1 / sine - _continued_fraction(sine, (2.53e-5, 5.49e-3, 1.14e-3))
    return (
        _continued_fraction(sine, dry) + per_km * height_m / 1e3,
        _continued_fraction(sine, wet),
        1 / (sine * math.tan(elevation_rad) + 0.0032),
    )


@helper
def _continued_fraction(sine: float, coefficients: Triple) -> float:
    a, b, c = coefficients
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
