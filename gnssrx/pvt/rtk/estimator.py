"""Positions against a base station, epoch by epoch."""

import math
from dataclasses import replace

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.fix import Fix, Quality, RtkStatus
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimator import Estimator
from gnssrx.pvt.registry import DEFAULT_ESTIMATOR, make_estimator
from gnssrx.pvt.rtk.base import BaseStation
from gnssrx.pvt.rtk.base_watch import BaseWatch
from gnssrx.pvt.rtk.code_noise import CodeNoise
from gnssrx.pvt.rtk.differences import Differencer, PairedEpochs, SingleDifferences
from gnssrx.pvt.rtk.fixing import Solution, fix_integers
from gnssrx.pvt.rtk.float_filter import POSITION, VELOCITY, FloatFilter
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single_point import TolerantLeastSquares

_MAX_GAP_S = 300.0  # after this, no flag can be trusted to tell of a slip
_LINEAR_M = 50.0
_LOST_SIGMAS = 8.0


class RtkEstimator:
    """An `Estimator` that gives `dgnss`, `float` or `fixed` positions against any `BaseStation`.

    Where the base cannot be used, it warns once of each cause and gives the positions of the single-point
    estimator named `fallback`.
    """

    def __init__(
        self,
        base: BaseStation,
        settings: PvtSettings | None = None,
        rtk: RtkSettings | None = None,
        fallback: str = DEFAULT_ESTIMATOR,
    ) -> None:
        self.settings, self.rtk, self.reason = settings or PvtSettings(), rtk or RtkSettings(), ""
        self._watch = BaseWatch(base, self.settings, self.rtk.max_age_s)
        self._differencer = Differencer(self.settings, self.rtk.frequencies)
        self._starter, self._noise = TolerantLeastSquares(self.settings), CodeNoise()
        self._fallback_name = fallback
        self._fallback: Estimator | None = None
        self._filter: FloatFilter | None = None
        self._time: GpsTime | None = None
        self._base_m = np.zeros(3)
        self._unseen_slips: set[int] = set()

    def update(self, epoch: ObservationEpoch, navigation: NavigationData) -> Fix | None:
        self.reason = ""
        fix = self._relative_fix(epoch, navigation)
        if fix is None:
            self._fallback = self._fallback or make_estimator(self._fallback_name, self.settings)
            fix, self.reason = self._fallback.update(epoch, navigation), self._fallback.reason
        if fix is not None and self.rtk.antenna_height_m:
            up = enu_rotation_at(fix.position_m)[2]
            fix = replace(fix, position_m=fix.position_m - self.rtk.antenna_height_m * up)
        return fix

    def _relative_fix(self, epoch: ObservationEpoch, navigation: NavigationData) -> Fix | None:
        usable = self._watch.usable(epoch.time, navigation)
        if usable is None:
            self._filter = None
            return None
        base_epoch, base_m = usable
        paired = self._differencer.pair(epoch, base_epoch, navigation)
        interval_s = math.inf if self._time is None else epoch.time - self._time
        self._time = epoch.time
        if self.rtk.single_epoch or not 0 < interval_s < _MAX_GAP_S or math.dist(base_m, self._base_m) > 1e-3:
            self._filter = None
        self._base_m = base_m
        if self._filter is not None:
            self._filter.predict(interval_s)
        elif (start := self._starter.update(epoch, navigation)) is not None:
            self._filter = FloatFilter(self.settings, self.rtk, start.position_m)
        else:
            return None
        floating = self._filter
        single = self._linearise(paired, floating.state.mean[POSITION])
        if len(set(single.satellite_ids.tolist())) < 4 or len(single.code_differences().rows) < 3:
            self._filter = None
            return None
        prior = floating.state.covariance[POSITION, POSITION] + np.eye(3)
        fit = self._noise.fit(single, np.linalg.inv(prior), min(interval_s, _MAX_GAP_S))
        if math.hypot(*fit.step_m) > _LINEAR_M:
            single = self._linearise(paired, single.rover.position_m + fit.step_m)
            fit = self._noise.fit(single, np.linalg.inv(prior), 0.0)
        floating.update(single, fit.variance_m2, base_m)
        solution = Solution(floating.state.mean, floating.state.covariance[POSITION, POSITION])
        if self.rtk.mode == "fixed":
            solution = fix_integers(floating, single, self.rtk.failure_rate)
        self.debug = floating, single, fit, solution
        return self._as_fix(floating, single, solution)

    def _linearise(self, paired: PairedEpochs, position_m: Floats) -> SingleDifferences:
        antennas = self.rtk.rover_antenna, self._watch.base.antenna
        return self._differencer.linearise(paired, position_m, self._base_m, *antennas)

    def _as_fix(self, floating: FloatFilter, single: SingleDifferences, solution: Solution) -> Fix:
        rover, model = single.rover, self._differencer.rover_model
        position_m, velocity_mps = solution.mean[POSITION].copy(), solution.mean[VELOCITY].copy()
        used = np.zeros(len(rover.code_m), dtype=bool)
        used[single.rover_rows] = True
        code_m = rover.code_m + rover.line_of_sight @ (position_m - rover.position_m)
        groups = rover.measurements.signals.groups[used]
        weight = 1 / rover.code_variance_m2[used]
        with np.errstate(invalid="ignore"):
            clocks_m = np.bincount(groups, weight * code_m[used], len(model.groups))
            clocks_m /= np.bincount(groups, weight, len(model.groups))
        rates_mps = (rover.rate_mps + rover.line_of_sight @ velocity_mps)[used]
        rates_mps = rates_mps[np.isfinite(rates_mps)]
        drift_mps = np.median(rates_mps) if len(rates_mps) else np.nan
        fix = model.fix(
            rover,
            position_m,
            solution.covariance_m2.copy(),
            clocks_m,
            np.append(velocity_mps, drift_mps),
            used,
        )
        phases, rows = floating.layout.phases, floating.phase
        quality: Quality = (
            "fixed" if solution.is_fixed else "float" if len(rows.differences.rows) >= 3 else "dgnss"
        )
        status = RtkStatus(
            base_age_s=single.offset_s,
            baseline_m=math.dist(position_m, self._base_m),
            ambiguities=solution.ambiguities,
            fixed_ambiguities=solution.fixed_ambiguities,
            success_rate=solution.success_rate,
            slips=floating.slips,
            satellites=single.satellites[phases],
            wavelength_m=single.wavelength_m[phases],
            phase_residual_m=np.zeros(len(phases)),
        )
        return replace(fix, quality=quality, rtk=status)
