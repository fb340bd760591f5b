"""What one SBAS satellite can do for the signals of one epoch, at one place."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import KeplerEphemeris
from gnssrx.navigation.ionosphere.model import Paths, pierce_point
from gnssrx.navigation.orbit_source import Orbit
from gnssrx.navigation.orbits import satellite_state
from gnssrx.navigation.sbas.grid import SHELL_RATIO
from gnssrx.navigation.sbas.satellites import Correction
from gnssrx.navigation.sbas.service import Service
from gnssrx.navigation.validity import reach_s

FOR_A_FIX = 4
# DO-229 allows no worse one in a precision approach. The next stands for 15 m, far more than a broadcast orbit's error.
_WORST_UDREI = 11


class Offer(NamedTuple):
    """One entry for each satellite, NaN where there is none. The variances are DO-229's bounds."""

    service: Service
    range_m: Floats
    """What it adds to the pseudorange that the broadcast orbit and clock make."""
    range_variance_m2: Floats
    ionosphere_m: Floats
    """On L1, along the path."""
    ionosphere_variance_m2: Floats
    obliquity: Floats

    @property
    def is_whole(self) -> Bools:
        return np.isfinite(self.range_m + self.ionosphere_m)

    @property
    def serves(self) -> bool:
        """Its grid shows that the provider watches this place."""
        return int(np.count_nonzero(np.isfinite(self.ionosphere_m))) >= FOR_A_FIX

    @property
    def is_differential(self) -> bool:
        return int(np.count_nonzero(self.is_whole)) >= FOR_A_FIX


def make_offer(
    service: Service,
    paths: Paths,
    line_of_sight: Floats,
    orbits: Mapping[str, Orbit],
    navigation: NavigationData,
) -> Offer:
    """For one path to each satellite. `orbits` are those that the model has taken for the GPS satellites."""
    now_s, table = paths.time.whole_s + paths.time.fraction_s, np.full((4, len(line_of_sight)), np.nan)
    lat_rad, lon_rad, obliquity = pierce_point(
        paths.lat_rad, paths.lon_rad, paths.azimuth_rad, paths.elevation_rad, SHELL_RATIO
    )
    places = np.degrees([lat_rad, lon_rad]).T.tolist()
    for i, (name, place) in enumerate(zip(paths.satellites.tolist(), places, strict=True)):
        if vertical := service.vertical_delay(place[0], place[1], now_s):
            table[2:, i] = vertical
        for correction in service.corrections(name, now_s) if name in orbits else ():
            ephemeris = _with_iode(navigation, name, correction.iode, paths.time)
            if ephemeris is not None and correction.udrei <= _WORST_UDREI:
                range_m = _range_m(correction, ephemeris, orbits[name], paths.time, line_of_sight[i])
                table[:2, i] = range_m, correction.variance_m2
                break
    return Offer(service, table[0], table[1], obliquity * table[2], obliquity**2 * table[3], obliquity)


def _with_iode(navigation: NavigationData, name: str, iode: int, time: GpsTime) -> KeplerEphemeris | None:
    """An IODE comes again after some hours, when its first ephemeris no longer holds."""
    for each in reversed(navigation.ephemerides[name]):
        if isinstance(each, KeplerEphemeris) and each.iode == iode and not each.message:
            before_s, after_s = reach_s(each)
            if -before_s <= time - each.toe <= after_s:
                return each
    return None


def _range_m(
    correction: Correction, ephemeris: KeplerEphemeris, taken: Orbit, time: GpsTime, sight: Floats
) -> float:
    """The model may have taken another ephemeris than the one that is corrected, and another delay of L1 C/A."""
    assert taken.broadcast is not None
    range_m = float(sight @ correction.position_m)
    range_m -= correction.clock_m + correction.fast_m + correction.extrapolated_m
    range_m += SPEED_OF_LIGHT_MPS * ephemeris.tgd_s - taken.group_delay_m("1C")[0]
    if ephemeris is not taken.broadcast.ephemeris:
        meant, other = satellite_state(ephemeris, time), satellite_state(taken.broadcast.ephemeris, time)
        range_m += float(sight @ (meant.position_m - other.position_m))
        range_m -= SPEED_OF_LIGHT_MPS * (meant.clock_bias_s - other.clock_bias_s)
    return range_m
