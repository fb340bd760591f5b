"""What the single-point filters share: start, prediction, receiver delays, gross errors, coasting and restarts."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.errors import DataWarning
from gnssrx.core.fix import Fix
from gnssrx.core.jit import small_kernel
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.estimation.linear_algebra import trace_of_three
from gnssrx.pvt.estimation.medians import middle
from gnssrx.pvt.estimation.smoother import Step
from gnssrx.pvt.estimation.state import Rows, State
from gnssrx.pvt.factors.factor import Factor, Instant
from gnssrx.pvt.factors.level_road import LevelRoad
from gnssrx.pvt.factors.satellite_rows import (
    Used,
    ranging_jacobian,
    satellite_rows,
    stacked,
)
from gnssrx.pvt.filtering import MAX_COASTING_SIGMA_M, MAX_GAP_S, Aiding, Factors
from gnssrx.pvt.model.measurements import Geometry, Measurements
from gnssrx.pvt.model.motion import (
    BIAS,
    DRIFT,
    KINEMATIC,
    PLACE,
    POSITION,
    RATES,
    VELOCITY,
    transition_matrix,
)
from gnssrx.pvt.model.selection import Choice
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single.alerts import TEXTBOOK_SIGMAS, with_alerts
from gnssrx.pvt.single.jumps import (
    TagSteering,
    follow_bands,
    follow_clock_rate,
    follow_code,
    follow_drift,
    follow_manoeuvre,
)
from gnssrx.pvt.single.least_squares import PointSolution, TolerantLeastSquares
from gnssrx.pvt.single.misfits import LastMisfits, primary_codes

if TYPE_CHECKING:
    from gnssrx.pvt.sbas.step import StepFollower

_MAX_SILENCE_S = 10.0
# Beyond either doubt the model is taken at the epoch's own solution, which in a city is often the worse guess.
_TRUSTED_STEP_M, _TRUSTED_PREDICTION_M = 50.0, 300.0
_GROSS_M = 150.0
_DIVERGED_M = 50.0
_PATIENCE_EPOCHS = 15
_START_SIGMA_M, _DELAY_SIGMA_M = 50.0, 30.0
_DELAY_DENSITY_M2PS = 0.02**2
_LEAST_USED_WEIGHT = 0.1
_FOR_A_FIX, _FAINT_SIGMA_M, _FAINT_SIGMAS, _FAINT_MPS = 4, 12.0, 2.5, 0.25
_RESTING_MPS = 0.01
# An alert ends at this part of the limit that raised it, so that it does not flicker.
_ALERT_RELEASE = 0.75
_CLOCK = slice(BIAS, DRIFT + 1, DRIFT - BIAS)
_transition_matrix = lru_cache(maxsize=4)(transition_matrix)


class Epoch(NamedTuple):
    """What a filter is to take in."""

    instant: Instant
    rows: Rows
    """Pseudoranges, Dopplers, a subclass's own, and last the factors'."""
    used: Used
    aiding: Aiding


class Record(NamedTuple):
    """One epoch as the filter saw it."""

    epoch: Epoch
    state: State
    """After the update."""
    weights: Floats
    known_groups: Bools
    steps: list[Step]
    """From the last record's state to this one's. Empty unless the filter is smoothing."""
    detail: Any
    """What a subclass keeps for its smoother."""

    @property
    def geometry(self) -> Geometry:
        return self.epoch.instant.geometry


@small_kernel
def _count_agreeing(misfit_m: Floats, weights: Floats) -> int:
    count = 0
    for row in range(len(misfit_m)):
        count += abs(misfit_m[row]) < _DIVERGED_M / 2 and weights[row] > _LEAST_USED_WEIGHT
    return count


def _is_faint_and_sound(epoch: Epoch, state: State) -> Bools:
    """Pseudoranges whose own noise is as large as a reflection's detour, and which are within that noise.

    The Doppler must fit too. That of a reflection, or of a signal that the receiver has lost, seldom does.
    """
    rows, (codes, rates) = epoch.rows, epoch.used
    misfits, sigma_m = (
        np.abs(rows.values - rows.jacobian @ state.mean),
        np.sqrt(epoch.instant.geometry.noise_variance_m2[codes]),
    )
    is_heard = np.isin(codes, rates[misfits[len(codes) :][: len(rates)] < _FAINT_MPS])
    return np.asarray(
        is_heard & (sigma_m > _FAINT_SIGMA_M) & (misfits[: len(codes)] < _FAINT_SIGMAS * sigma_m)
    )


class SinglePointFilter(ABC):
    """A recursive estimator on one receiver's observations. A subclass supplies the measurement update.

    The state's first blocks are position, clock, velocity and drift. The block `delays` has the receiver's delay for
    each system and band, which is the inter-system bias.
    """

    _choice: Choice = "satellite"
    _detail: Any = None
    _alert_sigmas, _is_alerted = TEXTBOOK_SIGMAS, False
    _coasting_sigma_m = MAX_COASTING_SIGMA_M
    _factor_share = 1.0
    """The part of its stated precision with which a factor's row counts."""

    def __init__(self, settings: PvtSettings | None = None, factors: Iterable[Factor] = ()) -> None:
        self._snapshot = TolerantLeastSquares(settings)
        self.model = self._snapshot.model
        self.settings = self.model.settings
        self.reason = ""
        self.restarts = 0
        """How often the filter diverged and began again."""
        self.factors = Factors([*factors, *[LevelRoad(_RESTING_MPS)] * self.settings.road_vehicle])
        self._state, self._tags = State(), TagSteering()
        self._record: Record | None = None

    @abstractmethod
    def _correct(self, epoch: Epoch) -> Floats:
        """The measurement update. Returns each row's weight."""

    def update(self, epoch: ObservationEpoch, navigation: NavigationData) -> Fix | None:
        record = self._advance(self.model.prepare(epoch, navigation, self._choice, combine=True))
        if record is None:
            return None
        fix = self._fix(record, record.state, record.weights)
        if fix is None or round(epoch.time - self._last_heard, 1) > _MAX_SILENCE_S:
            shortage = self.model.shortage(record.geometry.measurements)
            self.reason = f"{self._snapshot.reason or shortage}, and the filter has coasted too long"
            return None
        self.reason = ""
        self.factors.report(fix, record.state)
        return fix

    def _advance(self, measurements: Measurements) -> Record | None:
        """Take one epoch in; None, with a reason, if the filter cannot start."""
        if (last := self._record) is not None:
            interval_s = measurements.time - last.geometry.measurements.time
            if interval_s == 0:
                self.reason = "the epoch has the same time as the one before"
                return None
            if interval_s < 0:
                self._announce_restart(measurements.time, f"time ran backwards by {-interval_s:g} s")
            elif interval_s <= MAX_GAP_S:
                try:
                    record = self._step(measurements, interval_s)
                except np.linalg.LinAlgError:
                    self._announce_restart(measurements.time, "an epoch of nonsense spoilt its covariance")
                else:
                    solution = self._contradiction(record)
                    return record if solution is None else self._start(solution)
            self._record = None
        solution = self._snapshot.locate(measurements)
        self.reason = self._snapshot.reason
        return None if solution is None else self._start(solution)

    def _start(self, solution: PointSolution, earlier: Measurements | None = None) -> Record:
        """Begin at a solution's epoch, or at an `earlier` one that had too few satellites for its own."""
        self._known_groups = np.isfinite(solution.clocks_m)
        reference, rates_mps = int(self._known_groups.argmax()), self._snapshot.rates_mps(solution)
        place_m = np.append(solution.position_m, solution.clocks_m[reference])
        delays_m = np.nan_to_num(solution.clocks_m - place_m[BIAS])
        first = earlier or solution.geometry.measurements
        before_s = solution.geometry.measurements.time - first.time
        sigma_mps, rates_mps = 5.0 if np.isfinite(rates_mps[0]) else 100.0, np.nan_to_num(rates_mps)
        place_m -= before_s * rates_mps
        sigma_m = _START_SIGMA_M + 3 * math.sqrt(solution.covariance_m2.trace()) + before_s * sigma_mps

        state = self._state
        state.remove(*state.places)
        state.add("position", place_m[:3], sigma_m)
        state.add("clock", place_m[3], sigma_m)
        state.add("velocity", rates_mps[:3], sigma_mps)
        state.add("drift", rates_mps[3], sigma_mps)
        state.add("delays", delays_m, np.where(np.arange(len(delays_m)) == reference, 0.01, _START_SIGMA_M))
        self._add_blocks()
        self.factors.start(state)
        self._misfits = LastMisfits()
        self._last_heard, self._doubts, self._record = first.time, 0, None
        return self._step(first, 0.0, None if earlier else solution)

    def _step(
        self, measurements: Measurements, interval_s: float, solution: PointSolution | None = None
    ) -> Record:
        state, clock_doubt_m = self._state, 3 * math.sqrt(self._state.covariance[BIAS, BIAS])
        self._add_delays()
        if self._record and measurements.bands is not None:
            follow_bands(state, self.model.groups, measurements)
        trusted_m = min(math.hypot(self._doubt_m(), _TRUSTED_STEP_M), _TRUSTED_PREDICTION_M)
        is_carried = self._predict(self._record, interval_s) if self._record else False
        time = measurements.time - float(state.mean[BIAS]) / SPEED_OF_LIGHT_MPS
        if solution is None and self._doubt_m() > trusted_m:
            solution = self._snapshot.locate(measurements, state.mean[POSITION])
        position_m = state.mean[POSITION] if solution is None else solution.position_m
        geometry = self.model.linearise(measurements, position_m)
        instant = Instant(time, interval_s, geometry, is_carried)

        rates, self._is_held = self._misfits.fresh_rates(geometry)
        if interval_s:
            self._follow_motion(instant, rates)
        predicted_m = state.mean[BIAS]
        self.factors.doubt(state, instant)
        self._end_motion(instant)
        if geometry.sbas and (last := self._record):
            # Another sensor that knows the position has kept the satellites' errors out of it.
            self._sbas_steps.follow(
                state, last.geometry, geometry, may_move=not len(last.epoch.aiding.support)
            )
        # Misfits at the epoch's own solution are free of the position's doubt, but not of the clock's.
        gate_m = _GROSS_M + (5 * self._doubt_m() if solution is None else 0.0)
        codes = self._align_clocks(geometry, gate_m, 0.0 if solution is None else clock_doubt_m)
        if interval_s and not len(rates):
            follow_clock_rate(state, state.mean[BIAS] - predicted_m, interval_s)

        aiding, used = self.factors.measure(state, instant), Used(codes, rates)
        rows = stacked([self._rows(instant, used), *[rows for _, rows in aiding.parts]])
        weights = self._correct(epoch := Epoch(instant, rows, used, aiding))
        self._record = Record(
            epoch, state.copy(), weights, self._known_groups, state.cut_tape(), self._detail
        )
        stop = len(weights)
        for factor, own in reversed(aiding.parts):
            factor.corrected(state, own, self._factor_share * weights[stop - len(own.values) : stop])
            stop -= len(own.values)
        self._misfit_m = self._misfits.keep(geometry, state, codes)
        if (
            len(codes) or len(aiding.support) or instant.is_carried
        ):  # then only the growing doubt ends the coasting
            self._last_heard = measurements.time
        return self._record

    @cached_property
    def _sbas_steps(self) -> "StepFollower":
        from gnssrx.pvt.sbas.step import StepFollower

        return StepFollower()

    def _doubt_m(self) -> float:
        return math.sqrt(trace_of_three(self._state.covariance))

    def _follow_motion(self, instant: Instant, rates: Ints) -> None:
        """Allow for steered time tags, a manoeuvre, and a step in the clock's drift."""
        state, geometry, interval_s = self._state, instant.geometry, instant.interval_s
        codes, change_m = self._misfits.code_changes_m(geometry, state)
        state.mean[BIAS] += (jump_m := self._tags.jump_m(interval_s, change_m))
        design = ranging_jacobian(geometry, rates)
        innovation_mps = geometry.rate_mps[rates] - design.dot(state.mean[RATES])
        if len(rates) >= 4:
            seen = design, innovation_mps, geometry.rate_variance_m2ps2[rates]
        else:  # a steady acceleration moves the receiver by half the change of its velocity
            design = ranging_jacobian(geometry, codes)
            change_m -= design[:, POSITION] @ (state.mean[POSITION] - geometry.position_m) + jump_m
            change_m -= middle(change_m)
            seen = design, 2 * change_m / interval_s, 8 * geometry.noise_variance_m2[codes] / interval_s**2
        # An IMU feels every manoeuvre.
        if not instant.is_carried and follow_manoeuvre(state, *seen, interval_s):
            return
        if len(rates) >= (1 if instant.is_carried else 3):
            follow_drift(state, innovation_mps, interval_s)

    def _add_blocks(self) -> None:  # noqa: B027
        """A subclass's own, at a start."""

    def _add_delays(self) -> None:
        if (missing := len(self.model.groups) - len(self._known_groups)) > 0:
            new = self._state.arrange({"delays": np.arange(len(self.model.groups))})
            self._state.loosen(new.nonzero()[0], _DELAY_SIGMA_M**2)
            self._known_groups = np.append(self._known_groups, np.zeros(missing, dtype=bool))

    def _predict(self, last: Record, interval_s: float) -> bool:
        """Tells whether a factor, such as an IMU, has carried the state."""
        state = self._state
        up = state.mean[POSITION] / math.hypot(*state.mean[POSITION].tolist())
        transition, noise = _transition_matrix(interval_s), self.settings.motion.process_noise(interval_s, up)
        if not last.epoch.instant.interval_s:
            # The first epoch was taken at full weight, since the interval was not known yet.
            state.covariance[PLACE, PLACE] *= self._repeats(interval_s)
        state.loosen(state.entries("delays"), _DELAY_DENSITY_M2PS * interval_s)
        time, late_s = last.geometry.measurements.time, state.mean.item(BIAS) / SPEED_OF_LIGHT_MPS
        if self.factors and self.factors.predict(state, time - late_s, interval_s):
            state.predict(state.entries("clock", "drift"), transition[_CLOCK, _CLOCK], noise[_CLOCK, _CLOCK])
            return True
        state.predict(state.entries("position", "clock", "velocity", "drift"), transition)
        state.covariance[KINEMATIC, KINEMATIC] += noise
        return False

    def _end_motion(self, instant: Instant) -> None:  # noqa: B027
        """Is called when the motion is predicted. What shifts position or clock later concerns pseudoranges alone."""

    def _align_clocks(self, geometry: Geometry, gate_m: float, clock_doubt_m: float) -> Ints:
        """Follow jumps of the clock and of the delays, and return the signals without a gross error."""
        state, (both, change_m) = self._state, self._misfits.code_changes_m(geometry, self._state)
        if len(both):
            follow_code(state, change_m, geometry.noise_variance_m2[both], clock_doubt_m)
        rows, largest_m = primary_codes(geometry, state, self._known_groups)
        if largest_m < _GROSS_M:
            return rows

        groups = geometry.measurements.signals.groups[rows]
        misfit_m, known = (
            geometry.code_m[rows] - state["delays"][groups] - state.mean[BIAS],
            self._known_groups[groups],
        )
        common_m = middle(misfit_m[known])
        misfit_m -= common_m
        if abs(common_m) > gate_m / 2 + clock_doubt_m:
            state.mean[BIAS] += common_m
            state.covariance[BIAS, BIAS] += _DELAY_SIGMA_M**2
        self._known_groups = self._known_groups.copy()
        for group in set(groups.tolist()):
            members = groups == group
            offset_m = middle(misfit_m[members])
            # A known delay has jumped only if three signals say so; fewer are more likely faulty themselves.
            agreeing = np.count_nonzero(np.abs(misfit_m[members] - offset_m) < gate_m)
            jumped = abs(offset_m) > gate_m and agreeing >= 3
            if jumped or (not self._known_groups[group] and abs(offset_m) > gate_m - _GROSS_M):
                state["delays"][group] += offset_m
                state.covariance_of("delays")[group, group] += _DELAY_SIGMA_M**2
                misfit_m[members] -= offset_m
            self._known_groups[group] = True
        return rows[np.abs(misfit_m) < gate_m]

    def _rows(self, instant: Instant, used: Used) -> Rows:
        return satellite_rows(self._state, instant.geometry, used, self._repeats(instant.interval_s))

    def _repeats(self, interval_s: float) -> float:
        """How many epochs bring the same noise of a pseudorange."""
        return max(1.0, self.settings.code_memory_s / interval_s) if interval_s else 1.0

    def _contradiction(self, record: Record) -> PointSolution | None:
        """The epoch's own solution, if it shows that the filter has diverged."""
        geometry, agreeing = record.geometry, _count_agreeing(self._misfit_m, record.weights)
        self._snapshot.reason = ""
        if 3 * agreeing > np.count_nonzero(geometry.visible & geometry.measurements.signals.primary):
            self._doubts = 0
            return None
        position_m = record.state.mean[POSITION]
        solution = self._snapshot.locate(geometry.measurements, position_m)
        if solution is None:
            return None
        apart_m = float(np.linalg.norm(solution.position_m - position_m))
        sigma_m = math.sqrt(
            solution.covariance_m2.trace() + record.state.covariance[POSITION, POSITION].trace()
        )
        if apart_m < max(_DIVERGED_M, 4 * sigma_m):
            self._doubts = 0
            return None
        self._doubts += 1
        # A few reflections can agree on a wrong place for a while; many satellites, or a far place, cannot.
        unanimous = (
            solution.degrees >= 4
            and (solution.used == geometry.visible & geometry.measurements.signals.primary).all()
        )
        certain = solution.degrees >= 3 and apart_m > 4 * sigma_m + (
            2 * _DIVERGED_M if unanimous else 10 * _DIVERGED_M
        )
        if not certain and self._doubts < _PATIENCE_EPOCHS:
            return None
        self._announce_restart(
            geometry.measurements.time, f"it was {apart_m:.0f} m from what the satellites say"
        )
        return solution

    def _announce_restart(self, time: GpsTime, cause: str) -> None:
        self.restarts += 1
        if self.restarts <= 5:
            more = " Further restarts are only counted." if self.restarts == 5 else ""
            message = f"The filter restarted at week {time.week}, {time.tow_s:.1f} s: {cause}.{more}"
            warnings.warn(message, DataWarning, stacklevel=4)

    def _position_covariance(self, record: Record, covariance: Floats) -> Floats:
        return covariance[POSITION, POSITION].copy()

    def _fix(self, record: Record, state: State, weights: Floats) -> Fix | None:
        geometry, codes = record.geometry, record.epoch.used.codes
        used = np.zeros(len(geometry.visible), dtype=bool)
        used[codes] = weights[: len(codes)] > _LEAST_USED_WEIGHT
        if np.count_nonzero(used) < _FOR_A_FIX:
            faint = codes[_is_faint_and_sound(record.epoch, state)]
            used[faint] |= len(faint) >= _FOR_A_FIX
        clocks_m = np.where(record.known_groups, state.mean[BIAS] + state["delays"], np.nan)
        rates_mps = state.mean[RATES].copy()
        if trace_of_three(state.covariance, VELOCITY.start) > 50.0**2:
            rates_mps[:] = np.nan
        covariance_m2 = self._position_covariance(record, state.covariance)
        fix = self.model.fix(geometry, state.mean[POSITION].copy(), covariance_m2, clocks_m, rates_mps, used)
        if fix.quality == "coasting" and record.epoch.aiding.locates(fix.satellite_count):
            fix = replace(fix, quality="single")
        limit_m = MAX_COASTING_SIGMA_M if record.epoch.instant.is_carried else self._coasting_sigma_m
        doubt_m2 = max(trace_of_three(covariance_m2), trace_of_three(state.covariance))
        if fix.quality == "coasting" and doubt_m2 > limit_m**2:
            return None
        fix = with_alerts(fix, geometry, self._alert_sigmas * (_ALERT_RELEASE if self._is_alerted else 1.0))
        self._is_alerted = bool(fix.alerts)
        return fix
