"""The ionosphere in PPP: a vertical delay on L1 for each satellite, as a random walk."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.pvt.model.selection import MAX_SIGNALS
from gnssrx.pvt.ppp.observations import Undifferenced

# Two bands measure the delay, so they start from next to nothing. One band leans on the model.
_FREE_M, _OWN_M, _SHARED_M = 20.0, 1.0, 2.0
_QUIET_M2PS, _UNSEEN_M2PS = 0.002**2, 0.008**2
_MEMORY_S, _MARGIN, _MOST_GROWTH = 120.0, 4.0, 4.0


def prior_m2(has_two_bands: Bools) -> Floats:
    """The covariance of new satellites' delays about the model's. That errs alike over the whole sky."""
    return np.asarray(np.diag(np.where(has_two_bands, _FREE_M, _OWN_M) ** 2) + _SHARED_M**2)


class Activity:
    """How fast each satellite's delay changes, as the difference of its first two phases shows.

    A filter that took a storm for a quiet day would see slips everywhere, and one that did the reverse none.
    """

    def __init__(self) -> None:
        self._delay_m, self._walk_m2ps = np.full(MAX_SIGNALS, np.nan), np.full(MAX_SIGNALS, _UNSEEN_M2PS)

    def follow(
        self, single: Undifferenced, first: Ints, second: Ints, slant: Floats, interval_s: float
    ) -> Floats:
        """Each satellite's variance for each second. `first` and `second` are rows, equal where it has one band."""
        ids, factor = single.ids[second], single.ionosphere_factor
        phase_m = single.phase_m - single.model_ionosphere_m
        with np.errstate(invalid="ignore", divide="ignore"):
            delay_m = (phase_m[first] - phase_m[second]) / (factor[second] - factor[first])
            seen_m2ps = _MARGIN * ((delay_m - self._delay_m[ids]) / slant) ** 2 / interval_s
        is_seen = np.isfinite(seen_m2ps) & ~(single.slipped[first] | single.slipped[second])
        walk_m2ps = np.where(is_seen, self._walk_m2ps[ids], np.maximum(self._walk_m2ps[ids], _UNSEEN_M2PS))
        # A step counts only from the next epoch on, and only so far, since it may be a slip.
        seen_m2ps = np.where(is_seen, np.minimum(seen_m2ps, _MOST_GROWTH * _MARGIN * walk_m2ps), walk_m2ps)
        learnt_m2ps = seen_m2ps + math.exp(-interval_s / _MEMORY_S) * (walk_m2ps - seen_m2ps)
        self._delay_m[ids], self._walk_m2ps[ids] = delay_m, np.maximum(learnt_m2ps, _QUIET_M2PS)
        return walk_m2ps
