"""Detection thresholds from a false-alarm probability."""

import math
from functools import lru_cache


def log_false_alarm(threshold: float, sums: int) -> float:
    """ln P(X > threshold), where X adds `sums` noise powers of mean 1: e^-x * sum(x^k / k!) over k < sums."""
    terms = [k * math.log(threshold) - math.lgamma(k + 1) for k in range(sums)]
    largest = max(terms)
    return largest - threshold + math.log(sum(math.exp(term - largest) for term in terms))


@lru_cache(maxsize=256)
def detection_threshold(false_alarm: float, cells: int, sums: int = 1) -> float:
    """The level, as a multiple of the mean, that noise passes in any of `cells` cells with that probability.

    Neighbouring cells share their noise, so the true probability is somewhat lower.
    """
    wanted = math.log(false_alarm / cells)
    low, high = 1e-9, 2 * sums - 4 * wanted
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if log_false_alarm(middle, sums) > wanted else (low, middle)
    return high / sums
