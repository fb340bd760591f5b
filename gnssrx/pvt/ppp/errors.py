"""The errors that the model of PPP leaves: their sizes, and how long they last. Each is a Gauss-Markov process."""

from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.pvt.ppp.observations import Undifferenced
from gnssrx.pvt.rtk.correlated_errors import CODE_S, PHASE_S, WHITE_CODE_SHARE, slant_factor

_HOUR_S = 3600.0
_WET_M, _WET_WALK_M2PS = 0.12, 0.006**2 / _HOUR_S
_GRADIENT_M, _GRADIENT_S = 0.0007, 3 * _HOUR_S
_MULTIPATH_M = 0.004  # at the zenith; the ionosphere takes what two bands do not have in common
_ORBIT_M, _ORBIT_S = 0.008, 2 * _HOUR_S
_RECEIVER_ANTENNA_M, _UNKNOWN_YAW_M = 0.01, 0.05
# An uncalibrated satellite antenna's offset towards the Earth, and what that changes from the nadir to the limb.
_BORESIGHT_M, _NADIR_M = 0.5, 0.012
SIDEWAYS_M = 0.3
"""Its offset along the satellite's x axis, which is estimated."""
_DISTORTION_M = 0.1  # each satellite's chips have a shape of their own, which delays them in each receiver
# Of an ambiguity. An unknown yaw can wind a phase up by a cycle in half an hour.
_WANDER_M2PS, _YAW_WALK_M2PS = 0.02**2 / _HOUR_S, 0.1**2 / _HOUR_S
_CLOCK_STEP_M = 0.1


class Process(NamedTuple):
    variance_m2: Floats
    time_s: Floats | float


def troposphere() -> Process:
    """The wet delay at the zenith, which is nearly a random walk, and its gradients east and north."""
    wet_s = 2 * _WET_M**2 / _WET_WALK_M2PS
    return Process(
        np.array([_WET_M, _GRADIENT_M, _GRADIENT_M]) ** 2, np.array([wet_s, _GRADIENT_S, _GRADIENT_S])
    )


def path(single: Undifferenced, satellites: Ints, multipath_scale: float) -> Process:
    """For each satellite, what changes within minutes: multipath, and its clock between the product's epochs."""
    multipath_m2 = multipath_scale * _MULTIPATH_M**2 * (1 + slant_factor(single) ** 2) / 2
    others_m2 = single.clock_sigma_m**2 + _UNKNOWN_YAW_M**2 * ~single.is_yaw_known
    return Process((multipath_m2 + others_m2)[satellites], PHASE_S)


def orbit(single: Undifferenced, satellites: Ints, is_precise: bool) -> Process:
    """For each satellite, what changes as it crosses the sky: its orbit, and the two antennas."""
    if not is_precise:
        return Process(
            single.rover.measurements.signals.orbit_variance_m2[single.rover_rows[satellites]], _ORBIT_S
        )
    is_unknown = ~single.has_antenna[satellites]
    varying_m2 = _ORBIT_M**2 + _RECEIVER_ANTENNA_M**2 * ~single.has_receiver_antenna[satellites]
    return _with_bias(varying_m2 + _NADIR_M**2 * is_unknown, _ORBIT_S, _BORESIGHT_M**2 * is_unknown)


def code(single: Undifferenced) -> Process:
    """For each signal, its multipath and what is not known of its bias."""
    multipath_m2 = (1 - WHITE_CODE_SHARE) * single.code_variance_m2
    return _with_bias(multipath_m2, CODE_S, single.code_bias_variance_m2 + _DISTORTION_M**2)


def _with_bias(variance_m2: Floats, time_s: float, bias_m2: Floats) -> Process:
    """A process and a constant in one state, which has the variance of both and wanders as fast as the process."""
    return Process(variance_m2 + bias_m2, time_s * (1 + bias_m2 / variance_m2))


def ambiguity_noise_m2(single: Undifferenced, interval_s: float) -> Floats:
    """Where a phase moves in a way that no model follows, its ambiguity must."""
    walk_m2ps = _WANDER_M2PS * single.is_wandering + _YAW_WALK_M2PS * ~single.is_yaw_known
    return np.asarray(walk_m2ps * interval_s + _CLOCK_STEP_M**2 * single.has_clock_step)
