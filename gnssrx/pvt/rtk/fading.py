"""How disturbed each signal is, from its strength.

Leaves, an edge or a reflection add a phasor to the direct signal. It turns the phase about as much as it changes
the amplitude, so a C/N0 that jumps tells of a phase error, and of unflagged slips, before any residual can.
"""

import math
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.pvt.rtk.differences import SingleDifferences

# A phasor that moves the amplitude by 1 dB moves the phase by 0.115 rad: 3.5 mm on L1 and 4.7 mm on L5.
# Receivers smooth their C/N0, so the true change is somewhat larger than the one they report.
_PHASE_M_PER_DB = 0.005
_LEVEL_MEMORY_S, _DEPTH_MEMORY_S = 0.3, 1.0
_NEW_DB = 1.0


class Fading:
    """Follows the rover's C/N0 less the base's, which leaves only what is local to one of them."""

    def __init__(self) -> None:
        self._last: dict[int, tuple[float, float]] = {}

    def follow(self, single: SingleDifferences, interval_s: float) -> SingleDifferences:
        """The same differences, with the phase variances of disturbed signals raised. Call it once an epoch."""
        level_db = single.rover.cn0_dbhz[single.rover_rows] - single.base.cn0_dbhz[single.base_rows]
        ids = single.ids.tolist()
        last_db, last_db2 = np.array([self._last.get(each, (math.nan, 0.0)) for each in ids]).T
        change_db = np.where(np.isnan(last_db), _NEW_DB, level_db - last_db)
        memory = math.exp(-interval_s / _DEPTH_MEMORY_S)
        depth_db2: Floats = np.maximum(change_db**2, memory * last_db2 + (1 - memory) * change_db**2)
        level_db -= math.exp(-interval_s / _LEVEL_MEMORY_S) * change_db
        self._last = dict(zip(ids, zip(level_db.tolist(), depth_db2.tolist(), strict=True), strict=True))
        return replace(single, phase_variance_m2=single.phase_variance_m2 + _PHASE_M_PER_DB**2 * depth_db2)
