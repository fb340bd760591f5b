"""Monte Carlo runs on a model: failure rates, and critical values for a fixed failure rate."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.arrays import Bools, Floats
from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity.model import ModelLike, as_model, checked_rate, checked_subset
from gnssrx.pvt.ambiguity.statistics import OPTIMAL_TERMS, Test, confidence_sign, evidence, passes
from gnssrx.pvt.ambiguity.tree import BUDGET

_MARGIN = 30.0  # per-element differences are followed this far, enough for failure rates down to 1e-5
_MAX_ENTRIES = 50_000_000
_BATCH_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Outcomes:
    """Shares of the draws. The first four add up to 1."""

    success: float
    """Something was fixed, and all of it rightly."""
    failure: float
    """Some fixed entry was wrong."""
    detection: float
    """Nothing was fixed, and the best vector was wrong."""
    false_alarm: float
    """Nothing was fixed, though the best vector was right."""
    share_fixed: float
    """The mean share of the entries that were fixed."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Draws of the float ambiguities, each solved by integer least squares and put to one test."""

    test: Test
    wrong: Bools = field(repr=False)
    """For each draw and entry, whether the best vector is wrong there."""
    statistics: Floats = field(repr=False)
    """For each draw and entry, the test's statistic; NaN where the search spent its budget."""

    def least_squares_failure_rate(self, subset: ArrayLike | None = None) -> float:
        """How often the best vector is wrong somewhere in the subset, with no test."""
        return float(self.wrong[:, checked_subset(subset, self.wrong.shape[1])].any(axis=1).mean())

    def critical_value(self, failure_rate: float = 1e-3, subset: ArrayLike | None = None) -> float:
        """The mildest critical value at which these draws fail at most at `failure_rate`.

        A draw fails for as long as its most confident wrong entry passes, so this is one quantile; it equals
        the bisection of Brack (2019, section 5.5). With a `subset`, it is fixed as a whole or not at all.
        """
        draws, sign = len(self.wrong), confidence_sign(self.test)
        allowed = int(checked_rate(failure_rate) * draws)
        if allowed < 10:
            raise InputError(
                f"{draws} draws cannot show a failure rate of {failure_rate:g}. "
                f"Use at least {math.ceil(10 / failure_rate)}, and ten times that for a steady value."
            )
        wrong, statistics = self._restricted(subset)
        boldest = np.where(wrong & ~np.isnan(statistics), sign * statistics, -np.inf).max(axis=1)
        first_refused = np.sort(boldest)[-allowed - 1]
        if first_refused == -np.inf:
            return {"difference": 0.0, "ratio": 1.0}.get(self.test, math.inf)
        return float(sign * np.nextafter(first_refused, np.inf))

    def outcomes(self, critical_value: float, subset: ArrayLike | None = None) -> Outcomes:
        wrong, statistics = self._restricted(subset)
        fixed = passes(self.test, statistics, critical_value)
        decided, failed, missed = fixed.any(axis=1), (fixed & wrong).any(axis=1), wrong.any(axis=1)
        shares = decided & ~failed, failed, ~decided & missed, ~decided & ~missed, fixed
        return Outcomes(*(float(share.mean()) for share in shares))

    def _restricted(self, subset: ArrayLike | None) -> tuple[Bools, Floats]:
        if subset is None:
            return self.wrong, self.statistics
        indices, sign = checked_subset(subset, self.wrong.shape[1]), confidence_sign(self.test)
        if not len(indices):
            raise InputError("The subset is empty. Name at least one entry.")
        weakest = sign * (sign * self.statistics[:, indices]).min(axis=1, keepdims=True)
        return self.wrong[:, indices].max(axis=1, keepdims=True), weakest


def simulate_trials(
    model: ModelLike,
    test: Test = "difference",
    *,
    per_element: bool = False,
    draws: int = 100_000,
    seed: int = 0,
    budget: int = BUDGET,
) -> Trials:
    """Draw from N(0, Q), where zero is the right answer, and apply the all-or-none or per-element test."""
    model = as_model(model)
    n, generator = model.size, np.random.default_rng(seed)
    if not 1 <= draws * n <= _MAX_ENTRIES:
        raise InputError(f"Ask for 1 to {_MAX_ENTRIES // n} draws of this model, not {draws}.")
    root = np.sqrt(model.conditional_variances)[:, None] * model.lower
    batch = max(1, _BATCH_ENTRIES // (n * (OPTIMAL_TERMS if test == "optimal" else n + 1)))
    wrong, statistics = np.empty((draws, n), dtype=bool), np.empty((draws, n))
    for start in range(0, draws, batch):
        floats = generator.standard_normal((min(batch, draws - start), n)) @ root
        best, statistics[start : start + batch] = evidence(floats, model, test, per_element, budget, _MARGIN)
        wrong[start : start + batch] = best != 0
    return Trials(test, wrong, statistics)
