"""The errors that the model of PPP leaves: their sizes, and how long they last. Each is a Gauss-Markov process."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.time import GpsTime
from gnssrx.pvt.ppp.observations import FLIGHT_S, Undifferenced
from gnssrx.pvt.rtk.correlated_errors import CODE_S, PHASE_S, WHITE_CODE_SHARE, slant_factor

COARSE_CLOCKS_S = 60.0
"""Between clocks that are further apart, the error of interpolating them outweighs multipath."""
COARSE_VARIANCE_FACTOR = 2.0
"""On the stated covariance with such clocks, whose noise is known only from their own few values."""
SIDEWAYS_M = 0.3
"""The sigma of an uncalibrated satellite antenna's offset along x, which is estimated."""

_HOUR_S = 3600.0
# The wet delay at the zenith is nearly a random walk, of 6 mm in an hour. Its gradients east and north follow.
_TROPOSPHERE_M2 = np.array([0.12, 0.0007, 0.0007]) ** 2
_TROPOSPHERE_S = np.array([2 * _TROPOSPHERE_M2[0] / 0.006**2, 3.0, 3.0]) * _HOUR_S
_MULTIPATH_M = 0.004  # at the zenith; the ionosphere takes what two bands do not have in common
_ORBIT_M, _ORBIT_S = 0.008, 2 * _HOUR_S
_RECEIVER_ANTENNA_M, _UNKNOWN_YAW_M = 0.01, 0.05
# An uncalibrated satellite antenna's offset towards the Earth, and what that changes from the nadir to the limb.
_BORESIGHT_M, _NADIR_M = 0.5, 0.012
_DISTORTION_M = 0.2  # each satellite's chips have their own shape, which each receiver delays differently
# Of an ambiguity. An unknown yaw can wind a phase up by a cycle in half an hour.
_WANDER_M2PS, _YAW_WALK_M2PS, _CLOCK_STEP_M = 0.02**2 / _HOUR_S, 0.1**2 / _HOUR_S, 0.1


class Process(NamedTuple):
    variance_m2: Floats
    memory: Floats
    """What it keeps of itself since the last epoch."""


def troposphere(interval_s: float) -> Process:
    return Process(_TROPOSPHERE_M2, np.exp(-interval_s / _TROPOSPHERE_S))


def path(
    single: Undifferenced, satellites: Ints, interval_s: float, multipath_scale: float, clocks_s: float
) -> Process:
    """For each satellite, what changes within minutes: multipath, and its clock between values `clocks_s` apart."""
    multipath_m2 = multipath_scale * _MULTIPATH_M**2 * (1 + slant_factor(single) ** 2) / 2
    others_m2 = single.clock_sigma_m**2 + _UNKNOWN_YAW_M**2 * ~single.is_yaw_known
    memory = math.exp(-interval_s / PHASE_S)
    if clocks_s > COARSE_CLOCKS_S:
        memory *= _bridge_memory(single.rover.measurements.time, interval_s, clocks_s)
    return Process((multipath_m2 + others_m2)[satellites], np.full(len(satellites), memory))


def _bridge_memory(time: GpsTime, interval_s: float, clocks_s: float) -> float:
    """A random walk less the line between two of its values is a Brownian bridge, which is zero at both."""
    since_s = (time.tow_s - FLIGHT_S) % clocks_s
    return (clocks_s - since_s) / (clocks_s - since_s + interval_s) if interval_s < since_s else 0.0


def orbit(single: Undifferenced, satellites: Ints, interval_s: float, is_measured: bool) -> Process:
    """For each satellite, what changes as it crosses the sky: its orbit, and the two antennas."""
    if not is_measured:
        variance_m2 = single.rover.measurements.signals.orbit_variance_m2[single.rover_rows[satellites]]
        return _with_bias(variance_m2, interval_s / _ORBIT_S, 0.0)
    is_unknown = ~single.has_antenna[satellites]
    varying_m2 = _ORBIT_M**2 + _RECEIVER_ANTENNA_M**2 * ~single.has_receiver_antenna[satellites]
    return _with_bias(
        varying_m2 + _NADIR_M**2 * is_unknown, interval_s / _ORBIT_S, _BORESIGHT_M**2 * is_unknown
    )


def code(single: Undifferenced, interval_s: float) -> Process:
    """For each signal, its multipath and what is not known of its bias."""
    multipath_m2 = (1 - WHITE_CODE_SHARE) * single.code_variance_m2
    return _with_bias(multipath_m2, interval_s / CODE_S, single.code_bias_variance_m2 + _DISTORTION_M**2)


def _with_bias(variance_m2: Floats, decay: float, bias_m2: Floats | float) -> Process:
    """A process and a constant in one state, which has the variance of both and wanders as fast as the process."""
    total_m2 = variance_m2 + bias_m2
    return Process(total_m2, np.exp(-decay * variance_m2 / total_m2))


def ambiguity_noise_m2(single: Undifferenced, interval_s: float) -> Floats:
    """Where a phase moves in a way that no model follows, its ambiguity must."""
    walk_m2ps = _WANDER_M2PS * single.is_wandering + _YAW_WALK_M2PS * ~single.is_yaw_known
    return np.asarray(walk_m2ps * interval_s + _CLOCK_STEP_M**2 * single.has_clock_step)
