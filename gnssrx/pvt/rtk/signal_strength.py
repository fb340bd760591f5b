"""How disturbed each phase is, from its signal's strength.

Leaves, an edge or a reflection add a phasor to the direct signal. One that moves the amplitude by 1 dB moves the
phase by about 0.115 rad, which is 3.5 mm on L1. So C/N0 tells of a phase error before any residual can.
"""

import math
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.model.selection import MAX_SIGNALS
from gnssrx.pvt.rtk.differences import SingleDifferences

_JUMP_M_PER_DB = 0.004  # receivers smooth their C/N0, so a true jump is larger than the one that they report
_SHADOW_M_PER_DB = 0.003  # part of a shadow is plain absorption
_PATTERNS_DB = 2.5  # two antennas differ by as much in the open
_LEVEL_MEMORY_S, _DEPTH_MEMORY_S = 0.3, 1.0
_NEW_DB = 1.0


@small_kernel
def _shadows(rover_dbhz: Floats, base_dbhz: Floats, groups: Ints, variance_m2: Floats) -> None:
    for row in range(len(groups)):
        rover_best, base_best = rover_dbhz[row], base_dbhz[row]
        for other in range(len(groups)):
            if groups[other] == groups[row]:
                rover_best, base_best = max(rover_best, rover_dbhz[other]), max(base_best, base_dbhz[other])
        apart_db = (rover_dbhz[row] - rover_best) - (base_dbhz[row] - base_best)
        variance_m2[row] = _SHADOW_M_PER_DB**2 * max(apart_db**2 - _PATTERNS_DB**2, 0.0)


def _levels_dbhz(single: SingleDifferences) -> tuple[Floats, Floats]:
    return single.rover.cn0_dbhz[single.rover_rows], single.base.cn0_dbhz[single.base_rows]


def shadow_variance_m2(single: SingleDifferences) -> Floats:
    """The lasting error of a signal that is weaker at one end than at the other, as in the SIGMA-Delta model.

    Each end is measured against the strongest signal of the group there, so the antennas' gains cancel.
    """
    variance_m2 = np.empty(len(single))
    _shadows(*_levels_dbhz(single), single.groups, variance_m2)
    return variance_m2


@small_kernel
def _follow_levels(
    table: Floats, epoch: int, ids: Ints, level_db: Floats, interval_s: float, variance_m2: Floats
) -> None:
    """`table` has each signal's smoothed level, the square of its depth of fading, and the epoch of those."""
    level_memory, memory = math.exp(-interval_s / _LEVEL_MEMORY_S), math.exp(-interval_s / _DEPTH_MEMORY_S)
    for row in range(len(ids)):
        own = table[ids[row] % len(table)]
        goes_on = own[2] == epoch - 1 and not math.isnan(own[0])
        change_db, last_db2 = (level_db[row] - own[0], own[1]) if goes_on else (_NEW_DB, 0.0)
        depth_db2 = max(change_db**2, memory * last_db2 + (1 - memory) * change_db**2)
        own[0], own[1], own[2] = level_db[row] - level_memory * change_db, depth_db2, epoch
        variance_m2[row] += _JUMP_M_PER_DB**2 * depth_db2


class Fading:
    """Follows the rover's C/N0 less the base's, which leaves only what is local to one of them."""

    def __init__(self) -> None:
        self._table, self._epoch = np.zeros((MAX_SIGNALS, 3)), 1

    def follow(self, single: SingleDifferences, interval_s: float) -> SingleDifferences:
        """The same differences, with the phase variances of disturbed signals raised. Call it once an epoch."""
        self._epoch += 1
        level_db, variance_m2 = np.subtract(*_levels_dbhz(single)), single.phase_variance_m2.copy()
        _follow_levels(self._table, self._epoch, single.ids, level_db, interval_s, variance_m2)
        return replace(single, phase_variance_m2=variance_m2)
