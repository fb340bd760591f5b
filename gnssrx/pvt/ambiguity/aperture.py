"""Integer least squares followed by an acceptance test (Brack 2019, chapters 3 and 5)."""

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.pvt.ambiguity.fix import IntegerFix, unfixed
from gnssrx.pvt.ambiguity.model import ModelLike, checked_subset, pose
from gnssrx.pvt.ambiguity.statistics import Test, evidence, passes
from gnssrx.pvt.ambiguity.tree import BUDGET


def fix_all_or_none(
    ambiguities: ArrayLike,
    model: ModelLike,
    test: Test,
    critical_value: float,
    subset: ArrayLike | None = None,
    *,
    budget: int = BUDGET,
) -> IntegerFix:
    """Accept the best vector if its difference is at least, or another statistic at most, the critical value.

    The ratio is d1/d2, so the customary "ratio over 3" is a critical value of 1/3. With a `subset`, the best
    vector is accepted there if every entry of it passes the per-element test (Brack, 5.29).
    """
    problem = pose(ambiguities, model)
    indices = checked_subset(subset, problem.model.size)
    partial = len(indices) < problem.model.size
    best, statistics = evidence(
        problem.floats[None], problem.model, test, partial, budget, _reach(critical_value)
    )
    if passes(test, statistics[0, indices] if partial else statistics, critical_value).all():
        return IntegerFix(problem, indices, best[0, indices])
    return unfixed(problem, budget_spent=bool(np.isnan(statistics).any()))


def fix_per_element(
    ambiguities: ArrayLike, model: ModelLike, test: Test, critical_value: float, *, budget: int = BUDGET
) -> IntegerFix:
    """Accept each entry of the best vector that passes against its own counter-hypothesis (Brack, 5.33)."""
    problem = pose(ambiguities, model)
    best, statistics = evidence(
        problem.floats[None], problem.model, test, True, budget, _reach(critical_value)
    )
    indices = np.flatnonzero(passes(test, statistics[0], critical_value))
    return IntegerFix(problem, indices, best[0, indices], bool(np.isnan(statistics).any()))


def _reach(critical_value: float) -> float:
    """The difference test need not look at vectors that lose by more than its critical value (5.42)."""
    return critical_value if critical_value > 0 else 0.0
