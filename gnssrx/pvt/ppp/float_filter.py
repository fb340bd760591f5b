"""PPP's float solution: RTK's filter with other errors. For one satellite and band, less all that is modelled,

    code  = -u . dp + clock  + m . troposphere + orbit + path + mu ionosphere + code error + noise
    phase = -u . dp + clock' + m . troposphere + orbit + path - mu ionosphere + ambiguity  + noise

with mu the band's (f_L1 / f)^2. No bands are combined. Differences between
satellites take out the clocks, and with them the receiver's delays on each system and band.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.core.time import GpsTime
from gnssrx.navigation.precise import PreciseOrbits
from gnssrx.navigation.products.files import first_predicted
from gnssrx.pvt.estimation.linear_algebra import trace_of_three
from gnssrx.pvt.factors.double_differences import ClockedRows, double_differences
from gnssrx.pvt.model.selection import MAX_SIGNALS
from gnssrx.pvt.ppp import errors, ionosphere
from gnssrx.pvt.ppp.observations import Undifferenced
from gnssrx.pvt.rtk.carrier_filter import CarrierFilter, Layout
from gnssrx.pvt.rtk.correlated_errors import WHITE_CODE_SHARE, shell_slant
from gnssrx.pvt.rtk.settings import RtkSettings

TROPOSPHERE = 6
"""The first of its three entries, after position and velocity."""
_DEAD_RECKONING_S = 10.0  # after longer, the last position and velocity say nothing that matters
# A code's error lasts for minutes, so a filter that has converged loses nothing by taking the codes in less often.
_CODE_INTERVAL_S, _CONVERGED_M = 100.0, 0.1


class _Satellites(NamedTuple):
    first: Ints
    """Each one's first row."""
    has_two_bands: Bools
    columns: Ints
    """For each row, the entries of its ionosphere, path, orbit and antenna. The last is -1 if that is calibrated."""


@small_kernel
def _fill_jacobians(
    design: Floats,
    troposphere: Floats,
    ionosphere_factor: Floats,
    sideways: Floats,
    columns: Ints,
    code_error: Ints,
    phases: Ints,
    ambiguity: Ints,
    code: Floats,
    phase: Floats,
) -> None:
    """The two equations above, into zeros."""
    for row in range(len(code)):
        for axis in range(3):
            code[row, axis], code[row, TROPOSPHERE + axis] = design[row, axis], troposphere[row, axis]
        code[row, columns[0, row]] = ionosphere_factor[row]
        code[row, columns[1, row]] = code[row, columns[2, row]] = code[row, code_error[row]] = 1.0
        if columns[3, row] >= 0:
            code[row, columns[3, row]] = sideways[row]
    for k in range(len(phases)):
        row = phases[k]
        for entry in range(code.shape[1]):
            phase[k, entry] = code[row, entry]
        phase[k, columns[0, row]] = -ionosphere_factor[row]
        phase[k, code_error[row]], phase[k, ambiguity[k]] = 0.0, 1.0


