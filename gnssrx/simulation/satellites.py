"""One satellite of a scene: the symbols that it sends, and how its signals arrive."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import L1_HZ, SPEED_OF_LIGHT_MPS, WEEK_S
from gnssrx.core.frames import azimuth_elevation_deg, latitude_longitude_height
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris, KeplerEphemeris
from gnssrx.navigation.group_delays import group_delay
from gnssrx.navigation.messages import inav, sbas
from gnssrx.navigation.messages.codecs import encode_symbols, message_of
from gnssrx.navigation.messages.modern import behind_gps_s
from gnssrx.pvt.model.atmosphere import troposphere_delay_m
from gnssrx.signals.signal import Transmission
from gnssrx.simulation.broadcasts import clock_error_m, transmissions_of
from gnssrx.simulation.ionosphere import Ionosphere
from gnssrx.simulation.propagation import light_path
from gnssrx.simulation.scene import Scene
from gnssrx.simulation.trajectory import Kinematics

_PAGE_S = 6
_SBAS_DO_NOT_USE = 0, 0
"""The type and the data of that message."""


class Ray(NamedTuple):
    """What all of a satellite's signals share on their way, at each instant."""

    range_m: Floats
    """With the satellite's clock and the troposphere."""
    l1_ionosphere_m: Floats
    elevation_deg: float
    """At the first instant."""


class Satellite:
    """Times count from `origin`, a whole second at which symbol 0 is sent."""

    def __init__(
        self,
        scene: Scene,
        ephemeris: Ephemeris,
        navigation: NavigationData,
        origin: GpsTime,
        sbas_message: Callable[[GpsTime], tuple[int, int]] | None = None,
    ) -> None:
        self.name = ephemeris.satellite
        self.transmissions = transmissions_of(scene, ephemeris)
        self.since_week_s = (origin.whole_s - behind_gps_s(self.name)) % WEEK_S
        """From the start of its own system's week to the origin."""
        self._sky, self._ephemeris, self._navigation, self._origin = scene.sky, ephemeris, navigation, origin
        self._ionosphere = Ionosphere(scene.sky, navigation.klobuchar.get("G"))
        self._sbas_message, self._clock_error_m = sbas_message, clock_error_m(scene, self.name)
        reports = navigation.signal_reports.get(self.name, ())
        # A satellite that tells no orbit tells no group delay either.
        self._delays_s = {
            each: group_delay(ephemeris, each.signal.rinex_code, reports).delay_s
            if self.name in navigation.ephemerides
            else 0.0
            for each in self.transmissions
        }
        self._page = lru_cache(maxsize=2 * len(self.transmissions))(self._encode_page)

    def symbols(self, transmission: Transmission, first: int, count: int) -> Ints:
        size = round(_PAGE_S / transmission.symbol_s)
        page, skip = divmod(first, size)
        pages = [self._page(transmission, page + more) for more in range((skip + count - 1) // size + 1)]
        return np.concatenate(pages)[skip : skip + count]

    def _encode_page(self, transmission: Transmission, page: int) -> Ints:
        start, count = self._origin + page * _PAGE_S, round(_PAGE_S / transmission.symbol_s)
        ephemeris, message = self._ephemeris, message_of(transmission)
        if message == "inav" and isinstance(ephemeris, KeplerEphemeris):
            return inav.encode(ephemeris, self._navigation, start, count, with_parity=True)
        if message == "sbas" and not ephemeris.healthy:
            return sbas.encode_frames(lambda _time: _SBAS_DO_NOT_USE, start, count)
        if message == "sbas" and self._sbas_message and transmission.carrier_hz == L1_HZ:
            return sbas.encode_frames(self._sbas_message, start, count)
        return encode_symbols(transmission, ephemeris, self._navigation, start, count)

    def cn0_dbhz(self, elevation_deg: float) -> float:
        by_elevation = self._sky.cn0_dbhz - self._sky.horizon_loss_db * (
            1 - math.sin(math.radians(elevation_deg))
        )
        return self._sky.cn0_by_satellite.get(self.name, by_elevation)

    def ray(self, times_s: Floats, antenna: Kinematics) -> Ray:
        """The atmosphere is worked out at the first and last instant, which may be a second apart."""
        path = light_path(self._ephemeris, self._origin, times_s, antenna.position_m, antenna.velocity_mps)
        ends = [
            self._atmosphere(times_s[end], antenna.position_m[end], path.satellite_m[end]) for end in (0, -1)
        ]
        elevation_deg, ionosphere_m, troposphere_m = (
            np.interp(times_s, times_s[[0, -1]], pair) for pair in zip(*ends, strict=True)
        )
        return Ray(path.range_m + troposphere_m - self._clock_error_m, ionosphere_m, float(elevation_deg[0]))

    def code_and_phase_m(self, transmission: Transmission, ray: Ray) -> tuple[Floats, Floats]:
        """What a perfect receiver would measure. The ionosphere delays the code and advances the carrier."""
        ionosphere_m = ray.l1_ionosphere_m * (L1_HZ / transmission.carrier_hz) ** 2
        delay_s = self._delays_s[transmission]
        return ray.range_m + ionosphere_m + SPEED_OF_LIGHT_MPS * delay_s, ray.range_m - ionosphere_m

    def _atmosphere(
        self, time_s: float, antenna_m: Floats, satellite_m: Floats
    ) -> tuple[float, float, float]:
        lat, _, height_m = latitude_longitude_height(*antenna_m.tolist())
        azimuth, elevation = (math.radians(angle) for angle in azimuth_elevation_deg(antenna_m, satellite_m))
        return (
            math.degrees(elevation),
            self._ionosphere.l1_delay_m(self._origin + time_s, antenna_m, satellite_m, azimuth, elevation),
            troposphere_delay_m(lat, height_m, max(elevation, 1e-3)) if self._sky.troposphere else 0.0,
        )
