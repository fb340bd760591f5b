"""Strapdown mechanisation in the Earth-fixed frame, and how its errors grow.

With C the rotation from body to ECEF, W the Earth's rate, and f and w the corrected samples,

    C' = C [w x] - [W x] C,      v' = C f + g(p) - 2 W x v,      p' = v.

The attitude's error e is a turn about ECEF axes, true C = exp([e x]) C; all other errors are true minus estimate.
A sensor reads bias + (1 + scale) times the truth.
"""

import math

import numpy as np

import gnssrx.core.quaternions as quaternions
from gnssrx.core.arrays import Floats
from gnssrx.core.constants import EARTH_ROTATION_RADPS, WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M
from gnssrx.core.frames import latitude_longitude_height
from gnssrx.core.jit import kernel, small_kernel

TURN, POSITION, VELOCITY = slice(0, 3), slice(3, 6), slice(6, 9)
ACCEL_BIAS, GYRO_BIAS, ACCEL_SCALE, GYRO_SCALE = slice(9, 12), slice(12, 15), slice(15, 18), slice(18, 21)
STATES = 21

EARTH_RATE_RADPS = np.array([0.0, 0.0, EARTH_ROTATION_RADPS])

# What happens between two samples is unknown. These times the cube of their interval are its size.
_UNSEEN_TURN_RADPS3, _UNSEEN_FORCE_MPS4 = 1.0, 10.0


def normal_gravity_mps2(lat_rad: float, height_m: float) -> float:
    """Somigliana's formula for WGS 84, which includes the centrifugal part, and its decrease with height."""
    sine2, flattening = math.sin(lat_rad) ** 2, WGS84_FLATTENING
    surface = 9.7803253359 * (1 + 0.001931853 * sine2) / math.sqrt(1 - flattening * (2 - flattening) * sine2)
    height = height_m / WGS84_SEMI_MAJOR_AXIS_M
    return surface * (1 - 2 * (1 + flattening * (1 - 2 * sine2) + 0.00344979) * height + 3 * height**2)


def gravity(position_m: Floats) -> tuple[Floats, Floats]:
    """The ECEF vector, and its derivative by position."""
    lat, lon, height_m = latitude_longitude_height(*position_m.tolist())
    up = np.array([math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)])
    size_mps2 = normal_gravity_mps2(lat, height_m)
    return -size_mps2 * up, size_mps2 / (WGS84_SEMI_MAJOR_AXIS_M + height_m) * (
        3 * up * up[:, None] - np.eye(3)
    )


