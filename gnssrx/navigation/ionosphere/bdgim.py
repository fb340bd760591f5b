"""BeiDou's global ionosphere model, BDGIM (B1C ICD, 7.8): spherical harmonics in a frame that follows the Sun."""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import DAY_S
from gnssrx.core.time import BEIDOU_BEHIND_GPS_S
from gnssrx.navigation.ephemeris import Bdgim
from gnssrx.navigation.ionosphere.klobuchar import KLOBUCHAR_ERROR
from gnssrx.navigation.ionosphere.model import L1_M_PER_TECU, Paths, pierce_point

_SHELL = 6378 / (6378 + 400)
_POLE_LAT_RAD, _POLE_LON_RAD = math.radians(80.27), math.radians(-72.58)
_GPS_EPOCH_MJD = 44_244
# Degree and order of the nine broadcast terms, then of the 17 predicted ones. A negative order is a sine.
_TERMS = tuple(
    (degree, order)
    for degree, top in enumerate((0, 1, 2, 3, 2, 2))
    for order in (0, 1, -1, 2, -2, 3, -3)[: 2 * top + 1]
)
_PERIODS_DAYS = np.array([1, 0.5, 0.33, 14.6, 27, 121.6, 182.51, 365.25, 4028.71, 2014.35, 1342.9, 1007.18])
_PREDICTIONS_PER_DAY = 12


class BdgimModel:
    name = "BDGIM"

    def __init__(self, record: Bdgim) -> None:
        self._broadcast_tecu = record.coefficients
        self._last: tuple[int, Floats] | None = None

    def delays(self, paths: Paths) -> tuple[Floats, Floats]:
        mjd = _GPS_EPOCH_MJD + (paths.time.whole_s + paths.time.fraction_s - BEIDOU_BEHIND_GPS_S) / DAY_S
        lat_rad, lon_rad, slant = pierce_point(
            paths.lat_rad, paths.lon_rad, paths.azimuth_rad, paths.elevation_rad, _SHELL
        )
        delay_m = L1_M_PER_TECU * slant * np.maximum(self.vertical_tecu(mjd, lat_rad, lon_rad), 0.0)
        return delay_m, np.square(KLOBUCHAR_ERROR * delay_m)

    def vertical_tecu(self, mjd: float, lat_rad: Floats, lon_rad: Floats) -> Floats:
        """Of points on the shell. The series may fall below zero on a quiet night."""
        polar, around = _sun_fixed(mjd, lat_rad, lon_rad)
        by_order = np.vander(polar, 6, increasing=True) @ self._polynomial(mjd)
        return np.einsum("pm,pm->p", by_order, np.vander(around, 4, increasing=True)).real

    def _polynomial(self, mjd: float) -> Floats:
        slot = math.floor(mjd * _PREDICTIONS_PER_DAY)
        if self._last is None or self._last[0] != slot:
            angles_rad = math.tau * (slot + 0.5) / _PREDICTIONS_PER_DAY / _PERIODS_DAYS  # at the odd hour
            series = np.append(1.0, np.column_stack([np.cos(angles_rad), np.sin(angles_rad)]))
            self._last = slot, _harmonics() @ np.append(self._broadcast_tecu, _predictions() @ series)
        return self._last[1]


def _sun_fixed(mjd: float, lat_rad: Floats, lon_rad: Floats) -> tuple[Floats, Floats]:
    """sin(latitude) and cos(latitude) e^(i longitude), about the magnetic pole and from the mean Sun's meridian."""
    sine, cosine = math.sin(_POLE_LAT_RAD), math.cos(_POLE_LAT_RAD)
    level, polar = np.cos(lat_rad) * np.exp(1j * (lon_rad - _POLE_LON_RAD)), np.sin(lat_rad)
    sun_rad = math.pi * (1 - 2 * (mjd % 1)) - _POLE_LON_RAD
    sun = complex(sine * math.cos(sun_rad), math.sin(sun_rad))
    around = sine * level.real - cosine * polar + 1j * level.imag
    return sine * polar + cosine * level.real, around * (abs(sun) / sun)


@cache
def _harmonics() -> Floats:
    """Each normalised term as the real part of a polynomial in the two results of `_sun_fixed`."""
    table = np.zeros((6, 4, len(_TERMS)), dtype=complex)
    for index, (degree, signed_order) in enumerate(_TERMS):
        order = abs(signed_order)
        norm = math.sqrt((2 * degree + 1) * (2 if order else 1) / math.perm(degree + order, 2 * order))
        powers = legendre.leg2poly(legendre.legder([0] * degree + [1], order))
        table[: len(powers), order, index] = norm * powers * (-1j if signed_order < 0 else 1)
    return table


@cache
def _predictions() -> Floats:
    return np.loadtxt(Path(__file__).with_name("bdgim.txt")) / 100
