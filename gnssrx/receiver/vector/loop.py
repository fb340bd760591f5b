"""The vector loop: all channels' logs -> one filter -> every weak channel's replica, and its observations.

It runs at the trackers' present, where the fixes may be many seconds behind. It starts from the last seconds in
which the channels were in lock, so it need not run before it is wanted.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gnssrx.core.arrays import Floats
from gnssrx.navigation.data import NavigationData
from gnssrx.observables.clock import ReceiverClock
from gnssrx.observables.epochs import SETTLED_S, form_epoch
from gnssrx.pvt.estimation.fault_tests import chi_square_threshold
from gnssrx.pvt.estimation.state import State
from gnssrx.pvt.registry import make_estimator
from gnssrx.pvt.settings import PvtSettings
from gnssrx.receiver.band import Band
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.channels import WorkingChannel
from gnssrx.receiver.vector.filter import (
    CARRIER,
    CODE,
    CODE_RATE,
    DOPPLER,
    DOPPLER_RATE,
    PLACE,
    Expected,
    SteeringFilter,
    update_by_moments,
    update_screened,
)
from gnssrx.receiver.vector.hearing import CARRIER_NOISE, Faint, Ranged, Stretch
from gnssrx.receiver.vector.member import Member

if TYPE_CHECKING:
    from gnssrx.receiver.vector.switch import MakeImu

_STRETCH_S, _SHORTEST_STRETCH_S = 0.5, 0.15
_STARTS_BACK_S = (2.0, 1.0, 3.0, 4.5)
_NEAREST_TRAVEL_S = 0.07
_FOR_A_FIX = 4
# A satellite that is blocked is waited for this long; all of them, or nearly, for this long.
_LONGEST_UNHEARD_S, _LONGEST_BLIND_S = 60.0, 20.0
# An IMU keeps the loop going beyond that, while it knows the place well within a chip.
_INERTIAL_REACH_M = 100.0
# From this C/N0 on a channel is left to its own loops, if its Doppler is known well enough for them to pull in.
_CLOSING_CN0_HZ, _CLOSING_SIGMA_HZ = 10**2.7, 3.0
# The density of the jerk, from an antenna at rest to a rocket's staging. It falls slowly, and rises at once.
_JERK_M2PS5, _JERK_FALL, _JERK_RISE, _RISE_NATS = (0.02, 1e5), 1.5, 20.0, 2.0
_MULTIPATH_M2 = 2.0**2
_MOST_MISFITS = 4
# A C/A code's cross-correlation lies 21 dB or more below it.
_GHOST_SHARE = 0.008
# The codes are in doubt if they all have moved, or if they scatter by more than their noise: at once, or for long.
_JUMP_SIGMAS, _LEAST_JUMP_M, _DOUBT_CHANCE, _SCATTER_GAIN, _MOST_SCATTER = 5.0, 20.0, 1e-6, 0.25, 2.0


class _Look(NamedTuple):
    """One member in one stretch of time."""

    member: Member
    expected: Expected
    stretch: Stretch


class _Trial(NamedTuple):
    """The carriers' update, for one density of the jerk."""

    state: State
    evidence_nats: float
    agrees: Sequence[bool]
    """Of the looks in lock."""
    nats: list[float]
    """Of the faint ones."""


def start_loop(
    bands: Bands, navigation: NavigationData, settings: PvtSettings, imu: MakeImu | None
) -> VectorLoop | None:
    """From a fix in the last seconds, and brought up to the present. None if there was none."""
    histories = [
        each.history
        for band in bands.going
        for each in band.channels
        if each.history.anchor is not None and each.history.count.place != "unknown"
    ]
    if len({each.satellite for each in histories}) < _FOR_A_FIX:
        return None
    locator = make_estimator("ls", settings)
    for back_s in _STARTS_BACK_S:
        sample = bands.now - back_s * bands.rate_hz
        sent = [each.transmit_time(seen.code_periods) for each in histories if (seen := each.read(sample))]
        if len(sent) < _FOR_A_FIX:
            continue
        clock = ReceiverClock(bands.rate_hz, sample, time := max(sent) + _NEAREST_TRAVEL_S)
        fix = locator.update(form_epoch(histories, clock, time, is_trial=True), navigation)
        if fix is not None and math.isfinite(fix.clock_drift_mps):
            rates_mps = np.append(fix.velocity_mps, fix.clock_drift_mps)
            factor = None if imu is None else imu(fix.time)
            steering = SteeringFilter(fix.time, sample / bands.rate_hz, fix.position_m, rates_mps, factor)
            if (loop := VectorLoop(bands, navigation, steering)).follow():
                return loop
    return None


