"""One unbroken run of samples: its channels' pasts, its clock, and the epochs that are ready.

Epochs wait for the time word and the ephemerides that come after them, so a recording is solved from its start.
Samples are by the receiver's count.
"""

import itertools
import math
import statistics
from collections.abc import Iterator
from fractions import Fraction

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS, WEEK_S
from gnssrx.core.fix import Fix
from gnssrx.core.frames import enu_rotation_at
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.observables.clock import ReceiverClock
from gnssrx.observables.epochs import SETTLED_S, form_epoch
from gnssrx.observables.history import Anchor, ChannelHistory
from gnssrx.observables.siblings import share_time
from gnssrx.pvt.estimator import Estimator
from gnssrx.receiver.search.assistance import sight

LONGEST_WAIT_S = 40.0
"""An ephemeris can take 36 s from the start of tracking. This also bounds the memory that waiting takes."""
_REPEATS_WAIT_S = 100.0
"""While too few satellites have an orbit, a recording waits for two more repeats of the message."""
_ENOUGH_ORBITS = 6

_TIME_WORD_WAIT_S = 8.0
_PLACE_WAIT_S = 25.0
"""For a band's own time word, which shows whether its samples are as simultaneous with the others' as was assumed."""
_NEAREST_TRAVEL_S = 0.07
# A prediction this close to a whole number of code periods cannot be chance, or another satellite's ghost.
_TRANSFER_TOLERANCE_S = 1e-6


def epoch_times(first: GpsTime, output_rate_hz: float) -> Iterator[GpsTime]:
    """The whole multiples of the output interval, from `first` on."""
    interval_s = Fraction(1 / output_rate_hz).limit_denominator(1000)
    for index in itertools.count(math.ceil((first.whole_s + Fraction(first.fraction_s)) / interval_s)):
        seconds = index * interval_s
        yield GpsTime(int(seconds), float(seconds % 1))


