"""Partial fixing of the most precise entries, chosen by the model or by trial."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Ints
from gnssrx.core.errors import unknown_name
from gnssrx.pvt.ambiguity.aperture import fix_all_or_none
from gnssrx.pvt.ambiguity.fix import IntegerFix, lifted, marginal, unfixed
from gnssrx.pvt.ambiguity.model import ModelLike, as_model, checked_rate, factorise, pose
from gnssrx.pvt.ambiguity.rates import tail_length
from gnssrx.pvt.ambiguity.statistics import Test
from gnssrx.pvt.ambiguity.tree import BUDGET

Order = Literal["conditional", "variance"]


def reliable_subset(model: ModelLike, failure_rate: float = 1e-3, order: Order = "conditional") -> Ints:
    """The most entries whose bootstrapped failure rate is at most `failure_rate`; there may be none.

    "conditional" takes them from the end of the basis (Brack 2019, 4.32). "variance" drops the entry of
    largest variance until the rest are reliable.
    """
    if order not in get_args(Order):
        raise unknown_name("order", str(order), get_args(Order))
    model = as_model(model)
    ranking, variances = np.arange(model.size), model.conditional_variances
    if order == "variance":
        ranking = np.argsort(-model.transformed_covariance.diagonal(), kind="stable")
        variances = factorise(model.transformed_covariance[np.ix_(ranking, ranking)]).conditional_variances
    return np.sort(ranking[model.size - tail_length(variances, checked_rate(failure_rate)) :])


def fix_reliable_subset(
    ambiguities: ArrayLike,
    model: ModelLike,
    failure_rate: float = 1e-3,
    *,
    order: Order = "conditional",
    minimum: int = 1,
    test: Test = "ratio",
    critical_value: float = 1.0,
    budget: int = BUDGET,
) -> IntegerFix:
    """Model-driven partial fixing: search `reliable_subset` alone, if it has at least `minimum` entries.

    The default test accepts everything. A `minimum` of all entries gives model-driven full fixing.
    """
    problem = pose(ambiguities, model)
    subset = reliable_subset(problem.model, failure_rate, order)
    if len(subset) < max(minimum, 1):
        return unfixed(problem)
    part = fix_all_or_none(*marginal(problem, subset), test, critical_value, budget=budget)
    return lifted(problem, subset, part)


def fix_by_dropping(
    ambiguities: ArrayLike,
    model: ModelLike,
    test: Test,
    critical_value: float,
    *,
    minimum: int = 1,
    budget: int = BUDGET,
) -> IntegerFix:
    """Search and test; on rejection drop the least precise entry and try again (Medina 2022, algorithm 1).

    Every try is another chance of a wrong fix, so the failure rate is above that of a single test.
    """
    problem = pose(ambiguities, model)
    size, spent = problem.model.size, False
    for first in range(size - max(minimum, 1) + 1):
        subset = np.arange(first, size)
        part = fix_all_or_none(*marginal(problem, subset), test, critical_value, budget=budget)
        if part.is_full:
            return IntegerFix(problem, subset, part.ambiguities, spent)
        spent |= part.budget_spent
    return unfixed(problem, spent)
