"""How far a site suits PPP. Under trees and among buildings, its ambiguities keep the codes' reflections."""

import math

import numpy as np

from gnssrx.core.fix import Fix
from gnssrx.pvt.ppp.observations import Undifferenced

_NOISY_CODE_M = 3.0
# A fix that is better than this has little to do with the codes any more.
_COARSE_M, _SHARP_M = 2.0, 1.0
_SHARE_OF_AN_EPOCH, _LEAVE, _RETURN = 0.1, 0.6, 0.3
_MEMORY_S, _SHORT_ARC_S, _BROKEN_FACTOR = 300.0, 30.0, 2.0**2


class Breaks:
    """Where phases keep breaking off, the position rests on codes that the same obstacles delay."""

    def __init__(self) -> None:
        self._slips = self._tracked_s = 0.0

    def follow(self, slips: int, phases: int, interval_s: float) -> None:
        if interval_s < math.inf:
            kept = math.exp(-interval_s / _MEMORY_S)
            self._slips, self._tracked_s = (
                kept * self._slips + slips,
                kept * self._tracked_s + phases * interval_s,
            )

    @property
    def variance_factor(self) -> float:
        """From 1 where no phase slips, to 4 where they last only half a minute."""
        share = _SHORT_ARC_S * self._slips / max(self._tracked_s, _SHORT_ARC_S)
        return 1 + (_BROKEN_FACTOR - 1) * min(share, 1.0)


class Suitability:
    """Whether PPP has more to give than the single-point filter, which knows reflections for what they are."""

    def __init__(self) -> None:
        self.is_suitable = True
        self._doubt: float | None = None

    def follow(self, fix: Fix, single: Undifferenced) -> None:
        """With the variances that were learnt for the codes. It takes some epochs to change its mind."""
        has_phases, sigma_m = fix.ppp is not None, float(np.sqrt(fix.position_covariance_m2.trace()))
        is_noisy = 2 * np.count_nonzero(single.code_variance_m2 > _NOISY_CODE_M**2) > len(single)
        is_poor = (is_noisy or not has_phases) and sigma_m > (_COARSE_M if self.is_suitable else _SHARP_M)
        doubt = float(not has_phases) if self._doubt is None else self._doubt
        self._doubt = doubt + _SHARE_OF_AN_EPOCH * (is_poor - doubt)
        self.is_suitable = self._doubt < (_LEAVE if self.is_suitable else _RETURN)
