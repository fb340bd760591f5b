"""RTK's float solution: a Kalman filter on double differences of code and phase, and on the rover's Dopplers.

Errors that last are states, not noise: a filter that took multipath for white noise would soon be sure of a wrong
position, and fix wrong integers.
"""

import copy
from collections.abc import Callable

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.factors.double_differences import ClockedRows, double_differences
from gnssrx.pvt.rtk import correlated_errors as correlated
from gnssrx.pvt.rtk.carrier_filter import CarrierFilter, Layout
from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.rtk.signal_strength import shadow_variance_m2

# After these come the ionosphere of each satellite, each code's error, each phase's error, and the ambiguities.
GLONASS_SLOPES, TROPOSPHERE = slice(6, 8), 8
_L1_SLOPE = GLONASS_SLOPES.start
_SIGNAL_BLOCKS = ("ionosphere", "code_errors", "phase_errors", "ambiguities")

_GLONASS_SLOPE_M, _KNOWN_SLOPE_M = 0.03, 0.0015  # of phase delay for each channel, between unlike receivers
_AGEING_MPS = 0.0015  # how fast satellite clocks and the ionosphere spoil an old base epoch


@small_kernel
def _code_terms(
    design: Floats, slant: Floats, ionosphere_factor: Floats, ionosphere: Ints, errors: Ints, jacobian: Floats
) -> None:
    """code = design . position + slant troposphere + ionosphere + the code's own error."""
    for row in range(len(design)):
        for axis in range(3):
            jacobian[row, axis] = design[row, axis]
        jacobian[row, TROPOSPHERE] = slant[row]
        jacobian[row, ionosphere[row]], jacobian[row, errors[row]] = ionosphere_factor[row], 1.0


@small_kernel
def _phase_terms(
    phases: Ints,
    ionosphere: Ints,
    code_errors: Ints,
    errors: Ints,
    ambiguities: Ints,
    is_upper_band: Bools,
    channels: Ints,
    jacobian: Floats,
) -> None:
    """From the code's row: the ionosphere advances, and a phase has its own error, ambiguity and GLONASS delay."""
    for k in range(len(phases)):
        row = phases[k]
        jacobian[k, ionosphere[row]] *= -1
        jacobian[k, code_errors[row]], jacobian[k, errors[k]], jacobian[k, ambiguities[k]] = 0.0, 1.0, 1.0
        jacobian[k, _L1_SLOPE if is_upper_band[row] else _L1_SLOPE + 1] = channels[row]


@small_kernel
def _fill_noise(own_m2: Floats, satellites: Ints, shared_m2: float, noise: Floats) -> None:
    for i in range(len(own_m2)):
        for j in range(len(own_m2)):
            noise[i, j] = shared_m2 if satellites[i] == satellites[j] else 0.0
        noise[i, i] += own_m2[i]


def _noise(own_m2: Floats, satellites: Ints, shared_m2: float) -> Floats:
    """The covariance of rows that have a part in common with their satellite's others."""
    noise = np.empty((len(own_m2), len(own_m2)))
    _fill_noise(own_m2, satellites, shared_m2, noise)
    return noise


class FloatFilter(CarrierFilter):
    """Call `predict`, then `update` with single differences linearised near the position."""

    signal_blocks = _SIGNAL_BLOCKS
    stated_ionosphere_m2: Floats
    multipath_m2: Floats
    """The variance of each phase's time-correlated error."""
    _arranged: tuple[object, ...] = ()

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
        is_news = np.isfinite(slopes_m) & (self.state.covariance.diagonal()[entries] > _KNOWN_SLOPE_M**2)
        if np.count_nonzero(is_news):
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
        layout, phases, groups = self.layout, self.layout.phases, single.groups[self.layout.phases]
        ionosphere, offset_m = (
            layout.ionosphere[layout.satellite_of],
            single.design.dot(single.rover.position_m),
        )
        jacobian, slant = np.zeros((len(single), len(self.state.mean))), correlated.slant_factor(single)
        _code_terms(single.design, slant, single.ionosphere_factor, ionosphere, layout.code_error, jacobian)
        noise = _noise(correlated.WHITE_CODE_SHARE * single.code_variance_m2, layout.satellite_of, 0.0)
        code = ClockedRows(
            single.code_m + offset_m, jacobian, noise, single.groups, single.code_differences()
        )

        jacobian = jacobian.take(phases, axis=0)
        _phase_terms(
            phases, ionosphere, layout.code_error, layout.phase_error, layout.ambiguity,
            single.is_upper_band, single.channels, jacobian,
        )  # fmt: skip
        ageing_m2 = (_AGEING_MPS * single.offset_s) ** 2
        noise = _noise(single.phase_variance_m2[phases], layout.satellite_of[phases], ageing_m2)
        differences = double_differences(groups, np.ones(len(phases), dtype=bool), -noise.diagonal())
        return code, ClockedRows((single.phase_m + offset_m)[phases], jacobian, noise, groups, differences)

    def _arrange(self, single: SingleDifferences) -> Bools:
        """Add and drop states as signals come and go. Tells which are new."""
        has_phase = np.isfinite(single.phase_m)
        if (signals := single.ids.tobytes() + has_phase.tobytes(), self.state.places) == self._arranged:
            return np.zeros(len(self.state.mean), dtype=bool)
        phases = (has_phase & (self._rtk.mode != "dgnss")).nonzero()[0]
        satellites, satellite_of = np.unique(single.satellite_ids, return_inverse=True)
        keys = satellites, single.ids, single.ids[phases], single.ids[phases]
        new = self.state.arrange(dict(zip(_SIGNAL_BLOCKS, keys, strict=True)))
        ionosphere, code_error, phase_error, ambiguity = map(self.state.entries, _SIGNAL_BLOCKS)
        self.layout = Layout(ionosphere, satellite_of, code_error, phases, phase_error, ambiguity)
        self._arranged = signals, self.state.places
        return new

    def _let_errors_change(self, single: SingleDifferences, new: Bools, ionosphere_scale: float) -> None:
        """Each is a Gauss-Markov process."""
        state, layout, interval_s, self._interval_s = self.state, self.layout, self._interval_s, 0.0
        errors = correlated.error_variances(single, layout, self._rtk.ionosphere_mm_per_km)
        self.stated_ionosphere_m2, ionosphere_m2 = errors.ionosphere, ionosphere_scale * errors.ionosphere
        code_m2 = (1 - correlated.WHITE_CODE_SHARE) * single.code_variance_m2
        self.multipath_m2 = self.multipath_scale * errors.phase + shadow_variance_m2(single)[layout.phases]
        variances = np.concatenate(([errors.troposphere], ionosphere_m2, code_m2, self.multipath_m2))
        memory, was_m2 = np.empty(len(variances)), state.unaided_variance[layout.phase_error]
        correlated.fill_memories(interval_s, single.is_glonass, self.multipath_m2, was_m2, memory)
        state.relax(state.entries("troposphere", *_SIGNAL_BLOCKS[:3]), memory, variances)
        if np.count_nonzero(calmer := state.unaided_variance[layout.ionosphere] > 1.5 * ionosphere_m2 + 1e-6):
            state.tighten(layout.ionosphere[calmer], ionosphere_m2[calmer])
        satellites, own = layout.satellite_of[layout.phases], memory[len(memory) - len(layout.phases) :]
        correlated.share_paths(satellites, layout.phase_error, new, own, errors.path, state.covariance)
