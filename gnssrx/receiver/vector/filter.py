"""The navigation filter that steers: position and clock with two derivatives, and what each signal adds to them.

It only has to foretell the replicas. So each signal has an offset of its own, which takes up the atmosphere, the
orbit's error and the front end's delay, and is learnt while the signal is strong. Times are the receiver's count
in nominal seconds.

An IMU joins it as it joins any filter, as a factor. Once aligned, that moves position and velocity, and tells the
acceleration, which is otherwise taken to stay as it was.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnssrx.core.time import GpsTime
from gnssrx.navigation.ephemeris import Ephemeris
from gnssrx.navigation.orbits import satellite_states
from gnssrx.pvt.estimation.fault_tests import screen_innovations
from gnssrx.pvt.estimation.state import State

if TYPE_CHECKING:
    from gnssrx.pvt.inertial.factor import ImuFactor

CODE, CODE_RATE, DOPPLER, DOPPLER_RATE = range(4)
CARRIER = slice(DOPPLER, DOPPLER_RATE + 1)
"""The rows of an `Expected`, in m, m/s, Hz and Hz/s."""

# The antenna's and the clock's blocks alternate, so each derivative is four entries in a row.
_DERIVATIVES = (("position", "bias"), ("velocity", "drift"), ("acceleration", "drift_rate"))
_MOTION = tuple(name for pair in _DERIVATIVES for name in pair)
PLACE = np.arange(4)
"""The entries of position and clock bias."""
_IS_CLOCK = np.arange(12) % 4 == 3
_START_SIGMAS = (1.0, 3.0, 100.0)
_TRAVEL_S = 0.075
_STENCIL_S = np.array([-0.25, 0.0, 0.25])
# Random walks: a temperature-compensated crystal, a signal's offset, and a tuner's.
_BIAS_M2PS, _DRIFT_M2PS3, _OFFSET_M2PS, _TUNER_HZ2PS = 0.02, 0.02, 0.2**2, 0.01**2
# While nothing is heard, a vehicle may speed up or turn, and it will not keep its acceleration for long.
_BLIND_M2PS3, _BLIND_MPS2, _BLIND_MEMORY_S = 1.0, 1.5, 3.0
# What an IMU's acceleration lacks of the antenna's: tilt, biases and the lever arm's swing; and a share, for scale.
_FELT_SIGMA_MPS2, _FELT_SHARE = 0.5, 0.02
# It is wrong if so many steps need so much jerk. A good step makes up for a part of a bad one.
_UNFELT_JERK_M2PS5, _MOST_UNFELT, _FORGIVEN, _SET_ASIDE_S = 2.0, 3.0, 0.25, 60.0
_FALSE_ALARM = 1e-4
_OUTLIER_NATS = 8.0


class Expected(NamedTuple):
    """Of one signal, linearised at the state's `mean`."""

    values: Floats
    jacobian: Floats
    mean: Floats

    def at(self, state: State) -> Floats:
        return self.values + self.jacobian @ (state.mean - self.mean)

    def covariance(self, state: State) -> Floats:
        return self.jacobian @ state.covariance @ self.jacobian.T


