import math
from dataclasses import fields

import numpy as np
import pytest

from gnssrx.core.frames import enu_rotation, geodetic_to_ecef
from gnssrx.core.time import GpsTime
from gnssrx.pvt import quaternions
from gnssrx.pvt.inertial import ImuErrors, ImuSamples, InertialSettings, constraints
from gnssrx.pvt.inertial.motion import DELAY, LEVER_ARM, MOUNTING, STATES, InertialMotion, settled
from gnssrx.pvt.inertial.strapdown import (
    EARTH_RATE_RADPS,
    POSITION,
    TURN,
    VELOCITY,
    gravity,
    mechanise,
    normal_gravity_mps2,
)
from gnssrx.simulation import Imu, Leg, simulate_imu
from gnssrx.simulation.drive import Drive

PLACE = (45.0, 11.0, 500.0)
PERFECT = ImuErrors(**{field.name: 0.0 for field in fields(ImuErrors)} | {"correlation_s": 1.0})


def test_the_published_attitude_and_gravity():
    # The thesis has right-forward-up to east-north-up, with the scalar last.
    ours = quaternions.to_matrix(quaternions.from_euler(*np.radians([10, 20, 30])))
    theirs = quaternions.from_matrix(quaternions.ENU_FROM_NED @ ours @ quaternions.ENU_FROM_NED)
    np.testing.assert_allclose(np.roll(theirs, -1), [0.189308, 0.038135, -0.239298, 0.951549], atol=1e-6)
    assert normal_gravity_mps2(math.radians(45), 0.0) == pytest.approx(9.806198, abs=1e-6)
    free_air = normal_gravity_mps2(math.radians(45), 0.0) - normal_gravity_mps2(math.radians(45), 100.0)
    assert free_air == pytest.approx(3.086e-4, rel=1e-3)


def at_rest(place):
    attitude, state = quaternions.from_euler(0.4, -0.7, 2.0), np.zeros(21)
    state[POSITION] = geodetic_to_ecef(*place)
    rotation = quaternions.to_matrix(attitude)
    reading = np.concatenate([-gravity(state[POSITION])[0] @ rotation, EARTH_RATE_RADPS @ rotation])
    return attitude, state, np.arange(601) / 10, np.tile(reading, (601, 1))


@pytest.mark.parametrize("place", [PLACE, (90.0, 0.0, 0.0), (-33.0, -179.9, 4000.0)])
def test_an_imu_at_rest_stays_there(place):
    attitude, state, time_s, readings = at_rest(place)
    after = mechanise(attitude, state, time_s, readings, 0.0, 60.0, np.zeros(21))[1]
    assert np.linalg.norm(after[POSITION] - state[POSITION]) < 1e-3


def test_a_velocity_error_swings_with_schulers_period():
    attitude, state, time_s, readings = at_rest((0.0, 0.0, 0.0))
    _, north, up = enu_rotation(0.0, 0.0)
    start_m, state[VELOCITY], north_m = state[POSITION].copy(), 0.1 * north, []
    for _ in range(45):
        attitude, state = mechanise(attitude, state, time_s, readings, 0.0, 60.0, np.zeros(21))[:2]
        state[POSITION] -= up * (up @ (state[POSITION] - start_m))
        state[VELOCITY] -= up * (up @ state[VELOCITY])
        north_m.append(north @ (state[POSITION] - start_m))
    half_period_min = np.interp(0.0, -np.array(north_m[35:]), np.arange(36, 46))
    assert 2 * half_period_min == pytest.approx(84.4, abs=0.4)


@pytest.fixture(scope="module")
def bend():
    drive = Drive(PLACE, 70.0, [Leg(duration_s=20, speed_mps=25, turn_deg=120, slope_deg=8)])
    return drive, simulate_imu(GpsTime(0), 20.0, drive.at, drive.attitude, Imu(errors=PERFECT))


def true_state(drive, time_s):
    values, instant = np.zeros(STATES), np.array([time_s])
    values[POSITION], values[VELOCITY] = (each[0] for each in drive.at(instant)[:2])
    return settled(quaternions.from_matrix(drive.attitude(instant)[0]), values)


def test_perfect_samples_give_the_path_back(bend):
    drive, samples = bend
    state = InertialMotion(samples, InertialSettings()).advance(true_state(drive, 0.503), 0.503, 19.507).state
    truth = true_state(drive, 19.507)
    assert np.linalg.norm((state.values - truth.values)[POSITION]) < 0.003
    assert np.linalg.norm(quaternions.minus(state.attitude, truth.attitude)) < 1e-6


def differences(function, state):
    columns = []
    for step in np.diag(np.where(np.isin(np.arange(STATES), np.r_[POSITION]), 10.0, 1e-3)):
        ahead, behind = (function(settled(state.attitude, state.values + sign * step)) for sign in (1, -1))
        columns.append((ahead - behind) / (2 * step.max()))
    return np.transpose(columns)


@pytest.fixture(scope="module")
def turning(bend):
    drive, samples = bend
    state = true_state(drive, 7.0)
    state.values[9:21] = np.random.default_rng(1).normal(0, 0.02, 12)
    state.values[LEVER_ARM], state.values[DELAY], state.values[MOUNTING] = (
        (1.0, -0.5, -1.5),
        0.03,
        (0.05, -0.02),
    )
    return InertialMotion(samples, InertialSettings()), state


def test_the_transition_equals_finite_differences_block_by_block(turning):
    motion, state = turning
    step = motion.advance(state, 7.0, 9.0)

    def error(start):
        after = motion.advance(start, 7.0, 9.0).state
        result = after.values - step.state.values
        result[TURN] = quaternions.log(
            quaternions.product(after.attitude, quaternions.conjugate(step.state.attitude))
        )
        return result

    numeric = differences(error, state)
    for rows in np.split(np.arange(STATES), 9):
        for columns in np.split(np.arange(STATES), 9):
            block = np.ix_(rows, columns)
            # The delay's column leaves out that the antenna's swing changes with it.
            tolerance = 0.05 if DELAY in columns else 0.01
            assert (
                np.abs(step.transition - numeric)[block].max()
                <= tolerance * np.abs(numeric[block]).max() + 1e-9
            )


def test_the_constraints_jacobians_equal_finite_differences(turning):
    motion, state = turning
    for constraint in (
        constraints.zero_velocity,
        lambda each: constraints.zero_rate(motion, each, 7.0, 1.0),
        lambda each: constraints.non_holonomic(motion, each, 7.0),
    ):
        numeric = -differences(lambda each, rows=constraint: rows(each).residual, state)
        others = np.arange(STATES) != DELAY  # through which only the readings change, and not at rest
        np.testing.assert_allclose(
            constraint(state).jacobian[:, others], numeric[:, others], rtol=1e-3, atol=2e-4
        )


def test_velocity_and_attitude_gain_n_squared_dt():
    attitude, state, time_s, readings = at_rest(PLACE)
    errors = ImuErrors(accel_noise_mps_per_root_s=0.1, gyro_noise_rad_per_root_s=1e-3)
    samples = ImuSamples(GpsTime(0), time_s / 10, readings[:, :3], readings[:, 3:])
    start = settled(attitude, np.concatenate([state, np.zeros(6)]))
    noise = InertialMotion(samples, InertialSettings(errors=errors)).advance(start, 1.0, 3.0).noise
    np.testing.assert_allclose(noise.diagonal()[TURN], 2 * 1e-3**2, rtol=0.02)
    np.testing.assert_allclose(noise.diagonal()[VELOCITY], 2 * 0.1**2, rtol=0.02)
