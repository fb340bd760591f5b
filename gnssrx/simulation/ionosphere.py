"""The true ionosphere of a scene: the broadcast model, scaled, and travelling waves that no model knows."""

import math

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.frames import latitude_longitude_height
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import Klobuchar
from gnssrx.navigation.ionosphere.klobuchar import klobuchar_delay_m
from gnssrx.simulation.scene import Sky

_SHELL_RADIUS_M = 6_371e3 + 350e3
# Travelling ionospheric disturbances, from medium to large scale.
_WAVELENGTHS_M = np.geomspace(100e3, 1000e3, 12)
_SPEEDS_MPS = np.geomspace(100, 400, 12)


class Ionosphere:
    """A function of place and GPS time alone, so that two scenes with the same sky can be a base and a rover."""

    def __init__(self, sky: Sky, model: Klobuchar | None) -> None:
        self._model, self._scale = model, sky.ionosphere_scale
        rng, count = np.random.default_rng(sky.ionosphere_seed), len(_WAVELENGTHS_M)
        directions = rng.normal(size=(count, 3))
        self._cycles_per_m = directions / (np.linalg.norm(directions, axis=1) * _WAVELENGTHS_M)[:, None]
        self._phases_cycles = rng.random(count)
        # Along any line, a wave's mean squared slope is a half for the sine and a third for its direction.
        slope = sky.ionosphere * sky.ionosphere_gradient_mm_per_km * 1e-6 * math.sqrt(6 / count)
        self._amplitudes_m = slope * _WAVELENGTHS_M / math.tau

    def l1_delay_m(
        self, time: GpsTime, antenna_m: Floats, satellite_m: Floats, azimuth_rad: float, elevation_rad: float
    ) -> float:
        delay_m = 0.0
        if model := self._model:
            lat, lon, _ = latitude_longitude_height(*antenna_m.tolist())
            delay_m = self._scale * klobuchar_delay_m(
                model.alpha, model.beta, lat, lon, azimuth_rad, max(elevation_rad, 0.0), time.tow_s
            )
        if self._amplitudes_m.any() and np.linalg.norm(antenna_m) < _SHELL_RADIUS_M:
            delay_m += self._waves_m(time, antenna_m, satellite_m)
        return delay_m

    def vertical_m(self, time: GpsTime, ground_m: Floats) -> float:
        return self.l1_delay_m(time, ground_m, 2 * ground_m, 0.0, math.pi / 2)

    def _waves_m(self, time: GpsTime, antenna_m: Floats, satellite_m: Floats) -> float:
        """Where the ray pierces a thin shell, times the secant of its zenith angle there."""
        towards = (satellite_m - antenna_m) / np.linalg.norm(satellite_m - antenna_m)
        along_m = antenna_m @ towards
        chord_m = math.sqrt(along_m**2 + _SHELL_RADIUS_M**2 - antenna_m @ antenna_m)
        pierce_m = antenna_m + (chord_m - along_m) * towards
        frequencies_hz = _SPEEDS_MPS / _WAVELENGTHS_M
        travelled_cycles = frequencies_hz * time.whole_s % 1 + frequencies_hz * time.fraction_s
        cycles = self._cycles_per_m @ pierce_m - travelled_cycles + self._phases_cycles
        return float(self._amplitudes_m @ np.sin(math.tau * cycles)) * _SHELL_RADIUS_M / chord_m
