"""The float solution: a Kalman filter on double differences of code and phase, and the rover's Dopplers.

The ambiguities and all errors are kept as single differences, so a change of pivot needs no step of its own.
Errors that last are states, not noise: a filter that took multipath for white noise would soon be sure of a wrong
position, and fix wrong integers. Integers are never fed back, so a wrong fix cannot outlive its epoch.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats, Ints
from gnssrx.pvt.residuals import chi_square_threshold
from gnssrx.pvt.rtk.differences import SingleDifferences, double_differences
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.rtk.states import KeyedState, Rows, faulty_rows
from gnssrx.pvt.settings import PvtSettings

POSITION, VELOCITY = slice(0, 3), slice(3, 6)
_SLOPES, _TROPOSPHERE, _FIXED_STATES = 6, 8, 9
_KEY_STRIDE = 1 << 20


class T:
    accel = 4.0
    code_tau, code_white = 100.0, 0.3
    phase_tau, phase_white = 100.0, 0.5
    lasting = 0.003
    iono_tau = 1000.0
    tropo = 0.7e-6
    slant = 0.2e-6
    fa = 1e-4
    cw = 0.0


_UNKNOWN_POSITION_M, _UNKNOWN_SPEED_MPS, _UNKNOWN_AMBIGUITY_M = 100.0, 100.0, 30.0
_GLONASS_SLOPE_M = 0.03
_AGEING_MPS = 0.0015


class Layout(NamedTuple):
    """Where each single difference's states are."""

    ionosphere: Ints
    code_error: Ints
    phases: Ints
    """The single differences that have a phase. The next two have one entry for each of them."""
    phase_error: Ints
    ambiguity: Ints


