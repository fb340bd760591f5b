"""The ionosphere in PPP: a slant delay on L1 for each satellite, as a random walk."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.model.selection import MAX_SIGNALS
from gnssrx.pvt.ppp.observations import Undifferenced

# All are of the vertical delay. Two bands measure it, so they start from next to nothing; one leans on the model.
_FREE_M, _OWN_M, _SHARED_M = 20.0, 1.0, 2.0
# Far more than a quiet day's change from one epoch to the next, because that keeps its sign for hours.
_LEAST_WALK_M2PS = 0.008**2
_MEMORY_S, _MARGIN, _MOST_GROWTH = 120.0, 4.0, 4.0


def prior_m2(has_two_bands: Bools, slant: Floats) -> Floats:
    """The covariance of new satellites' delays about the model's. That errs alike over the whole sky."""
    vertical_m2 = np.diag(np.where(has_two_bands, _FREE_M, _OWN_M) ** 2) + _SHARED_M**2
    return np.asarray(vertical_m2 * slant * slant[:, None])


@small_kernel
def _follow(
    delay_m: Floats,
    slant: Floats,
    ids: Ints,
    interval_s: float,
    least_m2ps: float,
    known: Floats,
    noise_m2: Floats,
) -> None:
    """`known` has each id's last delay, and its vertical variance for each second."""
    for k in range(len(ids)):
        walk_m2ps = max(known[ids[k], 1], least_m2ps)
        noise_m2[k] = walk_m2ps * interval_s * slant[k] ** 2
        seen_m2ps = _MARGIN * ((delay_m[k] - known[ids[k], 0]) / slant[k]) ** 2 / interval_s
        if math.isfinite(
            seen_m2ps
        ):  # it counts only from the next epoch on, and only so far, since it may be a slip
            seen_m2ps = min(seen_m2ps, _MOST_GROWTH * _MARGIN * walk_m2ps)
            known[ids[k], 1] = seen_m2ps + math.exp(-interval_s / _MEMORY_S) * (walk_m2ps - seen_m2ps)
        known[ids[k], 0] = delay_m[k]


class Activity:
    """How fast each satellite's delay changes, as the difference of its first two phases shows.

    A filter that took a storm for a quiet day would see slips everywhere.
    """

    def __init__(self) -> None:
        self._known = np.full((MAX_SIGNALS, 2), [np.nan, 0.0])

    def noise_m2(
        self, single: Undifferenced, first: Ints, second: Ints, slant: Floats, interval_s: float
    ) -> Floats:
        """Of each satellite since the last epoch. `first` and `second` are its rows, equal if it has one band."""
        phase_m, factor = single.phase_m - single.model_ionosphere_m, single.ionosphere_factor
        is_seen = (first != second) & ~(single.slipped[first] | single.slipped[second])
        delay_m = (phase_m[first] - phase_m[second]) / np.where(
            is_seen, factor[second] - factor[first], np.nan
        )
        noise_m2 = np.empty(len(first))
        _follow(delay_m, slant, single.ids[second], interval_s, _LEAST_WALK_M2PS, self._known, noise_m2)
        return noise_m2
