"""Tight coupling: the IMU as a factor, which takes the place of a filter's constant-velocity model.

Against a base that also aids the repair of cycle slips. Each phase is tested against a prediction that is now good to
centimetres, so one slip stands out among as few as three satellites, and the new ambiguity is as exact as that.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import gnssrx.core.quaternions as quaternions
from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.fix import Fix
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.time import GpsTime
from gnssrx.pvt.attitude.solution import Angles, angles_with_sigmas
from gnssrx.pvt.error_state import NominalState
from gnssrx.pvt.estimation.fault_tests import chi_square_threshold
from gnssrx.pvt.estimation.state import Rows, State
from gnssrx.pvt.factors.factor import Factor, Instant
from gnssrx.pvt.inertial import constraints
from gnssrx.pvt.inertial.alignment import Aligner
from gnssrx.pvt.inertial.constraints import Constraint, RestDetector
from gnssrx.pvt.inertial.motion import DELAY, LEVER_ARM, LONGEST_GAP_S, STATES, InertialMotion, settled
from gnssrx.pvt.inertial.samples import ImuSamples
from gnssrx.pvt.inertial.settings import InertialSettings
from gnssrx.pvt.inertial.strapdown import ACCEL_BIAS, GYRO_BIAS, POSITION, TURN, VELOCITY
from gnssrx.pvt.inertial.watch import VelocityWatch

_OWN = np.r_[TURN, VELOCITY.stop : STATES]
_FALSE_ALARM = 1e-3
_CREEPING_MPS = 0.5
_CLOCK_JUMP_S = 0.05  # a step that starts further from the end of the last is another filter's
_CONSTRAINT_MEMORY_S = 1.0
_TOLERATED_MISFITS = 5
_SETTINGS = "--imu-time, --imu-delay and --imu-gyro-unit"


class InertialState(NamedTuple):
    """What the filter knows beyond position and velocity."""

    time: GpsTime
    angles: Angles
    """Of the IMU's forward, right and down axes."""
    sigmas: Angles
    accel_bias_mps2: Floats
    gyro_bias_radps: Floats
    lever_arm_m: Floats
    delay_s: float


def _entries(state: State) -> Ints:
    """Where the motion model's 27 states are."""
    return state.entries("attitude_error", "position", "velocity", "imu")


