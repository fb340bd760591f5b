"""Signal delays in the ionosphere and the troposphere. Scalar and compiled, so that kernels can call them."""

import math

from gnssrx.core.constants import L1_HZ
from gnssrx.core.jit import helper, kernel
from gnssrx.navigation.ionosphere.klobuchar import klobuchar_delay_m as klobuchar_delay_m

_RELATIVE_HUMIDITY = 0.7


@helper
def zenith_delays_m(lat_rad: float, height_m: float) -> tuple[float, float]:
    """Saastamoinen's (1972) hydrostatic and wet delays in a standard atmosphere.

    They are 0 at heights where the model means nothing (under -1 km, over 40 km).
    """
    if not -1000.0 < height_m < 40_000.0:
        return 0.0, 0.0
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    dry_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * lat_rad) - 0.00028e-3 * height_m)
    wet_m = 0.0
    if height_m < 11_000.0:  # there is next to no water above the tropopause
        kelvin = 288.15 - 0.0065 * height_m
        vapour_hpa = 6.108 * _RELATIVE_HUMIDITY * math.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
        wet_m = 0.002277 * (1255.0 / kelvin + 0.05) * vapour_hpa
    return dry_m, wet_m


@kernel
def troposphere_delay_m(lat_rad: float, height_m: float, elevation_rad: float) -> float:
    """Slant delay in a standard atmosphere, with Chao's (1972) mapping. It is 0 below the horizon."""
    if elevation_rad <= 0.0:
        return 0.0
    dry_m, wet_m = zenith_delays_m(lat_rad, height_m)
    sine, tangent = math.sin(elevation_rad), math.tan(elevation_rad)
    return dry_m / (sine + 0.00143 / (tangent + 0.0445)) + wet_m / (sine + 0.00035 / (tangent + 0.017))


@helper
def ionosphere_basis(azimuth_rad: float, elevation_rad: float) -> tuple[float, float, float]:
    """The slant delay for 1 m of vertical delay, and for its slopes of 1 m a radian east and north.

    The shell and its slant factor are those of the broadcast model.
    """
    elevation = elevation_rad / math.pi if elevation_rad > 0 else 0.0
    slant = 1 + 16 * (0.53 - elevation) ** 3
    away = slant * math.pi * (0.0137 / (elevation + 0.11) - 0.022)
    return slant, away * math.sin(azimuth_rad), away * math.cos(azimuth_rad)


def electron_content_delay_m(slant_tecu: float, carrier_hz: float = L1_HZ) -> float:
    """First-order group delay, 40.28 TEC / f^2, of a slant content in units of 1e16 electrons per m^2."""
    return 40.28e16 * slant_tecu / carrier_hz**2
