"""Integer estimators that always fix a preset subset, by default everything (Brack 2019, chapters 3, 4)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.pvt.ambiguity import tree
from gnssrx.pvt.ambiguity.fix import IntegerFix, lifted, marginal, unfixed
from gnssrx.pvt.ambiguity.model import ModelLike, checked_subset, condition_in_turn, factorise, pose
from gnssrx.pvt.ambiguity.statistics import heaviest_group
from gnssrx.pvt.ambiguity.tree import BUDGET


def fix_by_rounding(ambiguities: ArrayLike, model: ModelLike, subset: ArrayLike | None = None) -> IntegerFix:
    """Round each entry by itself."""
    problem = pose(ambiguities, model)
    indices = checked_subset(subset, problem.model.size)
    return IntegerFix(problem, indices, np.rint(problem.floats[indices]))


def fix_by_bootstrapping(
    ambiguities: ArrayLike, model: ModelLike, subset: ArrayLike | None = None
) -> IntegerFix:
    """Round from last to first, conditioning each entry on those of the subset already rounded."""
    problem = pose(ambiguities, model)
    indices = checked_subset(subset, problem.model.size)
    if not len(indices):
        return unfixed(problem)
    floats, covariance = marginal(problem, indices)
    chosen, _ = condition_in_turn(floats, factorise(covariance), lambda mean, _: np.rint(mean))
    return IntegerFix(problem, indices, chosen)


def fix_by_least_squares(
    ambiguities: ArrayLike,
    model: ModelLike,
    subset: ArrayLike | None = None,
    *,
    alone: bool = False,
    budget: int = BUDGET,
) -> IntegerFix:
    """Minimise (a^ - a)' Q^-1 (a^ - a) over all integers and keep the subset's entries (Brack, 4.13).

    With `alone` only the subset is searched (4.11), which is quicker and a little less often right.
    """
    problem = pose(ambiguities, model)
    indices = checked_subset(subset, problem.model.size)
    if not len(indices):
        return unfixed(problem)
    if alone:
        return lifted(problem, indices, fix_by_least_squares(*marginal(problem, indices), budget=budget))
    found = tree.nearest(problem.floats[None], problem.model, 1, budget)
    if not found.finished[0]:
        return unfixed(problem, budget_spent=True)
    return IntegerFix(problem, indices, found.vectors[0, 0, indices])


def fix_most_probable(
    ambiguities: ArrayLike,
    model: ModelLike,
    subset: ArrayLike | None = None,
    *,
    critical_value: float = math.inf,
    limit: int = 10_000,
    budget: int = BUDGET,
) -> IntegerFix:
    """The subset's values with the largest sum of exp(-d/2) over the other entries (Brack, 4.15).

    No estimator of that subset is right more often. A `critical_value` makes it the optimal aperture
    estimator (5.19): it fixes only if all other values together weigh at most that share of the winner.
    The result is float if more than `limit` vectors carry weight.
    """
    problem = pose(ambiguities, model)
    indices = checked_subset(subset, problem.model.size)
    found = tree.weighty(problem.floats[None], problem.model, limit, budget)
    if not found.finished[0] or not len(indices):
        return unfixed(problem, budget_spent=not found.finished[0])
    chosen, odds_against = heaviest_group(found.vectors[0][:, indices], found.distances[0])
    return IntegerFix(problem, indices, chosen) if odds_against <= critical_value else unfixed(problem)
