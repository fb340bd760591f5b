"""What is learnt while the filter runs: the code noise, the ionosphere's unevenness and GLONASS's phase delays.

Receivers differ tenfold in code noise, and so do quiet and stormy days. Integer fixing needs the truth:
too much stated noise and nothing fixes, too little and it fixes wrongly.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.pvt.rtk.differences import SingleDifferences

_STUDENT_DEGREES = 4.0
_ROUNDS, _SETTLED = 4, 1.5
_MEMORY_S, _INDEPENDENT_S = 120.0, 30.0
# How many residuals each level of belief is worth: the weighting model, all groups together, and the past.
_MODEL_DEGREES, _POOL_DEGREES, _PAST_DEGREES = 1.0, 10.0, 10.0
_LEAST_SIGMA_M = 0.15
_UNLOCKED_FACTOR = 3.0**2  # a signal too disturbed for a phase lock is often a reflection
_AGREEING_SLOPES, _SLOPE_AGREEMENT_M = 8, 0.004
_PRIOR_WEIGHT = np.eye(3) / 1000.0**2  # keeps a fit to too few satellites solvable
_IONOSPHERE_MARGIN, _LEAST_IONOSPHERE, _MOST_IONOSPHERE = 1.2, 0.3**2, 30.0**2


class CodeFit(NamedTuple):
    step_m: Floats
    """From where the differences were linearised."""
    covariance_m2: Floats
    variance_m2: Floats
    """Of each single difference; large for an outlier."""
    squares: Floats
    """With the next, what is known of each group's noise once this epoch is counted."""
    degrees: Floats


class CodeNoise:
    """Variance components (Brack 2019, 6.8), one for each group of signals, under Student's distribution."""

    def __init__(self) -> None:
        self._squares: Floats = np.zeros(0)
        self._degrees: Floats = np.zeros(0)

    def fit(self, single: SingleDifferences, interval_s: float) -> CodeFit:
        """A robust position from the pseudoranges alone."""
        groups, count = single.groups, max(int(single.groups.max()) + 1, len(self._squares))
        fading, worth = math.exp(-interval_s / _MEMORY_S), min(interval_s / _INDEPENDENT_S, 1.0)
        past = np.zeros((2, count))
        past[:, : len(self._squares)] = fading * self._squares, fading * self._degrees
        worth = max(worth, 1 - past[1].sum() / len(single))  # the first epoch is all there is
        squares, degrees = past
        stated_m2 = single.code_variance_m2 * np.where(np.isnan(single.phase_m), _UNLOCKED_FACTOR, 1.0)
        variance = usual = _scales(squares, degrees)[groups] * stated_m2
        members, table = (
            1.0 * (groups == np.arange(count)[:, None]),
            np.column_stack([single.design, single.code_m]),
        )
        for _ in range(_ROUNDS):
            step_m, covariance_m2, residual_m, redundancy = _adjust(groups, members, table, 1 / variance)
            # The expected square of the error: its residual's, and the part that the fit has absorbed.
            error_m2 = residual_m**2 + (1 - redundancy) * np.minimum(variance, usual)
            weight = (_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES + error_m2 / usual)
            squares = past[0] + worth * np.bincount(groups, weight * residual_m**2 / stated_m2, count)
            degrees = past[1] + worth * np.bincount(groups, redundancy, count)
            usual = np.maximum(_scales(squares, degrees)[groups] * stated_m2, _LEAST_SIGMA_M**2)
            now = (_PAST_DEGREES + (weight * residual_m**2 / usual).sum()) / (
                _PAST_DEGREES + redundancy.sum()
            )
            usual *= max(now, 1.0)
            before, variance = variance, (_STUDENT_DEGREES * usual + error_m2) / (_STUDENT_DEGREES + 1)
            if (variance / before).max() < _SETTLED and (before / variance).max() < _SETTLED:
                break
        # Student's variance is nu / (nu - 2) times its scale.
        return CodeFit(step_m, covariance_m2, np.maximum(2 * usual, residual_m**2), squares, degrees)

    def accept(self, fit: CodeFit) -> None:
        """Learn from the epoch's last fit."""
        self._squares, self._degrees = fit.squares, fit.degrees


class IonosphereScale:
    """The variance component of the ionosphere between the receivers, over what the settings state."""

    def __init__(self) -> None:
        self.scale = 1.0
        self._sums, self._count = np.zeros(2), 0

    def learn(self, squares: float, redundancy: float, interval_s: float) -> None:
        """From the estimated delays' squares, and how many of them the data have determined."""
        self._count += 1
        share = max(1 / self._count, 1 - math.exp(-interval_s / _MEMORY_S))
        self._sums += share * (np.array([squares, redundancy]) - self._sums)
        scale = (1 + _IONOSPHERE_MARGIN * self._sums[0]) / (1 + self._sums[1])
        self.scale = min(max(scale, _LEAST_IONOSPHERE), _MOST_IONOSPHERE)


class GlonassSlopes:
    """The phase delay for each GLONASS channel, on L1 and L2: a constant of the two receivers.

    Only whole cycles reveal it. It counts as known once several fixed solutions have agreed on it.
    """

    def __init__(self, known_m: float | None = None) -> None:
        self.slopes_m = np.full(2, np.nan if known_m is None else known_m)
        self._recent = [deque[float](maxlen=_AGREEING_SLOPES) for _ in self.slopes_m]

    def learn(self, slopes_m: Floats, variances_m2: Floats) -> None:
        """From a fixed solution."""
        for band, recent in enumerate(self._recent):
            if variances_m2[band] < _SLOPE_AGREEMENT_M**2 and math.isnan(self.slopes_m[band]):
                recent.append(float(slopes_m[band]))
                if len(recent) == _AGREEING_SLOPES and max(recent) - min(recent) < _SLOPE_AGREEMENT_M:
                    self.slopes_m[band] = sum(recent) / len(recent)


def _scales(squares: Floats, degrees: Floats) -> Floats:
    pooled = (_MODEL_DEGREES + squares.sum()) / (_MODEL_DEGREES + degrees.sum())
    return np.asarray((_POOL_DEGREES * pooled + squares) / (_POOL_DEGREES + degrees))


def _adjust(
    groups: Ints, members: Floats, table: Floats, weight: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Step, covariance, residuals and redundancy numbers. Taking off each group's mean takes out its clock."""
    share = weight / np.bincount(groups, weight)[groups]
    centred = table - members.T @ ((members * share) @ table)
    design, values = centred[:, :3], centred[:, 3]
    covariance = np.linalg.inv((design.T * weight) @ design + _PRIOR_WEIGHT)
    step = covariance @ ((weight * values) @ design)
    redundancy = 1 - share - weight * ((design @ covariance) * design).sum(axis=1)
    return step, covariance, values - design @ step, np.maximum(redundancy, 0.0)
