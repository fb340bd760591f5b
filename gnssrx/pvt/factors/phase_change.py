"""Time-differenced carrier phase: the ambiguity cancels, and what is left is the receiver's step."""

import math

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import helper, small_kernel
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP
from gnssrx.pvt.model.measurements import Geometry


@helper
def lost_lock(previous_lli: Ints, lli: Ints) -> Bools:
    """A slip is flagged, or the half-cycle flag has changed: settling it may turn the phase over."""
    return ((lli & LLI_SLIP) | ((lli ^ previous_lli) & LLI_HALF_CYCLE)) != 0


@small_kernel
def _unbroken(
    old_ids: Ints,
    old_orbits: Ints,
    old_lli: Ints,
    old_m: Floats,
    ids: Ints,
    orbits: Ints,
    lli: Ints,
    phase_m: Floats,
    visible: Bools,
    rows: Ints,
    change_m: Floats,
) -> int:
    count = old = 0
    for row in range(len(ids)):
        for _ in range(
            len(old_ids)
        ):  # the signals keep their order, so the search goes on from the last find
            if old_ids[old] == ids[row]:
                rows[count], change_m[count] = row, phase_m[row] - old_m[old]
                goes_on = old_orbits[old] == orbits[row] and not lost_lock(old_lli[old], lli[row])
                count += goes_on and visible[row] and math.isfinite(change_m[count])
                break
            old = old + 1 if old + 1 < len(old_ids) else 0
    return count


def phase_changes_m(before: Geometry, now: Geometry, earlier_position_m: Floats) -> tuple[Ints, Floats]:
    """The rows of `now` whose phase went on unbroken, and its change there: -u . (step of position) + step of clock.

    Both epochs are modelled at the earlier position, whose error matters little: 10 m make 1.5 mm a second.
    A flagged slip, a change of the half-cycle flag and a new ephemeris each break a phase.
    """
    old, new = before.measurements, now.measurements
    old_m = before.phase_m + before.line_of_sight.dot(earlier_position_m - before.position_m)
    phase_m = now.phase_m + now.line_of_sight.dot(earlier_position_m - now.position_m)
    rows, change_m = np.empty(len(phase_m), dtype=np.intp), np.empty(len(phase_m))
    count = _unbroken(
        old.signals.ids, old.signals.orbits, old.lli, old_m,
        new.signals.ids, new.signals.orbits, new.lli, phase_m, now.visible, rows, change_m,
    )  # fmt: skip
    return rows[:count], change_m[:count]
