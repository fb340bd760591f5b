"""Critical values of the per-element difference test without Monte Carlo (Brack 2019, section 5.5)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gnssrx.core.errors import InputError
from gnssrx.pvt.ambiguity.model import checked_rate, finite_array

_PUBLISHED = {0.001: (2.45, 5074.0), 0.01: (2.82, 214.0)}


def fitted_critical_value(
    model_failure_rate: float, failure_rate: float = 1e-3, curve: tuple[float, float] | None = None
) -> float:
    """mu = xi1 ln(xi2 (Pf - gamma) + 1), or 0 where the model alone is reliable enough (Brack, 5.49).

    Pf is the bootstrapped failure rate after decorrelation and gamma the one tolerated. `curve` is
    (xi1, xi2). Brack gives it for 0.1 % and 1 %. Other rates take the first with xi2 scaled by 1 / gamma,
    since the odds of a wrong fix fall exponentially with mu. The value is safe for the all-or-none test too.
    """
    checked_rate(failure_rate)
    if not 0 <= model_failure_rate <= 1:
        raise InputError(f"The model's failure rate must lie from 0 to 1, not {model_failure_rate}.")
    height, slope = _PUBLISHED[0.001]
    height, slope = curve or _PUBLISHED.get(failure_rate, (height, slope * 0.001 / failure_rate))
    return height * math.log1p(slope * max(model_failure_rate - failure_rate, 0.0))


def fit_critical_curve(
    model_failure_rates: ArrayLike, critical_values: ArrayLike, failure_rate: float = 1e-3
) -> tuple[float, float]:
    """The (xi1, xi2) of least squared error among the curves on or above every point (Brack, 5.45)."""
    excess = finite_array(model_failure_rates, "failure rates").ravel() - checked_rate(failure_rate)
    values = finite_array(critical_values, "critical values", excess.shape)[excess > 0]
    if len(values) < 2:
        raise InputError("A fit needs at least two models whose failure rate is above the tolerated one.")
    slopes = np.geomspace(1e-2, 1e3, 2001) / failure_rate
    shapes = np.log1p(np.outer(slopes, excess[excess > 0]))
    heights = (values / shapes).max(axis=1)
    best = ((heights[:, None] * shapes - values) ** 2).sum(axis=1).argmin()
    return float(heights[best]), float(slopes[best])
