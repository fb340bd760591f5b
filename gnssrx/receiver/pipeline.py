"""The receiver: samples -> acquisition -> tracking -> navigation -> observables -> fixes, half a second at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from gnssrx.acquisition.cold_start import Prediction
from gnssrx.acquisition.detection import Detection
from gnssrx.acquisition.feed import open_feeds
from gnssrx.acquisition.window import Window
from gnssrx.core.constants import DAY_S
from gnssrx.core.fix import Fix
from gnssrx.core.observations import ObservationEpoch
from gnssrx.navigation.data import NavigationData
from gnssrx.navigation.ephemeris import NavigationRecord
from gnssrx.peaks.multipath import Finding
from gnssrx.pvt.estimator import Estimator
from gnssrx.pvt.registry import make_estimator
from gnssrx.receiver.aiding import aid_carriers
from gnssrx.receiver.alerts import Alerts
from gnssrx.receiver.band import Band, Received
from gnssrx.receiver.bands import Bands
from gnssrx.receiver.compiling import compile_kernels
from gnssrx.receiver.epochs.positioning import Positioner
from gnssrx.receiver.epochs.release import Timelines
from gnssrx.receiver.epochs.seams import carried_gap
from gnssrx.receiver.jamming import JammingAlert
from gnssrx.receiver.output.band_summary import advice_on, summarise_bands
from gnssrx.receiver.output.diagnosis import explain_no_fix, rate_warning
from gnssrx.receiver.output.status import Event, Update
from gnssrx.receiver.output.summary import Summary, Tally
from gnssrx.receiver.placing import Placing
from gnssrx.receiver.search import warm_start
from gnssrx.receiver.search.assistance import predict_sky, predict_sky_from
from gnssrx.receiver.search.handover import Handover
from gnssrx.receiver.search.hints import gather_hints
from gnssrx.receiver.search.sharing import LostSignals
from gnssrx.receiver.settings import ReceiverSettings
from gnssrx.receiver.snapshot.short_recording import SnapshotReserve
from gnssrx.receiver.spoofing.watch import SpoofingWatch
from gnssrx.receiver.vector.switch import MakeImu, VectorSwitch
from gnssrx.sdr.conditioning.decimation import SideLobes
from gnssrx.sdr.conditioning.jammers import Excerpt
from gnssrx.sdr.stream import SampleSource
from gnssrx.signals.signal import Transmission
from gnssrx.tracking.tracker import ChannelOutput

if TYPE_CHECKING:
    from gnssrx.navigation.osnma.authenticator import Authenticator

_SAVE_EVERY_S = 300.0


class _Round(NamedTuple):
    """A step of each band that was due, tracked and decoded, and still to be solved."""

    outputs: list[ChannelOutput]
    records: list[NavigationRecord]
    read_s: float


class Receiver:
    """Reads a source once. Iterate over `fixes()`, or over `updates()` for everything; then ask for `summary()`.

    `source` may be a list of sources of different bands, taken with one clock.
    `navigation` is data from a file; what the satellites send is added to a copy of it.
    `estimator` makes your own estimator in place of the one that the settings name; it is called again after
    each gap that the channels could not be carried across. Before a live source is read, one is tried on made-up
    epochs; if yours must not see those, as with a base station, `stand_in` makes one of its kind for that.
    `authenticator` is given Galileo's pages. Its failures raise the `spoofing` alert, and a file's fixes wait for them.
    `imu` makes a new `ImuFactor`, given a time within the recording. It aids vector tracking, not the fixes.
    """

    def __init__(
        self,
        source: SampleSource | Sequence[SampleSource],
        settings: ReceiverSettings | None = None,
        navigation: NavigationData | None = None,
        *,
        estimator: Callable[[], Estimator] | None = None,
        keep_first_window: bool = False,
        stand_in: Callable[[], Estimator] | None = None,
        authenticator: "Authenticator | None" = None,
        imu: MakeImu | None = None,
    ) -> None:
        self.sources = list(source) if isinstance(source, Sequence) else [source]
        self.settings = settings = settings or ReceiverSettings()
        side_lobes: SideLobes = "all" if settings.full_band else "near" if settings.multipath else "none"
        feeds = open_feeds(self.sources, settings.signals, settings.threads, side_lobes)
        self.source = self.sources[0]
        self.signals = tuple(dict.fromkeys(each.signal for feed in feeds for each in feed.transmissions))
        self.first_windows: dict[str, Window] = {}
        """With `keep_first_window`, each band's first half second of conditioned samples, for plots."""
        self._keeps_first_window = keep_first_window
        self.navigation = NavigationData(navigation or ())
        self._has_navigation = bool(self.navigation.ephemerides)
        self._hints = gather_hints(
            settings, min(feeds, key=lambda feed: feed.start_s).source.info, self.navigation
        )
        self._is_era_assumed = self._hints.era is None
        self._is_live = is_live = any(each.info.live for each in self.sources)
        self._is_warm = is_live if settings.warm_start is None else settings.warm_start
        is_patient = not (is_live if settings.low_latency is None else settings.low_latency)
        self._is_patient = is_patient
        around_hz = warm_start.restore(self.navigation, self._hints) if self._is_warm else 0.0

        self._bands = bands = Bands(feeds, settings, around_hz)
        self._placing = Placing(bands)
        self._handovers = {band: Handover(band, list(bands)) for band in bands}
        self._lost = LostSignals()
        self._vector = VectorSwitch(bands, settings, self.navigation, imu)
        chosen = estimator or (lambda: make_estimator(settings.estimator, settings.pvt))
        self._positioner = Positioner(chosen, settings.smoothing_s, settings.output_rate_hz)
        self._stand_in = stand_in or chosen
        self._timelines = Timelines(bands.rate_hz, settings, self._positioner, is_patient)
        self._streams = {each: (feed.rate_hz, feed.start_s) for feed in feeds for each in feed.transmissions}
        self._reserve = None
        if self._has_navigation and self._hints.start is not None and not is_live:
            self._reserve = SnapshotReserve(self._hints.start + feeds[0].start_s, feeds[0].is_real)
        self.alerts, self._osnma = Alerts(), None
        can_wait = is_patient and all(band.is_file for band in bands)
        self._spoofing = None
        if settings.spoofing:
            self._spoofing = SpoofingWatch(bands, self.navigation, self.alerts, can_wait)
        if authenticator is not None:
            from gnssrx.receiver.authentication import AuthenticationWatch

            self._osnma = AuthenticationWatch(authenticator, self.alerts, self.signals, is_live, can_wait)
        self._jamming = JammingAlert(self.alerts)
        self._tally = Tally()
        self._events: list[Event] = []
        self._is_dated = self._is_stopping = self._is_reading = False
        self._save_due_s = 0.0
        self._failures: dict[Band, Exception] = {}

    @property
    def first_window(self) -> Window | None:
        """The first band's."""
        return next(iter(self.first_windows.values()), None)

    @property
    def jammer_excerpts(self) -> dict[str, list[Excerpt]]:
        """By band, some samples of its first jammers before and after conditioning, for plots."""
        return {band.feed.name: band.feed.conditioner.excerpts for band in self._bands}

    @property
    def _peaks(self) -> dict[Transmission, Finding]:
        return dict(
            each for band in self._bands if band.multipath for each in band.multipath.findings.items()
        )

    def fixes(self) -> Iterator[Fix]:
        for update in self.updates():
            yield from update.fixes

    def updates(self) -> Iterator[Update]:
        """One for each step, and a last one with the epochs that were still waiting. Closes the sources."""
        with ExitStack() as stack:
            for source in self.sources:
                stack.callback(source.close)
            if self._is_live:
                compile_kernels(list(self._streams), self._stand_in)
            yield from self._rounds()
        last = self._gather([self._absorb(band, band.end()) for band in self._bands.going])
        self._placing.close()
        self._bands.close(self._is_stopping)
        yield self._solve(last, is_final=True)
        self._save()
        if self._failures and all(band in self._failures or band.feed.has_failed for band in self._bands):
            raise next(iter(self._failures.values()))

    def stop(self) -> None:
        """End after the present step, as at the end of the source. Safe from another thread."""
        self._is_stopping = True

    def interrupt(self, *_signal_arguments: object) -> None:
        """A handler for SIGINT: like `stop`, but it also ends a wait for samples. A second call aborts."""
        was_stopping, self._is_stopping = self._is_stopping, True
        if was_stopping or self._is_reading:
            raise KeyboardInterrupt

    def summary(self) -> Summary:
        tally, bands = self._tally, summarise_bands(self._bands, self._placing, self._tally.gaps)
        first = self._bands.first
        believed = {(each.label, each.signal.name) for band in self._bands for each in band.channels.believed}
        summary = Summary(
            source=" ".join(dict.fromkeys(each.info.name for each in self.sources)),
            rate_hz=first.feed.source.info.rate_hz,
            signals=tuple(signal.name for signal in self.signals),
            estimator=self.settings.estimator,
            duration_s=tally.duration_s,
            epochs=tally.epochs,
            **tally.of_fixes(),
            first_fix_output_s=tally.first_fix_output_s,
            era_assumed=self._is_era_assumed,
            clock_error_ppm=self._positioner.clock_error_ppm,
            tuner_offset_hz=bands[0].tuner_offset_hz,
            spectrum_inverted=bands[0].spectrum_inverted,
            gaps=tally.gaps.total(),
            satellites=tally.satellites(believed),
            events=tuple(sorted(tally.events, key=lambda event: event.time_s)),
            input=bands[0].input,
            interrupted=self._is_stopping,
            advice=advice_on(self._bands),
            bands=bands,
            authentication=self._osnma.authenticator.result() if self._osnma else None,
            steered_s=round(self._vector.steered_s, 1),
            imu_steered_s=round(self._vector.imu_steered_s, 1),
        )
        if tally.fixes:
            return summary
        levels = max(self._bands, key=lambda band: len(band.channels.believed)).feed.conditioner.report()
        reason = explain_no_fix(summary, levels, self._is_live, self._has_navigation, self._positioner.reason)
        if self._reserve is not None and summary.satellites:
            reason = self._reserve.reason or reason
        return replace(summary, no_fix_reason=reason)

    def _rounds(self) -> Iterator[Update]:
        """While other threads track a file's step, this one reads the next and solves the last."""
        unsolved = None
        while True:
            for band in self._bands.going:
                if band.step is None:
                    self._read(band)
            if not (due := self._bands.due()):
                break
            parts = [self._retire(band) for band in self._bands.going if band.step is None]
            for band in due:
                end_tracking = self._begin_step(band)
                if band.is_file:
                    self._read(band)
                if unsolved is not None:
                    yield self._solve(unsolved)
                    unsolved = None
                parts.append(self._end_step(band, end_tracking()))
            unsolved = self._gather(parts)
            if not all(band.is_file for band in due):
                yield self._solve(unsolved)
                unsolved = None
        if unsolved is not None:
            yield self._solve(unsolved)

    def _read(self, band: Band) -> None:
        if self._is_stopping or band.is_set_aside:
            return
        try:
            self._is_reading = True
            band.read()
        except KeyboardInterrupt:
            self._is_stopping = True
        except (OSError, ValueError) as error:  # what has been received still gets out
            self._failures[band], band.note = error, f"It could not be read on: {error}"
        finally:
            self._is_reading = False

    def _begin_step(self, band: Band) -> Callable[[], Received]:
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
        if self._spoofing is not None:
            found = self._spoofing.examine(band, window, found)
        for detection in found:
            self._open(band, detection)
        if self._keeps_first_window and band.feed.name not in self.first_windows:
            self.first_windows[band.feed.name] = Window(
                window.samples.copy(), window.rate_hz, window.center_hz
            )
        if self._reserve is not None and band is self._bands.first:
            self._reserve.keep(window, band.now_s)
        self._vector.steer(band, aid_carriers(band, self._bands.going) if len(self._bands) > 1 else [])
        return band.begin_tracking(window)

    def _open(self, band: Band, detection: Detection) -> None:
        if (working := band.channels.open(detection, self._hints.era)) is not None:
            self._timelines.newest.histories.append(working.history)
            if self._osnma is not None:
                self._osnma.open(working)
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
        for working in self._spoofing.read_messages(band, received) if self._spoofing else ():
            working.is_set_aside, working.history.anchor = True, None
            self._timelines.newest.histories.remove(working.history)
        records = [record for record in received.records if self.navigation.add(record)]
        self._date_channels(band)
        return received._replace(records=records)

    def _retire(self, band: Band) -> Received:
        """One band ends, and the others go on."""
        received, was_needed = (
            self._absorb(band, band.end()),
            not self._placing.can_do_without(band, has_jumped=False),
        )
        if was_needed and any(
            other.count.place == "unknown" and other.channels for other in self._bands.going
        ):
            self._start_timeline(band.now, band.feed.start_s + band.read_s, has_jumped=False)
        band.channels.start_afresh()
        return received

    def _gather(self, parts: Sequence[Received]) -> _Round:
        self._placing.align(self._timelines.newest.late_by_fix_s)
        self._timelines.newest.late_by_fix_s = {}
        self._vector.follow()
        self._lost.seek(self._bands.going)
        outputs, records = (
            [each for part in parts for each in part.outputs],
            [each for part in parts for each in part.records],
        )
        return _Round(outputs, records, self._bands.read_s)

    def _lose_count(self, band: Band, last_sure: int, time_s: float, has_jumped: bool) -> None:
        if self._placing.can_do_without(band, has_jumped):
            self._placing.lose_count(band, last_sure, time_s, has_jumped)
        else:
            self._start_timeline(band.count.to_receiver(last_sure), band.feed.start_s + time_s, has_jumped)

    def _start_timeline(self, last_good_sample: float, time_s: float, has_jumped: bool) -> None:
        self._placing.start_afresh(time_s)
        self._lost.seek(self._bands.going)
        self._timelines.start_afresh(last_good_sample, self._bands.now, time_s, has_jumped)

    def _predict(self, band: Band, found: Sequence[Detection]) -> Prediction:
        fix, hints = self._positioner.last_fix, self._hints
        time = self._timelines.newest.time_at(band.now) or (
            hints.start and hints.start + band.now / self._bands.rate_hz
        )
        position_m = hints.position_m if fix is None else fix.position_m
        if time is None:
            return Prediction()
        if position_m is None:
            return predict_sky_from(found, self.navigation, band.feed.transmissions, time)
        return predict_sky(self.navigation, band.feed.transmissions, time, position_m)

    def _date_channels(self, band: Band) -> None:
        if not self._is_dated:
            marks = [working.history.mark for working in band.channels]
            told = next(
                (mark[1].time for mark in marks if mark is not None and mark[1].time is not None), None
            )
            if told is not None:
                assumed = self._hints.date
                self._is_dated, self._hints.date, self._hints.era = True, told, told
                if assumed is not None and abs(assumed - told) > 3 * DAY_S:
                    self._tell(
                        "date",
                        f"The satellites say that it is {told.calendar():%Y-%m-%d}, but the navigation data or "
                        f"--time is for {assumed.calendar():%Y-%m-%d}. Give those of the recording's day.",
                    )
                    self._is_era_assumed = True  # what picked it has proved wrong
                    self._timelines.forget_dates()
        self._timelines.date_channels(self._hints.date)

    def _solve(self, solved: _Round, is_final: bool = False) -> Update:
        bands, now = self._bands, self._bands.now
        epochs, fixes, seams = self._timelines.release(now, self.navigation, is_final)
        self._events += [event for band in bands for event in band.take_events(len(bands) == 1)] + seams
        time = self._timelines.newest.time_at(now)
        self.alerts.advance(now / bands.rate_hz, time)
        if self._osnma is not None:
            self._events += self._osnma.step(solved.records, self.navigation, fixes, is_final)
            if self._osnma.has_left_forgery:
                self._positioner.start_afresh()
        self._jamming.update(bands, self._events)
        if self._spoofing is not None:
            self._events += self._spoofing.update(fixes, self._events)
        self._remember_echoes(epochs, fixes)
        fixes = self.alerts.release(fixes, is_final)
        self._events += self.alerts.take_events()
        if fixes and now >= self._save_due_s * bands.rate_hz:
            self._save()
        if is_final and self._reserve is not None and not (fixes or self._tally.fixes or self._is_stopping):
            fixes = self._reserve.fixes(self.navigation, self.settings)
            if fixes:
                self._tell("snapshot", "The recording is too short for a time word; the fixes are snapshots.")

        channels = tuple(working.status(self.navigation, time) for band in bands for working in band.channels)
        events, self._events = tuple(self._events), []
        update = Update(
            solved.read_s,
            tuple(epochs),
            tuple(fixes),
            tuple(solved.records),
            channels,
            events,
            solved.outputs,
            bands.rate_hz,
            self._streams,
        )
        self._tally.add(update)
        return update

    def _remember_echoes(self, epochs: Sequence[ObservationEpoch], fixes: Sequence[Fix]) -> None:
        """For a second pass: the RINEX file holds the corrected pseudoranges, but not their sigmas."""
        if any(epoch.multipath_sigma_m is not None for epoch in epochs):
            for fix in fixes:
                if "multipath" in fix.alerts and (time_s := self.alerts.signal_time_s(fix.time)) is not None:
                    reach_s = 0.6 / self.settings.output_rate_hz
                    self.alerts.raise_alert("multipath", time_s - reach_s, time_s + reach_s)

    def _save(self) -> None:
        fix, error_ppm = self._positioner.last_fix, self._positioner.clock_error_ppm
        if self._is_warm and fix is not None and error_ppm is not None:
            self._save_due_s = self._bands.now / self._bands.rate_hz + _SAVE_EVERY_S
            warm_start.save(self.navigation, fix, error_ppm)

    def _tell(self, kind: str, message: str) -> None:
        self._events.append(Event(self._bands.now / self._bands.rate_hz, kind, message))
