"""What an integer estimator decided, and how other parameters follow from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.pvt.ambiguity.model import IntegerModel, Problem, finite_array


@dataclass(frozen=True, eq=False)
class IntegerFix:
    """The statement `combinations @ a == integers`. With no rows it is the float solution."""

    _problem: Problem = field(repr=False)
    subset: Ints
    """The fixed entries of the model's basis."""
    _chosen: Floats = field(repr=False)
    budget_spent: bool = False
    """A search was cut short, so less was fixed than the data might allow."""

    @property
    def model(self) -> IntegerModel:
        return self._problem.model

    @property
    def count(self) -> int:
        return len(self.subset)

    @property
    def is_full(self) -> bool:
        return self.count == self.model.size

    @property
    def combinations(self) -> Ints:
        return self.model.transform[self.subset]

    @property
    def integers(self) -> Ints:
        return self._chosen.astype(np.int64) + self.combinations @ self._problem.whole

    @property
    def residuals_cycles(self) -> Floats:
        """Float minus fixed, for each combination."""
        return self._problem.floats[self.subset] - self._chosen

    @property
    def known(self) -> Bools:
        """Which original ambiguities the fixed combinations determine."""
        return np.abs(np.delete(self.model.inverse, self.subset, axis=1)).sum(axis=1) == 0

    @cached_property
    def ambiguities(self) -> Floats:
        """The original ambiguities given the fix: whole numbers where they are `known`."""
        across = self.model.transformed_covariance[:, self.subset]
        entries = self._problem.floats - across @ np.linalg.solve(across[self.subset], self.residuals_cycles)
        entries[self.subset] = self._chosen
        return self.model.inverse @ entries + self._problem.whole

    def condition(
        self, parameters: ArrayLike, covariance: ArrayLike, cross_covariance: ArrayLike
    ) -> tuple[Floats, Floats]:
        """Other parameters b and their covariance, given the fix (Brack 2019, 2.84 and 4.9).

        With Z the combinations, K = Q_ba Z' (Z Q_a Z')^-1, b - K (Z a^ - z) and Q_b - K Z Q_ab.
        `cross_covariance` is Q_ba, one row for each parameter. The covariance holds if the fix is right.
        """
        values = finite_array(parameters, "parameters").ravel()
        own = finite_array(covariance, "parameters' covariance", (len(values), len(values)))
        cross = finite_array(cross_covariance, "cross-covariance", (len(values), self.model.size))
        gain, remaining = conditioning(self.model, self.subset, own, cross)
        return values - gain @ self.residuals_cycles, remaining


def conditioning(
    model: IntegerModel, subset: Ints, covariance: Floats, cross: Floats
) -> tuple[Floats, Floats]:
    """The gain K and the covariance that remains once a subset is known."""
    across = cross @ model.transform[subset].T
    gain = np.linalg.solve(model.transformed_covariance[subset][:, subset], across.T).T
    remaining = covariance - gain @ across.T
    return gain, (remaining + remaining.T) / 2


def unfixed(problem: Problem, budget_spent: bool = False) -> IntegerFix:
    return IntegerFix(problem, np.empty(0, dtype=np.int64), np.empty(0), budget_spent)


def lifted(problem: Problem, subset: Ints, part: IntegerFix) -> IntegerFix:
    """An all-or-none fix of `marginal(problem, subset)`, as a fix of the whole problem."""
    if not part.is_full:
        return unfixed(problem, part.budget_spent)
    return IntegerFix(problem, subset, part.ambiguities)


def marginal(problem: Problem, subset: Ints) -> tuple[Floats, Floats]:
    """The float values and covariance of a subset, as if the other entries did not exist."""
    return problem.floats[subset], problem.model.transformed_covariance[np.ix_(subset, subset)]
