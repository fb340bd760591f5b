"""What a filter keeps of each signal from one epoch to the next: its pseudorange's misfit, and its Doppler."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.model.measurements import Geometry, Measurements
from gnssrx.pvt.model.motion import BIAS
from gnssrx.pvt.model.selection import MAX_SIGNALS


@small_kernel
def _misfits(
    code_m: Floats,
    sight: Floats,
    step_m: Floats,
    clocks_m: Floats,
    groups: Ints,
    rows: Ints,
    misfit_m: Floats,
) -> None:
    for place in range(len(rows)):
        row = rows[place]
        nearer_m = sight[row, 0] * step_m[0] + sight[row, 1] * step_m[1] + sight[row, 2] * step_m[2]
        misfit_m[place] = code_m[row] + nearer_m - clocks_m[groups[row]]


@small_kernel
def _changes(
    code_m: Floats,
    visible: Bools,
    clock_m: float,
    delays_m: Floats,
    groups: Ints,
    before_m: Floats,
    rows: Ints,
    change_m: Floats,
) -> int:
    count = 0
    for row in range(len(code_m)):
        rows[count], change_m[count] = row, code_m[row] - delays_m[groups[row]] - before_m[row] - clock_m
        count += visible[row] and math.isfinite(change_m[count])
    return count


class LastMisfits:
    def __init__(self) -> None:
        self._misfit_m, self._rate_mps = np.full((2, MAX_SIGNALS), np.nan)
        self._ids: Ints = np.zeros(0, dtype=np.intp)

    def keep(self, geometry: Geometry, state: State, codes: Ints) -> Floats:
        """Forget the last epoch for this one, of which the `codes` were used. Returns their misfits."""
        signals, misfit_m = geometry.measurements.signals, np.empty(len(codes))
        _misfits(
            geometry.code_m, geometry.line_of_sight, state["position"] - geometry.position_m,
            state.mean[BIAS] + state["delays"], signals.groups, codes, misfit_m,
        )  # fmt: skip
        self._misfit_m[self._ids] = self._rate_mps[self._ids] = np.nan
        self._ids = signals.ids
        self._rate_mps[signals.ids] = geometry.measurements.range_rate_mps
        self._misfit_m[signals.ids[codes]] = misfit_m
        return misfit_m

    def is_held(self, measurements: Measurements) -> Bools:
        """A Doppler that repeats to the last digit is the receiver's guess for a signal that it has lost."""
        is_same: Bools = measurements.range_rate_mps == self._rate_mps[measurements.signals.ids]
        return is_same

    def code_changes_m(self, geometry: Geometry, state: State) -> tuple[Ints, Floats]:
        """The signals that the last epoch had too, and how their pseudoranges' misfits have changed since."""
        signals = geometry.measurements.signals
        rows, change_m = np.empty(len(signals.ids), dtype=np.intp), np.empty(len(signals.ids))
        count = _changes(
            geometry.code_m, geometry.visible, state.mean.item(BIAS), state["delays"], signals.groups,
            self._misfit_m[signals.ids], rows, change_m,
        )  # fmt: skip
        return rows[:count], change_m[:count]
