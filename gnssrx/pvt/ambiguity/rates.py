"""Success rates in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.pvt.ambiguity.model import ModelLike, as_model


@dataclass(frozen=True)
class SuccessRates:
    """Probabilities that every entry is right. Rounding <= bootstrapping <= integer least squares."""

    rounding_lower: float
    rounding_upper: float
    bootstrapping: float
    """Exact, and a lower bound for integer least squares."""
    least_squares_upper: float


def success_rates(model: ModelLike) -> SuccessRates:
    """Bootstrapping: prod(2 Phi(1 / (2 sqrt(D_i))) - 1) (Teunissen 1998).

    Least squares: at most P(chi2_n <= c_n / ADOP²), with c_n = ((n/2) Gamma(n/2))^(2/n) / pi.
    """
    from scipy.special import chdtr

    model = as_model(model)
    n, variances = model.size, model.transformed_covariance.diagonal()
    ball = math.exp(2 / n * math.lgamma(n / 2 + 1)) / math.pi
    return SuccessRates(
        rounding_lower=1 - failure_rate_of(variances),
        rounding_upper=1 - failure_rate_of(variances.max(keepdims=True)),
        bootstrapping=1 - failure_rate_of(model.conditional_variances),
        least_squares_upper=float(chdtr(n, ball / model.adop_cycles**2)),
    )


def tail_failure_rates(conditional_variances: Floats) -> Floats:
    """The bootstrapped failure rate of the last 1, 2, ... n entries, accurate even when it is tiny."""
    misses = [min(math.erfc(x), 1 - 1e-16) for x in ((8 * conditional_variances[::-1]) ** -0.5).tolist()]
    return -np.expm1(np.cumsum(np.log1p(-np.array(misses))))


def failure_rate_of(conditional_variances: Floats) -> float:
    return float(tail_failure_rates(conditional_variances)[-1])


def tail_length(conditional_variances: Floats, failure_rate: float) -> int:
    """How many of the last entries bootstrapping fixes within a failure rate."""
    return int(np.searchsorted(tail_failure_rates(conditional_variances), failure_rate, side="right"))
