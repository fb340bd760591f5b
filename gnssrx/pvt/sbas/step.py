"""What a filter does when SBAS corrections start, lapse or come from elsewhere."""

import math

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.model.dop import design_matrix
from gnssrx.pvt.model.measurements import Geometry
from gnssrx.pvt.model.motion import BIAS, POSITION

_USUAL_STEP_M = 10.0
_OTHER_BAND = 0.3
_FORGOTTEN_S = 120.0


class StepFollower:
    """A filter's state has absorbed the errors that the corrections remove, and would take minutes to let go of them.

    So when the satellites' corrections or the grid start, position and clocks move by what that step makes of a
    least-squares fix. The step is known, so the covariance stays, and with it the averaging so far. At any other
    change only the clocks move: after a lapse the position is better where it is, and it stays there for a while.
    """

    def __init__(self) -> None:
        self._had_s = [-math.inf, -math.inf]
        """When the model last had the satellites' corrections, and the grid."""

    def follow(self, state: State, before: Geometry, now: Geometry, may_move: bool) -> None:
        had, has = (each.sbas.sources if each.sbas else ((), ()) for each in (before, now))
        before_s = before.measurements.time.whole_s
        self._had_s = [
            before_s if sources else last_s for sources, last_s in zip(had, self._had_s, strict=True)
        ]
        if had == has:
            return
        signals = now.measurements.signals
        _, old, new = np.intersect1d(before.measurements.signals.ids, signals.ids, return_indices=True)
        is_used = before.visible[old] & now.visible[new] & signals.primary[new]
        if not is_used.any():
            return
        old, new = old[is_used], new[is_used]
        step_m, variance_m2 = (
            _modelled_m(before)[:, old] - _modelled_m(now)[:, new],
            now.code_variance_m2[new],
        )
        design = design_matrix(now.line_of_sight[new], signals.groups[new])
        starts = (before_s - np.array(self._had_s) > _FORGOTTEN_S) & may_move
        moved_m = fit_linear(design, starts @ step_m, variance_m2, prior_weights=_USUAL_STEP_M**-2).solution[
            :3
        ]
        clocks_m = fit_linear(
            design[:, 3:], step_m.sum(axis=0) - design[:, :3] @ moved_m, variance_m2
        ).solution
        state.mean[POSITION] += moved_m
        state.mean[BIAS] += clocks_m[0]
        state["delays"][np.unique(signals.groups[new])] += clocks_m - clocks_m[0]


def _modelled_m(geometry: Geometry) -> Floats:
    """What the two kinds of correction add to each modelled pseudorange."""
    signals, bands, sbas = geometry.measurements.signals, geometry.measurements.bands, geometry.sbas
    if sbas is None:
        return np.zeros((2, len(signals)))
    is_measured = bands is not None and np.ptp(bands.ionosphere_factor) > _OTHER_BAND
    return np.array([sbas.range_m, signals.ionosphere_factor * sbas.l1_m * (not is_measured)])
