"""The way from a satellite to the antenna.

The light time is iterated in an inertial frame, unlike in the estimators' model, so each checks the other.
"""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import Ephemeris
from gnssrx.navigation.orbits import satellite_states


class LightPath(NamedTuple):
    """One row for each instant of reception, in the inertial frame that is ECEF at that instant."""

    satellite_m: Floats
    range_m: Floats
    """The distance, less the satellite clock's error."""
    rate_mps: Floats


def light_path(
    ephemeris: Ephemeris, time: GpsTime, offsets_s: Floats, receiver_m: Floats, receiver_mps: Floats
) -> LightPath:
    flight_s = np.full(len(offsets_s), 0.08)
    for _ in range(3):  # each round gains five digits
        states = satellite_states(ephemeris, time, offsets_s - flight_s)
        turn = np.exp(-1j * EARTH_ROTATION_RADPS * flight_s)
        satellite_m = _turned(states[:, :3], turn)
        distance_m = np.linalg.norm(satellite_m - receiver_m, axis=1)
        flight_s = distance_m / SPEED_OF_LIGHT_MPS
    towards = (satellite_m - receiver_m) / distance_m[:, None]
    receding_mps = (towards * (_turned(states[:, 3:6], turn) + _spin_mps(satellite_m))).sum(axis=1)
    following_mps = (towards * (receiver_mps + _spin_mps(receiver_m))).sum(axis=1)
    rate_mps = (receding_mps - following_mps) / (1 + receding_mps / SPEED_OF_LIGHT_MPS)
    return LightPath(
        satellite_m,
        distance_m - SPEED_OF_LIGHT_MPS * states[:, 6],
        rate_mps - SPEED_OF_LIGHT_MPS * states[:, 7],
    )


def _turned(vectors: Floats, turn: np.ndarray) -> Floats:
    plane = (vectors[:, 0] + 1j * vectors[:, 1]) * turn
    return np.column_stack([plane.real, plane.imag, vectors[:, 2]])


def _spin_mps(position_m: Floats) -> Floats:
    return EARTH_ROTATION_RADPS * position_m[:, [1, 0, 2]] * (-1, 1, 0)