class VectorLoop:
    def __init__(self, bands: Bands, navigation: NavigationData, steering: SteeringFilter) -> None:
        self._bands, self._navigation, self._filter = bands, navigation, steering
        self.until_s = self._fixed_s = steering.time_s
        """The logs have been taken in up to here, by the receiver's count."""
        self._members: dict[WorkingChannel, Member] = {}
        self._courses: dict[Member, Expected] = {}
        self._jerk_m2ps5, self._scatter, self._is_blind, self._is_lost = 0.5, 1.0, False, False

    @property
    def is_carried(self) -> bool:
        """An IMU has made the last prediction."""
        return self._filter.is_carried

    def follow(self) -> bool:
        """Take in what the bands have tracked. False if the loop has lost the signals and must start again."""
        now_s, first_s = self._bands.now / self._bands.rate_hz, self.until_s
        if now_s - first_s > _LONGEST_BLIND_S:
            return False
        count = max(round((now_s - first_s) / _STRETCH_S), now_s - first_s > _SHORTEST_STRETCH_S)
        for last_s in np.linspace(first_s, now_s, count + 1)[1:].tolist():
            self._take(self.until_s, last_s)
            self.until_s = last_s
        has_enough = len(self._members) >= _FOR_A_FIX
        sigma_m = math.sqrt(self._filter.state.covariance_of("position").trace())
        can_coast = now_s - self._fixed_s < _LONGEST_BLIND_S or (
            self.is_carried and sigma_m < _INERTIAL_REACH_M
        )
        return has_enough and not self._is_lost and can_coast

    def steer(self, band: Band, aided: Collection[WorkingChannel]) -> None:
        state = self._filter.state
        for member, expected in self._courses.items():
            working = member.working
            if member.band is not band or not member.is_current:
                continue
            is_weak = member.last_cn0_hz < _CLOSING_CN0_HZ
            if working in aided or (working.is_locked and not (member.is_unsteady and is_weak)):
                self._release(member)
                continue
            variances = expected.covariance(state).diagonal()
            is_sure = variances[DOPPLER] + variances[DOPPLER_RATE] * _STRETCH_S**2 < _CLOSING_SIGMA_HZ**2
            closing_hz = _CLOSING_CN0_HZ if is_sure or not is_weak else math.inf
            course = member.course(
                self._filter.time_s, expected.at(state), math.sqrt(variances[CODE]), closing_hz
            )
            band.tracker.steer(working.channel, course)
            working.is_steered = True

    def release(self) -> None:
        for member in self._members.values():
            self._release(member)

    def _release(self, member: Member) -> None:
        if member.working.is_steered and member.history.is_open:
            member.band.tracker.release(member.working.channel)
        member.working.is_steered = False

    def _take(self, first_s: float, last_s: float) -> None:
        steering = self._filter
        steering.advance((first_s + last_s) / 2, self._is_blind)
        self._renew_members(first_s, last_s)
        self._courses = {member: member.expect(steering) for member in self._members.values()}
        looks = [
            _Look(member, expected, stretch)
            for member, expected in self._courses.items()
            if (stretch := member.stretch(first_s, last_s, expected.values)) is not None
        ]
        locked = [each for each in looks if each.stretch.is_locked]
        faint = self._listen([each for each in looks if not each.stretch.is_locked])
        trial = self._update_carriers(locked, faint)
        steering.state = trial.state
        steering.judge_imu(self._jerk_m2ps5)

        codes = []
        for look, agrees in zip(locked, trial.agrees, strict=True):
            slips = look.stretch.log["slips"]
            look.member.note_lock(steering.time_s, look.stretch.locked_cn0_hz())
            look.member.is_unsteady = not agrees or slips[-1] != slips[0]
            codes.append((look, look.stretch.locked_code()))
        heard = []
        for (look, signal), nats in zip(faint, trial.nats, strict=True):
            member, moved = look.member, look.expected.at(trial.state) - look.expected.values
            errors = moved[CARRIER]
            extent = signal.extent(errors[0])
            member.note_strength(*signal.strength(errors[0]))
            member.last_cn0_hz, member.is_unsteady = extent.last_cn0_hz, False
            if member.weigh(nats, extent.has_gone):
                codes.append((look, code := signal.code(errors, moved[CODE_RATE], member.cn0_hz)))
                heard.append((look, extent, code, signal.doppler_hz(errors)))

        satellites = len({look.member.ephemeris.satellite for look, _ in codes})
        is_sound = self._update_codes(codes)
        self._is_blind = satellites < _FOR_A_FIX
        if is_sound and not self._is_blind:
            self._fixed_s = steering.time_s
        # Channels that are in lock by themselves know better than a filter that they contradict.
        self._is_lost = len(locked) >= _FOR_A_FIX and (not is_sound or 2 * sum(trial.agrees) <= len(locked))
        for (member, expected, _), extent, code, error_hz in heard if is_sound else ():
            # The loop for the crystal holds back a part of the others' Dopplers, and this one would not match them.
            is_odd = member.band.tracker.is_coupled and len(locked) >= _FOR_A_FIX
            doppler_hz = math.nan if is_odd else expected.values[DOPPLER] + error_hz
            whole = Ranged(expected.values[CODE] + code.code_m, code.variance_m2)
            rate_m2ps2 = expected.covariance(trial.state)[CODE_RATE, CODE_RATE]
            member.observe(steering.time_s, extent, whole, doppler_hz, expected.at(trial.state), rate_m2ps2)

    def _renew_members(self, first_s: float, last_s: float) -> None:
        steering, state = self._filter, self._filter.state
        for member in list(self._members.values()):
            ephemeris = self._navigation.ephemeris(member.ephemeris.satellite, steering.time)
            is_given_up = first_s - member.heard_s > _LONGEST_UNHEARD_S
            if is_given_up or not member.is_current or ephemeris is None or not ephemeris.healthy:
                self._drop(member)
            elif ephemeris is not member.ephemeris:
                state["offset", member][0] += (
                    steering.path(member.ephemeris)[0][0] - steering.path(ephemeris)[0][0]
                )
                member.ephemeris = ephemeris
        for band in self._bands.going:
            for working in band.channels if band.count.place != "unknown" else ():
                if working not in self._members and working.was_locked:
                    self._admit(working, band, first_s, last_s)

    def _drop(self, member: Member) -> None:
        self._release(member)
        self._filter.state.remove(("offset", member))
        del self._members[member.working]

    def _admit(self, working: WorkingChannel, band: Band, first_s: float, last_s: float) -> None:
        """A channel joins after a stretch in lock, which shows its offset."""
        steering, state, history = self._filter, self._filter.state, working.history
        ephemeris = (
            self._navigation.ephemeris(history.satellite, steering.time) if history.satellite else None
        )
        if ephemeris is None or not ephemeris.healthy or history.overlay_start is None:
            return
        if first_s - history.start / self._bands.rate_hz < SETTLED_S or not history.read(
            first_s * self._bands.rate_hz
        ):
            return
        member, tuner = Member(working, band, ephemeris, first_s), history.count.tuner
        if ("tuner", tuner) not in state:
            state.add(("tuner", tuner), tuner.offset_hz, 2 * tuner.sigma_hz)
        state.add(("offset", member), 0.0, 0.0)
        expected = member.expect(steering)
        stretch = member.stretch(first_s, last_s, expected.values)
        if stretch is None or not stretch.is_locked:
            state.remove(("offset", member))
            return
        # The offset is what the code leaves of the filter's range, so their errors are opposite.
        code, entry = stretch.locked_code(), state.entries(("offset", member))
        sight = expected.jacobian[CODE, PLACE]
        state.predict(entry, -sight[None], np.array([[code.variance_m2 + _MULTIPATH_M2]]), sources=PLACE)
        state.mean[entry] = code.code_m
        self._members[working] = member

    def _listen(self, looks: Sequence[_Look]) -> list[tuple[_Look, Faint]]:
        """The strongest first, so that each narrows the search for the next."""
        state, faint = self._filter.shaken(_JERK_RISE * self._jerk_m2ps5) if looks else self._filter.state, []
        for look in looks:
            strongest_hz = max(each.last_cn0_hz for each in self._courses if each.band is look.member.band)
            reach_hz = 4 * math.sqrt(look.expected.covariance(state)[DOPPLER, DOPPLER])
            faint.append(
                (look, Faint(look.stretch, look.member.past(), reach_hz, _GHOST_SHARE * strongest_hz))
            )
        return sorted(faint, key=lambda each: -each[1].excess)

    def _update_carriers(self, locked: Sequence[_Look], faint: Sequence[tuple[_Look, Faint]]) -> _Trial:
        """With the density of the jerk that explains the carriers best."""
        jacobian = np.array([each.expected.jacobian[CARRIER] for each in locked])
        jacobian = jacobian.reshape(-1, len(self._filter.state.mean))
        errors, noise = (
            np.array([each.stretch.locked_carrier() for each in locked]).reshape(-1, 2, 2).swapaxes(0, 1)
        )

        def attempt(jerk_m2ps5: float) -> _Trial:
            state = self._filter.shaken(jerk_m2ps5)
            kept, evidence_nats = update_screened(state, jacobian, errors.ravel(), noise.ravel())
            nats = []
            for (_, expected, _), signal in faint:
                if not signal.has_power:
                    nats.append(-math.inf)
                    continue
                mean = (expected.at(state) - expected.values)[CARRIER]
                spread = expected.covariance(state)[CARRIER, CARRIER] + np.diag(CARRIER_NOISE)
                found = signal.posterior(mean, spread)
                update_by_moments(
                    state, expected.jacobian[CARRIER], spread, found.mean - mean, found.covariance
                )
                evidence_nats += found.evidence_nats
                nats.append(found.nats)
            return _Trial(state, evidence_nats, kept[::2].tolist(), nats)

        # With an IMU, the last stretch's manoeuvre says little of what this one's will leave unexplained.
        jerk_m2ps5 = max(self._jerk_m2ps5 / (_JERK_RISE if self.is_carried else _JERK_FALL), _JERK_M2PS5[0])
        best = attempt(jerk_m2ps5)
        while jerk_m2ps5 < _JERK_M2PS5[1]:
            wilder = attempt(jerk_m2ps5 * _JERK_RISE)
            # Many locked carriers that all disagree show a manoeuvre. One or two may be reflections.
            is_outrun = len(locked) >= _FOR_A_FIX and 2 * sum(best.agrees) < len(locked)
            if wilder.evidence_nats < best.evidence_nats + _RISE_NATS and not is_outrun:
                break
            best, jerk_m2ps5 = wilder, jerk_m2ps5 * _JERK_RISE
        self._jerk_m2ps5 = min(jerk_m2ps5, _JERK_M2PS5[1])
        return best

    def _update_codes(self, codes: Sequence[tuple[_Look, Ranged]]) -> bool:
        """False, and no update, if they cannot be the same signals on the same count of samples."""
        if not codes:
            return True
        state = self._filter.state
        jacobian = np.array([look.expected.jacobian[CODE] for look, _ in codes])
        moved_m = np.array([(look.expected.at(state) - look.expected.values)[CODE] for look, _ in codes])
        errors_m, noise_m2 = np.array([code for _, code in codes]).T
        errors_m, noise_m2 = errors_m - moved_m, noise_m2 + _MULTIPATH_M2
        if len(codes) >= 3 and self._is_in_doubt(
            errors_m, jacobian @ state.covariance @ jacobian.T + np.diag(noise_m2)
        ):
            return False
        kept, _ = update_screened(state, jacobian, errors_m, noise_m2)
        for (look, _), agrees in zip(codes, kept.tolist(), strict=True):
            member = look.member
            member.misfits = 0 if agrees else member.misfits + 1
            if (
                member.misfits >= _MOST_MISFITS and look.stretch.is_locked
            ):  # its own loop has found another peak
                state.loosen(state.entries(("offset", member)), look.stretch.chip_m**2)
        return True

    def _is_in_doubt(self, errors_m: Floats, covariance_m2: Floats) -> bool:
        """Lost samples move all codes alike, or if they are whole code periods, each by its Doppler.

        The worst quarter is left out, as reflections would do the same to them.
        """
        sigmas = np.abs(errors_m) / np.sqrt(covariance_m2.diagonal())
        rows = np.argsort(sigmas)
        rows = rows[: max(len(rows) - math.ceil(len(rows) / 4), np.count_nonzero(sigmas < 3.5))]
        errors_m, precision = errors_m[rows], np.linalg.inv(covariance_m2[rows][:, rows])
        weight = float(precision.sum())
        common_m, squares = (
            float((precision @ errors_m).sum()) / weight,
            float(errors_m @ precision @ errors_m),
        )
        self._scatter += _SCATTER_GAIN * (min(squares / len(rows), 3 * _MOST_SCATTER) - self._scatter)
        return (
            abs(common_m) > max(_JUMP_SIGMAS / math.sqrt(weight), _LEAST_JUMP_M)
            or squares > chi_square_threshold(len(rows), _DOUBT_CHANCE)
            or self._scatter > _MOST_SCATTER
        )
