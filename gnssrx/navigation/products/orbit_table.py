"""Interpolates tabulated orbits.

A polynomial through the positions themselves is centimetres off near a table's end, and metres off on an eccentric
orbit. So a reference orbit is integrated under the Earth's gravity, in a frame that does not turn, and the polynomial
takes only the few metres by which the nodes differ from it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS, WGS84_SEMI_MAJOR_AXIS_M
from gnssrx.core.jit import helper
from gnssrx.navigation.products.nodes import Nodes, is_gap, make_nodes

_GM_M3PS2, _J2 = 3.986004418e14, 1.08263e-3
# Near the end of a run, fewer nodes magnify the table's rounding less.
_NODES, _LEAST_NODES = 8, 7
_INTEGRATION_STEP_S, _MOST_STEPS = 60.0, 200
_LONGEST_STEP_S = 1800.0
# What the rounding of positions to a millimetre, and the Earth's shadow, leave after one interval of extrapolation.
_LEAST_EXTRAPOLATION_SIGMA_M = 0.025

_Vector = tuple[float, float, float]


class OrbitTable(NamedTuple):
    nodes: Nodes
    positions_m: Floats
    fits: Floats
    """For each node, Newton's coefficients of the polynomial, then the reference orbit's velocity."""
    is_fitted: Bools
    """A node's fit is made when it is first needed."""


def make_orbit_table(tables: Sequence[Floats], ends_s: Sequence[float]) -> OrbitTable:
    """From each satellite's rows of seconds and ECEF metres."""
    breaks = [is_gap(table[:, 0], _LONGEST_STEP_S) for table in tables]
    nodes = make_nodes([table[:, 0] for table in tables], breaks, ends_s, _LEAST_NODES)
    positions_m = np.concatenate([np.zeros((0, 3)), *(table[:, 1:4] for table in tables)])
    count = len(positions_m)
    return OrbitTable(
        nodes, np.ascontiguousarray(positions_m), np.zeros((count, _NODES + 1, 3)), np.zeros(count, bool)
    )


@helper
def orbit_at(table: OrbitTable, node: int, time_s: float, state: Floats) -> None:
    """Fill `state` with ECEF position and velocity, and the relativistic part of the clock and of its drift."""
    fit, since_s = _fitted(table, node), time_s - table.nodes.times_s[node]
    first, count = _window(table.nodes, node)
    for axis in range(3):
        state[axis], state[3 + axis] = table.positions_m[node, axis], fit[_NODES, axis]
    _integrate(state, since_s)
    for axis in range(3):
        offset_m, rate_mps = _newton(table.nodes.times_s[first : first + count], fit[:, axis], time_s)
        state[axis] += offset_m
        state[3 + axis] += rate_mps
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    ax, ay, az = _gravity(x, y, z)
    state[6] = -2 * (x * vx + y * vy + z * vz) / SPEED_OF_LIGHT_MPS**2
    state[7] = -2 * (vx * vx + vy * vy + vz * vz + x * ax + y * ay + z * az) / SPEED_OF_LIGHT_MPS**2
    state[0], state[1] = _turned(x, y, -since_s)
    state[3], state[4] = _turned(vx + EARTH_ROTATION_RADPS * y, vy - EARTH_ROTATION_RADPS * x, -since_s)


@helper
def extrapolation_variance_m2(table: OrbitTable, node: int, time_s: float) -> float:
    """Of a range; zero within a run. The polynomial's last term shows how far it is from having converged."""
    times_s = table.nodes.times_s
    if node != table.nodes.lasts[node] or time_s <= times_s[node]:
        return 0.0
    count = _window(table.nodes, node)[1]
    last_term, step_s = _fitted(table, node)[count - 1], times_s[node] - times_s[node - 1]
    product, growth = 1.0, 1.0
    for other in range(node + 2 - count, node + 1):
        product *= time_s - times_s[other]
        growth *= (time_s - times_s[other]) / (times_s[node] + step_s - times_s[other])
    term_m2 = (last_term[0] ** 2 + last_term[1] ** 2 + last_term[2] ** 2) * product**2
    return float(term_m2 / 3 + (growth * _LEAST_EXTRAPOLATION_SIGMA_M) ** 2)


@helper
def _window(nodes: Nodes, node: int) -> tuple[int, int]:
    """The first of the nodes about an interval, and their number."""
    first, last = node + 1 - _NODES // 2, node + _NODES // 2
    if first < nodes.firsts[node]:
        return nodes.firsts[node], _LEAST_NODES
    if last > nodes.lasts[node]:
        return nodes.lasts[node] + 1 - _LEAST_NODES, _LEAST_NODES
    return first, _NODES


