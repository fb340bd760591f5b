"""What `fixing` asks of a solution: which integers it holds, how its phases fit, and what a fault could do unseen."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import kernel, small_kernel
from gnssrx.pvt.estimation.linear_algebra import invert_in_place
from gnssrx.pvt.factors.double_differences import group_means
from gnssrx.pvt.rtk.carrier_filter import CarrierFilter

_HELD_CYCLES = 0.012  # a sigma that only holds can reach


@small_kernel
def mark_ties(
    mean: Floats,
    covariance: Floats,
    entries: Ints,
    per_m: Floats,
    groups: Ints,
    usable: Bools,
    is_tied: Bools,
    ties: Floats,
) -> None:
    """Marks each two ambiguities of a group that differ by a known whole number, and counts each one's usable ties."""
    for i in range(len(entries)):
        for j in range(len(entries)):
            if groups[i] == groups[j]:
                a, b = entries[i], entries[j]
                shared = covariance[a, b] * per_m[i] * per_m[j]
                variance = covariance[a, a] * per_m[i] ** 2 + covariance[b, b] * per_m[j] ** 2 - 2 * shared
                cycles = mean[a] * per_m[i] - mean[b] * per_m[j]
                is_tied[i, j] = (
                    variance < _HELD_CYCLES**2 and abs(cycles - np.rint(cycles)) < 4 * _HELD_CYCLES
                )
                ties[i] += is_tied[i, j] and usable[j]


class Residuals(NamedTuple):
    """Of the phases whose integers are known."""

    sigmas: Floats
    squares: float
    degrees: int


@small_kernel
def _normalise(residual_m: Floats, weights: Floats, groups: Ints, clocks_m: Floats, totals: Floats) -> float:
    """Takes each group's clock out and divides by the sigmas, in place. Returns the weighted sum of squares."""
    squares = 0.0
    for row in range(len(groups)):
        square, share = 0.0, 0.0
        if weights[row] > 0:
            square = weights[row] * (residual_m[row] - clocks_m[groups[row]]) ** 2
            share = weights[row] / totals[groups[row]]
        residual_m[row], squares = math.sqrt(square / (1.001 - share)), squares + square
    return squares


def phase_residuals(floating: CarrierFilter, mean: Floats, known: Bools, count: int) -> Residuals:
    """Of the `known` phases, which give `count` double differences.

    They are set against all of each phase's error, since the filter's multipath states would hide a slow drift.
    """
    if not count:
        return Residuals(np.zeros(len(known)), 0.0, 0)
    sigmas, weights = floating.phase_residual_m(mean), known / floating.phase_variance_m2
    groups = floating.phase.groups
    squares = _normalise(sigmas, weights, groups, *group_means(sigmas, weights, groups))
    return Residuals(sigmas, squares, max(count - 3, 0))


@kernel
def _largest_shift(jacobian: Floats, weights: Floats, groups: Ints, satellites: Ints) -> float:
    """A fault is one more unknown beside the position, with a column of ones in its satellite's rows."""
    count = satellites.max() + 1
    normal, cross, checks = 1e-6 * np.eye(3), np.zeros((count, 3)), np.zeros(count)
    centre = np.empty(3)
    for i in range(len(groups)):
        if weights[i] > 0:
            centre[:], total, own = 0.0, 0.0, 0.0  # the group's weighted mean is its clock's part
            for j in range(len(groups)):
                if groups[j] == groups[i]:
                    total, own = total + weights[j], own + weights[j] * (satellites[j] == satellites[i])
                    for a in range(3):
                        centre[a] += weights[j] * jacobian[j, a]
            checks[satellites[i]] += weights[i] * (1 - own / total)
            for a in range(3):
                weighted = weights[i] * (jacobian[i, a] - centre[a] / total)
                cross[satellites[i], a] += weighted
                for b in range(3):
                    normal[a, b] += weighted * (jacobian[i, b] - centre[b] / total)
    invert_in_place(normal)
    largest = 0.0
    for satellite in range(count):
        square, check = 0.0, checks[satellite]
        for a in range(3):
            shift = 0.0
            for b in range(3):
                shift += normal[a, b] * cross[satellite, b]
            square, check = square + shift * shift, check - shift * cross[satellite, a]
        largest = max(largest, square / max(check, 1e-6))
    return math.sqrt(largest)


def shift_per_sigma_m(floating: CarrierFilter, involved: Bools) -> float:
    """How far a fault on all of one satellite's phases can move the position, for each sigma by which it shows."""
    phase, layout = floating.phase, floating.layout
    weights = involved / floating.phase_variance_m2
    return _largest_shift(phase.jacobian, weights, phase.groups, layout.satellite_of[layout.phases])