class ImuFactor(Factor):
    """An IMU for any Kalman filter. Until it is aligned, and where it has no samples, the filter does without it.

    Its blocks are the nominal `attitude`, which has no variance, the `attitude_error`, and the `imu`'s biases, scales,
    lever arm, delay and mounting. Each prediction moves the error into the attitude, and starts it at zero again.
    """

    def __init__(
        self, samples: ImuSamples, settings: InertialSettings | None = None, road_vehicle: bool = False
    ) -> None:
        self._motion, self._road_vehicle = (
            InertialMotion(samples, settings or InertialSettings()),
            road_vehicle,
        )
        self._rest = RestDetector(samples)
        self._aligner = Aligner(self._motion, self._rest, road_vehicle)
        self.counts: Counter[str] = Counter()
        """Of "steps", those that were "inertial", at "rest", "rolling" or "sliding", and of "contradictions"."""
        self.listeners: list[Callable[[InertialState], None]] = []
        """Each is called with the attitude that goes with each fix."""
        self._time_s = math.nan
        self._watch = VelocityWatch()

    def start(self, state: State) -> None:
        self._time_s = math.nan

    def covers(self, time: GpsTime) -> bool:
        return not math.isnan(self._time_s)

    def predict(self, state: State, time: GpsTime, interval_s: float) -> bool:
        start_s = time - self._motion.samples.start
        goes_on = abs(start_s - self._time_s) < _CLOCK_JUMP_S and not self._watch.has_lost_patience
        self._time_s, stop_s = math.nan, start_s + interval_s
        self.counts["steps"] += 1
        if (goes_on and "imu" in state) or self._align(state, start_s):
            entries = _entries(state)
            nominal = settled(state["attitude"].copy(), state.mean[entries])
            if self._motion.covers(start_s + nominal.values[DELAY], stop_s + nominal.values[DELAY]):
                self._start_m, self._time_s = state["position"].copy(), stop_s
                nominal, transition, noise = self._motion.advance(nominal, start_s, stop_s)
                state.predict(entries, transition, noise)
                state.mean[entries], state["attitude"][:] = nominal.values, nominal.attitude
                self.counts["inertial"] += 1
                self._constraint = self._constraints(
                    nominal, state.covariance[entries][:, entries], stop_s, interval_s
                )
                self._predicted = nominal.values
                return True
        state.remove("attitude", "attitude_error", "imu")
        return False

    def _align(self, state: State, time_s: float) -> bool:
        variance_m2ps2 = state.covariance_of("velocity").trace() / 3
        found = self._aligner.add(time_s, state["position"].copy(), state["velocity"].copy(), variance_m2ps2)
        if found is None:
            return False
        nominal, covariance = found
        state.add("attitude", nominal.attitude, 0.0)
        state.add("attitude_error", np.zeros(3), 0.0)
        state.add("imu", nominal.values[VELOCITY.stop :], 0.0)
        state.loosen(state.entries("attitude_error", "imu"), covariance[np.ix_(_OWN, _OWN)])
        self._watch = VelocityWatch()
        return True

    def doubt(self, state: State, instant: Instant) -> None:
        if instant.is_carried:
            miss_mps = self._watch.miss_mps(
                instant.geometry,
                self._start_m,
                state["position"],
                state["velocity"],
                state.covariance_of("velocity"),
            )
            self.counts["contradictions"] += self._watch.has_lost_patience
            state.loosen(state.entries("velocity"), float(miss_mps @ miss_mps))
            state.loosen(
                state.entries("position"), float(miss_mps @ miss_mps) * (instant.interval_s / 2) ** 2
            )

    def rows(self, state: State, instant: Instant) -> Rows | None:
        return self.constraint_rows(state) if instant.is_carried else None

    def acceleration_mps2(self, state: State, within_s: float) -> Floats:
        """The mean so long before and after the end of a prediction that it has made. It is the IMU's own."""
        nominal = settled(state["attitude"], state.mean[_entries(state)])
        return self._motion.rates(nominal, self._time_s, within_s)[VELOCITY]

    def constraint_rows(self, state: State) -> Rows | None:
        """What rest and wheels say at the end of a prediction that it has made."""
        if not len(self._constraint.residual):
            return None
        residual, own, variance = self._constraint
        jacobian = np.zeros((len(residual), len(state.mean)))
        jacobian[:, _entries(state)] = own
        return Rows(jacobian, residual + own @ self._predicted, variance)

    def _constraints(
        self, state: NominalState, covariance: Floats, time_s: float, interval_s: float
    ) -> Constraint:
        def plausible(rows: Constraint) -> bool:
            return rows.surprise(covariance) < chi_square_threshold(len(rows.residual), _FALSE_ALARM)

        found = [Constraint(np.zeros(0), np.zeros((0, STATES)), np.zeros(0))]
        if (
            self._motion.settings.rest_updates
            and math.hypot(*state.values[VELOCITY].tolist()) < _CREEPING_MPS
            and self._rest.is_still(time_s + state.values[DELAY])
            and plausible(standing := constraints.zero_velocity(state))
        ):
            unturned = constraints.zero_rate(
                self._motion, state, time_s, min(interval_s, constraints.STILL_WINDOW_S)
            )
            found += [standing, unturned] if plausible(unturned) else [standing]
            self.counts["rest"] += 1
        elif self._road_vehicle:
            rolling = constraints.non_holonomic(self._motion, state, time_s)
            # A tyre's slip lasts, so asking more often tells no more.
            rolling = rolling._replace(
                variance=rolling.variance * max(_CONSTRAINT_MEMORY_S / interval_s, 1.0)
            )
            found += [rolling] * (holds := plausible(rolling))
            self.counts["rolling" if holds else "sliding"] += 1
        return Constraint(*(np.concatenate(column) for column in zip(*found, strict=True)))

    def report(self, fix: Fix, state: State) -> None:
        if "imu" not in state:
            return
        values = state.mean[_entries(state)]
        to_ned = quaternions.ENU_FROM_NED @ enu_rotation_at(values[POSITION])
        local = quaternions.from_matrix(
            to_ned @ quaternions.to_matrix(settled(state["attitude"], values).attitude)
        )
        inertial = InertialState(
            fix.time,
            *angles_with_sigmas(
                quaternions.to_euler(local), to_ned @ state.covariance_of("attitude_error") @ to_ned.T
            ),
            values[ACCEL_BIAS],
            values[GYRO_BIAS],
            values[LEVER_ARM],
            float(values[DELAY]),
        )
        for listener in self.listeners:
            listener(inertial)

    def complaints(self) -> Iterator[str]:
        counts, motion = self.counts, self._motion
        if len(motion.gaps):
            time = motion.samples.start + float(motion.samples.time_s[motion.gaps[0]])
            yield (
                f"The IMU samples have {len(motion.gaps)} gaps of over {LONGEST_GAP_S} s, the first at "
                f"{time.tow_s:.1f} s of the week. After each, fixes are from GNSS alone until the IMU is aligned again."
            )
        mounting = ", and --imu-axes" if self._road_vehicle else ""
        if not counts["inertial"] and self._aligner.misfits:
            yield (
                "The IMU and the satellites never agreed on the motion, so all fixes are from GNSS alone. "
                f"Check {_SETTINGS}{mounting}."
            )
        elif not counts["inertial"] and counts["steps"]:
            yield (
                "The IMU's heading was never found, so all fixes are from GNSS alone. That takes a change of "
                "velocity of about 1 m/s within 10 s, with an epoch every 2 s or less; or --road-vehicle, and driving."
            )
        elif counts["contradictions"] or self._aligner.misfits > _TOLERATED_MISFITS:
            share = 1 - counts["inertial"] / counts["steps"]
            yield (
                f"The IMU and the satellites at times disagreed on the motion, and {share:.0%} of the fixes are from "
                f"GNSS alone. Unless reflections explain that, check {_SETTINGS}{mounting}, and --imu-noise."
            )
        if counts["sliding"] > 5 + 0.2 * counts["rolling"]:
            yield (
                "The vehicle often seems to slide sideways, and the wheels' constraint was left out there. "
                "Check --imu-axes and --lever-arm, or leave out --road-vehicle."
            )
