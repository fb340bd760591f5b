"""What RTK and PPP share: an epoch's way through a float filter and its integers, and a single-point fallback."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import DataWarning
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimation.linear_algebra import squared_distance
from gnssrx.pvt.estimator import Estimator
from gnssrx.pvt.factors.factor import Factor, Instant
from gnssrx.pvt.factors.level_road import LevelRoad
from gnssrx.pvt.filtering import MAX_COASTING_SIGMA_M, MAX_GAP_S, Aiding, Factors, Smoothing
from gnssrx.pvt.model.measurement_model import MeasurementModel
from gnssrx.pvt.model.measurements import Measurements
from gnssrx.pvt.registry import make_estimator
from gnssrx.pvt.rtk.carrier_filter import DOPPLER_FLOOR_MPS, POSITION, CarrierFilter
from gnssrx.pvt.rtk.differences import SingleDifferences, without_blunders
from gnssrx.pvt.rtk.fixing import Solution
from gnssrx.pvt.rtk.results import as_fix, coasting_fix
from gnssrx.pvt.rtk.settings import RtkSettings
from gnssrx.pvt.rtk.variance_components import CodeNoise
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single.least_squares import TolerantLeastSquares

_LINEAR_M, _MAX_ROUNDS = 50.0, 4
_LOST_SIGMAS = 10.0


class Prepared(Protocol):
    """All about an epoch that does not depend on where the rover is."""

    @property
    def rover(self) -> Measurements: ...


_Prepared = TypeVar("_Prepared", bound=Prepared)
_Single = TypeVar("_Single", bound=SingleDifferences)
_Filter = TypeVar("_Filter", bound=CarrierFilter)


class Solved(NamedTuple, Generic[_Single, _Filter]):
    fix: Fix
    single: _Single
    floating: _Filter
    is_coasting: bool


class CarrierEstimator(Smoothing, Generic[_Prepared, _Single, _Filter]):
    """A subclass says what the rover is measured against, and how its epochs are smoothed."""

    _model: MeasurementModel
    _longest_gap_s = MAX_GAP_S

    def __init__(
        self, settings: PvtSettings, rtk: RtkSettings, fallback: str, factors: Sequence[Factor]
    ) -> None:
        settings = replace(settings, sbas=False)  # `dgnss` is to mean that a base was used
        self.settings, self.rtk, self.reason = settings, rtk, ""
        self._starter, self._code_noise = TolerantLeastSquares(settings), CodeNoise()
        self.single_point_fixes = 0
        """How many fixes the fallback has given."""
        self._make_fallback = partial(make_estimator, fallback, settings, factors)
        if factors:  # a fallback that cannot take them is refused at once
            self._fallback = self._make_fallback()
        is_rolling = settings.road_vehicle and not rtk.static
        self.factors = Factors([*factors, *[LevelRoad(DOPPLER_FLOOR_MPS)] * is_rolling])
        self._has_sensors = bool(factors)
        self._is_smoothing = self._has_fallen_back = False
        self._starts = 0
        self._filter: _Filter | None = None
        self._time: GpsTime | None = None
        """Of the last epoch that the filter took."""
        self._has_moved, self._clock_m = False, 0.0

    @abstractmethod
    def _prepare(self, epoch: ObservationEpoch, navigation: NavigationData) -> _Prepared | None:
        """None leaves the epoch to the fallback."""

    @abstractmethod
    def _linearise(self, prepared: _Prepared, position_m: Floats) -> _Single: ...

    @abstractmethod
    def _new_filter(self, position_m: Floats) -> _Filter: ...

    @abstractmethod
    def _update_float(
        self, floating: _Filter, single: _Single, aid: Callable[[], object] | None = None
    ) -> None: ...

    @abstractmethod
    def _resolve(
        self, floating: _Filter, single: _Single, interval_s: float, is_carried: bool
    ) -> tuple[_Filter, Solution]:
        """The filter to go on with, and its solution with the integers that are proven."""

    @abstractmethod
    def _keep(self, solved: Solved[_Single, _Filter]) -> list[Fix]:
        """Give an epoch to the smoother, and take the fixes that are ready."""

    @abstractmethod
    def _release(self) -> list[Fix]:
        """The fixes of all epochs that wait."""

    @abstractmethod
    def _needs_tape(self) -> bool: ...

    @abstractmethod
    def _at_marker(self, fix: Fix) -> Fix:
        """From the antenna's phase centre to the point that is wanted."""

    def _as_fix(self, floating: _Filter, single: _Single, solution: Solution) -> Fix:
        return as_fix(self._model, floating, single, solution)

    def _without_known_errors(self, single: _Single, floating: _Filter) -> _Single:
        """For the fit that learns the noise of the codes."""
        return single

    def _followed(self, single: _Single, interval_s: float) -> _Single:
        """With what earlier epochs tell of its phases. It is called once for each epoch."""
        return single

    def _is_preferred(self, solved: Solved[_Single, _Filter]) -> bool:
        """If not, the fallback gives this epoch's fix, and the filter goes on beside it."""
        return True

    def _tell_of_shortage(self, prepared: _Prepared) -> None:
        """Warn, if the rover is not to blame for having too few satellites."""

    @cached_property
    def _fallback(self) -> Estimator:
        return self._make_fallback()

    def update(self, epoch: ObservationEpoch, navigation: NavigationData) -> Fix | None:
        if (solved := self._advance(epoch, navigation)) is None:
            return next(iter(self._fall_back(epoch, navigation)), None)
        self.factors.report(solved.fix, solved.floating.state)
        return self._at_marker(solved.fix)

    def _push(self, epoch: ObservationEpoch, navigation: NavigationData) -> list[Fix]:
        self._is_smoothing, before = True, self._starts
        if (solved := self._advance(epoch, navigation)) is None:
            return self._release() + self._fall_back(epoch, navigation)
        fixes = self._finish_fallback() + (self._release() if self._starts != before else [])
        return fixes + self._keep(solved)

    def _flush(self) -> list[Fix]:
        self._is_smoothing = False
        return self._release() + self._finish_fallback()

    def _fall_back(self, epoch: ObservationEpoch, navigation: NavigationData) -> list[Fix]:
        if self._is_smoothing and isinstance(self._fallback, Smoothing):
            fixes, self._has_fallen_back = self._fallback._push(epoch, navigation), True
        else:
            fixes = list(filter(None, [self._fallback.update(epoch, navigation)]))
        self.reason = self._fallback.reason
        self.single_point_fixes += len(fixes)
        return list(map(self._at_marker, fixes))

    def _finish_fallback(self) -> list[Fix]:
        fixes = (
            self._fallback._flush() if self._has_fallen_back and isinstance(self._fallback, Smoothing) else []
        )
        self._has_fallen_back = False
        self.single_point_fixes += len(fixes)
        return list(map(self._at_marker, fixes))

    def _advance(
        self, epoch: ObservationEpoch, navigation: NavigationData
    ) -> Solved[_Single, _Filter] | None:
        try:
            solved, self.reason = self._solve(epoch, navigation), ""
        except np.linalg.LinAlgError:  # an epoch of nonsense has cost the covariance its digits
            solved = self._filter = None
            self._code_noise = CodeNoise()
        if solved is None and self._filter is not None:
            self._filter.drop_signals()
        return solved if solved and self._is_preferred(solved) else None

    def _solve(self, epoch: ObservationEpoch, navigation: NavigationData) -> Solved[_Single, _Filter] | None:
        if (prepared := self._prepare(epoch, navigation)) is None:
            return None
        interval_s = math.inf if self._time is None or epoch.time < self._time else epoch.time - self._time
        is_stale = interval_s > self._longest_gap_s and (interval_s == math.inf or not self.rtk.static)
        if self.rtk.single_epoch or is_stale:
            self._filter = None
        floating, is_carried = self._filter, False
        if floating is None:
            if (start := self._starter.update(epoch, navigation)) is None:
                return None
            floating, self._clock_m = self._new_filter(start.position_m), start.clock_bias_m
            self.factors.start(floating.state)
            self._starts += 1
        floating.state.tape = floating.state.tape or [] if self._needs_tape() else None
        time = epoch.time - self._clock_m / SPEED_OF_LIGHT_MPS
        if self._filter is not None:
            is_carried = self.factors.predict(floating.state, time - interval_s, interval_s)
            floating.predict(interval_s, is_carried)
        self._filter, self._time, instant = floating, epoch.time, None
        if self.factors:
            rover = self._model.linearise(prepared.rover, floating.state["position"])
            instant = Instant(time, 0.0 if is_stale else interval_s, rover, is_carried)
            self.factors.doubt(floating.state, instant)

        if (single := self._differences(prepared, floating, interval_s)) is None:
            if self._filter and instant and (solved := self._coast(prepared, floating, instant)):
                return solved
            self._tell_of_shortage(prepared)
            self._filter = self._filter if self.rtk.static else None
            return None
        self._update_float(floating, single, instant and partial(self._aid, floating, instant))
        floating, solution = self._resolve(floating, single, interval_s, is_carried)
        fix = self._as_fix(floating, single, solution)
        self._filter, self._clock_m = floating, fix.clock_bias_m
        return Solved(fix, single, floating, is_coasting=False)

    def _aid(self, floating: _Filter, instant: Instant) -> Aiding:
        aiding = self.factors.measure(floating.state, instant)
        for factor, rows in aiding.parts:
            floating.state.update(rows)
            factor.corrected(floating.state, rows, np.ones(len(rows.values)))
        return aiding

    def _coast(
        self, prepared: _Prepared, floating: _Filter, instant: Instant
    ) -> Solved[_Single, _Filter] | None:
        """Under too few satellites, on the factors. Two of one system already give a double difference."""
        state, aiding = floating.state, self._aid(floating, instant)
        is_known = state.covariance_of("position").trace() < MAX_COASTING_SIGMA_M**2
        if not (is_known and (instant.is_carried or len(aiding.support))):
            return None
        single = self._linearise(prepared, state["position"])
        if len(single.code_differences().rows):
            self._update_float(floating, self._followed(single, instant.interval_s))
        else:
            floating.drop_signals()
            floating.slips = 0
        is_located = aiding.locates(len(set(single.satellite_ids.tolist())))
        return Solved(coasting_fix(floating, single, self._clock_m, is_located), single, floating, True)

    def _differences(self, prepared: _Prepared, floating: _Filter, interval_s: float) -> _Single | None:
        """Linearised near where the pseudoranges put the rover, with the variances that they show."""
        predicted_m = position_m = floating.state.mean[POSITION].copy()
        for _ in range(_MAX_ROUNDS):
            single = without_blunders(self._linearise(prepared, position_m))
            if single.directions() < 3:
                return None
            fit = self._code_noise.fit(self._without_known_errors(single, floating), interval_s)
            position_m = position_m + fit.step_m
            if math.hypot(*fit.step_m.tolist()) < _LINEAR_M:
                break
        else:
            self._filter = None
            return None
        self._code_noise.accept(fit)
        offset_m = position_m - predicted_m
        spread_m2 = floating.state.covariance[POSITION, POSITION] + fit.covariance_m2
        if squared_distance(offset_m, spread_m2) > _LOST_SIGMAS**2:
            floating.move_to(position_m)
            self._tell_of_movement(f"by {math.hypot(*offset_m):.0f} m")
        return self._followed(replace(single, code_variance_m2=fit.variance_m2), interval_s)

    def _tell_of_movement(self, how_far: str) -> None:
        if self.rtk.static and not self._has_moved:
            self._has_moved = True
            message = (
                f"The rover seems to have moved {how_far}, so the static solution "
                "starts again. Leave out --static if it moves."
            )
            warnings.warn(message, DataWarning, stacklevel=2)
