"""What a filter does when SBAS corrections start, lapse or come from elsewhere."""

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.pvt.estimation.least_squares import fit_linear
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.model.dop import design_matrix
from gnssrx.pvt.model.measurements import Geometry
from gnssrx.pvt.model.motion import BIAS, POSITION

_USUAL_STEP_M = 10.0
_OTHER_BAND = 0.3


def follow_corrections(state: State, before: Geometry, now: Geometry) -> None:
    """Move position and clocks by what the step in the model makes of a least-squares fix.

    The state has absorbed the errors that the corrections remove, and would take minutes to let go of them. The
    step is known, so the covariance stays, and with it the averaging so far.
    """
    if (before.sbas.sources if before.sbas else ()) == (now.sbas.sources if now.sbas else ()):
        return
    signals = now.measurements.signals
    _, old, new = np.intersect1d(before.measurements.signals.ids, signals.ids, return_indices=True)
    is_used = before.visible[old] & now.visible[new] & signals.primary[new]
    old, new = old[is_used], new[is_used]
    if not len(new):
        return
    groups = signals.groups[new]
    design = design_matrix(now.line_of_sight[new], groups)
    step_m = _modelled_m(before)[old] - _modelled_m(now)[new]
    moved_m = fit_linear(design, step_m, now.code_variance_m2[new], prior_weights=_USUAL_STEP_M**-2).solution
    state.mean[POSITION] += moved_m[:3]
    state.mean[BIAS] += moved_m[3]
    state["delays"][np.unique(groups)] += moved_m[3:] - moved_m[3]


def _modelled_m(geometry: Geometry) -> Floats:
    """What SBAS adds to each modelled pseudorange. Two bands have measured the ionosphere, whatever the model says."""
    signals, bands = geometry.measurements.signals, geometry.measurements.bands
    if geometry.sbas is None:
        return np.zeros(len(signals))
    if bands is not None and np.ptp(bands.ionosphere_factor) > _OTHER_BAND:
        return geometry.sbas.range_m
    return geometry.sbas.range_m + signals.ionosphere_factor * geometry.sbas.l1_m
