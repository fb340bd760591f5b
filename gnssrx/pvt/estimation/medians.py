"""Medians of a few dozen values, for which numpy's take many times longer than the sorting."""

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.jit import helper, small_kernel

_SIGMAS_PER_MAD = 1.4826


@helper
def sort_in_place(values: Floats) -> None:
    """By insertion, for kernels."""
    for row in range(1, len(values)):
        value, place = values[row], row
        while place and values[place - 1] > value:
            values[place], place = values[place - 1], place - 1
        values[place] = value


@small_kernel
def sort_for_middle(values: Floats) -> float:
    """The median; of two in the middle, the one nearer to 0. It sorts the values in place, and gives 0 for none."""
    sort_in_place(values)
    count = len(values)
    if count == 0:
        return 0.0
    low, high = values[(count - 1) // 2], values[count // 2]
    return float(high if abs(high) < abs(low) else low)


def middle(values: Floats) -> float:
    """As `sort_for_middle`, but it leaves the values alone."""
    return sort_for_middle(values.copy())


def spread_about(values: Floats, centre: float) -> float:
    """The sigma that the median absolute deviation gives."""
    deviations = np.abs(values - centre)
    deviations.sort()
    return _SIGMAS_PER_MAD * deviations.item(len(values) // 2)
