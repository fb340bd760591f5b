"""Subsets chosen for the precision that they give the position."""

import math
from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity.aperture import fix_all_or_none
from gnssrx.pvt.ambiguity.fix import IntegerFix, conditioning, marginal, unfixed
from gnssrx.pvt.ambiguity.model import (
    IntegerModel,
    ModelLike,
    as_model,
    checked_rate,
    factorise,
    finite_array,
    pose,
)
from gnssrx.pvt.ambiguity.statistics import Test
from gnssrx.pvt.ambiguity.tree import BUDGET
from gnssrx.pvt.ambiguity.trials import simulate_trials

_UNITS_ENU_M = (0.01, 0.01, 0.03)
_MAX_EXHAUSTIVE = 14  # entries; every one doubles the work
_MAX_SUBSETS = 2000  # of one size, before the precision-driven search turns greedy
_NONE: Ints = np.empty(0, dtype=np.int64)


def precision_measure(covariance_enu_m2: ArrayLike) -> float:
    """alpha = max(sigma_E / 1 cm, sigma_N / 1 cm, sigma_U / 3 cm) (Brack 2019, 6.1)."""
    variances = finite_array(covariance_enu_m2, "east-north-up covariance", (3, 3)).diagonal().tolist()
    return max(
        [math.sqrt(max(each, 0.0)) / unit_m for each, unit_m in zip(variances, _UNITS_ENU_M, strict=True)]
    )


def most_precise_subset(
    model: ModelLike,
    covariance_enu_m2: ArrayLike,
    cross_covariance: ArrayLike,
    failure_rate: float = 1e-3,
    *,
    draws: int = 100_000,
    seed: int = 0,
) -> Ints:
    """Of all subsets on which the best vector is reliable enough, the one of least alpha (Brack's BM PAR)."""
    model = _small(model)
    own, cross = _position_blocks(model, covariance_enu_m2, cross_covariance)
    wrong = simulate_trials(model, draws=draws, seed=seed).wrong
    wrong, allowed = wrong[wrong.any(axis=1)], checked_rate(failure_rate) * draws
    # A superset of an unreliable set is unreliable (4.31), so only reliable sets are grown.
    reliable: list[list[int]] = [[]]
    for entry in range(model.size):
        grown = ([*subset, entry] for subset in reliable)
        reliable += [subset for subset in grown if wrong[:, subset].any(axis=1).sum() <= allowed]
    subsets = (np.array(subset, dtype=np.int64) for subset in reliable)
    return min(subsets, key=lambda subset: precision_measure(conditioning(model, subset, own, cross)[1]))


def most_available_subset(
    model: ModelLike,
    covariance_enu_m2: ArrayLike,
    cross_covariance: ArrayLike,
    alpha: float,
    failure_rate: float = 1e-3,
    *,
    draws: int = 100_000,
    seed: int = 0,
) -> tuple[Ints, float]:
    """Of the subsets that reach `alpha`, the one that the difference test accepts most often (SS DT PAR).

    Returns it with its critical value, for `fix_all_or_none`. It is empty if no subset reaches `alpha`, or
    if the float solution does.
    """
    model = _small(model)
    own, cross = _position_blocks(model, covariance_enu_m2, cross_covariance)
    if precision_measure(own) <= alpha:
        return _NONE, 0.0
    trials = simulate_trials(model, per_element=True, draws=draws, seed=seed)
    best, best_share = (_NONE, 0.0), -1.0
    for subset in _least_sufficient(model, own, cross, alpha):
        critical = trials.critical_value(failure_rate, subset)
        share = trials.outcomes(critical, subset).share_fixed
        if share > best_share:
            best, best_share = (subset, critical), share
    return best


def _least_sufficient(model: IntegerModel, own: Floats, cross: Floats, alpha: float) -> Iterator[Ints]:
    """The subsets that reach `alpha` and have no entry to spare; a spare entry is one more to be refused."""
    found: list[set[int]] = []
    for size in range(1, model.size + 1):
        for entries in combinations(range(model.size), size):
            if any(smaller.issubset(entries) for smaller in found):
                continue
            if precision_measure(conditioning(model, np.array(entries), own, cross)[1]) <= alpha:
                found.append(set(entries))
                yield np.array(entries)


def fix_to_precision(
    ambiguities: ArrayLike,
    covariance: ArrayLike,
    position_covariance_m2: ArrayLike,
    cross_covariance: ArrayLike,
    precision_m: float,
    test: Test = "ratio",
    critical_value: float = 1 / 3,
    *,
    budget: int = BUDGET,
) -> IntegerFix:
    """Precision-driven partial fixing of the original ambiguities (Medina 2022, algorithm 2).

    From all of them downward, take the subset of each size that leaves the least trace of the position's
    covariance, and search and test it. The result is float once that trace is over `precision_m` squared.
    Where a size has over 2000 subsets, only those inside the previous choice are compared.
    """
    problem = pose(ambiguities, factorise(covariance))
    model, spent = problem.model, False
    own, cross = _position_blocks(model, position_covariance_m2, cross_covariance)
    subset = np.arange(model.size)
    for size in range(model.size, 0, -1):
        pool = range(model.size) if comb(model.size, size) <= _MAX_SUBSETS else subset.tolist()
        choices = [np.array(entries) for entries in combinations(pool, size)]
        traces = [np.trace(conditioning(model, choice, own, cross)[1]) for choice in choices]
        if not min(traces) <= precision_m**2:
            break
        subset = choices[int(np.argmin(traces))]
        part = fix_all_or_none(*marginal(problem, subset), test, critical_value, budget=budget)
        if part.is_full:
            return IntegerFix(problem, subset, part.ambiguities, spent)
        spent |= part.budget_spent
    return unfixed(problem, spent)


def _position_blocks(model: IntegerModel, own: ArrayLike, cross: ArrayLike) -> tuple[Floats, Floats]:
    return (
        finite_array(own, "position's covariance", (3, 3)),
        finite_array(cross, "cross-covariance", (3, model.size)),
    )


def _small(model: ModelLike) -> IntegerModel:
    model = as_model(model)
    if model.size > _MAX_EXHAUSTIVE:
        raise InputError(
            f"Comparing all subsets is limited to {_MAX_EXHAUSTIVE} ambiguities, not {model.size}. "
            "Use `resolve` or `reliable_subset`."
        )
    return model
