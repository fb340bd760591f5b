"""The IMU as a motion model for the antenna.

The states are those of the mechanisation, but position and velocity are the antenna's. The lever arm thus enters the
prediction, and the GNSS measurements' rows are the same with an IMU and without. Three more blocks follow: the lever
arm, the delay of the IMU's time stamps, and how far right and down of its forward axis a vehicle rolls.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

import gnssrx.core.quaternions as quaternions
from gnssrx.core.arrays import Floats
from gnssrx.core.jit import small_kernel
from gnssrx.core.spill import let_go, pieces
from gnssrx.pvt.error_state import NominalState
from gnssrx.pvt.inertial import strapdown
from gnssrx.pvt.inertial.samples import PIECE_ROWS, ImuSamples
from gnssrx.pvt.inertial.settings import InertialSettings
from gnssrx.pvt.inertial.strapdown import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    EARTH_RATE_RADPS,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    TURN,
    VELOCITY,
)

LEVER_ARM, DELAY, MOUNTING = slice(21, 24), 24, slice(25, 27)
STATES = 27
PLACES: dict[Hashable, slice] = {"rest": slice(3, STATES)}

LONGEST_GAP_S = 0.5
"""Between two samples. After a longer one the attitude is lost."""

_BIASES, _SCALES = slice(ACCEL_BIAS.start, GYRO_BIAS.stop), slice(ACCEL_SCALE.start, GYRO_SCALE.stop)
_GIVEN_LEVER_SIGMA_M, _UNKNOWN_LEVER_SIGMA_M = 0.03, 0.5
_DELAY_SIGMA_S, _DELAY_DENSITY_S2PS = 0.05, 1e-4**2
_MOUNTING_SIGMA_RAD = 0.1
_SCALE_DENSITY_PS = 1e-12
_LEAST_SIGMA = 1e-7
# Vibration is no part of the motion that a time error or a lever arm shows, so readings are averaged this long.
_SMOOTHING_S = 0.04


class Step(NamedTuple):
    state: NominalState
    transition: Floats
    noise: Floats


@small_kernel
def _add_mean(
    time_s: Floats,
    force_mps2: Floats,
    rate_radps: Floats,
    row: int,
    start_s: float,
    stop_s: float,
    mean: Floats,
) -> None:
    """From the interval that `row` begins. Each has the mean of its ends, and the outer two go on for ever."""
    begin_s = start_s
    while begin_s < stop_s:
        end_s = stop_s if row + 2 == len(time_s) else min(time_s[row + 1], stop_s)
        share = (end_s - begin_s) / (stop_s - start_s) / 2
        for axis in range(3):
            mean[axis] += share * (force_mps2[row, axis] + force_mps2[row + 1, axis])
            mean[3 + axis] += share * (rate_radps[row, axis] + rate_radps[row + 1, axis])
        begin_s, row = end_s, row + 1


class InertialMotion:
    """Times are seconds since the first sample, on the GPS scale."""

    def __init__(self, samples: ImuSamples, settings: InertialSettings) -> None:
        self.samples, self.settings, errors = samples, settings, settings.errors
        self._held_row = 0
        self.gaps = np.concatenate(
            [
                place * PIECE_ROWS + (np.diff(times_s) > LONGEST_GAP_S).nonzero()[0]
                for place, times_s in enumerate(pieces(samples.time_s, PIECE_ROWS, overlap=1))
            ]
        )
        """The samples after which too many are missing."""

        self._densities = np.full(strapdown.STATES, _SCALE_DENSITY_PS)
        self._densities[TURN], self._densities[POSITION] = errors.gyro_noise_rad_per_root_s**2, 1e-6
        self._densities[VELOCITY] = errors.accel_noise_mps_per_root_s**2
        # The turn-on bias never fades, so the sum walks: as fast as the Gauss-Markov part does at first.
        self._densities[ACCEL_BIAS] = 2 * errors.accel_instability_mps2**2 / errors.correlation_s
        self._densities[GYRO_BIAS] = 2 * errors.gyro_instability_radps**2 / errors.correlation_s

    def prior(self) -> tuple[Floats, Floats]:
        """What is known before any measurement, and its sigmas; 1 for attitude, position and velocity."""
        errors, lever_m = self.settings.errors, self.settings.lever_arm_m
        values, sigmas = np.zeros(STATES), np.ones(STATES)
        sigmas[ACCEL_BIAS], sigmas[GYRO_BIAS] = errors.accel_bias_mps2, errors.gyro_bias_radps
        sigmas[_SCALES], sigmas[DELAY], sigmas[MOUNTING] = errors.scale, _DELAY_SIGMA_S, _MOUNTING_SIGMA_RAD
        values[LEVER_ARM] = lever_m or 0.0
        sigmas[LEVER_ARM] = _UNKNOWN_LEVER_SIGMA_M if lever_m is None else _GIVEN_LEVER_SIGMA_M
        return values, np.maximum(sigmas, _LEAST_SIGMA)

    def covers(self, start_s: float, stop_s: float) -> bool:
        time_s = self.samples.time_s
        is_broken = (
            len(self.gaps) and ((time_s[self.gaps] < stop_s) & (time_s[self.gaps + 1] > start_s)).any()
        )
        return bool(time_s[0] <= start_s and stop_s <= time_s[-1] and not is_broken)

    def mean_readings(self, start_s: float, stop_s: float) -> Floats:
        """Force and rate, as read."""
        samples, mean = self.samples, np.zeros(6)
        _add_mean(
            samples.time_s, samples.force_mps2, samples.rate_radps, self._row(start_s), start_s, stop_s, mean
        )
        return mean

    def _row(self, stamp_s: float) -> int:
        """The sample that begins the interval with this time, or the nearest interval."""
        samples = self.samples
        row = min(max(int(samples.time_s.searchsorted(stamp_s, "right")) - 1, 0), len(samples) - 2)
        if abs(row - self._held_row) > PIECE_ROWS:
            self._held_row = row
            let_go(samples.time_s, samples.force_mps2, samples.rate_radps)
        return row

    def sensed(
        self, state: NominalState, time_s: float, within_s: float = _SMOOTHING_S
    ) -> tuple[Floats, Floats]:
        """The specific force, and the rate of turn against the Earth, in the body frame."""
        stamp_s = time_s + state.values[DELAY]
        readings = self.mean_readings(stamp_s - within_s, stamp_s + within_s)
        corrected = (readings - state.values[_BIASES]) / (1 + state.values[_SCALES])
        return corrected[:3], corrected[3:] - EARTH_RATE_RADPS @ quaternions.to_matrix(state.attitude)

    def lever(self, state: NominalState, time_s: float) -> tuple[Floats, Floats]:
        """The antenna's states less the IMU's, and the Jacobian of that."""
        rotation, arm_m = quaternions.to_matrix(state.attitude), state.values[LEVER_ARM]
        rate_radps = self.sensed(state, time_s)[1]
        swing = rotation @ quaternions.skew(rate_radps)
        offset, jacobian = np.zeros(STATES), np.zeros((STATES, STATES))
        offset[POSITION], offset[VELOCITY] = rotation @ arm_m, swing @ arm_m
        jacobian[POSITION, TURN] = -quaternions.skew(offset[POSITION])
        jacobian[VELOCITY, TURN] = -quaternions.skew(offset[VELOCITY])
        jacobian[POSITION, LEVER_ARM], jacobian[VELOCITY, LEVER_ARM] = rotation, swing
        jacobian[VELOCITY, GYRO_BIAS] = rotation @ quaternions.skew(arm_m) / (1 + state.values[GYRO_SCALE])
        jacobian[VELOCITY, GYRO_SCALE] = jacobian[VELOCITY, GYRO_BIAS] * rate_radps
        return offset, jacobian

    def advance(self, state: NominalState, start_s: float, stop_s: float) -> Step:
        """From the antenna to the IMU, forward in time, and back to the antenna."""
        delay_s, moving = float(state.values[DELAY]), slice(0, strapdown.STATES)
        offset, inwards = self.lever(state, start_s)
        before = NominalState(state.attitude, state.values - offset, PLACES)
        values, transition, noise = before.values.copy(), np.eye(STATES), np.zeros((STATES, STATES))
        samples, rows = self.samples, slice(self._row(start_s + delay_s), self._row(stop_s + delay_s) + 2)
        readings = np.concatenate((samples.force_mps2[rows], samples.rate_radps[rows]), axis=1)
        attitude, values[moving], transition[moving, moving], noise[moving, moving] = strapdown.mechanise(
            state.attitude, values, samples.time_s[rows], readings,
            start_s + delay_s, stop_s + delay_s, self._densities,
        )  # fmt: skip
        after = NominalState(attitude, values, PLACES)
        noise[DELAY, DELAY] = _DELAY_DENSITY_S2PS * (stop_s - start_s)
        # A longer delay leaves out motion at the start of the span, and takes more in at its end.
        rates = self.rates(before, start_s), self.rates(after, stop_s)
        transition[:, DELAY] += rates[1] - transition @ rates[0]
        offset, outwards = self.lever(after, stop_s)
        outwards += np.eye(STATES)
        transition = outwards @ (transition - transition @ inwards)
        return Step(
            NominalState(attitude, values + offset, PLACES), transition, outwards @ noise @ outwards.T
        )

    def rates(self, state: NominalState, time_s: float, within_s: float = _SMOOTHING_S) -> Floats:
        """How fast the IMU's attitude, position and velocity change, on average so long before and after."""
        rotation = quaternions.to_matrix(state.attitude)
        force_mps2, rate_radps = self.sensed(state, time_s, within_s)
        rates = np.zeros(STATES)
        rates[TURN], rates[POSITION] = rotation @ rate_radps, state.values[VELOCITY]
        rates[VELOCITY] = rotation @ force_mps2 + strapdown.gravity(state.values[POSITION])[0]
        return rates


def settled(attitude: Floats, values: Floats) -> NominalState:
    """The state once the attitude's error, which `values` starts with, has gone into the attitude."""
    turned = quaternions.normalised(quaternions.product(quaternions.exp(values[TURN]), attitude))
    return NominalState(turned, np.concatenate([np.zeros(3), values[TURN.stop :]]), PLACES)