@helper
def _fitted(table: OrbitTable, node: int) -> Floats:
    """The reference orbit starts at this node, and its frame is ECEF at that instant."""
    if not table.is_fitted[node]:
        first, count = _window(table.nodes, node)
        times_s, own = table.nodes.times_s[first : first + count], node - first
        fit, reference = np.zeros((_NODES + 1, 3)), np.zeros((count, 6))
        # The first round has no reference orbit, and finds the velocity with which the second starts one.
        for has_reference in (False, True):
            if has_reference:
                for axis in range(3):
                    fit[_NODES, axis] = _newton(times_s, fit[:, axis], times_s[own])[1]
                    reference[own, axis] = table.positions_m[node, axis]
                    reference[own, 3 + axis] = fit[_NODES, axis]
                _integrate_to_all(reference, times_s, own)
            for i in range(count):
                position_m = table.positions_m[first + i]
                x, y = _turned(position_m[0], position_m[1], times_s[i] - times_s[own])
                fit[i, 0], fit[i, 1] = x - reference[i, 0], y - reference[i, 1]
                fit[i, 2] = position_m[2] - reference[i, 2]
            _divide_differences(times_s, fit)
        # Written whole and last, so that threads may share the table.
        for i in range(_NODES + 1):
            for axis in range(3):
                table.fits[node, i, axis] = fit[i, axis]
        table.is_fitted[node] = True
    return table.fits[node]


@helper
def _integrate_to_all(states: Floats, times_s: Floats, known: int) -> None:
    for step in (-1, 1):
        for i in range(known + step, len(times_s) if step > 0 else -1, step):
            for k in range(6):
                states[i, k] = states[i - step, k]
            _integrate(states[i], times_s[i] - times_s[i - step])


@helper
def _integrate(state: Floats, duration_s: float) -> None:
    """Position and velocity, in place, by the fourth-order Runge-Kutta-Nystrom method.

    All steps but the last have one length, so that the method's own error is smooth, and the polynomial takes it up.
    """
    step_s = max(_INTEGRATION_STEP_S, abs(duration_s) / _MOST_STEPS)
    for step in range(math.ceil(abs(duration_s) / step_s)):
        h = math.copysign(min(step_s, abs(duration_s) - step * step_s), duration_s)
        x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
        a = _gravity(x, y, z)
        b = _gravity(
            x + h / 2 * (vx + h / 4 * a[0]), y + h / 2 * (vy + h / 4 * a[1]), z + h / 2 * (vz + h / 4 * a[2])
        )
        c = _gravity(x + h * (vx + h / 2 * b[0]), y + h * (vy + h / 2 * b[1]), z + h * (vz + h / 2 * b[2]))
        for axis in range(3):
            state[axis] += h * (state[3 + axis] + h / 6 * (a[axis] + 2 * b[axis]))
            state[3 + axis] += h / 6 * (a[axis] + 4 * b[axis] + c[axis])


@helper
def _gravity(x: float, y: float, z: float) -> _Vector:
    """Of a point mass and the equator's bulge."""
    inverse_m2 = 1 / (x * x + y * y + z * z)
    central = -_GM_M3PS2 * inverse_m2 * math.sqrt(inverse_m2)
    bulge = 1.5 * _J2 * WGS84_SEMI_MAJOR_AXIS_M**2 * inverse_m2
    level = central * (1 + bulge * (1 - 5 * z * z * inverse_m2))
    return level * x, level * y, (level + 2 * central * bulge) * z


@helper
def _turned(x: float, y: float, duration_s: float) -> tuple[float, float]:
    """As the Earth turns in that time."""
    cosine, sine = math.cos(EARTH_ROTATION_RADPS * duration_s), math.sin(EARTH_ROTATION_RADPS * duration_s)
    return cosine * x - sine * y, sine * x + cosine * y


@helper
def _divide_differences(times_s: Floats, values: Floats) -> None:
    """Turn the values at those times into the coefficients of Newton's polynomial, in place."""
    for order in range(1, len(times_s)):
        for i in range(len(times_s) - 1, order - 1, -1):
            for axis in range(3):
                values[i, axis] = (values[i, axis] - values[i - 1, axis]) / (times_s[i] - times_s[i - order])


@helper
def _newton(times_s: Floats, coefficients: Floats, time_s: float) -> tuple[float, float]:
    """The polynomial's value and rate, by Horner's rule."""
    value = rate = 0.0
    for i in range(len(times_s) - 1, -1, -1):
        rate = rate * (time_s - times_s[i]) + value
        value = value * (time_s - times_s[i]) + coefficients[i]
    return value, rate
