"""What is learnt while the filter runs: the code noise, the phases' multipath and the ionosphere's unevenness.

Receivers differ tenfold in code noise, and so do quiet and stormy days. Integer fixing needs the truth:
too much stated noise and nothing fixes, too little and it fixes wrongly.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import helper, small_kernel
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.pvt.rtk.differences import SingleDifferences

_START_S = 20.0
_STUDENT_DEGREES = 4.0
_ROUNDS, _SETTLED = 4, 1.5
_MEMORY_S, _INDEPENDENT_S = 120.0, 30.0
# How many residuals each level of belief is worth: the weighting model, all groups together, and the past.
_MODEL_DEGREES, _POOL_DEGREES, _PAST_DEGREES = 1.0, 10.0, 10.0
_LEAST_SIGMA_M = 0.15
_UNLOCKED_FACTOR = 3.0**2  # a signal too disturbed for a phase lock is often a reflection
_MOST_MULTIPATH, _MOST_STEP = 4.0**2, 4.0
_PRIOR_WEIGHT = 1 / 1000.0**2  # keeps a fit to too few satellites solvable
_IONOSPHERE_MARGIN, _LEAST_IONOSPHERE, _MOST_IONOSPHERE = 1.2, 0.3**2, 30.0**2


class CodeFit(NamedTuple):
    step_m: Floats
    """From where the differences were linearised."""
    covariance_m2: Floats
    variance_m2: Floats
    """Of each single difference; large for an outlier."""
    sums: Floats
    """What is known of each group's noise once this epoch is counted: its squares, and its degrees of freedom."""


@helper
def _scale(sums: Floats, group: int) -> float:
    """A group's variance over the stated one. It leans on that of all groups together."""
    squares = degrees = _MODEL_DEGREES
    for other in range(len(sums)):
        squares, degrees = squares + sums[other, 0], degrees + sums[other, 1]
    return float((_POOL_DEGREES * squares / degrees + sums[group, 0]) / (_POOL_DEGREES + sums[group, 1]))


@small_kernel
def _first_weights(
    groups: Ints, code_m2: Floats, phase_m: Floats, past: Floats, table: Floats, design: Floats
) -> None:
    """Fills in the groups' clocks in `design`, and the rows of `table`: each code's stated, usual and own variance."""
    for row in range(len(groups)):
        design[row, 3 + groups[row]] = 1.0
        table[0, row] = code_m2[row] * (_UNLOCKED_FACTOR if math.isnan(phase_m[row]) else 1.0)
        table[1, row] = table[2, row] = _scale(past, groups[row]) * table[0, row]


@small_kernel
def _reweigh(
    groups: Ints,
    residual_m: Floats,
    redundancy: Floats,
    worth: float,
    sums: Floats,
    table: Floats,
    work: Floats,
) -> bool:
    """One round of expectation maximisation, which adds this epoch to `sums`. Tells whether the weights stay."""
    stated_m2, usual, variance, error_m2, square_m2 = table[0], table[1], table[2], work[0], work[1]
    squares = degrees = _PAST_DEGREES
    for row in range(len(groups)):
        share = max(redundancy[row], 0.0)
        # The expected square of the error: its residual's, and the part that the fit has absorbed.
        error_m2[row] = residual_m[row] ** 2 + (1 - share) * min(variance[row], usual[row])
        weight = (_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES + error_m2[row] / usual[row])
        square_m2[row] = weight * residual_m[row] ** 2
        sums[groups[row], 0] += worth * square_m2[row] / stated_m2[row]
        sums[groups[row], 1] += worth * share
        degrees += share
    for row in range(len(groups)):
        usual[row] = max(_scale(sums, groups[row]) * stated_m2[row], _LEAST_SIGMA_M**2)
        squares += square_m2[row] / usual[row]
    is_settled = True
    for row in range(len(groups)):
        usual[row] *= max(squares / degrees, 1.0)
        before = variance[row]
        variance[row] = (_STUDENT_DEGREES * usual[row] + error_m2[row]) / (_STUDENT_DEGREES + 1)
        is_settled &= variance[row] / before < _SETTLED and before / variance[row] < _SETTLED
    return is_settled


class CodeNoise:
    """Variance components (Brack 2019, 6.8), one for each group of signals, under Student's distribution."""

    def __init__(self) -> None:
        self._sums: Floats = np.zeros((0, 2))

    def fit(self, single: SingleDifferences, interval_s: float) -> CodeFit:
        """A robust position from the pseudoranges alone."""
        groups, size = single.groups, len(single)
        past = np.zeros((max(max(groups.tolist()) + 1, len(self._sums)), 2))
        past[: len(self._sums)] = math.exp(-interval_s / _MEMORY_S) * self._sums
        first_worth = 1 - sum(past[:, 1].tolist()) / size  # the first epoch is all there is
        worth = max(min(interval_s / _INDEPENDENT_S, 1.0), first_worth)
        table, work, design = np.empty((3, size)), np.empty((2, size)), np.zeros((size, 3 + len(past)))
        design[:, :3], code_m = single.design, single.code_m - single.band_clocks_m
        _first_weights(groups, single.code_variance_m2, single.phase_m, past, table, design)
        for _ in range(_ROUNDS):
            fit, sums = fit_linear(design, code_m, table[2], prior_weights=_PRIOR_WEIGHT), past.copy()
            if _reweigh(groups, fit.residual, fit.redundancy, worth, sums, table, work):
                break
        # Student's variance is nu / (nu - 2) times its scale.
        variance = np.maximum(2 * table[1], np.square(fit.residual))
        return CodeFit(fit.solution[:3], fit.covariance[:3, :3], variance, sums)

    def accept(self, fit: CodeFit) -> None:
        """Learn from the epoch's last fit."""
        self._sums = fit.sums


class IonosphereScale:
    """The variance component of the ionosphere between the receivers, over what the settings state."""

    def __init__(self, start: float = 1.0) -> None:
        """`start` holds for as long as the data tell nothing, and is then forgotten."""
        self.scale = self._prior = start
        self._squares, self._redundancy, self._count = 0.0, 0.0, 0

    def learn(self, squares: float, redundancy: float, multipath: float, interval_s: float) -> None:
        """From the estimated delays' squares, and how many of them the data have determined.

        `multipath` is the scale that lasting multipath could pass for. On a short baseline that is all of it.
        """
        self._count += 1
        share = max(1 / self._count, 1 - math.exp(-interval_s / _MEMORY_S))
        self._squares += share * (squares - self._squares)
        self._redundancy += share * (redundancy - self._redundancy)
        self._prior += (1 - self._prior) * (1 - math.exp(-min(interval_s, 1.0) / _START_S))
        scale = (self._prior + _IONOSPHERE_MARGIN * self._squares) / (1 + self._redundancy)
        scale = min(scale, max(scale - multipath, 1.0))
        self.scale = min(max(scale, _LEAST_IONOSPHERE), _MOST_IONOSPHERE)


class MultipathScale:
    """The variance component of the phases' multipath, over that of an open site."""

    def __init__(self) -> None:
        self.scale = 1.0

    def learn(self, variance_factor: float, interval_s: float) -> None:
        """Float epochs count too: the best integers fit at least as well as the true ones."""
        if variance_factor > 0 and interval_s < math.inf:
            share = 1 - math.exp(-2 * interval_s / _MEMORY_S)
            self.scale *= 1 + share * (min(variance_factor, _MOST_STEP) - 1)
            self.scale = min(max(self.scale, 1.0), _MOST_MULTIPATH)
