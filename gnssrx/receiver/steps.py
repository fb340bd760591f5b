"""One step of one band, from its search to its channels' histories, and what the bands then settle among themselves."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from gnssrx.acquisition.cold_start import Prediction
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.window import Window
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.receiver.aiding import aid_carriers
from gnssrx.receiver.band import Band, Received
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.epochs.release import Timelines
from gnssrx.receiver.epochs.seams import carried_gap
from gnssrx.receiver.output.diagnosis import rate_warning
from gnssrx.receiver.placing import Placing
from gnssrx.receiver.search.handover import Handover
from gnssrx.receiver.search.knowledge import Knowledge
from gnssrx.receiver.search.sharing import LostSignals
from gnssrx.receiver.vector.switch import VectorSwitch
from gnssrx.receiver.watches import Watches
from gnssrx.tracking.tracker import ChannelOutput


class Round(NamedTuple):
    """A step of each band that was due, tracked and decoded, and still to be solved."""

    outputs: list[ChannelOutput]
    records: list[NavigationRecord]
    read_s: float


class Steps:
    """Call `search`, `track` and its result for each band that is due, and then `gather`."""

    def __init__(
        self, bands: Bands, timelines: Timelines, knowledge: Knowledge, watches: Watches, vector: VectorSwitch
    ) -> None:
        self._bands, self._timelines, self._knowledge = bands, timelines, knowledge
        self._watches, self._vector = watches, vector
        self.placing = Placing(bands)
        self._handovers = {band: Handover(band, list(bands)) for band in bands}
        self._lost = LostSignals()

    def search(self, band: Band) -> Window:
        """Opens channels for the signals that are new in the step that was read, and gives its samples."""
        assert band.step is not None
        if band.step.gap_before and band.read_s and not band.channels:
            self._lose_count(band, band.tracker.sample, band.read_s, has_jumped=True)
        window = band.take_step()
        found: list[Detection] = []
        # While all channels coast, a new one could not tell whether the count of samples still holds.
        if not band.channels.is_coasting:
            window, found = band.search(
                window, partial(self._predict, band), self._bands.in_lock_beside(band)
            )
            found = [*found, *self._handovers[band].look(window, found)]
        for detection in self._watches.admit(band, window, found):
            self._open(band, detection)
        return window

    def track(self, band: Band, window: Window) -> Callable[[], Received]:
        """Other threads start now, and this one joins them when it calls the result."""
        self._vector.steer(band, aid_carriers(band, self._bands.going) if len(self._bands) > 1 else [])
        finish = band.begin_tracking(window)
        return lambda: self._end_step(band, finish())

    def retire(self, band: Band) -> Received:
        """One band ends, and the others go on."""
        received = self._absorb(band, band.end())
        was_needed = not self.placing.can_do_without(band, has_jumped=False)
        if was_needed and any(
            other.count.place == "unknown" and other.channels for other in self._bands.going
        ):
            self._start_timeline(band.now, band.feed.start_s + band.read_s, has_jumped=False)
        band.channels.start_afresh()
        return received

    def gather(self, parts: Sequence[Received]) -> Round:
        self.placing.align(self._timelines.newest.late_by_fix_s)
        self._timelines.newest.late_by_fix_s = {}
        self._vector.follow()
        self._lost.seek(self._bands.going)
        outputs = [each for part in parts for each in part.outputs]
        return Round(outputs, [each for part in parts for each in part.records], self._bands.read_s)

    def end(self) -> Round:
        """The last round, of what the bands held back."""
        last = self.gather([self._absorb(band, band.end()) for band in self._bands.going])
        self.placing.close()
        return last

    def _predict(self, band: Band, found: Sequence[Detection]) -> Prediction:
        time = self._timelines.newest.time_at(band.now)
        return self._knowledge.predict(band.feed.transmissions, band.now / band.clock_rate_hz, time, found)

    def _open(self, band: Band, detection: Detection) -> None:
        if (working := band.channels.open(detection, self._knowledge.hints.era)) is not None:
            self._timelines.newest.histories.append(working.history)
            self._watches.open(working)
            if warning := rate_warning(detection, band.feed.rate_hz):
                band.tell("rate", warning)

    def _end_step(self, band: Band, received: Received) -> Received:
        received = self._absorb(band, received)
        lost_count = band.channels.weed(received.outputs)
        for gap in received.gaps:
            if gap.lost_samples is None:
                self._lose_count(band, gap.sample, gap.time_s, has_jumped=True)
            else:
                band.count.doubtful.append(gap.doubtful)
                band.add_event(carried_gap(gap.time_s, gap.lost_samples, band.feed.source.info.rate_hz))
        if lost_count is not None and all(gap.lost_samples is not None for gap in received.gaps):
            self._lose_count(band, lost_count.last_sure, band.read_s, lost_count.has_jumped)
        return received

    def _absorb(self, band: Band, received: Received) -> Received:
        """Keeps its navigation data. Only what was new stays in the result."""
        for working in self._watches.read_messages(band, received):
            working.is_set_aside = True
            self._timelines.newest.leave_out(working.history)
        records = [record for record in received.records if self._knowledge.navigation.add(record)]
        told = (mark[1].time for working in band.channels if (mark := working.history.mark) is not None)
        if complaint := self._knowledge.learn_date(next(filter(None, told), None)):
            band.tell("date", complaint)
            self._timelines.forget_dates()
        self._timelines.date_channels(self._knowledge.hints.date)
        for working in band.channels:
            for message in () if working.is_set_aside else working.dated_messages():
                self._knowledge.navigation.add(message)
        return received._replace(records=records)

    def _lose_count(self, band: Band, last_sure: int, time_s: float, has_jumped: bool) -> None:
        if self.placing.can_do_without(band, has_jumped):
            self.placing.lose_count(band, last_sure, time_s, has_jumped)
        else:
            self._start_timeline(band.count.to_receiver(last_sure), band.feed.start_s + time_s, has_jumped)

    def _start_timeline(self, last_good_sample: float, time_s: float, has_jumped: bool) -> None:
        self.placing.start_afresh(time_s)
        self._lost.seek(self._bands.going)
        self._timelines.start_afresh(last_good_sample, self._bands.now, time_s, has_jumped)