class FloatFilter:
    """Call `predict`, then `update` with single differences linearised near the position."""

    def __init__(self, settings: PvtSettings, rtk: RtkSettings, position_m: Floats) -> None:
        self._settings, self._rtk = settings, rtk
        self.state = KeyedState()
        self.state.arrange(np.arange(_FIXED_STATES))
        self.state.restart(np.arange(_SLOPES, _TROPOSPHERE), 0.0, _GLONASS_SLOPE_M**2)
        self.move_to(position_m)
        self._interval_s = 0.0
        self.slips = 0

    def move_to(self, position_m: Floats) -> None:
        """Forget position and velocity."""
        self.state.restart(np.arange(3), position_m, _UNKNOWN_POSITION_M**2)
        self.state.restart(np.arange(3, 6), 0.0, 0.0 if self._rtk.static else _UNKNOWN_SPEED_MPS**2)

    def predict(self, interval_s: float) -> None:
        """Constant velocity, with white acceleration."""
        self._interval_s += interval_s
        if self._rtk.static:
            return
        mean, covariance = self.state.mean, self.state.covariance
        mean[POSITION] += interval_s * mean[VELOCITY]
        covariance[POSITION] += interval_s * covariance[VELOCITY]
        covariance[:, POSITION] += interval_s * covariance[:, VELOCITY]
        growth = [[interval_s**3 / 3, interval_s**2 / 2], [interval_s**2 / 2, interval_s]]
        covariance[:6, :6] += np.kron(growth, T.accel * np.eye(3))

    def update(self, single: SingleDifferences, code_variance_m2: Floats, base_m: Floats) -> None:
        layout = self.layout = self._arrange(single, code_variance_m2, base_m)
        state, count = self.state, len(single)
        shared = np.zeros((count, len(state.mean)))
        shared[:, POSITION] = single.design
        shared[:, _TROPOSPHERE] = 1 / np.sin(np.maximum(single.elevation_rad, 0.05))
        shared[np.arange(count), layout.ionosphere] = single.ionosphere_factor
        offset_m = single.design @ single.rover.position_m
        self._update_rates(single)

        jacobian = shared.copy()
        jacobian[np.arange(count), layout.code_error] = 1.0
        noise = np.diag(T.code_white * code_variance_m2)
        code = Rows(single.code_m + offset_m, jacobian, noise, single.code_differences())
        if self._rtk.code_update is None:
            self._update_screened(code)
        else:
            state.update_with(self._rtk.code_update, code)

        phases, own = layout.phases, np.arange(len(layout.phases))
        jacobian = shared[phases]
        jacobian[own, layout.ionosphere[phases]] *= -1
        jacobian[own, layout.phase_error] = jacobian[own, layout.ambiguity] = 1.0
        jacobian[own, _SLOPES + (single.wavelength_m[phases] > 0.2)] = single.channels[phases]
        satellites = single.satellite_ids[phases]
        noise = np.diag(T.phase_white * single.phase_variance_m2[phases])
        noise += (satellites[:, None] == satellites) * (_AGEING_MPS * single.offset_s) ** 2
        differences = double_differences(single.groups[phases], own >= 0, -noise.diagonal())
        self.phase = Rows((single.phase_m + offset_m)[phases], jacobian, noise, differences)
        self._update_phases(single)

    def _arrange(self, single: SingleDifferences, code_variance_m2: Floats, base_m: Floats) -> Layout:
        """Add and drop states, and let the lasting errors change."""
        state, interval_s, self._interval_s = self.state, self._interval_s, 0.0
        phases = (np.isfinite(single.phase_m) & (self._rtk.mode != "dgnss")).nonzero()[0]
        satellites, first, satellite_of = np.unique(
            single.satellite_ids, return_index=True, return_inverse=True
        )
        kinds = np.arange(_FIXED_STATES), satellites, single.ids, single.ids[phases], single.ids[phases]
        new = state.arrange(np.concatenate([ids + kind * _KEY_STRIDE for kind, ids in enumerate(kinds)]))
        ends = np.cumsum([len(ids) for ids in kinds])
        ionosphere, code_error, phase_error, ambiguity = map(np.arange, ends, ends[1:])
        self._fresh = new[ambiguity] | single.slipped[phases]
        self.slips = int(np.count_nonzero(single.slipped[phases] & ~new[ambiguity]))

        baseline_m = single.rover.position_m - base_m
        length_m = math.sqrt(baseline_m @ baseline_m)
        sine = np.sin(np.maximum(single.elevation_rad, 0.05))
        obliquity = 1 / np.sqrt(1 - 0.9 * (1 - sine[first] ** 2))
        height_m = abs(single.rover.height_m - single.base.height_m)
        glonass = np.char.startswith(single.satellites, "R")
        models = (
            (3600.0, np.array([(T.tropo * length_m) ** 2 + (3e-5 * height_m) ** 2])),
            (T.iono_tau, (1e-6 * self._rtk.ionosphere_mm_per_km * length_m * obliquity) ** 2),
            (np.where(glonass, 10, 1) * T.code_tau, (1 - T.code_white) * code_variance_m2),
            (T.phase_tau, (T.lasting**2 * (1 + 1 / sine**2) / 2 + T.cw * single.phase_variance_m2)[phases]),
        )
        memory = np.concatenate([np.exp(-interval_s / tau) * np.ones(len(each)) for tau, each in models])
        state.relax(_TROPOSPHERE, memory, np.concatenate([each for _, each in models]))
        # Orbit errors and uneven water vapour are the same on all bands of a satellite.
        slant = T.slant * length_m / sine[phases]
        same = single.satellite_ids[phases][:, None] == single.satellite_ids[phases]
        share = np.where(new[phase_error], 1.0, 1 - math.exp(-2 * interval_s / T.phase_tau))
        block = slice(ends[2], ends[3])
        state.covariance[block, block] += same * np.outer(slant * np.sqrt(share), slant * np.sqrt(share))
        return Layout(ionosphere[satellite_of], code_error, phases, phase_error, ambiguity)

    def _update_rates(self, single: SingleDifferences) -> None:
        rover = single.rover
        rows = (rover.visible & rover.measurements.signals.primary & np.isfinite(rover.rate_mps)).nonzero()[0]
        if self._rtk.static or len(rows) < 5:
            return
        jacobian = np.zeros((len(rows), len(self.state.mean)))
        jacobian[:, VELOCITY] = -rover.line_of_sight[rows]
        variance = 0.05**2 + rover.rate_variance_m2ps2[rows]
        differences = double_differences(0 * rows, rows >= 0, -variance)
        self._update_screened(Rows(rover.rate_mps[rows], jacobian, np.diag(variance), differences))

    def _update_screened(self, rows: Rows) -> None:
        if not len(rows.differences.rows):
            return
        innovation = self.state.innovation(rows)
        faults = faulty_rows(innovation, rows, chi_square_threshold(1, self._settings.false_alarm))
        if len(faults):
            rows.noise[faults, faults] += 1e6 * rows.noise.diagonal().max()
            innovation = self.state.innovation(rows)
        self.state.update(innovation)

    def _update_phases(self, single: SingleDifferences) -> None:
        self._start_ambiguities(single, self._fresh)
        if not len(self.phase.differences.rows):
            return
        innovation = self.state.innovation(self.phase)
        slips = faulty_rows(innovation, self.phase, chi_square_threshold(1, T.fa))
        self.detected = len(slips)
        if len(slips):
            fresh = self._fresh.copy()
            fresh[slips] = True
            if 2 * len(slips) > np.count_nonzero(~self._fresh):
                fresh[:] = True  # with so many, those that seem to agree may do so by chance
            self.slips += int(np.count_nonzero(fresh & ~self._fresh))
            self._fresh = fresh
            self._start_ambiguities(single, fresh)
            innovation = self.state.innovation(self.phase)
        self.state.update(innovation)

    def _start_ambiguities(self, single: SingleDifferences, fresh: Ints) -> None:
        """Each takes what its phase has beyond its group's clock, with a variance that says nothing."""
        if not fresh.any():
            return
        entries, groups = self.layout.ambiguity[fresh], single.groups[self.layout.phases]
        self.state.mean[entries] = 0.0
        rest_m = self.phase.values - self.phase.jacobian @ self.state.mean
        going_on = np.bincount(groups, ~fresh)
        clocks_m = np.bincount(groups, rest_m * ~fresh) / np.maximum(going_on, 1)
        clocks_m[going_on == 0] = np.median(single.code_m)
        spread_m2 = _UNKNOWN_AMBIGUITY_M**2 + 10 * self.state.covariance[POSITION, POSITION].trace()
        self.state.restart(entries, (rest_m - clocks_m[groups])[fresh], spread_m2)
