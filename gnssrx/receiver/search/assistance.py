"""What navigation data predicts of the satellites, for a rough time and place."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnssrx.acquisition.cold_start import Prediction
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.searcher import at_l1_hz
from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.constants import EARTH_ROTATION_RADPS, L1_HZ, SPEED_OF_LIGHT_MPS, WGS84_SEMI_MAJOR_AXIS_M
from gnssrx.core.frames import ecef_to_geodetic, enu_rotation_at
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import Ephemeris, GlonassEphemeris
from gnssrx.navigation.orbits import satellite_state
from gnssrx.signals.signal import Transmission

# A place 100 km off tilts the horizon by a degree.
_HORIZON_SINE = -0.02
_USUAL_TRAVEL_S = 0.08
# A place on the ground and the clock take three Dopplers. Two more check them, to within what a car's speed does.
_FOR_A_PLACE, _PLACE_MISFIT_HZ = 5, 200.0


class Sight(NamedTuple):
    elevation_sine: float
    doppler_hz: float
    """As at L1, for a receiver at rest."""
    pseudorange_m: float
    """For a perfect receiver clock, without the atmosphere: good to some tens of metres."""


def sight(ephemeris: Ephemeris, time: GpsTime, position_m: Floats, up: Floats) -> Sight:
    state = satellite_state(ephemeris, time - _USUAL_TRAVEL_S)
    line_m = state.position_m - position_m
    range_m = float(np.sqrt(line_m @ line_m))
    rate_mps = float(state.velocity_mps @ line_m) / range_m
    turn_m2 = state.position_m[0] * position_m[1] - state.position_m[1] * position_m[0]
    range_m += EARTH_ROTATION_RADPS * turn_m2 / SPEED_OF_LIGHT_MPS
    range_m -= rate_mps * (range_m / SPEED_OF_LIGHT_MPS - _USUAL_TRAVEL_S)
    doppler_hz = -rate_mps / SPEED_OF_LIGHT_MPS * L1_HZ
    return Sight(float(line_m @ up) / range_m, doppler_hz, range_m - SPEED_OF_LIGHT_MPS * state.clock_bias_s)


def ephemerides_by_transmission(
    navigation: NavigationData, transmissions: Sequence[Transmission], time: GpsTime
) -> list[tuple[Transmission, Ephemeris]]:
    """Two GLONASS satellites on opposite sides of the Earth share one channel, so it may come twice."""
    by_label: dict[str, list[Transmission]] = {}
    for each in transmissions:
        by_label.setdefault(each.label, []).append(each)
    pairs = []
    for satellite in navigation.ephemerides:
        if (ephemeris := navigation.ephemeris(satellite, time)) is not None:
            label = (
                f"R{ephemeris.frequency_channel:+d}" if isinstance(ephemeris, GlonassEphemeris) else satellite
            )
            pairs += [(each, ephemeris) for each in by_label.get(label, ())]
    return pairs


def predict_sky(
    navigation: NavigationData, transmissions: Sequence[Transmission], time: GpsTime, position_m: Floats
) -> Prediction:
    up = enu_rotation_at(position_m)[2]
    pairs = ephemerides_by_transmission(navigation, transmissions, time)
    orbits = {ephemeris.satellite: ephemeris for _, ephemeris in pairs}
    seen_of = {satellite: sight(ephemeris, time, position_m, up) for satellite, ephemeris in orbits.items()}
    sights = sorted(
        ((seen_of[ephemeris.satellite], each) for each, ephemeris in pairs), key=lambda pair: -pair[0][0]
    )
    lowest_sine = min(_HORIZON_SINE, -_dip_sine(ecef_to_geodetic(position_m).height_m))
    visible_hz = {each: seen.doppler_hz for seen, each in sights if seen.elevation_sine > lowest_sine}
    return Prediction(visible_hz, frozenset(each for _, each in sights if each not in visible_hz))


def _dip_sine(height_m: float) -> float:
    """From an aircraft or a balloon, the horizon lies below the level."""
    return math.sqrt(1 - (WGS84_SEMI_MAJOR_AXIS_M / (WGS84_SEMI_MAJOR_AXIS_M + max(height_m, 0.0))) ** 2)


def predict_sky_from(
    found: Sequence[Detection],
    navigation: NavigationData,
    transmissions: Sequence[Transmission],
    time: GpsTime,
) -> Prediction:
    """At the place that the Dopplers of these satellites show. It is empty unless they agree on one."""
    pairs = ephemerides_by_transmission(navigation, [each.transmission for each in found], time)
    rows, rates_mps = range_rates([each for each, _ in pairs], found)
    if len(rows) < _FOR_A_PLACE:
        return Prediction()
    from gnssrx.pvt.snapshot.doppler import doppler_positions

    known = [pairs[row] for row in rows]
    states = [satellite_state(ephemeris, time - _USUAL_TRAVEL_S) for _, ephemeris in known]
    motions = np.array([(*state.position_m, *state.velocity_mps) for state in states])
    [place_m] = doppler_positions(motions, rates_mps, "known", count=1)
    prediction = predict_sky(navigation, transmissions, time, place_m)
    predicted_hz = [prediction.visible_hz.get(each, np.nan) for each, _ in known]
    misses_hz = -rates_mps * L1_HZ / SPEED_OF_LIGHT_MPS - predicted_hz
    return replace(prediction, is_rough=True) if np.ptp(misses_hz) < _PLACE_MISFIT_HZ else Prediction()


def range_rates(transmissions: Sequence[Transmission], found: Sequence[Detection]) -> tuple[Ints, Floats]:
    """The detections' rows and range rates. A GLONASS channel that two of the satellites share tells nothing."""
    known = [each for each in found if transmissions.count(each.transmission) == 1]
    rows = np.array([transmissions.index(each.transmission) for each in known], dtype=int)
    return rows, np.array([-at_l1_hz(each) * SPEED_OF_LIGHT_MPS / L1_HZ for each in known])
