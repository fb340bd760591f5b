"""One band, from its samples to its channels' histories. It has its own search, tuner offset and gaps."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from gnssrx.acquisition.cold_start import Predictor
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import SampleFeed, Step
from gnssrx.acquisition.searcher import Searcher
from gnssrx.acquisition.window import Window
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.observables.count import BandCount
from gnssrx.observables.tuner import TunerOffset
from gnssrx.peaks import shapes
from gnssrx.peaks.multipath import MultipathWatch
from gnssrx.receiver.bank import ChannelBank
from gnssrx.receiver.gaps.continuity import Continuity, Gap, Tracked
from gnssrx.receiver.gaps.disturbances import Disturbances
from gnssrx.receiver.gaps.filled import FilledLosses
from gnssrx.receiver.output.status import Event
from gnssrx.receiver.search.scheduler import Scheduler
from gnssrx.receiver.search.weak_switch import WeakSwitch
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.sdr.sources import mirrored
from gnssrx.signals.signal import Signal
from gnssrx.tracking.tracker import ChannelOutput, Tracker

_ECHOES = "Echoes distort some correlation peaks. Those pseudoranges are corrected, and count for less."


class Received(NamedTuple):
    """What one step has brought."""

    outputs: list[ChannelOutput]
    records: list[NavigationRecord]
    gaps: list[Gap]


class Band:
    """Its times count from its own first sample. `clock_rate_hz` is the rate of the receiver's count."""

    def __init__(
        self,
        feed: SampleFeed,
        settings: ReceiverSettings,
        clock_rate_hz: float,
        around_hz: float,
        left_to_others: Collection[Signal],
        has_other_bands: bool,
    ) -> None:
        self.feed, self.clock_rate_hz = feed, clock_rate_hz
        searcher = Searcher(settings.acquisition, settings.threads)
        self.scheduler = Scheduler(
            searcher,
            feed.transmissions,
            around_hz,
            left_to_others=left_to_others,
            has_other_bands=has_other_bands,
        )
        self._weak = WeakSwitch(self.scheduler, feed, around_hz)
        self.tracker = Tracker(feed.rate_hz, feed.center_hz, settings.tracking, settings.threads)
        count = BandCount(
            TunerOffset(feed.rate_hz), clock_rate_hz / feed.rate_hz, feed.start_s * clock_rate_hz
        )
        self.channels = ChannelBank(self.tracker, count)
        self.multipath = MultipathWatch(self.tracker, settings.full_band) if settings.multipath else None
        self.step: Step | None = None
        """Read, and still to be tracked."""
        self.read_s = 0.0
        self.has_ended = False
        self.is_set_aside = False
        """Its samples do not go with those of the other bands."""
        self.note: str | None = None
        """Why it was given up early."""
        self.onlooker: Callable[[shapes.Block, Sequence[ChannelOutput]], None] | None = None
        """Is shown each step's samples once they have been tracked, before they are overwritten."""
        self._steps = feed.steps()
        self._continuity = Continuity(self.tracker, feed.conditioner.decimation)
        self._disturbances = Disturbances(feed.rate_hz)
        self._filled = FilledLosses(feed.source)
        self._samples_read = 0
        self._events: list[Event] = []
        self._told: set[str] = set()

    @property
    def count(self) -> BandCount:
        return self.channels.count

    @property
    def now(self) -> float:
        """How far it has been tracked, by the receiver's count."""
        return self.count.to_receiver(self.tracker.sample)

    @property
    def now_s(self) -> float:
        return self.tracker.sample / self.feed.rate_hz

    @property
    def is_file(self) -> bool:
        """Reading ahead does not mean waiting."""
        info = self.feed.source.info
        return info.sample_count is not None and not info.live

    def read(self) -> None:
        self.step = next(self._steps, None)

    def take_step(self) -> Window:
        """The samples from the tracker's count to the end of the step that was read."""
        step, self.step = self.step, None
        assert step is not None
        self._samples_read += len(step.samples)
        self.read_s = self._samples_read / self.feed.rate_hz
        samples = self._continuity.join(step.samples, step.gap_before)
        return Window(samples, self.feed.rate_hz, self.feed.center_hz)

    def search(
        self, window: Window, predict: Predictor, elsewhere: Sequence[Detection]
    ) -> tuple[Window, list[Detection]]:
        """The window with any inversion undone, and the satellites that are new in it."""
        searcher, tuner = self.scheduler.searcher, self.count.tuner
        was_cold = searcher.span_hz is None
        tracked = [working.last_seen for working in self.channels]
        result = self.scheduler.search(window, self.now_s, tracked, predict, elsewhere=elsewhere)
        result = self._weak.add_to(result, self.now_s, tracked, predict, elsewhere)
        if result.inverted:
            window = Window(mirrored(window.samples), window.rate_hz, result.window.center_hz)
            self.feed.mirror(window.center_hz)
            self.tracker.center_hz = window.center_hz
            self.tell(
                "inversion", "The spectrum is inverted (I and Q swapped, or Q negated); that was corrected."
            )
        if was_cold and result.detections:
            tuner.restart(searcher.tuner_offset_hz)
        searcher.tuner_offset_hz = tuner.offset_hz
        return window, result.detections

    def begin_tracking(self, window: Window) -> Callable[[], Received]:
        """Other threads start now, and this one joins them when it calls the result."""
        self.tracker.tuner_offset_hz = self.count.tuner.offset_hz
        self._continuity.tuner_sigma_hz = self.count.tuner.sigma_hz
        block = shapes.Block(
            window.samples, self.tracker.sample, window.center_hz, self.tracker.clock_lag_samples
        )
        finish = self._continuity.begin(window.samples)
        return lambda: self._examine(block, self._receive(finish(), is_final=False))

    def end(self) -> Received:
        """Track what was held back, for its symbols, and let go of the source."""
        self.has_ended, self.step, cleared = True, None, self.tracker.sample
        received = self._receive(self._continuity.flush(), is_final=True)
        self.count.doubtful.append((cleared, self.tracker.sample))
        self._steps.close()
        received.records.extend(record for working in self.channels for record in working.decoder.finish())
        return received

    def tell(self, kind: str, message: str) -> None:
        """Once for each kind."""
        if kind not in self._told:
            self._told.add(kind)
            self.add_event(Event(self.now_s, kind, message))

    def add_event(self, event: Event) -> None:
        self._events.append(event)

    def take_events(self, is_alone: bool) -> list[Event]:
        events, self._events, feed = self._events, [], self.feed
        if is_alone:
            return events
        return [
            replace(
                each,
                time_s=each.time_s + feed.start_s,
                message=f"{feed.name}: {each.message}",
                band=feed.name,
            )
            for each in events
        ]

    def _examine(self, block: shapes.Block, received: Received) -> Received:
        if self.onlooker is not None and not received.gaps:
            self.onlooker(block, received.outputs)
        if self.multipath is not None and not received.gaps:  # a gap has moved the samples against the count
            logs = {each.channel: each.history.echoes for each in self.channels}
            self.multipath.examine(block, received.outputs, logs)
            if self.multipath.has_found_echo:
                is_cut = self.feed.conditioner.decimation > 1 and not self.multipath.is_always_close
                self.tell("multipath", _ECHOES + " --full-band would part closer ones." * is_cut)
        return received

    def _receive(self, tracked: Tracked, is_final: bool) -> Received:
        outputs = tracked.outputs()
        records = self.channels.take(outputs)
        self._events += self._filled.take_events()
        findings = self._filled.others(self.feed.conditioner.take_findings())
        self._events += self._disturbances.name(tracked.blocks, findings, self.read_s, is_final)
        return Received(outputs, records, tracked.gaps)
