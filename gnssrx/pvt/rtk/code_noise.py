"""How noisy the differenced pseudoranges are, learnt from their own residuals.

Receivers differ tenfold in code noise, and a street differs tenfold from a field. Integer fixing needs the truth:
too much stated noise and nothing fixes, too little and it fixes wrongly.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.pvt.rtk.differences import SingleDifferences

_STUDENT_DEGREES = 4.0
_ROUNDS = 4
_MEMORY_S, _INDEPENDENT_S = 120.0, 30.0
# How many residuals each level of belief is worth: the weighting model, all groups together, and the past.
_MODEL_DEGREES, _POOL_DEGREES, _PAST_DEGREES = 1.0, 10.0, 10.0
_LEAST_SIGMA_M = 0.15


class CodeFit(NamedTuple):
    step_m: Floats
    """From where the differences were linearised."""
    covariance_m2: Floats
    variance_m2: Floats
    """Of each single difference; large for an outlier."""


class CodeNoise:
    """Variance components (Brack 2019, 6.8), one for each group of signals, under Student's distribution."""

    def __init__(self) -> None:
        self._squares, self._degrees = np.zeros(0), np.zeros(0)

    def fit(self, single: SingleDifferences, prior_weight: Floats, interval_s: float) -> CodeFit:
        """A robust position from the pseudoranges alone. `prior_weight` ties it to the point of linearisation."""
        groups, count = single.groups, max(int(single.groups.max()) + 1, len(self._squares))
        fading, worth = math.exp(-interval_s / _MEMORY_S), min(interval_s / _INDEPENDENT_S, 1.0)
        past = np.zeros((2, count))
        past[:, : len(self._squares)] = fading * self._squares, fading * self._degrees
        worth = max(worth, 1 - past[1].sum() / len(single))  # the first epoch is all there is
        squares, degrees = past
        variance = usual = _scales(squares, degrees)[groups] * single.code_variance_m2
        for _ in range(_ROUNDS):
            step_m, covariance_m2, residual_m, redundancy = _adjust(single, 1 / variance, prior_weight)
            # The expected square of the error: its residual's, and the part that the fit has absorbed.
            error_m2 = residual_m**2 + (1 - redundancy) * np.minimum(variance, usual)
            weight = (_STUDENT_DEGREES + 1) / (_STUDENT_DEGREES + error_m2 / usual)
            squares = past[0] + worth * np.bincount(
                groups, weight * residual_m**2 / single.code_variance_m2, count
            )
            degrees = past[1] + worth * np.bincount(groups, redundancy, count)
            usual = np.maximum(_scales(squares, degrees)[groups] * single.code_variance_m2, _LEAST_SIGMA_M**2)
            now = (_PAST_DEGREES + (weight * residual_m**2 / usual).sum()) / (
                _PAST_DEGREES + redundancy.sum()
            )
            usual *= max(now, 1.0)
            variance = (_STUDENT_DEGREES * usual + error_m2) / (_STUDENT_DEGREES + 1)
        self._squares, self._degrees = squares, degrees
        # Student's variance is nu / (nu - 2) times its scale.
        return CodeFit(step_m, covariance_m2, np.maximum(2 * usual, residual_m**2))


def _scales(squares: Floats, degrees: Floats) -> Floats:
    pooled = (_MODEL_DEGREES + squares.sum()) / (_MODEL_DEGREES + degrees.sum())
    return np.asarray((_POOL_DEGREES * pooled + squares) / (_POOL_DEGREES + degrees))


def _adjust(
    single: SingleDifferences, weight: Floats, prior_weight: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Step, covariance, residuals and redundancy numbers. Taking off each group's mean takes out its clock."""
    same = (single.groups[:, None] == single.groups) * weight
    same /= same.sum(axis=1, keepdims=True)
    design, values = single.design - same @ single.design, single.code_m - same @ single.code_m
    covariance = np.linalg.inv((design.T * weight) @ design + prior_weight)
    step = covariance @ ((weight * values) @ design)
    redundancy = 1 - same.diagonal() - weight * ((design @ covariance) * design).sum(axis=1)
    return step, covariance, values - design @ step, np.maximum(redundancy, 0.0)
