"""What rest and wheels say about the motion, as measurements."""

import math
from typing import NamedTuple

import numpy as np

import gnssrx.core.quaternions as quaternions
from gnssrx.core.arrays import Floats
from gnssrx.core.spill import pieces
from gnssrx.pvt.error_state import NominalState
from gnssrx.pvt.inertial.motion import DELAY, MOUNTING, STATES, InertialMotion
from gnssrx.pvt.inertial.samples import PIECE_ROWS, ImuSamples
from gnssrx.pvt.inertial.strapdown import EARTH_RATE_RADPS, GYRO_BIAS, TURN, VELOCITY

STILL_WINDOW_S = 1.0
# The most that an idling engine shakes force and rate, and the least that counts as shaking.
_LOUDEST_REST = np.array([0.4, 0.03])
_QUIETEST_REST = np.array([0.03, 0.002])
_REST_SIGMA_MPS = 0.02
# Sideways and vertical speed of a car's body: a floor, a share of the speed, and the lever about the rear axle.
_SLIP_MPS, _SLIP_SHARE, _AXLE_DISTANCE_M = 0.03, 0.005, 1.0


class Constraint(NamedTuple):
    residual: Floats
    """Measured minus modelled."""
    jacobian: Floats
    variance: Floats

    def surprise(self, covariance: Floats) -> float:
        """The chi-square of the residual."""
        spread = self.jacobian @ covariance @ self.jacobian.T + np.diag(self.variance)
        return float(self.residual @ np.linalg.solve(spread, self.residual))


class RestDetector:
    """The IMU is still if it shakes less than three times as much as in the recording's quietest seconds."""

    def __init__(self, samples: ImuSamples) -> None:
        self._samples = samples
        length = max(round(STILL_WINDOW_S / samples.interval_s), 2)
        quietest = [
            np.quantile(_shaking_each(each, length), 0.02)
            for each in (samples.force_mps2, samples.rate_radps)
        ]
        self._limits = np.minimum(3 * np.maximum(quietest, _QUIETEST_REST), _LOUDEST_REST)

    def is_still(self, stamp_s: float) -> bool:
        """In the second that ends at this time."""
        samples = self._samples
        first, last = samples.time_s.searchsorted((stamp_s - STILL_WINDOW_S, stamp_s))
        return bool(
            last - first >= 4
            and _shaking(samples.force_mps2[first:last]) < self._limits[0]
            and _shaking(samples.rate_radps[first:last]) < self._limits[1]
        )


def _shaking(readings: Floats) -> Floats:
    return np.sqrt(readings.var(axis=-2).sum(axis=-1))


def _shaking_each(readings: Floats, length: int) -> Floats:
    """In each whole stretch of so many samples; of fewer in all, those are repeated."""
    if len(readings) < length:
        readings = np.resize(readings, (length, 3))
    whole = pieces(readings[: len(readings) // length * length], -(-PIECE_ROWS // length) * length)
    return np.concatenate([_shaking(piece.reshape(-1, length, 3)) for piece in whole])


def zero_velocity(state: NominalState) -> Constraint:
    return Constraint(-state.values[VELOCITY], np.eye(STATES)[VELOCITY], np.full(3, _REST_SIGMA_MPS**2))


def zero_rate(motion: InertialMotion, state: NominalState, time_s: float, span_s: float) -> Constraint:
    """At rest the gyroscopes read their bias and the Earth's rotation."""
    stamp_s, rotation = time_s + state.values[DELAY], quaternions.to_matrix(state.attitude)
    read_radps = motion.mean_readings(stamp_s - span_s, stamp_s)[3:]
    jacobian = np.eye(STATES)[GYRO_BIAS]
    jacobian[:, TURN] = rotation.T @ quaternions.skew(EARTH_RATE_RADPS)
    # The same noise has just entered the attitude, so it counts double.
    variance = 2 * motion.settings.errors.gyro_noise_rad_per_root_s**2 / span_s + 1e-5**2
    residual = read_radps - state.values[GYRO_BIAS] - EARTH_RATE_RADPS @ rotation
    return Constraint(residual, jacobian, np.full(3, variance))


def non_holonomic(motion: InertialMotion, state: NominalState, time_s: float) -> Constraint:
    """A wheeled vehicle neither slides sideways nor leaves the road."""
    offset, by_lever = motion.lever(state, time_s)
    velocity_mps, to_body = (state.values - offset)[VELOCITY], quaternions.to_matrix(state.attitude).T
    body_mps = to_body @ velocity_mps
    by_state = to_body @ (np.eye(STATES)[VELOCITY] - by_lever[VELOCITY])
    by_state[:, TURN] += to_body @ quaternions.skew(velocity_mps)
    across = np.column_stack([-state.values[MOUNTING], np.eye(2)])
    jacobian = across @ by_state
    jacobian[:, MOUNTING] = -body_mps[0] * np.eye(2)
    swing_mps = _AXLE_DISTANCE_M * motion.sensed(state, time_s)[1][[2, 1]]
    variance = _SLIP_MPS**2 + (_SLIP_SHARE * math.hypot(*body_mps.tolist())) ** 2 + swing_mps**2
    return Constraint(-across @ body_mps, jacobian, variance)
