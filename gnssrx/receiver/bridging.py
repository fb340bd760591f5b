"""Fixes between a gap and the next time word, by coarse-time navigation from the last fix.

The gap's length is the fifth unknown. Their time is good to some 10 ms, so they come without observations.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from gnssrx.core.constants import SPEED_OF_LIGHT_MPS
from gnssrx.core.fix import Fix
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.settings import PvtSettings
from gnssrx.receiver.timeline import SETTLED_S, Timeline, epoch_times

# How far the receiver may have gone since the last fix, as standard deviations: a gap can hide a minute.
_HIDDEN_S, _SPEED_MPS, _CLIMB_MPS = 30.0, 100.0, 10.0
_LONGEST_S = 300.0
_TIME_TOLERANCE_S = 0.1
_BEFORE_END_S = 0.03


class _Instant(NamedTuple):
    sample: float
    time: GpsTime


class Bridge:
    def __init__(self, rate_hz: float, output_rate_hz: float, settings: PvtSettings) -> None:
        self._rate_hz, self._output_rate_hz, self._settings = rate_hz, output_rate_hz, settings
        self._last: tuple[Fix, float] | None = None
        """The latest fix that was output, and its sample."""
        self._placed: tuple[Timeline, _Instant] | None = None
        self._tried_until = -math.inf

    def admit(self, fix: Fix, sample: float) -> bool:
        """Note a fix. False if its epoch has been bridged already."""
        if self._last is not None:
            is_behind = sample < self._last[1] + 2 * _TIME_TOLERANCE_S * self._rate_hz
            if is_behind and fix.time - self._last[0].time < 0.5 / self._output_rate_hz:
                return False
        self._last = fix, sample
        return True

    def fixes(
        self, timeline: Timeline, until: float, navigation: NavigationData, tuner_offset_hz: float
    ) -> Iterator[Fix]:
        """For the epochs before the sample `until`, of a timeline that has no clock."""
        if self._last is None or until - self._last[1] > _LONGEST_S * self._rate_hz:
            return
        until -= _BEFORE_END_S * self._rate_hz
        if self._placed is None or self._placed[0] is not timeline:
            as_if_no_gap = self._last[0].time + (until - self._last[1]) / self._rate_hz
            found = self._locate(timeline, _Instant(until, as_if_no_gap), navigation, tuner_offset_hz)
            if found is None:
                return
            self._placed = timeline, _Instant(until, found.time)
        start = max(self._tried_until, timeline.first_sample)
        self._tried_until = until
        for instant in self._epochs(self._placed[1], start, until):
            fix = self._locate(timeline, instant, navigation, tuner_offset_hz)
            if fix is None:
                continue
            if abs(fix.time - instant.time) > _TIME_TOLERANCE_S:
                self._placed = None
                return
            # The drift would be the crystal's, where that of other fixes is the steered clock's.
            fix = replace(fix, time=instant.time, clock_drift_mps=math.nan)
            if fix.time > self._last[0].time and self.admit(fix, instant.sample):
                yield fix

    def _epochs(self, known: _Instant, start: float, until: float) -> Iterator[_Instant]:
        first = known.time + (start - known.sample) / self._rate_hz
        for time in epoch_times(first, self._output_rate_hz):
            if (sample := known.sample + (time - known.time) * self._rate_hz) >= until:
                return
            yield _Instant(sample, time)

    def _locate(
        self, timeline: Timeline, instant: _Instant, navigation: NavigationData, tuner_offset_hz: float
    ) -> Fix | None:
        from gnssrx.pvt.snapshot.coarse_time import Prior
        from gnssrx.pvt.snapshot.sky import Sky
        from gnssrx.pvt.snapshot.tracked import Tracked, locate_tracked

        assert self._last is not None
        tracked, codes = {}, {}
        for history in timeline.histories:
            reading, sent = history.read(instant.sample, tuner_offset_hz), history.transmission
            is_settled = instant.sample - history.first_sample > SETTLED_S * self._rate_hz
            if reading is not None and is_settled and history.satellite is not None:
                codes[history.satellite] = sent.signal.rinex_code
                tracked[history.satellite] = Tracked(
                    -SPEED_OF_LIGHT_MPS * sent.signal.period_s * (reading.code_periods % 1.0),
                    -SPEED_OF_LIGHT_MPS * (reading.doppler_hz - tuner_offset_hz) / sent.carrier_hz,
                    reading.cn0_dbhz,
                )
        names = sorted(tracked)
        sky = Sky(navigation, names, [codes[name] for name in names], instant.time, self._settings)
        apart_s = _HIDDEN_S + abs(instant.sample - self._last[1]) / self._rate_hz
        prior = Prior(self._last[0].position_m, _SPEED_MPS * apart_s, _CLIMB_MPS * apart_s, _HIDDEN_S)
        return locate_tracked(sky, tracked, prior)
