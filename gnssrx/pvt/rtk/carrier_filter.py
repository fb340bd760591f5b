"""What the float filters of RTK and PPP share: the motion, and the updates by Dopplers, codes and phases.

The ambiguities and all errors are kept for each signal, and only the rows are differenced between satellites. So a
change of pivot needs no step of its own.
"""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.pvt.estimation.fault_tests import chi_square_threshold, exclude_faults
from gnssrx.pvt.estimation.kalman import Innovation, find_faults
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.factors.double_differences import ClockedRows, double_differences
from gnssrx.pvt.factors.satellite_rows import ranging_jacobian
from gnssrx.pvt.model.motion import white_acceleration
from gnssrx.pvt.rtk.differences import SingleDifferences
from gnssrx.pvt.rtk.settings import RtkSettings

POSITION, VELOCITY = slice(0, 3), slice(3, 6)

_UNKNOWN_POSITION_M, _UNKNOWN_SPEED_MPS, _UNKNOWN_AMBIGUITY_M = 100.0, 100.0, 30.0
# The motion model is loose on purpose: it should bridge a street's gaps, and never argue with a phase.
_ACCELERATION_M2PS3, _JITTER_M2PS = 4.0, 0.05
DOPPLER_FLOOR_MPS = 0.05
_SLIP_FALSE_ALARM = 1e-4
# A phase this noisy slips often. It goes on only where a slip of one cycle would show by so many sigmas.
_DISTURBED_M, _SLIP_SIGMAS = 0.015, 4.0


@lru_cache(maxsize=8)
def _motion(interval_s: float) -> tuple[Floats, Floats]:
    """F and Q of position and velocity."""
    noise = white_acceleration(_ACCELERATION_M2PS3 * np.eye(3), interval_s)
    noise[POSITION, POSITION] += _JITTER_M2PS * interval_s * np.eye(3)
    return np.eye(6) + interval_s * np.eye(6, k=3), noise


class Layout(NamedTuple):
    """Where the states of an epoch's single differences are."""

    ionosphere: Ints
    """For each satellite."""
    satellite_of: Ints
    """For each single difference, its place among the satellites."""
    code_error: Ints
    phases: Ints
    """The single differences that have a phase. The next two have one entry for each of them."""
    phase_error: Ints
    ambiguity: Ints
    """In metres."""