class PppFilter(CarrierFilter):
    """Call `predict`, then `update` with observations linearised near the position."""

    signal_blocks = ("ionosphere", "path_errors", "orbit_errors", "code_errors", "ambiguities", "antennas")
    _satellites: _Satellites

    def __init__(
        self, rtk: RtkSettings, false_alarm: float, position_m: Floats, precise: PreciseOrbits | None
    ) -> None:
        super().__init__(rtk, false_alarm, position_m)
        self.state.add("troposphere", np.zeros(3), 0.0)
        self._precise, self._clocks_s = precise, precise.clock_interval_s if precise else 0.0
        self._activity, self._without_codes_s = ionosphere.Activity(), 0.0
        self._is_converged = self._is_adrift = False
        self._orbits = np.zeros(MAX_SIGNALS, dtype=np.intp)
        self._arranged: object = None
        self._slant = np.ones(MAX_SIGNALS)
        self.code_errors_m: Floats | None = None
        """By id, what was last known of each code's ionosphere beyond the model, its orbit's error and its bias."""

    def predict(self, interval_s: float, is_carried: bool) -> None:
        self._is_converged = trace_of_three(self.state.covariance) < _CONVERGED_M**2
        self._is_adrift = interval_s > _DEAD_RECKONING_S and not (is_carried or self._rtk.static)
        if self._is_adrift:
            self._interval_s += interval_s
            self.move_to(self.state["position"] + min(interval_s, 60.0) * self.state["velocity"])
        else:
            super().predict(interval_s, is_carried)

    def _observe_velocity(self, velocity_mps: Floats, covariance_m2ps2: Floats) -> None:
        if self._is_adrift:  # nothing else is known of it, so no other state changes
            self.state.restart(self.state.entries("velocity"), velocity_mps, covariance_m2ps2)
        else:
            super()._observe_velocity(velocity_mps, covariance_m2ps2)

    def known_code_errors_m(self, single: Undifferenced) -> Floats:
        assert self.code_errors_m is not None
        return self.code_errors_m[single.code_ids]

    def update(
        self, single: Undifferenced, multipath_scale: float, aid: Callable[[], object] | None = None
    ) -> None:
        self.multipath_scale = multipath_scale
        new, first = self._arrange(single), self._satellites.first
        interval_s, self._interval_s = self._interval_s, 0.0
        self._let_ionosphere_change(single, new, first, interval_s)
        path_m2 = self._let_errors_change(single, first, interval_s)
        code, self.phase = self._rows(single)
        layout = self.layout
        self.phase_variance_m2 = path_m2[layout.satellite_of[layout.phases]] + self.phase.noise.diagonal()
        self._without_codes_s += interval_s
        is_steady = (
            self._is_converged and aid is None and not (new.any() or single.slipped[layout.phases].any())
        )
        if is_steady and self._without_codes_s < _CODE_INTERVAL_S:
            if not self._rtk.static:
                self._update_rates(single)
            self._update_phases(single, new[layout.ambiguity])
            if self.slips:
                self._update_screened(code)
        else:
            self._take_in(single, code, new, aid, with_rates=True)
            self._without_codes_s = 0.0

        state, each = self.state, layout.satellite_of
        errors_m = single.ionosphere_factor * state["ionosphere"][each] - single.model_ionosphere_m
        errors_m += state["orbit_errors"][each] + (single.code_bias_variance_m2 > 0) * state["code_errors"]
        self.code_errors_m = np.zeros(MAX_SIGNALS) if self.code_errors_m is None else self.code_errors_m
        self.code_errors_m[single.code_ids] = errors_m

    def _arrange(self, single: Undifferenced) -> Bools:
        """Add and drop states as signals come and go. Tells which are new."""
        state, phases = self.state, np.isfinite(single.phase_m).nonzero()[0]
        signals = single.code_ids.tobytes(), single.ids[phases].tobytes(), single.has_antenna.tobytes()
        if self._arranged == (signals, len(state.mean)):
            return np.zeros(len(state.mean), dtype=bool)
        is_first = np.diff(single.satellite_ids, prepend=-1) != 0
        satellites, satellite_of = single.satellite_ids[is_first], is_first.cumsum() - 1
        is_uncalibrated = ~single.has_antenna[is_first]
        keys = *[satellites] * 3, single.code_ids, single.ids[phases], satellites[is_uncalibrated]
        new = state.arrange(dict(zip(self.signal_blocks, keys, strict=True)))
        delay, path, orbit, code_error, ambiguity, antennas = map(state.entries, self.signal_blocks)
        state.loosen(antennas[new[antennas]], errors.SIDEWAYS_M**2)
        antenna = np.full(len(satellites), -1)
        antenna[is_uncalibrated] = antennas
        first, self._arranged = is_first.nonzero()[0], (signals, len(state.mean))
        columns = np.array([delay, path, orbit, antenna]).take(satellite_of, axis=1)
        self._satellites = _Satellites(first, np.diff(first, append=len(single)) > 1, columns)
        self.layout = Layout(delay, satellite_of, code_error, phases, path[satellite_of[phases]], ambiguity)
        return new

    def _let_ionosphere_change(
        self, single: Undifferenced, new: Bools, first: Ints, interval_s: float
    ) -> None:
        state, entries, ids = self.state, self.layout.ionosphere, single.satellite_ids[first]
        has_two_bands, slant = self._satellites.has_two_bands, shell_slant(single.elevation_rad[first])
        # One band has nothing else to tell how the delay grows towards the horizon. With two, the state may also
        # hold a delay between the satellite's bands, which does not grow.
        if (alone := ~has_two_bands).any():
            state.predict(entries[alone], np.diag((slant / self._slant[ids])[alone]))
        self._slant[ids] = slant
        state.loosen(
            entries, self._activity.noise_m2(single, first, first + has_two_bands, slant, interval_s)
        )
        if (is_new := new[entries]).any():
            model_m = (single.model_ionosphere_m / single.ionosphere_factor)[first[is_new]]
            state.restart(entries[is_new], model_m, ionosphere.prior_m2(has_two_bands[is_new], slant[is_new]))

    def _let_errors_change(self, single: Undifferenced, first: Ints, interval_s: float) -> Floats:
        """Returns the variance of each satellite's path."""
        state, layout, ids = self.state, self.layout, single.satellite_ids[first]
        if self._precise is None:  # a new ephemeris brings a new error
            orbits = single.rover.measurements.signals.orbits[single.rover_rows[first]]
            if (has_changed := orbits != self._orbits[ids]).any():
                state.restart(state.entries("orbit_errors")[has_changed], 0.0, 0.0)
            self._orbits[ids] = orbits
        processes = (
            errors.troposphere(interval_s),
            errors.path(single, first, interval_s, self.multipath_scale, self._clocks_s),
            errors.orbit(
                single, first, interval_s, self._are_orbits_measured(single.rover.measurements.time)
            ),
            errors.code(single, interval_s),
        )
        variance_m2, memory = map(np.concatenate, zip(*processes, strict=True))
        state.relax(
            state.entries("troposphere", "path_errors", "orbit_errors", "code_errors"), memory, variance_m2
        )
        state.loosen(layout.ambiguity, errors.ambiguity_noise_m2(single, interval_s)[layout.phases])
        return processes[1].variance_m2

    def _are_orbits_measured(self, time: GpsTime) -> bool:
        """An ultra-rapid product's predicted clocks are no better than the broadcast ones."""
        files = () if self._precise is None else self._precise.files
        if any(file.predicted_from for file in files):
            return first_predicted(files, time, time) is None
        return self._precise is not None

    def _rows(self, single: Undifferenced) -> tuple[ClockedRows, ClockedRows]:
        """The linear model of the codes, and of the phases."""
        layout, phases = self.layout, self.layout.phases
        jacobian, phase_jacobian = (
            np.zeros((len(each), len(self.state.mean))) for each in (single.ids, phases)
        )
        _fill_jacobians(
            single.design, single.troposphere_design, single.ionosphere_factor, single.sideways_design,
            self._satellites.columns, layout.code_error, phases, layout.ambiguity, jacobian, phase_jacobian,
        )  # fmt: skip
        offset_m, model_m = single.design @ single.rover.position_m, single.model_ionosphere_m
        code_noise = np.diag(WHITE_CODE_SHARE * single.code_variance_m2)
        noise_m2, groups = self.multipath_scale * single.phase_variance_m2[phases], single.groups[phases]
        return (
            ClockedRows(
                single.code_m + model_m + offset_m,
                jacobian,
                code_noise,
                single.groups,
                single.code_differences(),
            ),
            ClockedRows(
                (single.phase_m - model_m + offset_m)[phases],
                phase_jacobian,
                np.diag(noise_m2),
                groups,
                double_differences(groups, phases >= 0, -noise_m2),
            ),
        )