class Timeline:
    def __init__(self, rate_hz: float, first_sample: float, output_rate_hz: float, is_patient: bool) -> None:
        self.histories: list[ChannelHistory] = []
        self.clock: ReceiverClock | None = None
        self.first_sample = first_sample
        self.last_sample: float | None = None
        """Set when the timeline is closed."""
        self.is_drained = False
        self.is_clock_exact = False
        """The clock comes from a fix. Otherwise it is good to some tens of milliseconds."""
        self.waited_s = 0.0
        """From the first sample to the one at which the clock was set."""
        self.late_by_fix_s: dict[ChannelHistory, float] = {}
        """While a band's place is unchecked: how much later each signal shows than the last fix expects."""
        self._wait_s = LONGEST_WAIT_S
        self._rate_hz = rate_hz
        self._is_patient = is_patient
        self._output_rate_hz = output_rate_hz
        self._pending_from = float(first_sample)

    def close(self, last_sample: float) -> None:
        self.last_sample = last_sample
        for history in self.histories:
            history.is_open = False

    def leave_out(self, history: ChannelHistory) -> None:
        """Its time is not that of the others."""
        self.histories, history.anchor = [each for each in self.histories if each is not history], None

    def time_at(self, sample: float) -> GpsTime | None:
        """GPS time to some tens of milliseconds, from the clock or from any dated channel."""
        if self.clock is not None:
            return self.clock.time_at(sample)
        for history in self.histories:
            if (anchor := history.anchor) is not None and history.count.place != "unknown":
                at_start = anchor.time - anchor.period * history.transmission.signal.period_s
                return at_start + ((sample - history.start) / self._rate_hz + _NEAREST_TRAVEL_S)
        return None

    def week_s_at(self, sample: float) -> float | None:
        """The same as seconds of the week, which a time word tells before the date is known."""
        if (time := self.time_at(sample)) is not None:
            return time.tow_s
        for history in self.histories:
            if history.mark is not None and history.mark[1].period_s == WEEK_S:
                period, mark = history.mark
                at_start_s = mark.phase_s - period * history.transmission.signal.period_s
                return at_start_s + (sample - history.start) / self._rate_hz + _NEAREST_TRAVEL_S
        return None

    def date_channels(self, rough_date: GpsTime | None) -> None:
        """Turn time marks into whole times: by their own date, another channel's, or a date within three days."""
        for history in sorted(
            self.histories, key=lambda each: each.mark is None or each.mark[1].time is None
        ):
            if history.mark is None:
                continue
            period, mark = history.mark
            if (
                history.anchor is not None
                and history.anchor.period == period
                and mark.time in (None, history.anchor.time)
            ):
                continue
            sample = history.start + period * history.transmission.signal.period_s * self._rate_hz
            near = self.time_at(sample) or (rough_date if mark.period_s == WEEK_S else None)
            time = mark.time or (near and near.nearest(mark.phase_s, mark.period_s))
            if time is not None:
                history.anchor = Anchor(period, time)
        share_time(self.histories)

    def forget_dates(self) -> None:
        self.clock = None
        for history in self.histories:
            history.anchor = None

    def epochs(
        self,
        now: float,
        ready_until: float,
        navigation: NavigationData,
        locator: Estimator,
        *,
        after: GpsTime | None,
        is_final: bool,
    ) -> Iterator[ObservationEpoch]:
        """The epochs later than `after` that need wait no longer. Steer the clock before taking the next."""
        end = ready_until if self.last_sample is None else self.last_sample

        def must_wait(sample: float) -> bool:
            is_fresh = not is_final and now - sample < self._wait_s * self._rate_hz
            return is_fresh and (self.clock is None or self._is_patient)

        if self.clock is not None:
            self._wait_s = LONGEST_WAIT_S
        else:
            if self._is_patient and now - self._pending_from > (LONGEST_WAIT_S - 2) * self._rate_hz:
                self._wait_s = _REPEATS_WAIT_S if self._lacks_orbits(navigation) else LONGEST_WAIT_S
            start = self._pending_from + SETTLED_S * self._rate_hz
            if (
                self._is_patient
                and must_wait(start)
                and self._is_awaited(start + self._rate_hz, now, navigation)
            ):
                return
            self._set_clock(end, navigation, locator, is_overdue=not must_wait(start))
        while self.clock is not None:
            time = self._next_time
            sample = self.clock.sample_at(time)
            if sample > end or (must_wait(sample) and self._is_awaited(sample, now, navigation)):
                self._forget_before(min(sample, end))
                self.is_drained = self.last_sample is not None and sample > end
                return
            self._next_time: GpsTime = next(self._times)
            if after is not None and time <= after:
                continue
            if len(epoch := form_epoch(self.histories, self.clock, time)):
                yield epoch
        self._forget_before(now - self._wait_s * self._rate_hz)
        is_hopeless = is_final or self._pending_from >= end or not any(each.mark for each in self.histories)
        self.is_drained = self.last_sample is not None and is_hopeless

    def transfer_time(self, fix: Fix, navigation: NavigationData) -> None:
        """With a fix, a channel needs no time word of its own: its range tells which code period it is in."""
        assert self.clock is not None
        sample = self.clock.sample_at(fix.time + fix.clock_bias_m / SPEED_OF_LIGHT_MPS)
        is_wanted = any(each.is_open and each.count.place != "checked" for each in self.histories)
        self.late_by_fix_s = {}
        for history in self.histories:
            is_compared = is_wanted and history.has_own_time
            needs_time = history.anchor is None and history.count.place != "unknown"
            if history.satellite is None or not (needs_time or is_compared):
                continue
            reading, ephemeris = history.read(sample), navigation.ephemeris(history.satellite, fix.time)
            if reading is None or ephemeris is None:
                continue
            seen = sight(ephemeris, fix.time, fix.position_m, enu_rotation_at(fix.position_m)[2])
            sent = fix.time - seen.pseudorange_m / SPEED_OF_LIGHT_MPS
            if is_compared:
                self.late_by_fix_s[history] = sent - history.transmit_time(reading.code_periods)
            else:
                history.take_time(reading.code_periods, sent, _TRANSFER_TOLERANCE_S)

    def _lacks_orbits(self, navigation: NavigationData) -> bool:
        timed = {each.satellite for each in self.histories if each.mark is not None}
        with_orbit = {
            each.satellite
            for each in self.histories
            if each.satellite and each.anchor and navigation.ephemeris(each.satellite, each.anchor.time)
        }
        return len(timed) >= 4 and len(with_orbit) < min(_ENOUGH_ORBITS, len(timed))

    def _is_awaited(self, sample: float, now: float, navigation: NavigationData) -> bool:
        """Whether some channel of this instant may yet get its time, its ephemeris or its half cycle."""
        time = self.time_at(sample)
        if time is None:
            return self.last_sample is None or any(history.mark for history in self.histories)
        is_young = now < LONGEST_WAIT_S * self._rate_hz
        for history in self.histories:
            if not history.start <= sample <= history.end:
                continue
            age_s = (now - history.start) / self._rate_hz
            if history.count.place != "checked" and history.count.can_be_checked and age_s < _PLACE_WAIT_S:
                return True
            if is_young and history.transmission.signal.system == "G" and "G" not in navigation.klobuchar:
                return True
            has_orbit = (
                history.satellite is not None and navigation.ephemeris(history.satellite, time) is not None
            )
            if not has_orbit and (history.is_open or history.anchor is not None) and age_s < self._wait_s:
                return True
            if history.is_open and now - sample < _TIME_WORD_WAIT_S * self._rate_hz:
                reading = history.read(sample)
                if reading is not None and reading.arc not in history.inverted_by_arc:
                    return True
        return False

    def _set_clock(
        self,
        end: float,
        navigation: NavigationData,
        locator: Estimator,
        is_overdue: bool,
    ) -> None:
        """From a trial fix. If none can be had in time, a rough clock still lets the observations out."""
        dated = [each for each in self.histories if each.anchor is not None and each.count.place != "unknown"]
        if not dated or (len({each.satellite for each in dated}) < 4 and not is_overdue):
            return
        start = min(self._pending_from + 2 * self._rate_hz, end)
        best = None
        for sample in (start, (start + end) / 2, end - SETTLED_S * self._rate_hz / 8):
            readings = [
                (history, reading) for history in dated if (reading := history.read(sample)) is not None
            ]
            if not readings:
                continue
            sent = sorted(history.transmit_time(each.code_periods) for history, each in readings)
            time = (
                max(each for each in sent if each - sent[len(sent) // 2] < _NEAREST_TRAVEL_S)
                + _NEAREST_TRAVEL_S
            )
            shift = statistics.median(
                (each.doppler_hz - history.count.tuner.offset_hz) / history.transmission.carrier_hz
                for history, each in readings
            )
            best = ReceiverClock(self._rate_hz, sample, time, 1 + shift)
            fix = locator.update(form_epoch(dated, best, time, is_trial=True), navigation)
            self.waited_s = (sample - self.first_sample) / self._rate_hz
            self.is_clock_exact = fix is not None
            if fix is not None:
                self.clock = best
                self.transfer_time(fix, navigation)  # so that the first epoch has every satellite
                best.correct(
                    fix.clock_bias_m, fix.clock_drift_mps if math.isfinite(fix.clock_drift_mps) else 0.0
                )
                break
        else:
            if not is_overdue:
                return
        if best is not None:
            self.clock = best
            self._times: Iterator[GpsTime] = epoch_times(
                best.time_at(self._pending_from), self._output_rate_hz
            )
            self._next_time = next(self._times)

    def _forget_before(self, sample: float) -> None:
        self._pending_from = max(self._pending_from, sample)
        # A time mark looks back over a whole frame to find the arc that it belongs to.
        keep_from = self._pending_from - _TIME_WORD_WAIT_S * self._rate_hz
        self.histories = [each for each in self.histories if each.is_open or each.end > keep_from]
        for count in {history.count for history in self.histories}:
            count.forget_before(keep_from)
        for history in self.histories:
            history.forget_before(keep_from)