def mechanise(
    attitude: Floats,
    state: Floats,
    time_s: Floats,
    readings: Floats,
    start_s: float,
    stop_s: float,
    densities: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Carry the attitude and the 21 states from one time to another. Returns them, F and Q.

    `readings` holds force and rate at `time_s`, which must cover the span; they change linearly in between.
    `densities` is the spectral density of the noise that drives each state.
    """
    first = max(int(time_s.searchsorted(start_s, "right")) - 1, 0)
    last = int(time_s.searchsorted(stop_s)) + 1
    state, transition, noise = state[:STATES].copy(), np.eye(STATES), np.zeros((STATES, STATES))
    attitude = _mechanise(
        attitude, state, time_s[first:last], readings[first:last], start_s, stop_s,
        *gravity(state[POSITION]), densities, transition, noise,
    )  # fmt: skip
    return attitude, state, transition, noise


@kernel
def _mechanise(
    attitude: Floats,
    state: Floats,
    time_s: Floats,
    readings: Floats,
    start_s: float,
    stop_s: float,
    gravity_mps2: Floats,
    gradient: Floats,
    densities: Floats,
    transition: Floats,
    noise: Floats,
) -> Floats:
    sensed, force, half_turn, half_spin = np.zeros(6), np.zeros(3), np.zeros(3), np.zeros(3)
    moved_m, change, growth = np.zeros(3), np.zeros(3), np.zeros((9, STATES))
    added = np.empty((9, STATES))
    for sample in range(len(time_s) - 1):
        begin_s, end_s = max(time_s[sample], start_s), min(time_s[sample + 1], stop_s)
        step_s, spacing_s = end_s - begin_s, time_s[sample + 1] - time_s[sample]
        if step_s <= 0:
            continue
        share = ((begin_s + end_s) / 2 - time_s[sample]) / spacing_s
        for i in range(6):
            reading = readings[sample, i] + share * (readings[sample + 1, i] - readings[sample, i])
            sensed[i] = (reading - state[9 + i]) / (1 + state[15 + i])

        # The force is resolved with the attitude at the middle of the step.
        for i in range(3):
            half_turn[i] = sensed[3 + i] * step_s / 2
        half_spin[2] = -EARTH_ROTATION_RADPS * step_s / 2
        body, earth = quaternions.exp(half_turn), quaternions.exp(half_spin)
        middle = quaternions.product(earth, quaternions.product(attitude, body))
        attitude = quaternions.product(earth, quaternions.product(middle, body))
        rotation = quaternions.to_matrix(middle)
        for i in range(3):
            force[i], change[i] = 0.0, gravity_mps2[i]
            for j in range(3):
                force[i] += rotation[i, j] * sensed[j]
                change[i] += gradient[i, j] * moved_m[j]
        change[0] += 2 * EARTH_ROTATION_RADPS * state[7]
        change[1] -= 2 * EARTH_ROTATION_RADPS * state[6]
        for i in range(3):
            gained_mps = (force[i] + change[i]) * step_s
            moved_m[i] += (state[6 + i] + gained_mps / 2) * step_s
            state[6 + i] += gained_mps

        _error_growth(growth, rotation, force, sensed, state, gradient, step_s)
        _grow(transition, growth, added)
        _grow(noise, growth, added)
        for i in range(STATES):  # F Q F' is F (F Q)'
            for j in range(i):
                noise[i, j], noise[j, i] = noise[j, i], noise[i, j]
        _grow(noise, growth, added)
        for i in range(STATES):
            noise[i, i] += densities[i] * step_s
        for i in range(3):
            noise[i, i] += _UNSEEN_TURN_RADPS3**2 * spacing_s**5 * step_s
            noise[6 + i, 6 + i] += _UNSEEN_FORCE_MPS4**2 * spacing_s**5 * step_s
    for i in range(3):
        state[3 + i] += moved_m[i]
    return quaternions.normalised(attitude)


@kernel
def _error_growth(
    growth: Floats,
    rotation: Floats,
    force: Floats,
    sensed: Floats,
    state: Floats,
    gradient: Floats,
    step_s: float,
) -> None:
    """One step's transition matrix less the identity, in its rows for attitude, position and velocity."""
    tilt = quaternions.skew(force)
    for i in range(3):
        for j in range(3):
            by_accel = -rotation[i, j] * step_s / (1 + state[15 + j])
            by_gyro = -rotation[i, j] * step_s / (1 + state[18 + j])
            growth[i, 12 + j], growth[i, 18 + j] = by_gyro, by_gyro * sensed[3 + j]
            growth[6 + i, j], growth[6 + i, 3 + j] = -tilt[i, j] * step_s, gradient[i, j] * step_s
            growth[6 + i, 9 + j], growth[6 + i, 15 + j] = by_accel, by_accel * sensed[j]
    spin = EARTH_ROTATION_RADPS * step_s
    growth[0, 1], growth[1, 0], growth[6, 7], growth[7, 6] = spin, -spin, 2 * spin, -2 * spin
    # Half of what the step adds to the attitude's error already acts on velocity, and half of that on position.
    for i in range(3):
        for j in (12, 13, 14, 18, 19, 20):
            growth[6 + i, j] = 0.0
            for k in range(3):
                growth[6 + i, j] += growth[6 + i, k] * growth[k, j] / 2
        for j in range(STATES):
            growth[3 + i, j] = growth[6 + i, j] * step_s / 2
        growth[3 + i, 6 + i] += step_s


@small_kernel
def _grow(matrix: Floats, growth: Floats, added: Floats) -> None:
    """M += G M. Most of G is zero."""
    for i in range(9):
        target = added[i]
        for j in range(STATES):
            target[j] = 0.0
        for k in range(STATES):
            factor, source = growth[i, k], matrix[k]
            if factor != 0.0:
                for j in range(STATES):
                    target[j] += factor * source[j]
    for i in range(9):
        for j in range(STATES):
            matrix[i, j] += added[i, j]
