"""The default estimator: carrier phase and Doppler carry the track, and the pseudoranges only anchor it."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from gnssrx.core.arrays import Bools, Floats, Ints
from gnssrx.core.jit import small_kernel
from gnssrx.pvt.estimation.linear_algebra import trace_of_three
from gnssrx.pvt.estimation.medians import middle
from gnssrx.pvt.estimation.mixture import mixture_update
from gnssrx.pvt.estimation.state import Rows, State
from gnssrx.pvt.factors.factor import Factor, Instant
from gnssrx.pvt.factors.phase_change import phase_changes_m
from gnssrx.pvt.factors.satellite_rows import (
    Used,
    fill_phase_changes,
    ranging_jacobian,
    satellite_rows,
)
from gnssrx.pvt.model.learnt_noise import CLIMB, SHORT_DETOURS, STATED, LearntNoise, class_of
from gnssrx.pvt.model.measurements import stated_rate_variance_m2ps2
from gnssrx.pvt.model.motion import BIAS, PLACE, POSITION, VELOCITY
from gnssrx.pvt.settings import PvtSettings
from gnssrx.pvt.single.ekf import ExtendedKalmanFilter
from gnssrx.pvt.single.error_budget import averaged, reported_covariance, residual_sums
from gnssrx.pvt.single.filter import Epoch, Record
from gnssrx.pvt.single.iterated_smoother import Weighing, smooth_and_reweigh
from gnssrx.pvt.single.jumps import allow_offset, follow_manoeuvre

# Correlation times. scripts/cross_validate_positioning.py chooses the first two.
_MULTIPATH_TIME_S, _REFLECTED_RATE_TIME_S, _SLOPE_TIME_S = 120.0, 2.5, 2.0
_MULTIPATH_LENGTH_M = 30.0
# Doppler, phase and other sensors tell of the same motion, so none counts in full.
_MOTION_INFLUENCE = 0.5
# Changes of atmosphere and orbit error make each range drift, and a track that is summed from phase wander.
_RANGE_DRIFT_MPS, _WANDER_M2PS = 0.01, 0.05**2
_CODE_CLOCK_DENSITY_M2PS = 0.03**2
_DIVERGENCE_SIGMA_MPS, _DIVERGENCE_DENSITY_M2PS3 = 0.3, 0.003**2
_PHASE_JUMP_M = 10.0
_NOISE_MEMORY_S = 600.0
_EARLY_SIGMAS = 4.0
_FADING_LIMIT_M = 100.0
_NEGATION, _SUM = -np.eye(4), np.hstack([np.eye(4), np.eye(4)])


@small_kernel
def _describe_motion(
    rates: Ints,
    phases: Ints,
    primary: Bools,
    reflected: Floats,
    interval_s: float,
    shares_drift: bool,
    added_variance: Floats,
    influence: Floats,
) -> None:
    """Fills in the influence of the Dopplers' rows and then the phases', and the drift of the latter."""
    # A receiver's own noise is new at each epoch, but a reflection's Doppler stays wrong for some seconds.
    repeats = 2 * _REFLECTED_RATE_TIME_S / (interval_s if interval_s else 1.0)
    for row in range(len(rates)):
        influence[row] = 1 / (1 / _MOTION_INFLUENCE + repeats * reflected[rates[row]])
    start = 0
    for k in range(len(phases)):
        influence[len(rates) + k] = 0.5 / (1 / _MOTION_INFLUENCE + repeats * reflected[phases[k]])
        is_last = not shares_drift or k + 1 == len(phases)
        if not is_last:
            for row in range(phases[k] + 1, phases[k + 1] + 1):  # a primary signal starts the next satellite
                is_last |= primary[row]
        if is_last:  # a satellite's bands drift together, so they do not average it
            for own in range(start, k + 1):
                added_variance[len(rates) + own] = (_RANGE_DRIFT_MPS * interval_s) ** 2 * (k + 1 - start)
            start = k + 1


@small_kernel
def _early_m(misfit_m: Floats, variance_m2: Floats) -> float:
    """How early a sixth of the satellites, and at least two, were heard; 0 if within their noise.

    Reflections are late, so early signals mean that the track has settled on reflections, and must be let go.
    """
    count, least_m = 0, math.inf
    for row in range(len(misfit_m)):
        if misfit_m[row] < -_EARLY_SIGMAS * math.sqrt(variance_m2[row]):
            count, least_m = count + 1, least_m if least_m < -misfit_m[row] else -misfit_m[row]
    return least_m if count >= 2 and 6 * count >= len(misfit_m) else 0.0


class AdaptiveFilter(ExtendedKalmanFilter):
    """`adaptive`: a Kalman filter on every band, with time-differenced phase and a noise model that it learns.

    - The change of each carrier phase measures the step between two epochs to centimetres; a cycle slip is one
      outlier in it.
    - Each measurement's noise is a mixture with heavy tails, one-sided for reflections. Its shares are learnt
      for each C/N0, elevation and speed, so that one set of defaults fits a phone in a city and a receiver on a pillar.
    - Pseudorange errors last, so a sample counts for (1 - r) / (1 + r) of one, r being its correlation with the
      last. A car that waits at a red light does not come to believe a reflection.
    - It takes the phases and Dopplers of every band, and one combined pseudorange of each satellite.
    - It learns how level the receiver moves, and so holds a car's height where only high satellites are in sight.
    - The reported covariance is scaled by the residuals, and includes the errors that no averaging removes.

    `smooth` weighs every measurement again, several times, against the track through all the others.

    Its further blocks are the `step` of position and clock since the last epoch, and the `divergence` of the code's
    clock from the carrier's.
    """

    _choice = "band"
    _alert_sigmas = 6.0  # its sigmas have grown with smaller misses
    _coasting_sigma_m = 80.0  # it holds the height, so this is the horizontal part of the others' 100 m
    _factor_share = _MOTION_INFLUENCE

    def __init__(self, settings: PvtSettings | None = None, factors: Iterable[Factor] = ()) -> None:
        super().__init__(settings, factors=factors)
        self._noise = LearntNoise(self.settings.code_variance, self.settings.rate_variance)

    def _add_blocks(self) -> None:
        self._state.add("step", np.zeros(4), 0.0)
        self._state.add("divergence", 0.0, _DIVERGENCE_SIGMA_MPS)
        self._phases: Ints = np.empty(0, dtype=np.intp)
        self._phase_change_m: Floats = np.empty(0)

    def _predict(self, last: Record, interval_s: float) -> bool:
        state = self._state
        # The clock of the codes runs away from that of the phases, so this must be no part of the step.
        state.predict(
            state.entries("clock"),
            np.array([[1.0, interval_s]]),
            sources=state.entries("clock", "divergence"),
        )
        state.covariance_of("divergence")[0, 0] += _DIVERGENCE_DENSITY_M2PS3 * interval_s
        state.predict(state.entries("step"), _NEGATION, sources=state.entries("position", "clock"))
        return super()._predict(last, interval_s)

    def _end_motion(self, instant: Instant) -> None:
        if (last := self._record) is None:
            return
        state, geometry = self._state, instant.geometry
        self._phases, self._phase_change_m = phase_changes_m(last.geometry, geometry, last.state["position"])
        if len(self._phases):
            step_m = state["step"] + state.mean[PLACE]
            design, interval_s = ranging_jacobian(geometry, self._phases), instant.interval_s
            misfit_m = self._phase_change_m - design.dot(step_m)
            allow_offset(state, BIAS, clock_m := middle(misfit_m), _PHASE_JUMP_M)
            if not (instant.is_carried or np.count_nonzero(~np.isnan(geometry.rate_mps))):
                variance = geometry.rate_variance_m2ps2[self._phases]
                follow_manoeuvre(state, design, 2 * (misfit_m - clock_m) / interval_s, variance, interval_s)
        state.predict(state.entries("step"), _SUM, sources=state.entries("step", "position", "clock"))
        state.loosen(state.entries("position"), _WANDER_M2PS * instant.interval_s)
        state.covariance[BIAS, BIAS] += _CODE_CLOCK_DENSITY_M2PS * instant.interval_s

    def _rows(self, instant: Instant, used: Used) -> Rows:
        """After the Dopplers come the changes of phase, and then a climb of zero."""
        geometry, first = instant.geometry, len(used.codes) + len(used.rates)
        rows = satellite_rows(self._state, geometry, used, 1.0, len(self._phases) + 1)
        fill_phase_changes(rows, first, self._state, geometry, self._phases, self._phase_change_m)
        rows.jacobian[-1, VELOCITY] = geometry.enu_rotation[2]
        return rows

    def _repeats(self, interval_s: float) -> float:
        return 1.0  # `_correct` allows for errors that last

    def _correct(self, epoch: Epoch) -> Floats:
        state, last, interval_s, ranging = (
            self._state,
            self._record,
            epoch.instant.interval_s,
            len(epoch.used.codes),
        )
        classes, added_variance, influence = self._describe_noise(epoch)
        predicted, counted = None if state.tape is None else state.copy(), influence.copy()
        self._age: int = self._age + 1 if last else 0
        # At first, all pseudoranges so far are worth one sample. They are averaged, the later ones counting for more.
        early, steady = 2 / (self._age + 2), self._steady
        counted[:ranging] = max(steady, early)
        if last and early > steady and trace_of_three(state.covariance) < _FADING_LIMIT_M**2:
            _forget_codes(state, last.state, (early - steady) / (1 - early))
        if last and self._early_m:
            state.loosen(state.entries("position", "clock"), (self._early_m / 3) ** 2)

        entries, prior, jacobian, innovation = state.reduce(epoch.rows)
        correction, covariance, sites, memberships = mixture_update(
            prior, jacobian, innovation, counted, self._noise.mixtures(classes, added_variance)
        )
        state.absorb(entries, correction, covariance)
        worth = min(interval_s, 1.0)
        self._noise.learn(classes, memberships, math.exp(-worth / _NOISE_MEMORY_S), worth)

        weights = _weights(memberships, ranging)
        misfit_m = _code_misfits_m(epoch, state)
        sums = residual_sums(epoch, misfit_m, weights)
        self._early_m: float = _early_m(misfit_m, epoch.rows.noise)
        if last:
            sums = averaged(last.detail.residuals, sums, self._age, interval_s)
        self._detail = Weighing(classes, added_variance, influence, sites, sums, predicted)
        return weights

    def _describe_noise(self, epoch: Epoch) -> tuple[Ints, Floats, Floats]:
        """Each row's class, the variance beside its mixture's, and the part of a fresh sample that it is worth."""
        geometry, interval_s, (codes, rates) = epoch.instant.geometry, epoch.instant.interval_s, epoch.used
        primary, speed_mps = (
            geometry.measurements.signals.primary,
            math.hypot(*self._state.mean[VELOCITY].tolist()),
        )
        code, rate, phase = self._noise.signal_classes(
            primary,
            geometry.cn0_dbhz * ~self._is_held,
            geometry.elevation_rad,
            speed_mps,
            geometry.code_gain_db,
        )
        rate_m2ps2: Floats | float = 0.0
        reflected = self._noise.reflected_share(rate)
        if (stated := stated_rate_variance_m2ps2(geometry.measurements)) is not None:
            rate[stated > 0], reflected[stated > 0], rate_m2ps2 = class_of(STATED), 0.0, stated[rates]
        # Far reflectors and traffic make multipath change up to three times as fast as the ground does.
        change_hz = (1 + 2 * sum(reflected.tolist()) / max(len(rate), 1)) / _MULTIPATH_TIME_S
        self._steady = math.tanh(interval_s * (change_hz + speed_mps / _MULTIPATH_LENGTH_M) / 2)

        added_variance, influence = epoch.rows.noise.copy(), np.empty(len(epoch.rows.noise))
        ranging, climb = len(codes), len(codes) + len(rates) + len(self._phases)
        added_variance[:ranging], influence[:ranging] = geometry.model_variance_m2[codes], self._steady
        added_variance[ranging : ranging + len(rates)] = rate_m2ps2
        _describe_motion(
            rates, self._phases, primary, reflected, interval_s, geometry.measurements.bands is not None,
            added_variance[ranging:], influence[ranging:],
        )  # fmt: skip
        influence[climb + 1 :] = _MOTION_INFLUENCE  # the factors' rows
        # An IMU knows the climb better than any habit does.
        influence[climb] = 0.0 if epoch.instant.is_carried else math.tanh(interval_s / _SLOPE_TIME_S / 2)
        others = [class_of(CLIMB, speed_mps), *[class_of(STATED)] * (len(influence) - climb - 1)]
        return (
            np.concatenate((code[codes], rate[rates], phase[self._phases], others)),
            added_variance,
            influence,
        )

    def _position_covariance(self, record: Record, covariance: Floats) -> Floats:
        return reported_covariance(
            covariance[POSITION, POSITION], record.detail.residuals, record.epoch.aiding.support
        )

    def _smooth(self, records: Sequence[Record]) -> list[tuple[State, Floats]]:
        estimates, sums = [], []
        for record, (state, memberships) in zip(
            records, smooth_and_reweigh(records, self._noise), strict=True
        ):
            estimates.append((state, weights := _weights(memberships, len(record.epoch.used.codes))))
            sums.append(residual_sums(record.epoch, _code_misfits_m(record.epoch, state), weights))
            record.detail.residuals[:] = 0.0
        for order in (range(len(records)), range(len(records))[::-1]):
            mean = sums[order[0]]
            for age, index in enumerate(order):
                mean = averaged(mean, sums[index], age, records[index].epoch.instant.interval_s)
                records[index].detail.residuals[:] += mean / 2
        return estimates


def _code_misfits_m(epoch: Epoch, state: State) -> Floats:
    rows, count = epoch.rows, len(epoch.used.codes)
    return np.asarray(rows.values[:count] - rows.jacobian[:count].dot(state.mean))


def _forget_codes(state: State, last: State, share: float) -> None:
    """Forget a share of what the pseudoranges told, and nothing of the motion."""
    entries = last.entries("position", "clock", "delays")
    state.loosen(
        state.entries("position", "clock", "delays")[: len(entries)],
        share * last.covariance[entries][:, entries],
    )


def _weights(memberships: Floats, ranging: int) -> Floats:
    """Only the pseudoranges' are of use."""
    weights: Floats = memberships.dot(SHORT_DETOURS)
    weights[ranging:] = 1.0
    return weights