class SteeringFilter:
    """`time` is the GPS time at `time_s`, where the clock's bias is by definition zero."""

    def __init__(
        self,
        time: GpsTime,
        time_s: float,
        position_m: Floats,
        rates_mps: Floats,
        imu: ImuFactor | None = None,
    ) -> None:
        self.time_s, self._zero, self._imu = time_s, time - time_s, imu
        self._unfelt = self._imu_from_s = 0.0
        self.is_carried = False
        """The IMU has made the last prediction."""
        self.state = state = State()
        means = np.append(position_m, 0.0), rates_mps, np.zeros(4)
        for (own, clock), mean, sigma in zip(_DERIVATIVES, means, _START_SIGMAS, strict=True):
            state.add(own, mean[:3], sigma)
            state.add(clock, mean[3], sigma)
        self._paths: dict[int, tuple[Floats, Floats]] = {}

    @property
    def time(self) -> GpsTime:
        return self._zero + (self.time_s - float(self.state["bias"][0]) / SPEED_OF_LIGHT_MPS)

    def advance(self, time_s: float, is_blind: bool) -> None:
        """Predict, with all the process noise but the jerk's, which `shaken` adds."""
        state, step_s = self.state, time_s - self.time_s
        self.is_carried = self._carry(step_s)
        self.time_s, self._step_s, self._paths = time_s, step_s, {}
        kept = np.exp(-step_s / _BLIND_MEMORY_S) if is_blind else 1.0
        transition = np.array([[1, step_s, step_s**2 / 2], [0, 1, step_s], [0, 0, kept]])
        walk = np.array([[step_s**3 / 3, step_s**2 / 2, 0], [step_s**2 / 2, step_s, 0], [0, 0, 0]])
        noise = np.kron(walk, np.diag([_BLIND_M2PS3 * is_blind] * 3 + [_DRIFT_M2PS3]))
        noise[8:11, 8:11] += (1 - kept**2) * _BLIND_MPS2**2 * np.eye(3)
        noise[3, 3] += _BIAS_M2PS * step_s
        moved = np.flatnonzero(_IS_CLOCK | (not self.is_carried))
        state.predict(moved, np.kron(transition, np.eye(4))[moved][:, moved], noise[moved][:, moved])
        for name, place in state.places.items():
            if isinstance(name, tuple):
                density = _OFFSET_M2PS if name[0] == "offset" else _TUNER_HZ2PS
                state.covariance[place, place] += density * step_s

    def judge_imu(self, jerk_m2ps5: float) -> None:
        """After an update that took this density of jerk. An IMU that keeps leaving much of it is set aside."""
        if not self.is_carried:
            return
        self._unfelt = max(self._unfelt + (1.0 if jerk_m2ps5 > _UNFELT_JERK_M2PS5 else -_FORGIVEN), 0.0)
        if self._unfelt >= _MOST_UNFELT:
            self._unfelt, self._imu_from_s = 0.0, self.time_s + _SET_ASIDE_S

    def _carry(self, step_s: float) -> bool:
        imu, state = self._imu, self.state
        if imu is None or self.time_s < self._imu_from_s or not imu.predict(state, self.time, step_s):
            return False
        felt_mps2 = imu.acceleration_mps2(state, step_s / 2)
        variance_m2ps4 = _FELT_SIGMA_MPS2**2 + _FELT_SHARE**2 * float(felt_mps2 @ felt_mps2)
        state.restart(state.entries("acceleration"), felt_mps2, variance_m2ps4)
        if (rows := imu.constraint_rows(state)) is not None:
            state.update(rows)
        return True

    def shaken(self, jerk_m2ps5: float) -> State:
        """A copy of the state, with white jerk of this density over the last step."""
        powers, factorials = np.array([2, 1, 0]), np.array([2.0, 1.0, 1.0])
        order = np.add.outer(powers, powers) + 1
        noise = jerk_m2ps5 * self._step_s**order / (order * np.outer(factorials, factorials))
        state = self.state.copy()
        state.loosen(state.entries(*_MOTION), np.kron(noise, np.eye(4)))
        return state

    def path(self, ephemeris: Ephemeris) -> tuple[Floats, Floats]:
        """The pseudorange with its two derivatives, and their Jacobian by position and clock."""
        if (known := self._paths.get(id(ephemeris))) is not None:
            return known
        place, rates, accelerations = self.state.mean[:12].reshape(3, 4)
        steps_s = _STENCIL_S * (1 - rates[3] / SPEED_OF_LIGHT_MPS)
        own = place + np.outer(_STENCIL_S, rates) + np.outer(_STENCIL_S**2 / 2, accelerations)
        sent = satellite_states(ephemeris, self.time, steps_s - _TRAVEL_S)
        lines_m = sent[:, :3] - own[:, :3]
        lines_m -= sent[:, 3:6] * (np.linalg.norm(lines_m, axis=1)[:, None] / SPEED_OF_LIGHT_MPS - _TRAVEL_S)
        ranges_m = np.linalg.norm(lines_m, axis=1)
        turn_m = EARTH_ROTATION_RADPS * (sent[:, 0] * own[:, 1] - sent[:, 1] * own[:, 0]) / SPEED_OF_LIGHT_MPS
        before, now, after = ranges_m + turn_m + own[:, 3] - SPEED_OF_LIGHT_MPS * sent[:, 6]
        step_s = _STENCIL_S[2]
        values = np.array([now, (after - before) / (2 * step_s), (after - 2 * now + before) / step_s**2])
        known = self._paths[id(ephemeris)] = values, np.append(-lines_m[1] / ranges_m[1], 1.0)
        return known

    def expect(self, ephemeris: Ephemeris, wavelength_m: float, signal: object, tuner: object) -> Expected:
        """The state must have the blocks ("offset", signal) and ("tuner", tuner)."""
        state, ((range_m, rate_mps, acceleration_mps2), sight) = self.state, self.path(ephemeris)
        offset, tuned = state.places["offset", signal].start, state.places["tuner", tuner].start
        jacobian = np.zeros((4, len(state.mean)))
        jacobian[CODE, 0:4] = jacobian[CODE_RATE, 4:8] = sight
        jacobian[DOPPLER, 4:8] = jacobian[DOPPLER_RATE, 8:12] = -sight / wavelength_m
        jacobian[CODE, offset] = jacobian[DOPPLER, tuned] = 1.0
        values = (
            range_m + state.mean[offset],
            rate_mps,
            state.mean[tuned] - rate_mps / wavelength_m,
            -acceleration_mps2 / wavelength_m,
        )
        return Expected(np.array(values), jacobian, state.mean.copy())


def update_screened(state: State, jacobian: Floats, innovation: Floats, noise: Floats) -> tuple[Bools, float]:
    """A Kalman update by the rows that pass the w-test. Returns those, and the log-likelihood of all."""
    if not len(innovation):
        return np.zeros(0, dtype=bool), 0.0
    cross = jacobian @ state.covariance
    spread = cross @ jacobian.T + np.diag(noise)
    kept = screen_innovations(innovation, spread, _FALSE_ALARM)
    root = np.linalg.cholesky(spread[kept][:, kept])
    white, cross = np.linalg.solve(root, innovation[kept]), np.linalg.solve(root, cross[kept])
    state.mean += white @ cross
    state.covariance -= cross.T @ cross
    nats = -white @ white / 2 - np.log(root.diagonal()).sum() - np.log(noise[~kept]).sum() / 2
    return kept, float(nats - _OUTLIER_NATS * np.count_nonzero(~kept))


def update_by_moments(state: State, jacobian: Floats, spread: Floats, shift: Floats, left: Floats) -> None:
    """Take a posterior of some rows, whose prior had the covariance `spread`: its mean's shift, and its covariance."""
    gain = np.linalg.solve(spread, jacobian @ state.covariance).T
    state.mean += gain @ shift
    state.covariance += gain @ (left - spread) @ gain.T
