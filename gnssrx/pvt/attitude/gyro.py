"""Carries the attitude from one epoch to the next with a gyroscope."""

import numpy as np

import gnssrx.pvt.quaternions as quaternions
from gnssrx.core.arrays import Floats
from gnssrx.core.time import GpsTime
from gnssrx.pvt.inertial.samples import ImuSamples

_LONGEST_GAP_S = 0.5


def body_turn(samples: ImuSamples, start: GpsTime, end: GpsTime, bias_radps: Floats) -> Floats | None:
    """The quaternion of the turn between two instants, or None if the samples do not cover them."""
    first_s, last_s = start - samples.start, end - samples.start
    low, high = np.searchsorted(samples.time_s, (first_s, last_s))
    times_s = samples.time_s[max(low - 1, 0) : high + 1]
    if np.diff([min(first_s, times_s[0]), *times_s, max(last_s, times_s[-1])]).max() > _LONGEST_GAP_S:
        return None
    rates_radps = samples.rate_radps[max(low - 1, 0) : high + 1] - bias_radps
    edges_s = np.concatenate([[first_s], samples.time_s[low:high], [last_s]])
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    steps_rad = np.array([np.interp(middles_s, times_s, axis) for axis in rates_radps.T]) * np.diff(edges_s)
    turn = quaternions.identity()
    for step_rad in steps_rad.T:
        turn = quaternions.product(turn, quaternions.exp(step_rad))
    return turn


def error_transition(turn: Floats, interval_s: float) -> Floats:
    """The new attitude error from the old one and the bias's: a 3 by 6 matrix (Medina 2022, ch. 3).

    The bias acts all through the turn, so it is seen from the turn's middle.
    """
    half = quaternions.to_matrix(quaternions.exp(quaternions.log(turn) / 2))
    return np.hstack([quaternions.to_matrix(turn).T, -interval_s * half.T])
