"""RTK's float solution: a Kalman filter on double differences of code and phase, and on the rover's Dopplers.

Errors that last are states, not noise: a filter that took multipath for white noise would soon be sure of a wrong
position, and fix wrong integers.
"""

import copy
from collections.abc import Callable

import numpy as np

from gnssrx.core.arrays import Bools, Floats
from gnssrx.pvt.factors.double_differences import ClockedRows, double_differences
from gnssrx.pvt.rtk import correlated_errors as correlated
from gnssrx.pvt.rtk.carrier_filter import POSITION, CarrierFilter, Layout
from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.rtk.signal_strength import shadow_variance_m2

# After these come the ionosphere of each satellite, each code's error, each phase's error, and the ambiguities.
GLONASS_SLOPES, TROPOSPHERE = slice(6, 8), 8
_SIGNAL_BLOCKS = ("ionosphere", "code_errors", "phase_errors", "ambiguities")

_GLONASS_SLOPE_M, _KNOWN_SLOPE_M = 0.03, 0.0015  # of phase delay for each channel, between unlike receivers
_AGEING_MPS = 0.0015  # how fast satellite clocks and the ionosphere spoil an old base epoch


class FloatFilter(CarrierFilter):
    """Call `predict`, then `update` with single differences linearised near the position."""

    signal_blocks = _SIGNAL_BLOCKS
    stated_ionosphere_m2: Floats
    multipath_m2: Floats
    """The variance of each phase's time-correlated error."""

    def __init__(self, rtk: RtkSettings, false_alarm: float, position_m: Floats) -> None:
        super().__init__(rtk, false_alarm, position_m)
        self._forget_errors()

    def restarted(self, position_m: Floats, keeps_velocity: bool) -> "FloatFilter":
        """A filter that knows nothing from the satellites. It goes on with the same tape and the factors' blocks."""
        fresh = self.copy()
        fresh.state.tape = copy.copy(self.state.tape)
        fresh._forget_errors()
        fresh.move_to(position_m, keeps_velocity)
        return fresh

    def _forget_errors(self) -> None:
        self.state.add("glonass_slopes", np.zeros(2), _GLONASS_SLOPE_M)
        self.state.add("troposphere", 0.0, 0.0)
        self.drop_signals()
        self._interval_s, self.released = 0.0, np.zeros(0, dtype=np.intp)

    def calibrate(self, slopes_m: Floats) -> None:
        """Take GLONASS's phase delays for each channel on L1 and L2 as known, where they are not NaN."""
        entries = self.state.entries("glonass_slopes")
        is_news = np.isfinite(slopes_m) & (self.state.covariance[entries, entries] > _KNOWN_SLOPE_M**2)
        if is_news.any():
            self.state.observe(entries[is_news], slopes_m[is_news], np.full(is_news.sum(), _KNOWN_SLOPE_M**2))

    def update(
        self,
        single: SingleDifferences,
        ionosphere_scale: float,
        multipath_scale: float,
        aid: Callable[[], object] | None = None,
        with_rates: bool = True,
    ) -> None:
        new, self.multipath_scale = self._arrange(single), multipath_scale
        self._let_errors_change(single, new, ionosphere_scale)
        code, self.phase = self.rows(single)
        self.phase_variance_m2 = self.multipath_m2 + self.phase.noise.diagonal()
        self._take_in(single, code, new, aid, with_rates)

    def rows(self, single: SingleDifferences) -> tuple[ClockedRows, ClockedRows]:
        """The linear model of the codes, and of the phases."""
        layout, every = self.layout, np.arange(len(single))
        ionosphere, phases = layout.ionosphere[layout.satellite_of], layout.phases
        offset_m = single.design @ single.rover.position_m
        jacobian = np.zeros((len(single), len(self.state.mean)))
        jacobian[:, POSITION], jacobian[:, TROPOSPHERE] = single.design, correlated.slant_factor(single)
        jacobian[every, ionosphere] = single.ionosphere_factor

        own, phase_jacobian = np.arange(len(phases)), jacobian[phases]
        phase_jacobian[own, ionosphere[phases]] *= -1
        phase_jacobian[own, layout.phase_error] = phase_jacobian[own, layout.ambiguity] = 1.0
        is_l2 = ~single.is_upper_band[phases]
        phase_jacobian[own, GLONASS_SLOPES.start + is_l2] = single.channels[phases]
        satellites = layout.satellite_of[phases]
        noise = np.diag(single.phase_variance_m2[phases])
        noise += (satellites[:, None] == satellites) * (_AGEING_MPS * single.offset_s) ** 2
        differences = double_differences(single.groups[phases], own >= 0, -noise.diagonal())

        jacobian[every, layout.code_error] = 1.0
        code_noise = np.diag(correlated.WHITE_CODE_SHARE * single.code_variance_m2)
        return (
            ClockedRows(
                single.code_m + offset_m, jacobian, code_noise, single.groups, single.code_differences()
            ),
            ClockedRows(
                (single.phase_m + offset_m)[phases], phase_jacobian, noise, single.groups[phases], differences
            ),
        )

    def _arrange(self, single: SingleDifferences) -> Bools:
        """Add and drop states as signals come and go. Tells which are new."""
        phases = (np.isfinite(single.phase_m) & (self._rtk.mode != "dgnss")).nonzero()[0]
        satellites, satellite_of = np.unique(single.satellite_ids, return_inverse=True)
        keys = satellites, single.ids, single.ids[phases], single.ids[phases]
        new = self.state.arrange(dict(zip(_SIGNAL_BLOCKS, keys, strict=True)))
        ionosphere, code_error, phase_error, ambiguity = map(self.state.entries, _SIGNAL_BLOCKS)
        self.layout = Layout(ionosphere, satellite_of, code_error, phases, phase_error, ambiguity)
        return new

    def _let_errors_change(self, single: SingleDifferences, new: Bools, ionosphere_scale: float) -> None:
        """Each is a Gauss-Markov process."""
        state, layout, interval_s, self._interval_s = self.state, self.layout, self._interval_s, 0.0
        satellite_rows = np.empty_like(layout.ionosphere)
        satellite_rows[layout.satellite_of] = np.arange(len(single))
        errors = correlated.error_variances(
            single, satellite_rows, layout.phases, self._rtk.ionosphere_mm_per_km
        )
        self.stated_ionosphere_m2, ionosphere_m2 = errors.ionosphere, ionosphere_scale * errors.ionosphere
        code_m2 = (1 - correlated.WHITE_CODE_SHARE) * single.code_variance_m2
        self.multipath_m2 = self.multipath_scale * errors.phase + shadow_variance_m2(single)[layout.phases]
        variances = errors.troposphere, ionosphere_m2, code_m2, self.multipath_m2
        times_s = correlated.TROPOSPHERE_S, correlated.IONOSPHERE_S, correlated.CODE_S, correlated.PHASE_S
        lasts_s = np.repeat(times_s, [len(each) for each in variances])
        lasts_s[layout.code_error[single.is_glonass] - TROPOSPHERE] = correlated.GLONASS_CODE_S
        entries = state.entries("troposphere", *_SIGNAL_BLOCKS[:3])
        memory = np.exp(-interval_s / lasts_s)
        # A phase's error goes with the shadow that caused it.
        own, was_m2 = layout.phase_error - TROPOSPHERE, state.unaided_variance[layout.phase_error]
        memory[own] *= np.sqrt(self.multipath_m2 / np.maximum(was_m2, self.multipath_m2))
        state.relax(entries, memory, np.concatenate(variances))
        if (calmer := state.unaided_variance[layout.ionosphere] > 1.5 * ionosphere_m2 + 1e-6).any():
            state.tighten(layout.ionosphere[calmer], ionosphere_m2[calmer])

        path_m = np.sqrt(np.where(new[layout.phase_error], 1.0, 1 - memory[own] ** 2) * errors.path)
        satellites = layout.satellite_of[layout.phases]
        shared_m2 = (satellites[:, None] == satellites) * path_m * path_m[:, None]
        state.covariance_of("phase_errors")[:] += shared_m2
