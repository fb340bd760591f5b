"""Galileo's NeQuick G, made fast enough for every epoch.

Integrating one path takes longer than solving for a position. So a fixed set of paths is integrated every half
hour, a polynomial over the sky is fitted to them, and a satellite's delay is read from the two about its time.
"""

import math
from collections import deque
from functools import cache

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import NeQuick
from gnssrx.navigation.ionosphere.model import L1_M_PER_TECU, Paths
from gnssrx.navigation.ionosphere.nequick_density import (
    EARTH_RADIUS_KM,
    Conditions,
    ionisation_sfu,
    slant_content_tecu,
)

_ERROR = 0.15
"""The part of the delay by which the model may be wrong, leaving out what all satellites have in common."""

_STEP_S = 1800
_DEGREE, _RINGS, _SPOKES = 13, 8, 28
# The sky is laid out on a shell, as a disc whose edge is the horizon. Over the slant factor, the delay is smooth there.
_SHELL = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + 450)
_HORIZON_RAD = math.acos(_SHELL)
# A receiver this near to a site uses its sky, shifted. So a rover and its base share one, and see its slope.
_NEAR_RAD, _NEAR_HEIGHT_M, _SITES = 50 / EARTH_RADIUS_KM, 3000.0, 4
_HIGHEST_M = 80e3


class NeQuickModel:
    name = "NeQuick G"

    def __init__(self, record: NeQuick) -> None:
        self._coefficients = record.coefficients
        self._sites: deque[_Site] = deque(maxlen=_SITES)

    def delays(self, paths: Paths) -> tuple[Floats, Floats]:
        if not abs(paths.height_m) < _HIGHEST_M:  # mostly a first guess of the position
            return (unknown := np.full(len(paths.azimuth_rad), np.nan)), unknown
        site = next((each for each in self._sites if each.is_near(paths)), None)
        if site is None:
            self._sites.append(site := _Site(self._coefficients, paths))
        zenith_rad = np.arcsin(_SHELL * np.cos(paths.elevation_rad))
        away_rad = np.pi / 2 - np.abs(paths.elevation_rad) - zenith_rad
        points = (away_rad * np.exp(1j * paths.azimuth_rad) + site.offset_rad(paths)) / _HORIZON_RAD
        north, east = _powers(points)
        delay_m = np.exp(np.einsum("pn,pn->p", north @ site.sky(paths.time), east)) / np.cos(zenith_rad)
        return delay_m, np.square(_ERROR * delay_m)


class _Site:
    def __init__(self, coefficients: tuple[float, float, float], first: Paths) -> None:
        self._lat_rad, self._lon_rad, self._height_m = first.lat_rad, first.lon_rad, first.height_m
        self._ionisation_sfu = ionisation_sfu(coefficients, first.lat_rad, first.lon_rad)
        self._skies: dict[int, Floats] = {}

    def offset_rad(self, paths: Paths) -> complex:
        """The receiver's from here: north is real, east imaginary."""
        east_rad = math.remainder(paths.lon_rad - self._lon_rad, math.tau) * math.cos(self._lat_rad)
        return complex(paths.lat_rad - self._lat_rad, east_rad)

    def is_near(self, paths: Paths) -> bool:
        return (
            abs(self.offset_rad(paths)) < _NEAR_RAD and abs(paths.height_m - self._height_m) < _NEAR_HEIGHT_M
        )

    def sky(self, time: GpsTime) -> Floats:
        """The logarithm of the vertical delay in metres, as a polynomial in north and east."""
        step, since_s = divmod(time.whole_s, _STEP_S)
        if step not in self._skies or step + 1 not in self._skies:
            self._skies = {each: self._fitted(each) for each in (step, step + 1)}
        before, after = self._skies[step], self._skies[step + 1]
        return before + (since_s + time.fraction_s) / _STEP_S * (after - before)

    def _fitted(self, step: int) -> Floats:
        if step in self._skies:
            return self._skies[step]
        utc = GpsTime(step * _STEP_S).utc()
        conditions = Conditions(
            utc.month, utc.hour + utc.minute / 60 + utc.second / 3600, self._ionisation_sfu
        )
        azimuth_rad, elevation_rad, slant, fit = _samples()
        content_tecu = slant_content_tecu(
            conditions, self._lat_rad, self._lon_rad, self._height_m, azimuth_rad, elevation_rad
        )
        return fit @ np.log(L1_M_PER_TECU * content_tecu / slant)


@cache
def _samples() -> tuple[Floats, Floats, Floats, Floats]:
    """The paths that are integrated, their slant factors, and the least-squares fit to their values."""
    radii = np.sin(
        np.pi / 2 * (np.arange(_RINGS) + 0.5) / (_RINGS - 0.5)
    )  # closer at the edge, as Chebyshev's
    azimuths_rad = math.tau * (np.arange(_SPOKES) + np.arange(_RINGS)[:, None] / 2) / _SPOKES
    points = (radii[:, None] * np.exp(1j * azimuths_rad)).ravel()
    away_rad = _HORIZON_RAD * np.abs(points)
    elevation_rad = np.arctan2(np.cos(away_rad) - _SHELL, np.sin(away_rad))
    is_term = np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE
    design = np.einsum("pi,pj->pij", *_powers(points)) * is_term
    fit = np.linalg.pinv(design.reshape(len(points), -1)).reshape(*is_term.shape, -1)
    return azimuths_rad.ravel(), elevation_rad, 1 / np.sin(elevation_rad + away_rad), fit


def _powers(points: Floats) -> tuple[Floats, Floats]:
    return np.vander(points.real, _DEGREE + 1, True), np.vander(points.imag, _DEGREE + 1, True)
