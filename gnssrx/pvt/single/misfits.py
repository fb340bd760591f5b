"""What a filter keeps of each signal from one epoch to the next: its pseudorange's misfit, and its Doppler."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.model.measurements import Geometry
from gnssrx.pvt.model.motion import BIAS
from gnssrx.pvt.model.selection import MAX_SIGNALS

_MISFIT, _RATE = 0, 1


@small_kernel
def _misfits(
    code_m: Floats,
    sight: Floats,
    origin_m: Floats,
    mean: Floats,
    delays_m: Floats,
    groups: Ints,
    rows: Ints,
    misfit_m: Floats,
) -> None:
    for place in range(len(rows)):
        misfit_m[place] = code_m[rows[place]] - mean[BIAS] - delays_m[groups[rows[place]]]
        for axis in range(3):
            misfit_m[place] += sight[rows[place], axis] * (mean[axis] - origin_m[axis])


@small_kernel
def _replace(
    table: Floats, old_ids: Ints, ids: Ints, rate_mps: Floats, codes: Ints, misfit_m: Floats
) -> None:
    for own in old_ids:
        table[own, _MISFIT] = table[own, _RATE] = math.nan
    for row in range(len(ids)):
        table[ids[row], _RATE] = rate_mps[row]
    for place in range(len(codes)):
        table[ids[codes[place]], _MISFIT] = misfit_m[place]


@small_kernel
def _fresh_rates(
    table: Floats,
    ids: Ints,
    measured_mps: Floats,
    rate_mps: Floats,
    visible: Bools,
    is_held: Bools,
    rows: Ints,
) -> int:
    count = 0
    for row in range(len(ids)):
        is_held[row], rows[count] = measured_mps[row] == table[ids[row], _RATE], row
        count += visible[row] and math.isfinite(rate_mps[row]) and not is_held[row]
    return count


@small_kernel
def _list_primaries(
    code_m: Floats,
    visible: Bools,
    primary: Bools,
    clock_m: float,
    delays_m: Floats,
    groups: Ints,
    is_known: Bools,
    rows: Ints,
) -> tuple[int, float]:
    count, largest_m = 0, 0.0
    for row in range(len(code_m)):
        if visible[row] and primary[row]:
            misfit_m = (
                abs(code_m[row] - delays_m[groups[row]] - clock_m) if is_known[groups[row]] else math.inf
            )
            rows[count], count, largest_m = row, count + 1, largest_m if misfit_m <= largest_m else misfit_m
    return count, largest_m


def primary_codes(geometry: Geometry, state: State, known_groups: Bools) -> tuple[Ints, float]:
    """One visible signal of each satellite, and their largest misfit to the clocks: infinite if one is not known."""
    signals, rows = geometry.measurements.signals, np.empty(len(geometry.code_m), dtype=np.intp)
    count, largest_m = _list_primaries(
        geometry.code_m, geometry.visible, signals.primary, state.mean.item(BIAS), state["delays"],
        signals.groups, known_groups, rows,
    )  # fmt: skip
    return rows[:count], largest_m


@small_kernel
def _changes(
    code_m: Floats,
    visible: Bools,
    clock_m: float,
    delays_m: Floats,
    groups: Ints,
    table: Floats,
    ids: Ints,
    rows: Ints,
    change_m: Floats,
) -> int:
    count = 0
    for row in range(len(code_m)):
        rows[count], change_m[count] = (
            row,
            code_m[row] - delays_m[groups[row]] - table[ids[row], _MISFIT] - clock_m,
        )
        count += visible[row] and math.isfinite(change_m[count])
    return count


class LastMisfits:
    def __init__(self) -> None:
        self._table = np.full((MAX_SIGNALS, 2), np.nan)
        self._ids: Ints = np.zeros(0, dtype=np.intp)

    def keep(self, geometry: Geometry, state: State, codes: Ints) -> Floats:
        """Forget the last epoch for this one, of which the `codes` were used. Returns their misfits."""
        signals, misfit_m = geometry.measurements.signals, np.empty(len(codes))
        _misfits(
            geometry.code_m, geometry.line_of_sight, geometry.position_m, state.mean, state["delays"],
            signals.groups, codes, misfit_m,
        )  # fmt: skip
        _replace(self._table, self._ids, signals.ids, geometry.measurements.range_rate_mps, codes, misfit_m)
        self._ids = signals.ids
        return misfit_m

    def fresh_rates(self, geometry: Geometry) -> tuple[Ints, Bools]:
        """The signals whose Dopplers can be used, and which are held.

        A Doppler that repeats to the last digit is the receiver's guess for a signal that it has lost.
        """
        measurements, size = geometry.measurements, len(geometry.visible)
        rows, is_held = np.empty(size, dtype=np.intp), np.empty(size, dtype=bool)
        count = _fresh_rates(
            self._table, measurements.signals.ids, measurements.range_rate_mps, geometry.rate_mps,
            geometry.visible, is_held, rows,
        )  # fmt: skip
        return rows[:count], is_held

    def code_changes_m(self, geometry: Geometry, state: State) -> tuple[Ints, Floats]:
        """The signals that the last epoch had too, and how their pseudoranges' misfits have changed since."""
        signals = geometry.measurements.signals
        rows, change_m = np.empty(len(signals.ids), dtype=np.intp), np.empty(len(signals.ids))
        count = _changes(
            geometry.code_m, geometry.visible, state.mean.item(BIAS), state["delays"], signals.groups,
            self._table, signals.ids, rows, change_m,
        )  # fmt: skip
        return rows[:count], change_m[:count]
