"""Lets out the epochs that are ready, and their fixes: oldest timeline first, and never one that is not later."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.core.time import GpsTime
from gnssrx.navigation.data import NavigationData
from gnssrx.pvt.registry import make_estimator
from gnssrx.receiver.epochs.bridging import Bridge
from gnssrx.receiver.epochs.positioning import Positioner
from gnssrx.receiver.epochs.seams import Seams
from gnssrx.receiver.epochs.timeline import Timeline
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.settings import ReceiverSettings

# Closer to the end than this, only some channels have had a loop update.
_LAST_UPDATE_S = 0.022
# A loss closer to the present than this may not have been noticed yet.
_UNNOTICED_S = 0.1
_SEAM_WAIT_S = 15.0
_MOST_UNDATED = 20


class Released(NamedTuple):
    epochs: list[ObservationEpoch]
    fixes: list[Fix]
    events: list[Event]


class Timelines:
    def __init__(
        self, rate_hz: float, settings: ReceiverSettings, positioner: Positioner, is_patient: bool
    ) -> None:
        self._rate_hz, self._output_rate_hz, self._is_patient = rate_hz, settings.output_rate_hz, is_patient
        self._positioner, self._locator = positioner, make_estimator("ls", replace(settings.pvt, sbas=False))
        self._bridge, self._seams = Bridge(rate_hz, settings.output_rate_hz, settings.pvt), Seams(rate_hz)
        self._queue = deque([Timeline(rate_hz, 0, self._output_rate_hz, is_patient)])
        self._undated: deque[Timeline] = deque(maxlen=_MOST_UNDATED)
        """Those that ended without a time word before there was any fix to bridge them from."""
        self._last_time: GpsTime | None = None

    @property
    def newest(self) -> Timeline:
        return self._queue[-1]

    def start_afresh(self, last_good_sample: float, now: float, time_s: float, has_jumped: bool) -> None:
        self.newest.close(last_good_sample)
        self._queue.append(Timeline(self._rate_hz, now, self._output_rate_hz, self._is_patient))
        self._seams.add(self.newest, time_s, has_jumped)

    def date_channels(self, rough_date: GpsTime | None) -> None:
        for timeline in self._queue:
            timeline.date_channels(rough_date)

    def forget_dates(self) -> None:
        self._last_time = None
        for timeline in self._queue:
            timeline.forget_dates()

    def release(self, now: float, navigation: NavigationData, is_final: bool) -> Released:
        ready_until = now - (_LAST_UPDATE_S if is_final else _UNNOTICED_S) * self._rate_hz
        out = Released([], [], [])
        while True:
            timeline = self._queue[0]
            for epoch in timeline.epochs(
                now,
                ready_until,
                navigation,
                self._locator,
                after=self._last_time,
                is_final=is_final,
            ):
                self._last_time = epoch.time
                out.epochs.append(epoch)
                assert timeline.clock is not None
                sample = timeline.clock.sample_at(epoch.time)
                if (fix := self._positioner.solve(epoch, timeline, navigation)) is None:
                    continue
                if self._undated:
                    out.fixes.extend(self._bridge.lead_up(self._undated, fix, sample, navigation))
                    self._undated.clear()
                if self._bridge.admit(fix, sample):
                    out.fixes.append(fix)
            is_over = is_final or timeline.is_drained
            if timeline.clock is None and (is_over or not self._is_patient):
                until = ready_until if timeline.last_sample is None else timeline.last_sample
                out.fixes.extend(self._bridge.fixes(timeline, until, navigation))
                if self._is_patient and self._positioner.last_fix is None:
                    self._undated.append(timeline)
            has_waited = not self._is_patient and now - timeline.first_sample > _SEAM_WAIT_S * self._rate_hz
            out.events.extend(self._seams.settle(timeline, is_over or has_waited))
            if not timeline.is_drained:
                return out
            self._queue.popleft()
