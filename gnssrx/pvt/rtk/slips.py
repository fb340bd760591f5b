"""Cycle slips, from a receiver's flags and from its Dopplers. The float filter's tests catch the rest."""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.core.observations import LLI_HALF_CYCLE, LLI_SLIP
from gnssrx.core.time import GpsTime
from gnssrx.pvt.estimation.fault_tests import chi_square_threshold
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.pvt.factors.phase_change import lost_lock
from gnssrx.pvt.model.measurements import Measurements
from gnssrx.pvt.model.selection import MAX_SIGNALS

_LEAST_CLEAN = 5


@small_kernel
def _follow_flags(table: Ints, ids: Ints, lli: Ints, phase_m: Floats, slipped: Bools) -> None:
    """`table` has each signal's last flags, or -1 if it had no phase."""
    for row in range(len(ids)):
        slipped[row] = table[ids[row]] < 0 or lost_lock(table[ids[row]], lli[row])
    for place in range(len(table)):
        table[place] = -1
    for row in range(len(ids)):
        if math.isfinite(phase_m[row]):
            table[ids[row]] = lli[row] & (LLI_SLIP | LLI_HALF_CYCLE)


class LockWatch:
    """Follows one receiver's loss-of-lock flags."""

    def __init__(self) -> None:
        self._time: GpsTime | None = None
        self._lli = np.full(MAX_SIGNALS, -1, dtype=np.int8)

    def slipped(self, measurements: Measurements) -> Bools:
        """For each signal, whether its phase is new or has slipped. An epoch seen before brings no news."""
        ids = measurements.signals.ids
        if measurements.time == self._time:
            return self._lli[ids] < 0
        self._time, slipped = measurements.time, np.empty(len(ids), dtype=bool)
        _follow_flags(self._lli, ids, measurements.lli, measurements.phase_m, slipped)
        return slipped


class SlipEstimate(NamedTuple):
    suspects: Bools
    cycles: Floats
    """Real numbers; 0 for signals that are not suspects."""
    variance_cycles2: Floats


def doppler_slips(
    line_of_sight: Floats,
    wavelength_m: Floats,
    phase_change_m: Floats,
    phase_variance_m2: Floats,
    doppler_change_m: Floats,
    doppler_variance_m2: Floats,
    *,
    false_alarm: float = 0.003,
    clean_false_alarm: float = 0.0,
    most_cycles: float = 10.0,
) -> SlipEstimate:
    """Detect and size slips from one receiver's change of phase and its integrated Doppler.

    Both changes have the satellite's motion taken out, so that they are -u . dx + clock, and the phase's also
    wavelength * slip. A signal is suspect if they differ beyond their noise or by `most_cycles`. The others' phases
    give dx and the clock to millimetres, unless they fail a test at `clean_false_alarm`; then all are suspect.
    """
    gap_m = np.abs(phase_change_m - doppler_change_m)
    limit_m2 = chi_square_threshold(1, false_alarm) * (phase_variance_m2 + doppler_variance_m2)
    suspects = (gap_m**2 > limit_m2) | (gap_m > most_cycles * wavelength_m)
    if np.count_nonzero(~suspects) < _LEAST_CLEAN:
        suspects[np.argsort(gap_m)[:_LEAST_CLEAN]] = False
    design = np.column_stack([-line_of_sight, np.ones(len(gap_m))])

    if clean_false_alarm and (degrees := np.count_nonzero(~suspects) - 4) > 0:
        squares = fit_linear(design, phase_change_m, phase_variance_m2, weights=~suspects).chi_square
        suspects |= squares > chi_square_threshold(int(degrees), clean_false_alarm)
    if not suspects.any():
        return SlipEstimate(suspects, np.zeros(len(gap_m)), np.zeros(len(gap_m)))
    # A suspect's phase brings its own unknown, so it drops out of the fit, and its residual is the slip.
    fit = fit_linear(
        design,
        np.where(suspects, doppler_change_m, phase_change_m),
        np.where(suspects, doppler_variance_m2, phase_variance_m2),
    )
    variance_m2 = phase_variance_m2 + ((design @ fit.covariance) * design).sum(axis=1)
    cycles = (phase_change_m - design @ fit.solution) / wavelength_m
    return SlipEstimate(suspects, suspects * cycles, suspects * variance_m2 / wavelength_m**2)
