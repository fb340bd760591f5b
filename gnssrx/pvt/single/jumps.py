"""Repairs a prediction where the receiver or its clock did what no motion model expects.

Medians decide the shifts, and a manoeuvre must explain all satellites at once, so outliers cause neither.
"""

import math

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.observations import LLI_SLIP
from gnssrx.core.systems import SYSTEMS
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.pvt.estimation.linear_algebra import squared_distance
from gnssrx.pvt.estimation.medians import middle, spread_about
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.model.measurements import Measurements, band_numbers
from gnssrx.pvt.model.motion import BIAS, DRIFT, KINEMATIC, RATES, white_acceleration

_DRIFT_STEP_MPS = 3.0
# Rates that change by more are damaged, and so much noise would leave the covariance no digits.
_HARDEST_MANOEUVRE_MPS = 1000.0
_MANOEUVRE_CHI_SQUARE = 16.0
_LEAST_JUMP_M = 1.5
_MILLISECOND_M = SPEED_OF_LIGHT_MPS / 1000
_TAG_MEMORY = 0.98
_BAND_JUMP_M, _LEAST_RETURNING = 50.0, 3


def allow_offset(state: State, entry: int, offset: float, limit: float) -> None:
    """Let an entry move by an offset that was seen; one beyond `limit` is applied outright."""
    state.mean[entry] += offset * (abs(offset) > limit)
    state.covariance[entry, entry] += min(abs(offset), limit) ** 2


def follow_drift(state: State, innovation_mps: Floats, interval_s: float) -> None:
    """Allow for a step in the clock's drift that most Dopplers show."""
    common_mps = middle(innovation_mps)
    if abs(common_mps) > spread_about(innovation_mps, common_mps):
        allow_offset(state, DRIFT, common_mps, _DRIFT_STEP_MPS)
        allow_offset(state, BIAS, common_mps * interval_s / 2, _DRIFT_STEP_MPS * interval_s)


def follow_manoeuvre(
    state: State, design: Floats, innovation_mps: Floats, variance: Floats, interval_s: float
) -> bool:
    """Allow for a change of velocity far beyond the motion model's, if one explains these range rates.

    `design` is their Jacobian by velocity and drift.
    """
    predicted, rates_mps = state.covariance[RATES, RATES], innovation_mps.tolist()
    apart_mps = max(rates_mps) - min(rates_mps) if len(rates_mps) >= 4 else 0.0
    if apart_mps * apart_mps <= sum(predicted.diagonal().tolist()):
        return False
    fit, spare = fit_linear(design, innovation_mps, variance), len(variance) - 4
    change_mps = fit.solution[:3]
    if not (fit.determined and all(abs(each) < _HARDEST_MANOEUVRE_MPS for each in change_mps.tolist())):
        return False
    # With few rates to spare, their scatter says little of their errors.
    doubt = fit.covariance * ((fit.chi_square + 100 / (1 + spare)) / max(spare, 1))
    if squared_distance(change_mps, (doubt + predicted)[:3, :3]) < _MANOEUVRE_CHI_SQUARE:
        return False
    steps_m2ps2 = [float(change_mps @ change_mps)] * 3 + [
        min(abs(fit.solution.item(3)), _HARDEST_MANOEUVRE_MPS) ** 2
    ]
    state.covariance[KINEMATIC, KINEMATIC] += white_acceleration(
        np.diag(steps_m2ps2) / interval_s, interval_s
    )
    return True


def follow_code(state: State, change_m: Floats, variance_m2: Floats, allowance_m: float) -> None:
    """Allow for a jump of the clock, given how each pseudorange's misfit changed since the last epoch.

    Reflections last for a while, so they cancel in that change.
    """
    jump_m = middle(change_m)
    if abs(jump_m) < _LEAST_JUMP_M + allowance_m:
        return
    spread_m = max(spread_about(change_m, jump_m), math.sqrt(2 * middle(variance_m2)))
    doubt_m = 1.25 * spread_m / math.sqrt(len(change_m)) if len(change_m) >= 3 else 10.0
    if abs(jump_m) > _LEAST_JUMP_M + allowance_m + 4 * doubt_m:
        state.mean[BIAS] += jump_m
        state.covariance[BIAS, BIAS] += (2 * doubt_m + min(abs(jump_m), 5.0)) ** 2


def follow_bands(state: State, groups: list[str], measurements: Measurements) -> None:
    """Allow for new delays between the bands, if one band has been away while another went on.

    A front end that loses samples of one stream shows it by a loss of lock on all signals of that carrier.
    """
    epoch = measurements.epoch
    if epoch is None or np.count_nonzero(flags := epoch.lli & LLI_SLIP) < _LEAST_RETURNING:
        return
    carriers = band_numbers(epoch.carrier_hz)
    unbroken = set(carriers[flags == 0].tolist())
    if not unbroken or sum(each not in unbroken for each in carriers.tolist()) < _LEAST_RETURNING:
        return
    own = band_numbers(np.array([SYSTEMS[group[0]].carriers_hz[group[1]] for group in groups]))
    state.loosen(state.entries("delays"), _BAND_JUMP_M**2 * (own[:, None] == own))


class TagSteering:
    """Follows a receiver that steers its time tags, and its pseudoranges with them, but not its oscillator.

    Telephones do so. They measure at whole milliseconds of their own clock, and RINEX rounds the corrected tag to
    100 ns, so the clock term jumps by multiples of 30 m. Weak signals hide such a jump, but the tags tell it exactly.
    Other receivers really measure at uneven times, so the pseudoranges decide which kind this is.
    """

    def __init__(self) -> None:
        self._evidence = 0.0

    def jump_m(self, interval_s: float, change_m: Floats) -> float:
        """Of the clock term, given how each pseudorange's misfit changed without it."""
        step_m = math.remainder(interval_s * SPEED_OF_LIGHT_MPS, _MILLISECOND_M)
        if abs(step_m) > _LEAST_JUMP_M and len(change_m):
            seen_m = middle(change_m)
            vote = (abs(seen_m) - abs(seen_m - step_m)) / abs(step_m)
            self._evidence = _TAG_MEMORY * self._evidence + vote
        return step_m if self._evidence > 0 else 0.0


def follow_clock_rate(state: State, shift_m: float, interval_s: float) -> None:
    """Without Dopplers the shifts of the clock, less whole milliseconds, are all that tells of its drift."""
    state.mean[DRIFT] += math.remainder(shift_m, _MILLISECOND_M) / interval_s
