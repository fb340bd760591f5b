"""Klobuchar's model, in GPS's form and in BeiDou's. Scalar and compiled, so that kernels can call it."""

import math

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import DAY_S, L1_HZ, SPEED_OF_LIGHT_MPS
from gnssrx.core.jit import kernel
from gnssrx.core.systems import SYSTEMS
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S
from gnssrx.navigation.ephemeris import Klobuchar
from gnssrx.navigation.ionosphere.model import Paths, pierce_point

Coefficients = tuple[float, float, float, float] | Floats

KLOBUCHAR = "Klobuchar"
KLOBUCHAR_ERROR = 0.2
"""The part of the delay by which the model may be wrong, leaving out what all satellites have in common."""

_NIGHT_DELAY_S = 5e-9
_PEAK_LOCAL_TIME_S = 50_400.0
_BEIDOU_SHELL = 6378 / (6378 + 375)
_B1I_TO_L1 = (SYSTEMS["C"].carriers_hz["2"] / L1_HZ) ** 2


@kernel
def klobuchar_delay_m(
    alpha: Coefficients,
    beta: Coefficients,
    lat_rad: float,
    lon_rad: float,
    azimuth_rad: float,
    elevation_rad: float,
    tow_s: float,
) -> float:
    """Slant group delay on L1 by the broadcast model (IS-GPS-200, figure 20-4); 0 below the horizon.

    It scales with 1/f^2, and the carrier is advanced by as much. The ICD's angles are semicircles.
    """
    if elevation_rad <= 0.0:
        return 0.0
    elevation = elevation_rad / math.pi
    earth_angle = 0.0137 / (elevation + 0.11) - 0.022
    pierce_lat = lat_rad / math.pi + earth_angle * math.cos(azimuth_rad)
    if abs(pierce_lat) > 0.416:
        pierce_lat = math.copysign(0.416, pierce_lat)
    pierce_lon = lon_rad / math.pi + earth_angle * math.sin(azimuth_rad) / math.cos(pierce_lat * math.pi)
    magnetic_lat = pierce_lat + 0.064 * math.cos((pierce_lon - 1.617) * math.pi)
    amplitude_s = alpha[0] + magnetic_lat * (alpha[1] + magnetic_lat * (alpha[2] + magnetic_lat * alpha[3]))
    period_s = beta[0] + magnetic_lat * (beta[1] + magnetic_lat * (beta[2] + magnetic_lat * beta[3]))
    local_time_s = (43_200.0 * pierce_lon + tow_s) % DAY_S
    x = 2 * math.pi * (local_time_s - _PEAK_LOCAL_TIME_S) / (period_s if period_s > 72_000.0 else 72_000.0)
    vertical_s = _NIGHT_DELAY_S
    if abs(x) < 1.57 and amplitude_s > 0.0:
        vertical_s += amplitude_s * (1 - x * x / 2 + x * x * x * x / 24)
    slant = 0.53 - elevation
    return SPEED_OF_LIGHT_MPS * (1 + 16 * slant * slant * slant) * vertical_s


@kernel
def beidou_klobuchar_delay_m(
    alpha: Coefficients,
    beta: Coefficients,
    lat_rad: float,
    lon_rad: float,
    azimuth_rad: float,
    elevation_rad: float,
    tow_s: float,
) -> float:
    """As `klobuchar_delay_m`, on L1 and in GPS time, for BeiDou's coefficients (B1I ICD, 5.2.4.7).

    Its shell is at 375 km, its latitude is geographic and has no sign, and its cosine is exact.
    """
    if elevation_rad <= 0.0:
        return 0.0
    pierce_rad, east_rad, slant = pierce_point(lat_rad, 0.0, azimuth_rad, elevation_rad, _BEIDOU_SHELL)
    east_rad = math.asin(math.sin(east_rad))  # the ICD's paths never cross a pole
    local_time_s = (43_200.0 * (lon_rad + east_rad) / math.pi + tow_s - BEIDOU_BEHIND_GPS_S) % DAY_S
    lat = abs(pierce_rad) / math.pi
    amplitude_s = max(alpha[0] + lat * (alpha[1] + lat * (alpha[2] + lat * alpha[3])), 0.0)
    period_s = min(max(beta[0] + lat * (beta[1] + lat * (beta[2] + lat * beta[3])), 72_000.0), 172_800.0)
    x = 2 * math.pi * (local_time_s - _PEAK_LOCAL_TIME_S) / period_s
    vertical_s = _NIGHT_DELAY_S + (amplitude_s * math.cos(x) if abs(x) < math.pi / 2 else 0.0)
    return _B1I_TO_L1 * SPEED_OF_LIGHT_MPS * vertical_s * slant


@kernel
def _beidou_delays(
    model: Floats, lat_rad: float, lon_rad: float, azimuth_rad: Floats, elevation_rad: Floats, tow_s: float,
    delay_m: Floats,
) -> None:  # fmt: skip
    for i in range(len(delay_m)):
        delay_m[i] = beidou_klobuchar_delay_m(
            model[0], model[1], lat_rad, lon_rad, azimuth_rad[i], elevation_rad[i], tow_s
        )


class BeidouKlobuchar:
    """For BeiDou's own satellites, unless it `is_for_all`."""

    name = KLOBUCHAR

    def __init__(self, record: Klobuchar, is_for_all: bool) -> None:
        self._model, self._is_for_all = np.array([record.alpha, record.beta], dtype=float), is_for_all

    def delays(self, paths: Paths) -> tuple[Floats, Floats]:
        delay_m = np.empty(len(paths.azimuth_rad))
        _beidou_delays(
            self._model, paths.lat_rad, paths.lon_rad, paths.azimuth_rad, paths.elevation_rad, paths.time.tow_s,
            delay_m,
        )  # fmt: skip
        if not self._is_for_all:
            delay_m[paths.satellites.astype("U1") != "C"] = np.nan
        return delay_m, np.square(KLOBUCHAR_ERROR * delay_m)
