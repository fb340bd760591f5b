"""Estimates between float and fixed: weighted means of integer vectors (Brack 2019, chapter 7)."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Floats
from gnssrx.core.errors import unknown_name
from gnssrx.pvt.ambiguity import tree
from gnssrx.pvt.ambiguity.model import ModelLike, Problem, condition_in_turn, finite_array, pose
from gnssrx.pvt.ambiguity.tree import BUDGET

Method = Literal["best", "sequential", "parallel"]

_FLAT_VARIANCE = 1.5  # above this the scalar estimate differs from its input by under 1e-11
_WINDOW = np.arange(-9.0, 10.0)  # over 7 sigma at that variance


@dataclass(frozen=True, eq=False)
class EquivariantEstimate:
    _problem: Problem = field(repr=False)
    _entries: Floats = field(repr=False)
    budget_spent: bool = False
    """The sum had too many terms, and the estimate is the float solution."""

    @property
    def ambiguities(self) -> Floats:
        return self._problem.model.inverse @ self._entries + self._problem.whole

    def condition(self, parameters: ArrayLike, cross_covariance: ArrayLike) -> Floats:
        """Other parameters: b^ - Q_ba Q_a^-1 (a^ - a), with `cross_covariance` Q_ba."""
        model, values = self._problem.model, finite_array(parameters, "parameters").ravel()
        cross = finite_array(cross_covariance, "cross-covariance", (len(values), model.size))
        pull = np.linalg.solve(model.transformed_covariance, self._problem.floats - self._entries)
        return values - cross @ model.transform.T @ pull


def equivariant_estimate(
    ambiguities: ArrayLike,
    model: ModelLike,
    method: Method = "best",
    *,
    limit: int = 10_000,
    budget: int = BUDGET,
) -> EquivariantEstimate:
    """The best integer equivariant estimate, sum(z exp(-d/2)) / sum(exp(-d/2)) (Teunissen 2003).

    Its mean squared error is below that of the float and of every fixed solution. Two approximations need
    no search: "parallel" treats each entry alone (Brack, 7.9), and "sequential" bootstraps with the scalar
    estimate in place of rounding (7.17).
    """
    if method not in get_args(Method):
        raise unknown_name("method", str(method), get_args(Method))
    problem = pose(ambiguities, model)
    model, floats = problem.model, problem.floats
    if method == "parallel":
        return EquivariantEstimate(problem, _scalar(floats, model.transformed_covariance.diagonal()))
    if method == "sequential":
        variances = model.conditional_variances
        entries, _ = condition_in_turn(floats, model, lambda mean, i: _scalar(mean, variances[i]))
        return EquivariantEstimate(problem, entries)
    found = tree.weighty(floats[None], model, limit, budget)
    if not found.finished[0]:
        return EquivariantEstimate(problem, floats, budget_spent=True)
    weights = np.exp((found.distances[0, 0] - found.distances[0]) / 2)
    return EquivariantEstimate(problem, weights @ found.vectors[0] / weights.sum())


def _scalar(means: Floats, variances: Floats) -> Floats:
    offsets = np.asarray(means - np.rint(means))[..., None]
    weights = np.exp((offsets**2 - (offsets - _WINDOW) ** 2) / (2 * np.asarray(variances)[..., None]))
    return np.where(
        variances > _FLAT_VARIANCE, means, np.rint(means) + weights @ _WINDOW / weights.sum(axis=-1)
    )