class CarrierFilter:
    """A subclass has the states of the errors. Its `update` arranges those, and gives its rows to `_take_in`."""

    signal_blocks: tuple[str, ...]
    """Those whose members come and go with the signals."""
    layout: Layout
    phase: ClockedRows
    multipath_scale: float
    phase_variance_m2: Floats
    """Of each phase's noise and time-correlated error."""
    phase_misfit: float
    """The variance factor of the phases' last innovation; 0 if there was none."""
    slips: int

    def __init__(self, rtk: RtkSettings, false_alarm: float, position_m: Floats) -> None:
        self._rtk, self._false_alarm, self._interval_s = rtk, false_alarm, 0.0
        self.released: Ints = np.zeros(0, dtype=np.intp)
        """The ids of signals whose ambiguities are to start afresh at the next update."""
        self.state = State()
        self.move_to(position_m)

    def copy(self, state: State | None = None) -> Self:
        twin = copy.copy(self)
        twin.state = state or self.state.copy()
        return twin

    def drop_signals(self) -> None:
        """Forget the ambiguities, when slips may have gone unseen."""
        self.state.arrange(dict.fromkeys(self.signal_blocks, np.zeros(0, dtype=np.intp)))

    def move_to(self, position_m: Floats, keeps_velocity: bool = False) -> None:
        """Forget position and velocity."""
        self.state.add("position", position_m, _UNKNOWN_POSITION_M)
        if not keeps_velocity:
            self.state.add("velocity", np.zeros(3), 0.0 if self._rtk.static else _UNKNOWN_SPEED_MPS)

    def predict(self, interval_s: float, is_carried: bool) -> None:
        """Constant velocity with white acceleration, unless a factor has moved the state."""
        self._interval_s += interval_s
        if is_carried or self._rtk.static:
            return
        self.state.predict(self.state.entries("position", "velocity"), *_motion(interval_s))

    def phase_residual_m(self, mean: Floats) -> Floats:
        """With the groups' clocks still in. Multipath is a state of the filter, but here it is part of the residual."""
        return self.phase.values - self.phase.jacobian.dot(mean) + mean[self.layout.phase_error]

    def _take_in(
        self,
        single: SingleDifferences,
        code: ClockedRows,
        new: Bools,
        aid: Callable[[], object] | None,
        with_rates: bool,
    ) -> None:
        """`aid` takes other measurements in, once the codes have placed the rover and before slips are sought."""
        if with_rates and not self._rtk.static:
            self._update_rates(single)
        if self._rtk.code_update is None:
            self._update_screened(code)
        else:
            self.state.update_with(self._rtk.code_update, code.differenced())
        if aid is not None:
            aid()
        self._update_phases(single, new[self.layout.ambiguity])

    def _update_rates(self, single: SingleDifferences) -> None:
        """With the velocity that the rover's Dopplers give, if enough of them agree."""
        rover = single.rover
        rows = (rover.visible & rover.measurements.signals.primary & np.isfinite(rover.rate_mps)).nonzero()[0]
        if len(rows) < 5:
            return
        design, variance = ranging_jacobian(rover, rows), rover.rate_variance_m2ps2[rows]
        for inflation in (1.0, 10.0):
            noise = inflation * (variance + DOPPLER_FLOOR_MPS**2)
            fit = exclude_faults(design, rover.rate_mps[rows], noise, self._false_alarm, len(rows) // 3)
            if fit.passed:
                self._observe_velocity(fit.solution[:3], fit.covariance[:3, :3])
                return

    def _observe_velocity(self, velocity_mps: Floats, covariance_m2ps2: Floats) -> None:
        self.state.observe(self.state.entries("velocity"), velocity_mps, covariance_m2ps2)

    def _update_screened(self, rows: ClockedRows) -> None:
        """An update without the rows that the w-test names. A pivot's fault is a whole column of D."""
        innovation, critical = (
            self.state.innovation(rows.differenced()),
            chi_square_threshold(1, self._false_alarm),
        )
        if np.count_nonzero(
            faults := find_faults(innovation, rows.differences.matrix(len(rows.values)), critical)
        ):
            differences = double_differences(rows.groups, ~faults, -rows.noise.diagonal())
            innovation = self.state.innovation(rows._replace(differences=differences).differenced())
        self.state.update(innovation)

    def _update_phases(self, single: SingleDifferences, new: Bools) -> None:
        """Start an ambiguity afresh where a slip is flagged, likely, or found; fixing it again is the repair."""
        phases, differences = self.layout.phases, self.phase.differences
        fresh = new | single.slipped[phases]
        if len(self.released):
            fresh |= (single.ids[phases, None] == self.released).any(axis=1)
        self._start_ambiguities(single, fresh)
        self.phase_misfit = 0.0
        if len(differences.rows):
            innovation = self.state.innovation(self.phase.differenced())
            slipped, unseen = self._slips(innovation) & ~fresh, self._unchecked(single, innovation) & ~fresh
            if np.count_nonzero(slipped | unseen):
                # Where most have slipped, the rest may agree by chance.
                fresh |= slipped | unseen | (2 * np.count_nonzero(slipped) > np.count_nonzero(~fresh))
                self._start_ambiguities(single, fresh)
                innovation = self.state.innovation(self.phase.differenced())
            self.state.update(innovation)
            if (degrees := len(innovation.white) - np.count_nonzero(fresh)) > 0:
                self.phase_misfit = float(innovation.white.dot(innovation.white)) / degrees
        self.slips = int(np.count_nonzero(fresh & ~new))

    def _slips(self, innovation: Innovation) -> Bools:
        """One signal may slip, or all of a satellite's: Galileo's E5a and E5b often do so together."""
        layout, differences = self.layout, self.phase.differences
        count, satellites = len(layout.phases), layout.satellite_of[layout.phases]
        faults = (
            differences.matrix(count),
            differences.of_indicators(satellites, max(satellites.tolist()) + 1),
        )
        found = find_faults(
            innovation, np.concatenate(faults, axis=1), chi_square_threshold(1, _SLIP_FALSE_ALARM)
        )
        return found[:count] | found[count:][satellites]

    def _unchecked(self, single: SingleDifferences, innovation: Innovation) -> Bools:
        """The disturbed phases in which a slip of one cycle would not show."""
        phases = self.layout.phases
        if not np.count_nonzero(is_disturbed := single.phase_variance_m2[phases] > _DISTURBED_M**2):
            return is_disturbed
        cycles = self.phase.differences.matrix(len(phases)) * single.wavelength_m[phases]
        return np.asarray(
            is_disturbed & (((innovation.whitener @ cycles) ** 2).sum(axis=0) < _SLIP_SIGMAS**2)
        )

    def _start_ambiguities(self, single: SingleDifferences, fresh: Bools) -> None:
        """Each takes what its phase has beyond its group's clock, with a variance that says nothing."""
        if not np.count_nonzero(fresh):
            return
        state, entries, groups = self.state, self.layout.ambiguity[fresh], single.groups[self.layout.phases]
        state.mean[entries] = 0.0
        rest_m = self.phase.values - self.phase.jacobian @ state.mean
        going_on = np.bincount(groups, ~fresh)
        clocks_m = (np.bincount(groups, rest_m * ~fresh) / np.maximum(going_on, 1))[groups]
        clocks_m = np.where(going_on[groups] > 0, clocks_m, single.band_clocks_m[self.layout.phases])
        variance = np.full(
            len(groups), _UNKNOWN_AMBIGUITY_M**2 + 10 * state.covariance[POSITION, POSITION].trace()
        )
        # A new group's first ambiguity ties the phases' clock to the codes'. GLONASS needs that: its wavelengths
        # differ, so each metre of that clock is 0.35 mm for each channel in the double differences of cycles.
        first = np.unique(groups, return_index=True)[1]
        variance[first[going_on[groups[first]] == 0]] = 1.0
        state.restart(entries, (rest_m - clocks_m)[fresh], variance[fresh])
