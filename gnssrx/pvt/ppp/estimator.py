"""Precise point positions, epoch by epoch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix, PppStatus
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimation.long_smoother import LongSmoother, Marginal
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.factors.factor import Factor
from gnssrx.pvt.filtering import Block
from gnssrx.pvt.ppp.account import Account
from gnssrx.pvt.ppp.errors import COARSE_CLOCKS_S, COARSE_VARIANCE_FACTOR
from gnssrx.pvt.ppp.float_filter import PppFilter
from gnssrx.pvt.ppp.observations import Observer, PreparedEpoch, Undifferenced
from gnssrx.pvt.ppp.settings import PppSettings
from gnssrx.pvt.ppp.suitability import Breaks, Suitability
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR
from gnssrx.pvt.rtk.carrier_estimator import CarrierEstimator, Solved
from gnssrx.pvt.rtk.fixing import Solution, fix_among, float_solution
from gnssrx.pvt.rtk.variance_components import MultipathScale
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single.alerts import with_alerts

# East, north and up. No residual shows the pole tide, the ocean's load, or where an uncalibrated antenna's centre is.
_UNMODELLED_M2 = np.array([0.005, 0.005, 0.012]) ** 2
_UNCALIBRATED_M2 = np.array([0.005, 0.005, 0.06]) ** 2
_LEAST_STEPPED, _STEP_M = 4, 1.0


class _Waiting(NamedTuple):
    fix: Fix
    blocks: State
    """Those that belong to no signal."""
    marginal: Marginal


class PppEstimator(CarrierEstimator[PreparedEpoch, Undifferenced, PppFilter]):
    """An `Estimator` and a `Smoother` that gives `ppp` positions from one receiver's codes and phases.

    It is meant for `settings.precise_orbits`; with broadcast orbits it reaches some decimetres. The single-point
    estimator named `fallback` takes the epochs that it cannot solve, and those among buildings or without phases.
    Both take the `factors`.
    """

    _longest_gap_s = 900.0
    _epoch: ObservationEpoch

    def __init__(
        self,
        settings: PvtSettings | None = None,
        ppp: PppSettings | None = None,
        fallback: str = DEFAULT_ESTIMATOR,
        factors: Sequence[Factor] = (),
    ) -> None:
        self.ppp = ppp or PppSettings()
        super().__init__(settings or PvtSettings(), self.ppp._as_rtk(), fallback, factors)
        self._observer = Observer(self.settings, self.ppp)
        self._model, self._multipath = self._observer.model, MultipathScale()
        self._account = Account(self.settings, self.ppp, self._observer.corrections)
        is_coarse = (precise := self.settings.precise_orbits) and precise.clock_interval_s > COARSE_CLOCKS_S
        self._clock_factor = COARSE_VARIANCE_FACTOR if is_coarse else 1.0
        self._breaks, self._suitability = Breaks(), Suitability()
        self._smoother, self._block = LongSmoother(), Block(self._smoothed_fixes)

    def _prepare(self, epoch: ObservationEpoch, navigation: NavigationData) -> PreparedEpoch:
        self._epoch = epoch
        return self._observer.prepare(epoch, navigation)

    def _linearise(self, prepared: PreparedEpoch, position_m: Floats) -> Undifferenced:
        return self._observer.linearise(prepared, position_m)

    def _new_filter(self, position_m: Floats) -> PppFilter:
        return PppFilter(self.rtk, self.settings.false_alarm, position_m, self.settings.precise_orbits)

    def _without_known_errors(self, single: Undifferenced, floating: PppFilter) -> Undifferenced:
        # At the start, a trial update keeps the ionosphere out of what is learnt of the noise.
        if floating.code_errors_m is None:
            trial = self._new_filter(single.rover.position_m)
            trial.update(single, self._multipath.scale)
            floating.code_errors_m = trial.code_errors_m
        return replace(single, code_m=single.code_m - floating.known_code_errors_m(single))

    def _update_float(
        self, floating: PppFilter, single: Undifferenced, aid: Callable[[], object] | None = None
    ) -> None:
        floating.update(single, self._multipath.scale, aid)
        phases = floating.layout.phases
        unflagged = floating.slips - np.count_nonzero(single.slipped[phases])
        # A step of decimetres does not show in the codes, and looks like a slip on most satellites at once.
        if self.rtk.static and unflagged >= max(len(phases) / 3, _LEAST_STEPPED):
            floating.state.add("position", floating.state["position"].copy(), _STEP_M)
            floating.state.loosen(floating.layout.ambiguity, _STEP_M**2)  # they were found at the old place
            self._tell_of_movement("a little, since most phases jumped at once")

    def _resolve(
        self, floating: PppFilter, single: Undifferenced, interval_s: float, is_carried: bool
    ) -> tuple[PppFilter, Solution]:
        """Only proven integers count. The filter holds them, so the smoother takes them back to the start."""
        self._multipath.learn(floating.phase_misfit, interval_s)
        self._breaks.follow(floating.slips, len(floating.layout.phases), interval_s)
        trusted = single.has_whole_cycles & single.has_antenna & single.is_yaw_known
        if not (self.ppp.fix_ambiguities and trusted.any()):
            return floating, float_solution(floating)
        found = fix_among(floating, single, trusted, self.rtk)
        if found.hold is not None:
            floating.state.update(found.hold)
        if found.strays is not None:
            floating.released = single.ids[floating.layout.phases[found.strays]]
        return floating, float_solution(floating)._replace(
            is_fixed=found.is_fixed,
            ambiguities=found.ambiguities,
            fixed_ambiguities=found.fixed_ambiguities if found.is_fixed else 0,
        )

    def _as_fix(self, floating: PppFilter, single: Undifferenced, solution: Solution) -> Fix:
        # The clock and the residuals are to come from the codes less all that is known of them.
        code_m = single.rover.code_m.copy()
        code_m[single.rover_rows] = single.code_m - floating.known_code_errors_m(single)
        geometry = replace(single.rover, code_m=code_m)
        fix = with_alerts(super()._as_fix(floating, replace(single, rover=geometry), solution), geometry)
        assert fix.rtk is not None and fix.sky is not None
        sky = replace(fix.sky, epoch=self._epoch)  # NMEA lists the signals that were not chosen too
        covariance_m2 = self._clock_factor * self._breaks.variance_factor * fix.position_covariance_m2
        if fix.quality == "dgnss":
            return replace(fix, quality="single", sky=sky, rtk=None)
        status = PppStatus(
            ambiguities=solution.ambiguities,
            fixed_ambiguities=solution.fixed_ambiguities,
            slips=floating.slips,
            satellites=fix.rtk.satellites,
            wavelength_m=fix.rtk.wavelength_m,
            phase_residual_m=fix.rtk.phase_residual_m,
            forward_position_m=fix.position_m,
            forward_covariance_m2=covariance_m2,
            frame=self._account.frame,
            antenna_offset_enu_m=self._antenna_offset_enu_m(fix),
            has_antenna=bool(single.has_receiver_antenna.all()),
            missing=self._account.missing(single, self._epoch),
        )
        return replace(
            fix, position_covariance_m2=covariance_m2, quality="ppp", sky=sky, rtk=None, ppp=status
        )

    def _is_preferred(self, solved: Solved[Undifferenced, PppFilter]) -> bool:
        if self._has_sensors:  # they serve one filter at a time
            return True
        self._suitability.follow(solved.fix, solved.single)
        return self._suitability.is_suitable

    def _antenna_offset_enu_m(self, fix: Fix) -> tuple[float, ...]:
        if self.ppp.antenna_height_m is not None:
            return 0.0, 0.0, self.ppp.antenna_height_m
        site = fix.sky and fix.sky.epoch and fix.sky.epoch.site
        return site.antenna_delta_enu_m if site else (0.0, 0.0, 0.0)

    def _at_marker(self, fix: Fix) -> Fix:
        to_enu, status = enu_rotation_at(fix.position_m), fix.ppp
        offset_m = np.array(self._antenna_offset_enu_m(fix)) @ to_enu
        blur_m2 = (
            to_enu.T * (_UNMODELLED_M2 + _UNCALIBRATED_M2 * (not (status and status.has_antenna)))
        ) @ to_enu
        if status is not None:
            status = replace(
                status,
                forward_position_m=status.forward_position_m - offset_m,
                forward_covariance_m2=status.forward_covariance_m2 + blur_m2,
            )
        return replace(
            fix,
            position_m=fix.position_m - offset_m,
            position_covariance_m2=fix.position_covariance_m2 + blur_m2,
            rtk=None,
            ppp=status,
        )

    def _needs_tape(self) -> bool:
        return len(self._block) > 0

    def _keep(self, solved: Solved[Undifferenced, PppFilter]) -> list[Fix]:
        state = solved.floating.state
        names = [name for name in state.places if name not in PppFilter.signal_blocks]
        marginal = self._smoother.note(state, state.entries(*names))
        return self._block.add(_Waiting(solved.fix, state.part(*names), marginal), marginal.size_bytes)

    def _release(self) -> list[Fix]:
        return self._block.release()

    def _smoothed_fixes(self, waiting: Sequence[_Waiting], count: int) -> list[Fix]:
        smoothed, fixes = list(self._smoother.backwards([each.marginal for each in waiting]))[::-1], []
        for (fix, blocks, _), moments in zip(waiting[:count], smoothed, strict=False):
            state = blocks.copy(moments)
            # The forward fix was stated with this much more than its filter had.
            factor = fix.position_covariance_m2.trace() / blocks.covariance_of("position").trace()
            fix = replace(
                fix,
                position_m=state["position"],
                velocity_mps=np.where(np.isnan(fix.velocity_mps), np.nan, state["velocity"]),
                position_covariance_m2=factor * state.covariance_of("position"),
            )
            self.factors.report(fix, state)
            fixes.append(self._at_marker(fix))
        return fixes
